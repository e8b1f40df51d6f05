//! rph as an Envoy dynamic module: a network filter for TCP and TLS, and a UDP listener filter.

#![cfg_attr(test, allow(dead_code, reason = "a test binary has no Envoy to link the filters to"))]

#[cfg(not(test))]
mod abi;
mod changes;
mod direction;
#[cfg(not(test))]
mod filters;
mod framer;
mod gate;
mod passed;
mod source;
mod stream;
mod watch;
mod writers;
