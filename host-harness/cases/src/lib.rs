//! Test cases as data, run against any [`rph_core::Engine`]: the conformance suite, and the tests
//! that `rph test` reads.

mod calls;
mod case;
pub mod conformance;
mod test_file;
mod token;

pub use case::{Case, Mismatch, Outcome};
pub use test_file::TestFile;
