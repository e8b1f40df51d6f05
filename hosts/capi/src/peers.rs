//! What each peer may see.

use std::ptr;

use crate::decisions::{lend_decision, rph_decision, rph_request};
use crate::edge::{NULL, contain, lend_text, rph_text};
use crate::rph;

/// Gives the bytes that must leave in the place of a request; their `data` is NULL if it may leave as it is.
/// Call it for each branch, with the facts `peer` and `next-hop`, and with the `values` of its decision as
/// the fact `dialog-values`.
///
/// # Safety
///
/// The request's pointers are valid or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_egress(handle: Option<&mut rph>, request: Option<&rph_request>) -> *const rph_text {
    let edit = || {
        let (rph { enforcer, host, .. }, request) = handle.zip(request).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        unsafe { request.with(|request| lend_text(enforcer.egress(host, request))) }
    };
    contain(edit).unwrap_or(ptr::null())
}

/// As rph_enforce_response, with the request's values as the fact `dialog-values`. The source and the facts
/// `from-peer` and `from-hop` say who has sent the response, and `peer` and `next-hop` who gets it.
///
/// # Safety
///
/// The response's pointers are valid or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_relay_response(
    handle: Option<&mut rph>,
    response: Option<&rph_request>,
) -> *const rph_decision {
    let decide = || {
        let (rph { enforcer, host, .. }, response) = handle.zip(response).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        unsafe { response.with(|response| lend_decision(enforcer.relay_response(host, response))) }
    };
    contain(decide).unwrap_or(ptr::null())
}
