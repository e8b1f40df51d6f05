//! The responses that a policy sends. None holds a caller's text.

use super::caller::Caller;
use super::peers::Sender;
use crate::message::write_reply;
use crate::policy::Advertise;
use crate::{Header, Reply, Request};

/// RFC 3261 §18.1.1. A larger reply may be fragmented, which would amplify an attack (§11.5).
const LARGEST_DATAGRAM: usize = 1300;
/// What a server may add: a To tag, `received`, `rport` and `Server`.
const SERVER_ADDITIONS: usize = 200;

pub(super) fn bad_request(warning: &str) -> Reply {
    Reply::new(400, "Bad Request").with("Warning", format!("399 rph \"{warning}\""))
}

/// §4.6.2.
pub(super) fn unknown_priority(caller: &Caller) -> Reply {
    advertising(Reply::new(417, "Unknown Resource-Priority"), caller, caller.policy.options.advertise)
}

/// §4.6.3. The host adds the challenge itself.
pub(super) fn challenge(caller: &Caller) -> Reply {
    match caller.head.method() {
        Some(b"REGISTER") => Reply::new(401, "Unauthorized"),
        _ => Reply::new(407, "Proxy Authentication Required"),
    }
}

/// §4.6.4.
pub(super) fn forbidden(caller: &Caller) -> Reply {
    let list = if caller.policy.options.list_on_403 { Advertise::Granted } else { Advertise::None };
    advertising(bare_forbidden(), caller, list)
}

pub(super) fn bare_forbidden() -> Reply {
    Reply::new(403, "Forbidden")
}

/// §4.4.
pub(super) fn options(caller: &Caller) -> Reply {
    let reply = Reply::new(200, "OK").with("Supported", "resource-priority");
    advertising(reply, caller, caller.policy.options.advertise)
}

fn advertising(reply: Reply, caller: &Caller, which: Advertise) -> Reply {
    let ordering = &caller.policy.ordering;
    let highest = match which {
        Advertise::None => return reply,
        Advertise::All => None,
        Advertise::Granted => Some(caller.highest_granted()),
    };
    let all = ordering.entries().iter().map(|entry| entry.value);
    let values = all.filter(|value| highest.as_ref().is_none_or(|tops| tops.iter().any(|top| top.covers(*value))));
    let list = match Sender::of(caller.policy, caller.request) {
        Some(peer) => peer.as_recipient().accepted(values.map(|value| (ordering.text(value).as_bytes(), Some(value)))),
        None => ordering.join(values),
    };
    let mut reply = reply.with(Header::AcceptResourcePriority.name(), list);
    if caller.request.hinted(Request::DATAGRAM)
        && write_reply(caller.head, &reply, "").len() + SERVER_ADDITIONS > LARGEST_DATAGRAM
    {
        reply.headers.pop();
    }
    reply
}
