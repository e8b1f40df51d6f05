//! What there is to say about one call: a line of `rph audit --calls --json`.

use std::net::SocketAddr;

use rph_core::Severity;
use rph_reader::Place;
use serde::Serialize;

/// One call, through all the elements at which the input shows it. Texts from messages are safe to show.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Call {
    /// Where its first message is.
    #[serde(flatten)]
    pub origin: Origin,
    /// The Call-ID of its first leg.
    pub call_id: String,
    /// One for each Call-ID.
    pub legs: Vec<Leg>,
    /// The URI in its `From` header.
    pub from: String,
    /// Its first Request-URI.
    pub uri: String,
    /// The values of the first hop that has any.
    pub values: Vec<String>,
    /// The way of its INVITE. Empty if the input starts after that.
    pub hops: Vec<Hop>,
    /// What became of it.
    pub outcome: Outcome,
    /// The final response that its caller got.
    pub status: Option<u16>,
    /// From the first INVITE until the caller heard ringing, progress or the answer.
    pub setup_ms: Option<f64>,
    /// Whether it got a 182.
    pub queued: bool,
    /// How long it waited after that.
    pub queued_ms: Option<f64>,
    /// Who ended it to make room, and why.
    pub preemption: Option<Preemption>,
    /// What went wrong with it.
    pub findings: Vec<Finding>,
    /// Some of its messages were left out, or it was reported before its end, to keep within a limit.
    pub cut_short: bool,
}

/// Where a message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Origin {
    /// Its frame or line.
    #[serde(flatten)]
    pub place: Place,
    /// The place of its input among those that were read together, from 0.
    pub input: u32,
    /// How many messages came before it, in all inputs.
    #[serde(skip)]
    pub number: u64,
}

/// The part of a call that has one Call-ID.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Leg {
    /// Its Call-ID.
    pub call_id: String,
    /// The header that ties it to the call: `Session-ID` or `P-Charging-Vector`. None for the first.
    pub joined_by: Option<&'static str>,
}

/// The INVITE on its way from one element to the next.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Hop {
    /// Where it is first seen.
    #[serde(flatten)]
    pub origin: Origin,
    /// Its sender, where the input says.
    pub source: Option<SocketAddr>,
    /// Its receiver, where the input says.
    pub destination: Option<SocketAddr>,
    /// Its place among the call's legs.
    pub leg: usize,
    /// Its `Resource-Priority` values.
    pub values: Vec<String>,
    /// The place of the hop that its sender passed on.
    pub after: Option<usize>,
    /// How that is known.
    pub linked_by: Option<Link>,
    /// How its values differ from that hop's.
    pub change: Option<Change>,
    /// Its final response.
    pub status: Option<u16>,
}

/// Why one hop is taken to follow another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Link {
    /// It has the other's Via on top, or just below its sender's own.
    Via,
    /// It has the other's Via further down, so the input lacks a hop between the two.
    DistantVia,
    /// It comes from the address that the other went to, while that had no final response.
    Address,
    /// It only comes next. Neither its Vias nor the addresses tell.
    Order,
}

/// What an element has done to a call's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Change {
    /// It removed a value.
    Lost,
    /// It put a lower value in the place of one.
    Lowered,
    /// It put a higher value in the place of one, or added one.
    Raised,
    /// It put a value in the place of one that cannot be compared with it.
    Changed,
    /// It put a value of the same rank in the place of one.
    Translated,
    /// It gave an emergency call its value, or added one as the policy would.
    Marked,
    /// It removed or replaced a value that does not exist.
    Repaired,
}

/// What became of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// It got a 2xx.
    Answered,
    /// It got another final response.
    Refused,
    /// Its caller gave up.
    Cancelled,
    /// It was ended to make room, before or after its answer.
    Preempted,
    /// The input lacks its INVITE, or its final response.
    Unknown,
}

/// The end of a call for the sake of another.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Preemption {
    /// Whether a `Reason` says so. Otherwise it is only suspected, and the call's outcome does not count it.
    pub certain: bool,
    /// The message that says so first.
    #[serde(flatten)]
    pub origin: Origin,
    /// The element that sent that.
    pub element: String,
    /// The cause in its `Reason` (RFC 4411).
    pub cause: Option<u32>,
    /// The text there, or the cause in words.
    pub text: String,
    /// A higher call that had just reached that element.
    pub for_call_id: Option<String>,
}

/// Something that an element has done wrong with a call.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// A stable code, such as `priority-lost`.
    pub code: &'static str,
    /// What happened, in words.
    pub message: String,
    /// The element at fault: the address at which it takes requests, or else its name in Via.
    pub element: String,
    /// False if that is inferred. The message then says from what.
    pub certain: bool,
    /// The message that shows it.
    #[serde(flatten)]
    pub origin: Origin,
}

/// A call as a diagram.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Ladder {
    /// The columns, from the caller on.
    pub elements: Vec<String>,
    /// The messages, without retransmissions.
    pub arrows: Vec<Arrow>,
}

/// One message of a ladder.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Arrow {
    /// Where it is.
    #[serde(flatten)]
    pub origin: Origin,
    /// The time since the call's first message.
    pub ms: Option<f64>,
    /// Its sender's column.
    pub from: usize,
    /// Its receiver's column.
    pub to: usize,
    /// "INVITE", or "200 (INVITE)".
    pub label: String,
    /// Its `Resource-Priority` values.
    pub values: Vec<String>,
    /// For a hop, what its sender has done to the values.
    pub change: Option<Change>,
    /// The codes of the findings that it shows.
    pub findings: Vec<&'static str>,
    /// How often it was sent again.
    pub repeats: u32,
}

impl Call {
    /// For a list with the troubled calls first: the higher, the worse. 0 is a call with no trouble.
    pub fn trouble(&self) -> u8 {
        let has_failed = matches!(self.outcome, Outcome::Refused | Outcome::Preempted) && !self.values.is_empty();
        match self.findings.iter().map(|found| found.severity == Severity::Error).max() {
            Some(is_error) => 2 + u8::from(is_error),
            None => has_failed.into(),
        }
    }
}

impl Change {
    /// Its word in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Lost => "lost",
            Self::Lowered => "lowered",
            Self::Raised => "raised",
            Self::Changed => "changed",
            Self::Translated => "translated",
            Self::Marked => "marked",
            Self::Repaired => "repaired",
        }
    }
}
