//! The crate from outside, with certificates that are made here and servers on loopback.
#![cfg(test)]

mod chains;
mod crls;
mod fetching;
mod files;
mod keys;
mod pki;
mod urls;
