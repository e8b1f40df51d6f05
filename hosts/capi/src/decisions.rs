//! Deciding on requests and responses.

use std::net::IpAddr;
use std::ptr;

use rph_core::{Action, Decision, Fact, Reply, Request};

use crate::edge::{Failure, NULL, contain, lend, rph_text};
use crate::rph;

/// Hint: a reply would go over UDP.
pub const RPH_DATAGRAM: u32 = 1;
/// Hint: the host cannot challenge.
pub const RPH_NO_CHALLENGE: u32 = 2;
/// Hint: requests are counted against quotas. rph_enforce does that itself; a question needs the hint.
pub const RPH_COUNTS_REQUESTS: u32 = 16;
/// Hint: the host calls rph_quota_release when a call ends. Without it, a grant that limits calls gives nothing.
pub const RPH_COUNTS_CALLS: u32 = 32;
/// Hint: the host calls rph_egress and rph_relay_response. Without it, a request keeps only the values that
/// every egress table leaves alone.
pub const RPH_APPLIES_EGRESS: u32 = 64;
/// Only in the answer of rph_needs: the policy has `signed-by`, which needs rph_use_signatures.
pub const RPH_VERIFIES_TOKENS: u32 = 128;
const _: () = assert!(RPH_DATAGRAM == Request::DATAGRAM && RPH_NO_CHALLENGE == Request::NO_CHALLENGE);
const _: () = assert!(RPH_COUNTS_REQUESTS == Request::COUNTS_REQUESTS && RPH_COUNTS_CALLS == Request::COUNTS_CALLS);
const _: () = assert!(RPH_APPLIES_EGRESS == Request::APPLIES_EGRESS && RPH_VERIFIES_TOKENS == Request::VERIFIES_TOKENS);

/// What a lent [`rph_decision`] leads into.
pub(crate) type DecisionOwner = (Decision, Vec<rph_edit>, String);

/// Something else that the host knows: a fact of the WIT contract, such as `dialog-values` or `group`; or
/// `unknown-call`, with any value, for an INVITE with a To tag that belongs to no answered call. Under a
/// policy with a pool, that gets 481.
#[repr(C)]
pub struct rph_fact {
    /// What this is.
    pub name: rph_text,
    /// Its bytes.
    pub value: rph_text,
}

/// A request and what the host knows about it. Zero what is unknown.
#[repr(C)]
pub struct rph_request {
    /// The message.
    pub message: rph_text,
    /// Its source address: 4 or 16 bytes in network order.
    pub source: rph_text,
    /// Whom the host has authenticated.
    pub user: rph_text,
    /// The `values` with which this very request has already been let through, if it has.
    pub earlier_values: rph_text,
    /// Further facts.
    pub facts: *const rph_fact,
    /// How many there are.
    pub fact_count: usize,
    /// A sum of hints, such as RPH_DATAGRAM.
    pub hints: u32,
}

/// What the host must do with a request.
#[repr(C)]
pub enum rph_action {
    /// Apply the edits and go on.
    RPH_FORWARD = 0,
    /// Send the reply.
    RPH_REJECT = 1,
    /// Ask for credentials, then decide again with the user.
    RPH_CHALLENGE = 2,
}

/// A response to send.
#[repr(C)]
pub struct rph_reply {
    /// The status code; 0 if there is nothing to send.
    pub status: u16,
    /// The reason phrase.
    pub phrase: rph_text,
    /// Header lines to add, each ending in CRLF.
    pub headers: rph_text,
}

/// Replaces the bytes from `start` up to `end` with `text`. It removes or adds whole lines.
#[repr(C)]
pub struct rph_edit {
    /// Offset of the first byte to remove.
    pub start: u32,
    /// Offset after the last byte to remove.
    pub end: u32,
    /// What to put there.
    pub text: rph_text,
}

/// The answer for one message.
#[repr(C)]
pub struct rph_decision {
    /// What to do.
    pub action: rph_action,
    /// The rank of `selected`, or 0.
    pub rank: u32,
    /// Why, as a stable code.
    pub reason: rph_text,
    /// The highest-ranked value that leaves; empty if there is none.
    pub selected: rph_text,
    /// All values that leave: `dsn.flash, wps.3`.
    pub values: rph_text,
    /// Changes to make, in order, within the message and not overlapping.
    pub edits: *const rph_edit,
    /// How many there are.
    pub edit_count: usize,
    /// What to send, unless the action is RPH_FORWARD.
    pub reply: rph_reply,
}

/// Decides on a request, sheds it under overload, counts and logs. If the component fails, the
/// decision is the policy's `on.failure`.
///
/// # Safety
///
/// The request's pointers are valid or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_enforce(handle: Option<&mut rph>, request: Option<&rph_request>) -> *const rph_decision {
    let decide = || {
        let (rph { enforcer, host, .. }, request) = handle.zip(request).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        unsafe {
            let earlier = request.earlier_values.string();
            request.with(|request| lend_decision(enforcer.enforce(host, request, earlier.as_deref())))
        }
    };
    contain(decide).unwrap_or(ptr::null())
}

/// Gives the edits that cap a response at the `values` of its request's decision.
///
/// # Safety
///
/// Both texts are valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_enforce_response(
    handle: Option<&mut rph>,
    message: rph_text,
    request_values: rph_text,
) -> *const rph_decision {
    let decide = || {
        let rph { enforcer, host, .. } = handle.ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        let (message, values) = unsafe { (message.bytes().ok_or(NULL)?, request_values.string().unwrap_or_default()) };
        Ok(lend_decision(enforcer.enforce_response(host, message, &values)))
    };
    contain(decide).unwrap_or(ptr::null())
}

/// The answer to an OPTIONS request.
///
/// # Safety
///
/// The request's pointers are valid or NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_answer_options(
    handle: Option<&mut rph>,
    request: Option<&rph_request>,
) -> *const rph_reply {
    let answer = || {
        let (rph { enforcer, host, .. }, request) = handle.zip(request).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        let reply = unsafe { request.with(|request| enforcer.answer_options(host, request)) }??;
        let (view, headers) = rph_reply::of(Some(&reply));
        Ok(lend(view, (reply, headers)))
    };
    contain(answer).unwrap_or(ptr::null())
}

impl rph_request {
    #[inline]
    pub(crate) unsafe fn with<T>(&self, call: impl FnOnce(&Request) -> T) -> Result<T, Failure> {
        // SAFETY: the C caller vouches for the pointers.
        unsafe {
            let facts =
                if self.facts.is_null() { &[] } else { std::slice::from_raw_parts(self.facts, self.fact_count) };
            let facts =
                Vec::from_iter(facts.iter().filter_map(|it| Some(Fact::new(&it.name.string()?, it.value.bytes()?))));
            let source = match self.source.bytes().unwrap_or_default() {
                [] => None,
                &[a, b, c, d] => Some(IpAddr::from([a, b, c, d])),
                octets => Some(<[u8; 16]>::try_from(octets).map_err(|_| "an address has 4 or 16 bytes")?.into()),
            };
            let (message, user) = (self.message.bytes().ok_or(NULL)?, self.user.bytes());
            Ok(call(&Request { message, source, user, hints: self.hints, facts: &facts }))
        }
    }
}

impl rph_action {
    pub(crate) fn of(action: Action) -> Self {
        match action {
            Action::Forward => Self::RPH_FORWARD,
            Action::Reject => Self::RPH_REJECT,
            Action::Challenge => Self::RPH_CHALLENGE,
        }
    }
}

impl rph_reply {
    /// With the header lines, which must be kept for as long as the reply.
    #[inline]
    pub(crate) fn of(reply: Option<&Reply>) -> (Self, String) {
        let headers = reply.map(Reply::header_lines).unwrap_or_default();
        let (status, phrase) = reply.map_or((0, ""), |reply| (reply.status, &reply.phrase));
        (Self { status, phrase: rph_text::of(phrase), headers: rph_text::of(&headers) }, headers)
    }
}

#[inline]
pub(crate) fn lend_decision(decision: Decision) -> *const rph_decision {
    let edit = |edit: &rph_core::Edit| rph_edit { start: edit.start, end: edit.end, text: rph_text::of(&edit.text) };
    let (edits, (reply, headers)) =
        (Vec::from_iter(decision.edits.iter().map(edit)), rph_reply::of(decision.reply.as_ref()));
    let view = rph_decision {
        action: rph_action::of(decision.action),
        rank: decision.rank,
        reason: rph_text::of(&decision.reason),
        selected: rph_text::of(decision.selected.as_deref().unwrap_or_default()),
        values: rph_text::of(&decision.values),
        edits: edits.as_ptr(),
        edit_count: edits.len(),
        reply,
    };
    lend::<_, DecisionOwner>(view, (decision, edits, headers))
}
