//! One request and what should become of it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use rph_core::message::{Head, apply_edits};
use rph_core::text::{brief, printable};
use rph_core::{Decision, Engine, Fact, Request};
use serde::{Deserialize, Serialize};

use crate::token::{Token, listed_but_lost};

/// A request, by its parts or as a whole message, with the decision that it should get.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Case {
    name: Option<String>,
    user: Option<String>,
    source: Option<String>,
    dialog_values: Option<String>,
    facts: BTreeMap<String, Texts>,
    peer: Option<String>,
    next_hop: Option<String>,
    udp: bool,
    can_challenge: Option<bool>,
    method: Option<String>,
    to: Option<String>,
    resource_priority: Option<String>,
    headers: Vec<String>,
    message: Option<String>,
    token: Option<Token>,
    expect: Expect,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "invalid type: a fact is text, or a list of texts")]
enum Texts {
    One(String),
    Many(Vec<String>),
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(untagged, expecting = "invalid type: an attribute is a whole number or text")]
enum Attribute {
    Number(i64),
    Text(String),
}

/// Only what is given is compared.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Expect {
    action: Option<String>,
    status: Option<u16>,
    reason: Option<String>,
    selected: Option<String>,
    rank: Option<u32>,
    values: Option<Vec<String>>,
    headers: Option<Vec<String>>,
    unchanged: Option<bool>,
    response_headers: Option<Vec<String>>,
    attributes: Option<BTreeMap<String, Attribute>>,
}

/// One way in which an answer is not the expected one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Mismatch {
    /// Which part of the answer.
    pub key: &'static str,
    /// What the case says.
    pub expected: String,
    /// What came.
    pub actual: String,
}

/// How a case went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The case's name, or a description of it.
    pub name: String,
    /// Empty if it passed.
    pub mismatches: Vec<Mismatch>,
    /// The decision with its explanation, for a case that is a request.
    pub decision: Option<Decision>,
}

impl Case {
    /// Decides on the request with the engine's current policy, and compares.
    pub fn run<E: Engine>(&self, engine: &mut E) -> Result<Outcome, E::Fault> {
        let (message, facts) = match self.token.as_ref().map(|token| token.add_to(engine, &self.bytes())).transpose()? {
            None => (self.bytes(), self.facts()),
            Some(Ok((message, facts))) => (message, [self.facts(), facts].concat()),
            Some(Err(cause)) => {
                let mismatches = Vec::from_iter(Mismatch::between("token", "one that can be signed", &cause));
                return Ok(Outcome { name: self.name(), mismatches, decision: None });
            }
        };
        let decision = self.with_request(|it| engine.evaluate(&Request { message: &message, facts: &facts, ..*it }))?;
        let mut mismatches = self.expect.compare(&decision);
        mismatches.extend(edits_fit(&message, &decision));
        let quick = self.with_request(|it| {
            engine.decide(&Request { message: &message, facts: &facts, hints: it.hints & !Request::EXPLAIN, ..*it })
        })?;
        if (Decision { details: decision.details.clone(), ..quick }) != decision {
            let (expected, actual) = ("the decision of evaluate".into(), "another one".into());
            mismatches.push(Mismatch { key: "screen", expected, actual });
        }
        Ok(Outcome { name: self.name(), mismatches, decision: Some(decision) })
    }

    /// Why this case could not be run, or could not fail.
    pub(crate) fn flaw(&self) -> Option<String> {
        let parts = [&self.method, &self.to, &self.resource_priority];
        let action = self.expect.action.as_deref().map(normal);
        if self.expect == Expect::default() {
            Some("it expects nothing; add `expect = { action = \"forward\" }`".into())
        } else if self.message.is_some() && (parts.iter().any(|part| part.is_some()) || !self.headers.is_empty()) {
            Some("`message` takes the place of `method`, `to`, `resource-priority` and `headers`".into())
        } else if action.is_some_and(|action| !["forward", "reject", "challenge"].contains(&&*action)) {
            Some("`action` is `forward`, `reject` or `challenge`".into())
        } else if let Some(complaint) = self.facts().iter().find_map(Fact::complaint) {
            Some(complaint)
        } else if let Some(hop) = self.next_hop.as_ref().filter(|hop| hop.trim().parse::<IpAddr>().is_err()) {
            Some(format!("the next hop `{}` is not an IP address", brief(hop)))
        } else {
            let source = self.source.as_ref().filter(|_| self.address().is_none())?;
            Some(format!("the source `{}` is not an IP address", brief(source)))
        }
    }

    pub(crate) fn name(&self) -> String {
        let claim = self.resource_priority.as_deref().map(brief);
        let described = || format!("{} with {}", brief(self.method()), claim.as_deref().unwrap_or("its headers"));
        self.name.as_deref().map_or_else(described, |name| printable(name.as_bytes()))
    }

    pub(crate) fn with_request<T>(&self, call: impl FnOnce(&Request) -> T) -> T {
        let datagram = if self.udp { Request::DATAGRAM } else { 0 };
        let no_challenge = if self.can_challenge == Some(false) { Request::NO_CHALLENGE } else { 0 };
        call(&Request {
            message: &self.bytes(),
            source: self.address(),
            user: self.user.as_deref().map(|user| user.trim().as_bytes()),
            hints: Request::EXPLAIN | Request::ENFORCES_ALL | datagram | no_challenge,
            facts: &self.facts(),
        })
    }

    fn facts(&self) -> Vec<Fact> {
        let own =
            [(Fact::DIALOG_VALUES, &self.dialog_values), (Fact::PEER, &self.peer), (Fact::NEXT_HOP, &self.next_hop)];
        let own = own.into_iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
        let listed = self.facts.iter().flat_map(|(name, texts)| {
            let values = match texts {
                Texts::One(value) => std::slice::from_ref(value),
                Texts::Many(values) => values,
            };
            values.iter().map(move |value| (name.trim(), value))
        });
        own.chain(listed).map(|(name, value)| Fact::new(name, value.trim())).collect()
    }

    fn address(&self) -> Option<IpAddr> {
        self.source.as_ref()?.trim().parse().ok()
    }

    fn method(&self) -> &str {
        self.method.as_deref().map_or("INVITE", str::trim)
    }

    fn bytes(&self) -> Vec<u8> {
        if let Some(message) = &self.message {
            // As people indent a TOML string.
            let indent = message
                .lines()
                .find(|line| !line.trim().is_empty())
                .map_or("", |line| line.strip_suffix(line.trim_start()).unwrap_or_default());
            let lines = message.lines().flat_map(|line| [line.strip_prefix(indent).unwrap_or(line), "\r\n"]);
            return lines.chain(["\r\n"]).collect::<String>().into_bytes();
        }
        let priority = self.resource_priority.iter().map(|value| format!("Resource-Priority: {value}"));
        let lines: String = priority.chain(self.headers.iter().cloned()).map(|line| line + "\r\n").collect();
        rph_core::message::write_request(self.method(), self.to.as_deref(), lines.as_bytes())
    }
}

impl Expect {
    fn compare(&self, decision: &Decision) -> Vec<Mismatch> {
        let set = |values: &mut dyn Iterator<Item = &str>| {
            let mut values = Vec::from_iter(values.map(normal));
            values.sort_unstable();
            format!("[{}]", values.join(", "))
        };
        let or_none = |text: Option<String>| text.unwrap_or_else(|| "none".into());
        let reply = decision.reply.as_ref();
        let headers = reply.iter().flat_map(|reply| &reply.headers);
        let headers = Vec::from_iter(headers.map(|header| format!("{}: {}", header.name, header.value)));
        let attribute = |(name, value): (&String, &Attribute)| match value {
            Attribute::Number(number) => format!("{}={number}", normal(name)),
            Attribute::Text(text) => format!("{}={}", normal(name), text.trim()),
        };
        let sorted = |mut attributes: Vec<String>| {
            attributes.sort_unstable();
            format!("[{}]", attributes.join(", "))
        };
        let pairs = [
            ("action", self.action.as_deref().map(normal), decision.action.name().to_owned()),
            ("status", self.status.map(|code| code.to_string()), or_none(reply.map(|reply| reply.status.to_string()))),
            ("reason", self.reason.as_deref().map(normal), decision.reason.clone()),
            ("selected", self.selected.as_deref().map(normal), or_none(decision.selected.clone())),
            ("rank", self.rank.map(|rank| rank.to_string()), decision.rank.to_string()),
            (
                "values",
                self.values.as_ref().map(|values| set(&mut values.iter().map(String::as_str))),
                set(&mut decision.value_list()),
            ),
            ("headers", self.headers.as_ref().map(|lines| format!("{lines:?}")), format!("{headers:?}")),
            (
                "response-headers",
                self.response_headers.as_ref().map(|lines| format!("{lines:?}")),
                format!("{:?}", Vec::from_iter(decision.details_named("response-header"))),
            ),
            ("unchanged", self.unchanged.map(|flag| flag.to_string()), decision.edits.is_empty().to_string()),
            (
                "attributes",
                self.attributes.as_ref().map(|all| sorted(all.iter().map(attribute).collect())),
                sorted(decision.details_named("attribute").map(String::from).collect()),
            ),
        ];
        pairs.into_iter().filter_map(|(key, expected, actual)| Mismatch::between(key, &expected?, &actual)).collect()
    }
}

impl Mismatch {
    pub(crate) fn between(key: &'static str, expected: &str, actual: &str) -> Option<Self> {
        let [expected, actual] = [expected, actual].map(|text| printable(text.as_bytes()));
        (expected != actual).then_some(Self { key, expected, actual })
    }
}

/// A forwarded message must carry just the values that its decision names, and no token for one that it has lost.
pub(crate) fn edits_fit(message: &[u8], decision: &Decision) -> Option<Mismatch> {
    let edited = apply_edits(message, &decision.edits);
    if let Some(value) = edited.as_deref().and_then(|edited| listed_but_lost(message, edited)) {
        return Mismatch::between("tokens after the edits", "none for a lost value", &format!("one for {value}"));
    }
    let carried = edited.map_or("edits outside the message".into(), |edited| Head::new(&edited).claims().join(", "));
    Mismatch::between("header after the edits", &decision.values, &carried).filter(|_| decision.reply.is_none())
}

fn normal(text: &str) -> String {
    text.trim().to_ascii_lowercase()
}
