//! For the people who write policies and read traces.

mod classes;
mod compare;
mod inspect;
mod lint;
mod notes;

pub use compare::compare;
pub use inspect::inspect;
pub use lint::check;
pub use notes::notes;
