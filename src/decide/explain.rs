//! Says which rules a decision rests on, and why, in words.

use super::Leaving;
use super::assessment::{Assessment, ClaimStatus, Treatment};
use super::caller::{Caller, Destination, Proof};
use super::peers::{Recipient, Sender};
use super::rights::{Hindrance, Right};
use crate::name::Name;
use crate::ordering::Value;
use crate::policy::Grant;
use crate::policy::rules::{Condition, Rule};
use crate::text::{brief, place_in_words};
use crate::{Action, Decision, Fact, Header, Pair, Request};

/// How many grants that fell short are named.
const NEAR_MISSES: usize = 3;

struct Details<'c, 'a> {
    caller: &'c Caller<'a>,
    pairs: Vec<Pair>,
}

/// For a request that is refused before its header is read.
pub(super) fn unassessed(caller: &Caller, mut decision: Decision) -> Decision {
    let mut details = Details { caller, pairs: Vec::new() };
    details.say(|| conclusion(caller, &decision));
    decision.details = details.pairs;
    decision
}

pub(super) fn one_value(caller: &Caller, text: &str, claim: Option<(Value, Option<Right>)>) -> Vec<Pair> {
    if !caller.request.hinted(Request::TRACE | Request::EXPLAIN) {
        return Vec::new();
    }
    let mut details = Details::new(caller);
    match claim {
        Some((value, Some(right))) => details.allowed(value, right),
        Some((value, None)) => details.denied(value),
        None => details.say(|| format!("{} is not in `order`, so it is not understood.", brief(text))),
    }
    details.pairs
}

/// `leaving` are the values that go on, before the recipient's table applies.
pub(super) fn assessed<'a>(
    assessment: &Assessment<'_, 'a>,
    mut decision: Decision,
    leaving: &Leaving<'a>,
    recipient: Option<&Recipient<'a>>,
) -> Decision {
    let Caller { policy, head, .. } = assessment.caller;
    let mut details = Details::new(assessment.caller);
    let lines = head.priority.iter().take(8).map(|field| head.text(&field.value).trim_ascii());
    details.pairs.push(Pair::new("claimed", brief(Vec::from_iter(lines).join(&b", "[..]))));
    if head.priority.is_empty() {
        details.say(|| "The request has no Resource-Priority header.".into());
    }
    let forwarded = decision.action == Action::Forward;
    for fault in assessment.reading.faults.iter().take(8) {
        details.say(|| {
            let fault = fault.diagnostic(Header::ResourcePriority, head.bytes).located(head.bytes);
            let fate = if forwarded { " That part is removed." } else { "" };
            format!("The header is malformed at line {}, column {}: {}.{fate}", fault.line, fault.column, fault.message)
        });
    }
    details.tokens();
    for (written, status) in assessment.claims() {
        let text = brief(written.text.to_ascii_lowercase());
        match status {
            ClaimStatus::Foreign => {
                details.say(|| format!("{text} is of a namespace that is not in `order`, so it is left alone."))
            }
            ClaimStatus::Unknown(_) => {
                details.say(|| format!("{text} is of one of our namespaces, but not in `order`."))
            }
            ClaimStatus::Replaced(_) => details.say(|| format!("{text} gives way to a mark's value.")),
            ClaimStatus::Allowed(value, right) => details.allowed(value, right),
            ClaimStatus::Denied(value) => details.denied(value),
            ClaimStatus::Translated(meant, leaves) => details.translated(&text, meant, leaves),
        }
        match assessment.treatment(status) {
            Treatment::Rewrite(_, "translated") => {}
            Treatment::Rewrite(lower, _) if forwarded => {
                details.name_grants(lower);
                details.say(|| format!("It is lowered to {}.", policy.ordering.text(lower)));
            }
            Treatment::Remove(_) if forwarded => details.say(|| "It is removed.".into()),
            _ => {}
        }
    }
    for mark in &assessment.marks {
        let (name, value) = (&mark.rule.name, policy.ordering.text(mark.value));
        let leaves = leaving.understood().any(|leaving| leaving == mark.value);
        let level = if mark.rule.effect.entitled { ", by the caller's level" } else { "" };
        if leaves {
            details.pairs.push(Pair::new("mark", &**name));
        }
        details.say(|| match (leaves, forwarded && assessment.is_initial) {
            (true, _) => format!("Mark `{name}` gives the request {value}{level}."),
            (false, true) => {
                format!("Mark `{name}` adds nothing: the request has a value of its namespace.")
            }
            (false, false) => {
                format!("Mark `{name}` adds nothing: only a new request that goes on is marked.")
            }
        });
    }
    details.marks_without_level();
    if let Some(mark) = assessment.repair.filter(|_| decision.reason == "repaired") {
        let pair = Pair::new("mark", &*mark.name);
        if !details.pairs.contains(&pair) {
            details.pairs.push(pair);
        }
        details.say(|| format!("Mark `{}` repairs the header instead of refusing the call.", mark.name));
    } else if forwarded && assessment.denied().any(|value| assessment.is_excused(value)) {
        details.say(|| "An emergency call, or a callback, is never refused over a token.".into());
    } else if assessment.is_exempt && leaving.changed {
        details.say(|| "ACK, CANCEL and BYE are never refused.".into());
    }
    for charge in decision.details_named("quota").filter_map(|charge| charge.splitn(3, ' ').last()) {
        details.say(|| format!("It counts against the quota of grant `{charge}`."));
    }
    details.say(|| conclusion(assessment.caller, &decision));
    if forwarded {
        details.recipient(recipient, leaving, &decision);
        details.attributes(leaving);
    }
    decision.details.append(&mut details.pairs);
    decision
}

fn conclusion(caller: &Caller, decision: &Decision) -> String {
    let cause = match decision.reason.as_str() {
        "not-a-request" => return "The first line is not a SIP request line.".into(),
        "head-too-large" => "The head is larger than 64 KiB. ",
        "required-not-understood" => "The request requires resource-priority, and no value is understood. ",
        "strict" => "The request requires resource-priority, and `strict` wants every value understood. ",
        "unknown-value" => "`on.unknown-value` is `reject`. ",
        "unauthenticated" => "The caller is unknown, and some grant is for known callers. ",
        _ => "",
    };
    match (&decision.reply, &decision.selected) {
        (Some(reply), _) => format!("{cause}The request gets {} {}.", reply.status, reply.phrase),
        (None, None) => "The request goes on without priority.".into(),
        (None, Some(selected)) => {
            let place = caller.policy.catalog.value(selected).map(|(namespace, place)| {
                format!(", the {} in {}", place_in_words(place, namespace.highest_first.len()), namespace.name)
            });
            format!("The request goes on as {selected}{}.", place.unwrap_or_default())
        }
    }
}

impl<'c, 'a> Details<'c, 'a> {
    fn new(caller: &'c Caller<'a>) -> Self {
        let names = caller.identity().names.iter();
        Self { caller, pairs: names.map(|name| Pair::new("identity", name.describe())).collect() }
    }

    fn say(&mut self, sentence: impl FnOnce() -> String) {
        if self.caller.request.hinted(Request::EXPLAIN) {
            self.pairs.push(Pair::new("explanation", sentence()));
        }
    }

    /// Names the grants that give the caller a value, and returns the first.
    fn name_grants(&mut self, value: Value) -> &'a str {
        let mut grants = self.caller.policy.grants.matching(self.caller);
        grants.retain(|grant| self.caller.is_given(grant, value));
        // One that needs no quota is the one that counts.
        grants.sort_by_key(|grant| grant.effect.quota.is_some());
        for grant in grants.iter().take(32) {
            let pair = Pair::new("grant", &*grant.name);
            if !self.pairs.contains(&pair) {
                self.pairs.push(pair);
            }
        }
        grants.first().map_or("", |grant| &grant.name)
    }

    fn allowed(&mut self, value: Value, right: Right) {
        let text = self.caller.policy.ordering.text(value);
        let grant = self.name_grants(value);
        self.say(|| match right {
            Right::Granted => format!("{text} is granted by `{grant}`."),
            Right::Marked => {
                format!("{text} needs no grant: a mark gives this request the same value.")
            }
            Right::Dialog => format!("{text} needs no grant: it is recorded for this dialog."),
        });
    }

    fn denied(&mut self, value: Value) {
        let caller = self.caller;
        if !caller.request.hinted(Request::EXPLAIN) {
            return;
        }
        let (grants, ordering) = (&caller.policy.grants, &caller.policy.ordering);
        let text = ordering.text(value);
        self.say(|| match caller.highest_granted_like(value) {
            Some(top) => {
                format!("{text} is not granted: this caller may go up to {}.", ordering.text(top))
            }
            None => format!("{text} is not granted to this caller."),
        });
        let covering = grants.all().iter().filter(|grant| grant.effect.covers(value));
        // Bounded, so that explaining stays within a call's time limit.
        let mut misses = Vec::from_iter(covering.take(1000).map(|grant| (grants.failing(grant, caller), grant)));
        misses.sort_by_key(|(failing, grant)| (failing.len(), grant.number));
        if misses.is_empty() {
            self.say(|| "No grant goes that high.".into());
        }
        for (failing, grant) in misses.iter().take(NEAR_MISSES) {
            let causes = failing.iter().map(|condition| failure(caller, *condition));
            let causes = Vec::from_iter(causes.chain(shortfall(caller, grant, value)));
            self.say(|| format!("Grant `{}` covers it, but {}.", grant.name, causes.join(", and ")));
        }
    }

    fn tokens(&mut self) {
        let caller = self.caller;
        if !caller.request.hinted(Request::EXPLAIN) || !caller.policy.verifies() {
            return;
        }
        for token in caller.tokens() {
            let number = token.passport.number;
            let values = brief(token.content.as_ref().map(|content| content.values.join(", ")).unwrap_or_default());
            self.say(|| match &token.signers {
                Ok(codes) => {
                    format!("Token {number} is valid: {} has signed for {values}.", brief(codes.join(&b", "[..])))
                }
                Err(failure) => format!("Token {number} proves nothing: {} ({}).", failure.cause, failure.fault.code()),
            });
        }
    }

    fn marks_without_level(&mut self) {
        let caller = self.caller;
        let marks = caller.request.hinted(Request::EXPLAIN).then(|| caller.policy.marks.matching(caller));
        for mark in
            marks.iter().flatten().filter(|it| it.effect.entitled && caller.level_like(it.effect.value).is_none())
        {
            self.say(|| format!("Mark `{}` adds nothing: {}.", mark.name, level(caller, mark.effect.value)));
        }
    }

    fn translated(&mut self, text: &str, meant: Option<Value>, leaves: Option<Value>) {
        let Caller { policy, request, .. } = self.caller;
        let table = Sender::of(policy, request).map_or("", |sender| &sender.table.name);
        let meaning = meant.map_or("none of our values", |value| policy.ordering.text(value));
        self.say(|| format!("{text} comes from a peer of egress `{table}`, where it stands for {meaning}."));
        match (meant, leaves) {
            (Some(meant), Some(leaves)) if meant == leaves => _ = self.name_grants(meant),
            (Some(meant), _) if self.caller.highest_granted_like(meant).is_none_or(|top| !top.covers(meant)) => {
                self.denied(meant)
            }
            _ => {}
        }
    }

    fn recipient(&mut self, recipient: Option<&Recipient<'a>>, leaving: &Leaving<'a>, decision: &Decision) {
        let Some(recipient) = recipient else {
            if self.caller.request.facts.iter().any(|fact| [Fact::PEER, Fact::NEXT_HOP].contains(&&*fact.name)) {
                self.say(|| "No egress table meets this peer, so it sees every value.".into());
            }
            return;
        };
        let subject = match recipient.table() {
            Some(table) => format!("Egress `{}`", table.name),
            None => "The peer is not known, so egress".into(),
        };
        self.pairs.extend(recipient.table().map(|table| Pair::new("egress", &*table.name)));
        for value in &leaving.values {
            let text = brief(value.0.to_ascii_lowercase());
            match recipient.sees(*value, &[]) {
                Some(seen) if seen == value.0 => {}
                Some(seen) => self.say(|| format!("{subject} translates {text} to {}.", brief(seen))),
                None => self.say(|| format!("{subject} removes {text}.")),
            }
        }
        let values = if decision.values.is_empty() { "no value, and no option tag" } else { &decision.values };
        self.say(|| format!("The peer gets {}.", brief(values)));
    }

    /// They follow the call, so the dialog's values count too.
    fn attributes(&mut self, leaving: &Leaving) {
        let caller = self.caller;
        if caller.request.hinted(Request::EXPLAIN) {
            let attributes = caller.policy.written_attributes(leaving.understood().chain(caller.recorded()));
            let attributes = Vec::from_iter(attributes.iter().map(|it| format!("{}={}", it.name, it.value)));
            if !attributes.is_empty() {
                self.say(|| format!("Its attributes are {}.", attributes.join(", ")));
            }
            self.pairs.extend(attributes.into_iter().map(|attribute| Pair::new("attribute", attribute)));
        }
    }
}

/// Why a grant would not give a value even if the caller met its conditions.
fn shortfall(caller: &Caller, grant: &Rule<Grant>, value: Value) -> Option<String> {
    if !caller.is_within_level(grant, value) {
        return Some(level(caller, value));
    }
    let is_signer = |condition| condition == Condition::SignedBy;
    if !caller.is_vouched(grant, value) && caller.policy.grants.meets_only(grant, caller, is_signer) {
        let sph = if grant.has(Condition::PriorityHeader) { " and has an `sph`" } else { "" };
        return Some(format!("no token of its signers lists it{sph}"));
    }
    Some(match caller.hindrance(grant)? {
        Hindrance::UsedUp => format!("the caller has used up its quota of {}", grant.effect.quota?),
        Hindrance::NotCounted => "this host cannot count its quota".into(),
    })
}

fn level(caller: &Caller, like: Value) -> String {
    let ordering = &caller.policy.ordering;
    match (caller.level_like(like), caller.request.facts_named(Fact::ENTITLED).next()) {
        (Some(level), _) => format!("the caller is entitled to no more than {}", ordering.text(level)),
        (None, Some(fact)) => {
            let namespace = ordering.text(like).split('.').next().unwrap_or_default();
            format!("the fact `entitled` is `{}`, which gives no level in {namespace}", brief(fact))
        }
        (None, None) => "there is no fact `entitled`".into(),
    }
}

fn failure(caller: &Caller, condition: Condition) -> String {
    let head = caller.head;
    let shown = |names: &Destination| names.iter().flatten().next_back().map(Name::describe);
    let fact = match condition {
        Condition::Users => match (caller.identity().names.first(), caller.identity().proof) {
            (Some(name), Some(Proof::Asserted)) => Ok(format!("the asserted caller {}", name.describe())),
            (Some(name), _) => Ok(format!("the caller {}", name.describe())),
            (None, Some(_)) => Err("the caller's name is not one that a pattern can meet"),
            _ if head.values("P-Asserted-Identity").next().is_none() => Err("the caller is not authenticated"),
            _ if !caller.is_trusted_peer() => Err("its P-Asserted-Identity does not come from a trusted peer"),
            _ if head.mixes_line_breaks() => Err("its P-Asserted-Identity stands among mixed line ends"),
            _ => Err("its P-Asserted-Identity holds no usable URI"),
        },
        Condition::Sources => {
            caller.request.source.map(|source| format!("the source {source}")).ok_or("the source is not known")
        }
        Condition::To => (shown(caller.destination()).map(|name| format!("the destination {name}")))
            .ok_or("the Request-URI is not one that a pattern can meet"),
        Condition::ToHeader => (shown(caller.to_header()).map(|name| format!("the To header's {name}")))
            .ok_or("the request has no To header that a pattern can meet"),
        Condition::ContactParameters => Err("no Contact has one of its `contact-parameters`"),
        Condition::Groups => (caller.groups().next())
            .map(|_| format!("the group {}", brief(Vec::from_iter(caller.groups().take(32)).join(&b" or "[..]))))
            .ok_or("there is no fact `group`"),
        Condition::SignedBy => match caller.tokens().iter().find_map(|token| token.signers.as_ref().ok()) {
            Some(codes) => Ok(format!("the signer {}", brief(codes.join(&b" or "[..])))),
            None if caller.tokens().is_empty() => Err("the request has no token"),
            None => Err("no token is valid"),
        },
        Condition::Methods => Ok(format!("the method {}", brief(head.method().unwrap_or_default()))),
        Condition::PriorityHeader => (head.values("Priority").next().map(|value| format!("`{}`", brief(value))))
            .ok_or("the request has no Priority header"),
    };
    fact.map_or_else(str::to_owned, |fact| format!("{fact} is not in its `{}`", condition.key()))
}
