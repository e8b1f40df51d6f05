//! Counting a call against a quota until it ends.

use crate::decisions::{DecisionOwner, rph_decision};
use crate::edge::{contain, owner_of};
use crate::rph;

/// With the hint RPH_COUNTS_CALLS, a decision may count its call against a quota. Then this is not 0,
/// and must be given to rph_quota_release when the call ends, or if it is never made.
///
/// # Safety
///
/// `decision` is NULL, or came from this library and has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_quota_ticket(decision: *const rph_decision) -> u64 {
    // SAFETY: the caller vouches for the pointer, and all decisions are lent with this owner.
    let owner = (!decision.is_null()).then(|| unsafe { owner_of::<_, DecisionOwner>(decision) });
    owner.and_then(|(decision, ..)| rph_enforcer::quota_ticket(decision)).unwrap_or(0)
}

/// Says that the call of a ticket is answered. Until then, a copy of its INVITE counts with it.
#[unsafe(no_mangle)]
pub extern "C" fn rph_quota_answered(handle: Option<&mut rph>, ticket: u64) {
    contain(|| Ok(handle.map(|handle| handle.enforcer.quota_answered(ticket))));
}

/// Says that the call of a ticket has ended. Twice does no harm.
#[unsafe(no_mangle)]
pub extern "C" fn rph_quota_release(handle: Option<&mut rph>, ticket: u64) {
    contain(|| Ok(handle.map(|handle| handle.enforcer.release_quota(ticket))));
}
