//! Resource-Priority (RFC 4412, RFC 7135) policy decisions as pure functions: no clock, no I/O.
//!
//! [`Policy::compile`] reads a policy file and [`Policy::evaluate`] decides on a request. Servers
//! and the `rph` command reach the same functions through the WebAssembly component, whose contract
//! is `wit/rph.wit`. Section numbers are those of RFC 4412.
//!
//! ```
//! use rph_core::{Action, Policy, Request};
//!
//! let policy = Policy::compile(b"version = 1\norder = ['dsn']").expect("a valid policy");
//! let invite = b"INVITE sip:bob@example.mil SIP/2.0\r\nResource-Priority: dsn.flash\r\n\r\n";
//! let decision = policy.evaluate(&Request::new(invite));
//! assert_eq!((decision.action, decision.reason.as_str()), (Action::Reject, "unauthorized"));
//! ```

#![cfg_attr(not(feature = "component"), forbid(unsafe_code))]

pub mod amendment;
#[cfg(feature = "component")]
mod component;
mod congestion;
mod decide;
mod diagnostics;
mod engine;
mod header;
mod lexical;
pub mod message;
mod name;
mod ordering;
pub mod passport;
mod policy;
mod registry;
mod review;
pub mod text;
mod types;

pub use decide::Screening;
pub use diagnostics::{render, render_notes};
pub use engine::{Engine, Native, NoPolicy};
pub use header::{parse, parse_message};
pub use ordering::Ordering;
#[cfg(feature = "schema")]
pub use policy::schema;
pub use policy::{MAX_POLICY_BYTES, Policy};
pub use registry::registry;
pub use review::{check, compare, inspect, notes};
pub use types::*;

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
