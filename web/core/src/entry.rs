//! One listed message, with all that the page shows about it.

use std::net::{IpAddr, SocketAddr};

use rph_audit::Assumptions;
use rph_core::message::{Head, apply_edits, write_reply};
use rph_core::passport::{TokenReport, examine};
use rph_core::{Decision, Diagnostic, Edit, Fact, Header, Pair, Policy, Request, parse_message};
use rph_reader::{Kind, Message, Place};
use serde::Serialize;

use crate::examiner::Examined;
use crate::excerpt::{Excerpt, as_text, in_text_units, text_offset};
use crate::facts::{names_peer, peer_in_words};

const SHOWN_FINDINGS: usize = 30;
/// A server makes up its own.
const TO_TAG: &str = "rph";

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ListingEntry {
    /// How many messages came before it.
    number: u64,
    title: String,
    is_response: bool,
    place: Place,
    form: &'static str,
    source: Option<SocketAddr>,
    destination: Option<SocketAddr>,
    call_id: Option<String>,
    message: Excerpt,
    values: Vec<String>,
    /// The values of `Accept-Resource-Priority`.
    accepted: Vec<String>,
    findings: Vec<Diagnostic>,
    findings_left_out: usize,
    tokens: Vec<TokenReport>,
    /// The time that the tokens are compared with, in seconds since 1970.
    token_time: Option<String>,
    verdict: Option<Verdict>,
}

/// A decision, and what it makes of the message.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Verdict {
    decision: Decision,
    phrase: Option<String>,
    /// The sender's address that the decision rests on.
    address: Option<IpAddr>,
    /// Where the request goes, in words. The decision's values and edits are then that peer's.
    peer: Option<String>,
    /// The values that go on, before an egress table applies.
    own_values: Vec<String>,
    /// Whether something was taken out or lowered. What a peer's table hides or translates is no fault.
    is_corrected: bool,
    /// As text, since JavaScript would round the decision's largest numbers.
    attributes: Vec<Pair>,
    /// The message as it leaves, or the reply.
    result: Excerpt,
    /// The spans of `result` that edits put there.
    added: Vec<[u32; 2]>,
    removed: Vec<String>,
}

impl ListingEntry {
    pub fn new(message: &Message, examined: Examined, policy: Option<&Policy>, assumed: &Assumptions) -> Self {
        let Examined { number, report, facts } = examined;
        let is_response = message.kind == Kind::Response;
        let accepted = parse_message(Header::AcceptResourcePriority, message.bytes).ok().flatten();
        let placed = |found| in_text_units(found, message.bytes, 0);
        let bytes = assumed.request_bytes(message).unwrap_or_default();
        let token_time = facts.iter().find(|fact| fact.name == Fact::TIME).map(|fact| as_text(&fact.value));
        Self {
            tokens: examine(&Request { facts: &facts, ..Request::new(&bytes) }, policy),
            token_time,
            number,
            title: report.title(),
            is_response,
            place: report.place,
            form: report.form,
            source: report.source,
            destination: report.destination,
            call_id: report.call_id,
            message: Excerpt::new(message.bytes),
            values: report.values,
            accepted: accepted.iter().flatten().map(ToString::to_string).collect(),
            findings_left_out: report.findings.len().saturating_sub(SHOWN_FINDINGS),
            findings: report.findings.into_iter().take(SHOWN_FINDINGS).map(placed).collect(),
            verdict: if is_response {
                report.decision.and_then(|decision| Verdict::on_response(message, decision))
            } else {
                policy.and_then(|policy| Verdict::on_request(message, policy, assumed, &facts))
            },
        }
    }

    /// Roughly the memory that it takes.
    pub fn size(&self) -> usize {
        let tokens = self.tokens.iter().flat_map(|token| [&token.header, &token.payload]).flatten().map(String::len);
        tokens.sum::<usize>()
            + self.message.text.len()
            + self.verdict.as_ref().map_or(0, |verdict| verdict.result.text.len())
    }
}

impl Verdict {
    /// Decides again, with an explanation: only listed messages are worth the cost of one.
    fn on_request(message: &Message, policy: &Policy, assumed: &Assumptions, facts: &[Fact]) -> Option<Self> {
        let bytes = assumed.request_bytes(message)?;
        let request = assumed.request(&bytes, message.source.map(|source| source.ip()));
        let decision = policy.evaluate(&Request { hints: request.hints | Request::EXPLAIN, facts, ..request });
        let peer = peer_in_words(facts);
        let without_peer = peer.is_some().then(|| {
            let facts = Vec::from_iter(facts.iter().filter(|fact| !names_peer(fact)).cloned());
            policy.evaluate(&Request { facts: &facts, ..request })
        });
        Some(Self { peer, ..Self::new(&bytes, request.source, decision, without_peer.as_ref())? })
    }

    /// Only the audit knows the request that caps a response, so its decision is taken as it is.
    fn on_response(message: &Message, decision: Decision) -> Option<Self> {
        Self::new(message.bytes, message.source.map(|source| source.ip()), decision, None)
    }

    fn new(bytes: &[u8], address: Option<IpAddr>, decision: Decision, without_peer: Option<&Decision>) -> Option<Self> {
        let own = without_peer.unwrap_or(&decision);
        let is_only_translated = own.reason == "translated";
        let (result, edits) = match &decision.reply {
            Some(reply) => (write_reply(&Head::new(bytes), reply, TO_TAG), &[][..]),
            None => (apply_edits(bytes, &decision.edits)?, &*decision.edits),
        };
        let removed = edits.iter().filter_map(|edit| bytes.get(edit.start as usize..edit.end as usize));
        Some(Self {
            phrase: decision.reply.as_ref().map(|reply| reply.phrase.clone()),
            address,
            peer: None,
            own_values: own.value_list().map(Into::into).collect(),
            is_corrected: !is_only_translated && own.edits.iter().any(|edit| edit.end > edit.start),
            attributes: decision.attributes().map(|(name, text)| Pair::new(name, text)).collect(),
            added: added_spans(edits, &result),
            removed: removed.filter(|lines| !lines.is_empty()).map(as_text).collect(),
            result: Excerpt::new(&result),
            decision,
        })
    }
}

/// Where the text of each edit stands in the edited message.
fn added_spans(edits: &[Edit], edited: &[u8]) -> Vec<[u32; 2]> {
    let (mut spans, mut read, mut written) = (Vec::new(), 0, 0);
    for edit in edits {
        let start = written + edit.start.saturating_sub(read) as usize;
        (read, written) = (edit.end, start + edit.text.len());
        if written > start {
            spans.push([start, written].map(|at| text_offset(edited, at)));
        }
    }
    spans
}
