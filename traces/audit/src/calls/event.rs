//! What is kept of each message until its call is over.

use std::net::SocketAddr;
use std::time::Duration;

use rph_core::message::{Head, StartLine, parameter};
use rph_core::text::brief;
use rph_core::{Action, Decision};
use rph_reader::Message;

use super::Origin;
use crate::fields::{Fields, hash, items};

/// A header with more is malformed, and shows as that in the audit of messages.
const MOST_VALUES: usize = 8;

pub(super) struct Event {
    pub origin: Origin,
    pub time: Option<Duration>,
    pub source: Option<SocketAddr>,
    pub destination: Option<SocketAddr>,
    pub leg: u8,
    pub method: Method,
    /// None for a request.
    pub status: Option<u16>,
    pub cseq: u32,
    /// That of its top Via.
    pub branch: u64,
    pub via_count: u8,
    /// 0 if it has none.
    pub to_tag: u64,
    pub repeats: u32,
    /// Most messages have none of this.
    pub more: Option<Box<More>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Method {
    Invite,
    Ack,
    Bye,
    Cancel,
    Other(Box<str>),
}

#[derive(Default)]
pub(super) struct More {
    pub values: Vec<String>,
    /// Those of a request's Vias below the top one.
    pub earlier_branches: Vec<u64>,
    /// The top Via's host, where the input names no sender.
    pub sent_by: String,
    pub is_emergency: bool,
    /// The values that the policy would let a new call through with, and its reason.
    pub decided: Option<(String, String)>,
    pub reason: Option<Reason>,
    /// The calls that may preempt, and had just reached the host that sent it.
    pub newcomers: Vec<Newcomer>,
}

/// A `Reason` header that speaks of preemption.
pub(super) struct Reason {
    /// Otherwise it is one of Q.850's, and the phone does not learn that it was preempted.
    pub is_of_rfc_4411: bool,
    pub cause: Option<u32>,
    pub text: Option<String>,
}

#[derive(Clone)]
pub(super) struct Newcomer {
    pub number: u64,
    pub time: Option<Duration>,
    pub receiver: Option<SocketAddr>,
    pub call_id: String,
    /// See [`crate::fields::user_of`].
    pub callee: u64,
    pub values: Vec<String>,
}

impl Event {
    pub(super) fn new(message: &Message, fields: &Fields, origin: Origin, decision: Option<&Decision>) -> Self {
        let (method, status, to_tag) = (Method::of(fields.method), crate::status_of(message), fields.to_tag());
        let mut event = Self {
            origin,
            time: message.time,
            source: message.source,
            destination: message.destination,
            leg: 0,
            cseq: fields.cseq,
            branch: fields.branches().next().unwrap_or(0),
            via_count: fields.vias.len() as u8,
            to_tag: if to_tag.is_empty() { 0 } else { hash(to_tag) },
            repeats: 0,
            more: None,
            method,
            status,
        };
        let reason = fields.reasons.iter().flat_map(|line| items(line)).filter_map(Reason::of);
        let reason = reason.max_by_key(|reason| reason.is_of_rfc_4411);
        let is_request_to_place = status.is_none() && (fields.vias.len() > 1 || message.source.is_none());
        if event.is_hop() || fields.has_priority || reason.is_some() || is_request_to_place {
            let head = Head::new(message.bytes);
            let via = fields.vias.first().filter(|_| message.source.is_none() && status.is_none());
            let sent_by = via.and_then(|via| {
                via.split(|byte| *byte == b';').next()?.trim_ascii().rsplit(u8::is_ascii_whitespace).next()
            });
            let decision =
                decision.filter(|it| event.is_hop() && it.action == Action::Forward && it.values.len() < 256);
            event.more = Some(Box::new(More {
                values: head.claims().into_iter().take(MOST_VALUES).collect(),
                earlier_branches: fields.branches().skip(1).filter(|_| status.is_none()).collect(),
                sent_by: sent_by.map(brief).unwrap_or_default(),
                is_emergency: event.is_hop() && head.is_emergency(),
                decided: decision.map(|it| (it.values.clone(), it.reason.clone())),
                newcomers: Vec::new(),
                reason,
            }));
        }
        event
    }

    /// Whether it is an INVITE that begins a call.
    pub(super) fn is_hop(&self) -> bool {
        self.is_request(&Method::Invite) && self.to_tag == 0
    }

    pub(super) fn is_request(&self, method: &Method) -> bool {
        self.status.is_none() && self.method == *method
    }

    pub(super) fn is_ending(&self) -> bool {
        self.is_request(&Method::Bye) || self.is_request(&Method::Cancel)
    }

    /// Whether both are of one transaction. An element that adds no Via passes it on as it is.
    pub(super) fn shares_transaction(&self, other: &Self) -> bool {
        (self.branch, self.cseq, self.leg) == (other.branch, other.cseq, other.leg) && self.method == other.method
    }

    pub(super) fn repeats(&self, other: &Self) -> bool {
        self.shares_transaction(other)
            && (self.status, self.to_tag, self.source, self.destination)
                == (other.status, other.to_tag, other.source, other.destination)
            && self.values() == other.values()
    }

    pub(super) fn values(&self) -> &[String] {
        self.more.as_ref().map_or(&[], |more| &more.values)
    }

    pub(super) fn earlier_branches(&self) -> &[u64] {
        self.more.as_ref().map_or(&[], |more| &more.earlier_branches)
    }

    pub(super) fn reason(&self) -> Option<&Reason> {
        self.more.as_ref()?.reason.as_ref()
    }

    /// Milliseconds, to a tenth, from an earlier event.
    pub(super) fn ms_since(&self, earlier: &Self) -> Option<f64> {
        Some((self.time?.checked_sub(earlier.time?)?.as_secs_f64() * 10_000.0).round() / 10.0)
    }

    /// Roughly the bytes that it takes.
    pub(super) fn size(&self) -> usize {
        let texts = |texts: &[String]| texts.iter().map(|text| 48 + text.len()).sum::<usize>();
        let newcomers = |more: &More| more.newcomers.iter().map(|it| 256 + texts(&it.values)).sum::<usize>();
        let more = |more: &More| {
            let decided = more.decided.as_ref().map_or(0, |(values, _)| 64 + values.len());
            let reason = more.reason.iter().flat_map(|it| &it.text).map(String::len).sum::<usize>();
            size_of::<More>()
                + texts(&more.values)
                + 8 * more.earlier_branches.len()
                + more.sent_by.len()
                + decided
                + reason
                + newcomers(more)
        };
        // A list may be twice as large as its contents.
        2 * size_of::<Self>() + self.method.name().len() + self.more.as_deref().map_or(0, more)
    }
}

impl Method {
    fn of(name: &[u8]) -> Self {
        match name {
            b"INVITE" => Self::Invite,
            b"ACK" => Self::Ack,
            b"BYE" => Self::Bye,
            b"CANCEL" => Self::Cancel,
            _ => Self::Other(brief(name.get(..16).unwrap_or(name)).into()),
        }
    }

    pub(super) fn name(&self) -> &str {
        match self {
            Self::Invite => "INVITE",
            Self::Ack => "ACK",
            Self::Bye => "BYE",
            Self::Cancel => "CANCEL",
            Self::Other(name) => name,
        }
    }
}

impl Reason {
    fn of(value: &[u8]) -> Option<Self> {
        let protocol = value.split(|byte| *byte == b';').next()?.trim_ascii();
        let cause = parameter(value, b"cause").and_then(|cause| str::from_utf8(cause).ok()?.parse().ok());
        let text = parameter(value, b"text").map(|text| brief(text).trim_matches('"').to_owned());
        let is_of_rfc_4411 = protocol.eq_ignore_ascii_case(b"preemption");
        let is_of_isdn = protocol.eq_ignore_ascii_case(b"Q.850") && matches!(cause, Some(8 | 9));
        (is_of_rfc_4411 || is_of_isdn).then_some(Self { is_of_rfc_4411, cause, text })
    }
}

/// A new call's Request-URI.
pub(super) fn uri_of(message: &Message) -> String {
    match Head::new(message.bytes).start_line() {
        StartLine::Request { uri, .. } => brief(uri),
        _ => String::new(),
    }
}
