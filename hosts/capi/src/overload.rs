//! Shedding by load, and before a script has spent time on a request.

use std::ptr;

use rph_core::{Backlog, Decision, Request};

use crate::decisions::{lend_decision, rph_decision, rph_request};
use crate::edge::{NULL, contain, lend_text, rph_text};
use crate::rph;

/// Only in the answer of rph_needs: the policy sheds by load, which needs rph_note_backlog.
pub const RPH_MEASURES_BACKLOG: u32 = 256;
const _: () = assert!(RPH_MEASURES_BACKLOG == Request::MEASURES_BACKLOG);

/// How far behind its work a worker was when it took a request. Times are in microseconds.
#[repr(C)]
pub struct rph_backlog {
    /// How long the request had waited or, if that is not known, a quarter of the time since the worker rested.
    pub waited: u64,
    /// How long the worker has had nothing to do since its last backlog.
    pub rested: u64,
    /// The percentage that is in use of a buffer which drops requests when it is full; 0 if there is none.
    pub fullness: u32,
}

/// Gives the backlog of the request that this worker now takes. Call it with NULL once at start-up, and whenever the
/// worker is done with such a request. In a host that never calls it, an `[overload]` without a `rate` lets 100
/// requests a second through.
#[unsafe(no_mangle)]
pub extern "C" fn rph_note_backlog(handle: Option<&mut rph>, backlog: Option<&rph_backlog>) {
    let backlog = backlog.map(|&rph_backlog { waited, rested, fullness }| Backlog { waited, rested, fullness });
    contain(|| Ok(handle.map(|handle| handle.enforcer.note_backlog(backlog))));
}

/// Refuses, counts and logs a request that would be shed whoever its caller turns out to be. With RPH_FORWARD, the
/// decision says nothing else, and the request still needs rph_enforce.
///
/// # Safety
///
/// The request's pointers are valid or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_shed_early(
    handle: Option<&mut rph>,
    request: Option<&rph_request>,
) -> *const rph_decision {
    let decide = || {
        let (rph { enforcer, host, .. }, request) = handle.zip(request).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        let refusal = unsafe { request.with(|request| enforcer.shed_early(host, request)) }?;
        Ok(lend_decision(refusal.unwrap_or_else(|| Decision::ordinary(""))))
    };
    contain(decide).unwrap_or(ptr::null())
}

/// Sheds a new call by load before the host has parsed its datagram, which came from `port` of the request's `source`.
/// Give it every datagram, after rph_note_backlog for an INVITE. It gives the 503 to send back, or an empty text for
/// the ACK of such a 503, which the host drops. If the text's `data` is NULL, the host handles the datagram as usual.
///
/// # Safety
///
/// The request's pointers are valid or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_shed_datagram(
    handle: Option<&mut rph>,
    request: Option<&rph_request>,
    port: u16,
) -> *const rph_text {
    let answer = || {
        let (rph { enforcer, host, .. }, request) = handle.zip(request).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        Ok(lend_text(unsafe { request.with(|request| enforcer.shed_datagram(host, request, port)) }?))
    };
    contain(answer).unwrap_or(ptr::null())
}
