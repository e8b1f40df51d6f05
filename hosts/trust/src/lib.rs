//! Certificates, keys and signatures for signed priority (RFC 8443).
//!
//! A chain comes from a [`Fetcher`] or from [`read_folder`]. [`Trust`] validates it once and gives a
//! [`Credential`], which can be cached and then checks any number of signatures.
//!
//! Nothing here leaves a thread running, except a name lookup that outlasts its fetch, so everything can be made
//! before a fork. Only fetching reads a clock; times are Unix seconds.

mod addresses;
mod certificate;
mod credential;
mod failure;
mod fetch;
mod folder;
mod hosts;
mod key;
mod libcrypto;
mod pem;
mod revocation;
mod trust;

pub use credential::Credential;
pub use failure::{Error, Failure};
pub use fetch::Fetcher;
pub use folder::{names_for, read_folder};
pub use hosts::Hosts;
pub use key::SigningKey;
pub use trust::Trust;

/// The size of the largest chain, fetched or in a folder.
const LARGEST_CHAIN: u64 = 64 * 1024;
