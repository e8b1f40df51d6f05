//! Reviews policies, their changes and messages for people. No decision depends on it.

mod classes;
mod compare;
mod compare_border;
mod inspect;
mod lint;
mod notes;

pub use compare::compare;
pub use inspect::inspect;
pub use lint::check;
pub use notes::notes;
