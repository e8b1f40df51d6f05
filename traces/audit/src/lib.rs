//! Findings and decisions for the messages of a trace or capture, for `rph audit` and the validator.

pub mod calls;
mod dialogs;
mod fields;
mod recent;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

pub use dialogs::Dialogs;
use fields::Fields;
use recent::Recent;
use rph_core::message::{Head, StartLine, write_request};
use rph_core::text::brief;
use rph_core::{Decision, Diagnostic, Engine, Fact, Request, Severity};
use rph_reader::{Kind, Message, Notice, Place};
use serde::Serialize;

/// Values beyond this many are summed up as one, so that a hostile capture cannot fill the memory.
const DISTINCT_VALUES: usize = 2000;

/// What the person who asks knows, and a trace does not show.
#[derive(Clone, Debug, Default)]
pub struct Assumptions {
    /// The sender's address, for messages that have none of their own.
    pub source: Option<IpAddr>,
    /// Whom the server has authenticated.
    pub user: Option<String>,
    /// The Request-URI for header lines that have no start line.
    pub to: Option<String>,
    /// Hints for each decision, as in [`Request::hints`].
    pub hints: u32,
}

/// What there is to say about one message: a line of `rph audit --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Its frame or line.
    #[serde(flatten)]
    pub place: Place,
    /// The form of the trace that it came from.
    pub form: &'static str,
    /// Its sender, where the trace says.
    pub source: Option<SocketAddr>,
    /// Its receiver, where the trace says.
    pub destination: Option<SocketAddr>,
    /// A request's method.
    pub method: Option<String>,
    /// A request's Request-URI.
    pub uri: Option<String>,
    /// A response's code.
    pub status: Option<u16>,
    /// Its Call-ID.
    pub call_id: Option<String>,
    /// Its `Resource-Priority` values as received, in lower case.
    pub values: Vec<String>,
    /// What is wrong with it.
    pub findings: Vec<Diagnostic>,
    /// The policy's decision, for a request, or for a response that has or gets a value.
    pub decision: Option<Decision>,
}

/// Counts over all messages so far.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// All messages.
    pub messages: u64,
    /// Those with `Resource-Priority`.
    pub with_priority: u64,
    /// Findings that are errors.
    pub errors: u64,
    /// Findings that are warnings.
    pub warnings: u64,
    /// For each value received, its messages by outcome: the decision's reason, or else the first
    /// finding's code, or `ok`.
    pub values: BTreeMap<String, BTreeMap<String, u64>>,
    /// The codes of the notices that say why messages may be missing from these counts.
    pub incomplete: BTreeSet<&'static str>,
}

/// Examines messages one after another.
#[derive(Debug, Default)]
pub struct Audit {
    dialogs: Dialogs,
    /// The values of recent requests, by transaction.
    requests: Recent<Box<str>>,
    summary: Summary,
}

impl Assumptions {
    /// A message as a request to decide on. Header lines alone become an INVITE.
    pub fn request_bytes<'a>(&self, message: &Message<'a>) -> Option<Cow<'a, [u8]>> {
        match message.kind {
            Kind::Request => Some(message.bytes.into()),
            Kind::Headers => Some(write_request("INVITE", self.to.as_deref(), message.bytes).into()),
            Kind::Response => None,
        }
    }

    /// Decides on a message by itself, with the engine's current policy. None for a response. [`Dialogs`]
    /// also knows the messages before it.
    pub fn decide<E: Engine>(&self, engine: &mut E, message: &Message) -> Result<Option<Decision>, E::Fault> {
        self.decide_with(engine, message, &[])
    }

    /// The same, with further facts, such as those that a server's script would look up.
    pub fn decide_with<E: Engine>(
        &self,
        engine: &mut E,
        message: &Message,
        facts: &[Fact],
    ) -> Result<Option<Decision>, E::Fault> {
        let source = message.source.map(|source| source.ip());
        let decide = |bytes: Cow<[u8]>| engine.evaluate(&Request { facts, ..self.request(&bytes, source) });
        self.request_bytes(message).map(decide).transpose()
    }

    /// A request with these assumptions, and with its own source if it has one.
    pub fn request<'a>(&'a self, message: &'a [u8], source: Option<IpAddr>) -> Request<'a> {
        let user = self.user.as_deref().map(|user| user.trim().as_bytes());
        Request { message, source: source.or(self.source), user, hints: self.hints | Request::ENFORCES_ALL, facts: &[] }
    }
}

impl Report {
    /// What a message itself says, with no finding or decision yet.
    pub fn new(message: &Message) -> Self {
        let head = Head::new(message.bytes);
        let (method, uri, status) = match head.start_line() {
            StartLine::Request { method, uri } => (Some(brief(method)), Some(brief(uri)), None),
            StartLine::Response(status) => (None, None, Some(status)),
            StartLine::Missing if message.kind == Kind::Request => (
                message.bytes.split(u8::is_ascii_whitespace).find(|word| !word.is_empty()).map(brief),
                Some(String::new()),
                None,
            ),
            StartLine::Missing => (None, None, None),
        };
        let Message { place, form, source, destination, .. } = *message;
        let (call_id, values) = (head.values("Call-ID").next().map(brief), head.claims());
        let (findings, decision) = (Vec::new(), None);
        Self { place, form, source, destination, method, uri, status, call_id, values, findings, decision }
    }

    /// "INVITE sip:911@example.net", "200" or "header lines".
    pub fn title(&self) -> String {
        match (&self.method, &self.uri, self.status) {
            (Some(method), Some(uri), _) => format!("{method} {uri}"),
            (_, _, Some(status)) => format!("{status} response"),
            _ => "header lines".into(),
        }
    }
}

impl Audit {
    /// An audit whose decisions are all given these facts.
    pub fn with_facts(facts: Vec<Fact>) -> Self {
        Self { dialogs: Dialogs::with_facts(facts), ..Self::default() }
    }

    /// Reports on one message. With `deciding`, the engine's current policy decides on it too.
    pub fn examine<E: Engine>(
        &mut self,
        engine: &mut E,
        message: &Message,
        deciding: Option<&Assumptions>,
    ) -> Result<Report, E::Fault> {
        let mut report = Report::new(message);
        let is_needed = message.kind == Kind::Request || deciding.is_some() || !report.values.is_empty();
        let fields = if is_needed { Fields::of(message.bytes) } else { Fields::default() };
        let values = Some(report.values.join(", ")).filter(|values| values.len() <= dialogs::LONGEST_VALUES);
        let mut asked = None;
        match (fields.transaction(), values) {
            (Some(key), Some(values)) if message.kind == Kind::Request => self.requests.insert(key, values.into()),
            (Some(key), _) if message.kind == Kind::Response => asked = self.requests.get(key),
            _ => {}
        }
        report.findings = engine.inspect(message.bytes, asked.map(|values| &**values))?;
        let decided = deciding.map(|assumed| self.dialogs.decide_on(engine, assumed, message, &fields));
        report.decision = decided.transpose()?.flatten();
        self.summary.add(&report);
        Ok(report)
    }

    /// As [`Dialogs::tell`].
    pub fn tell(&mut self, facts: Vec<Fact>) {
        self.dialogs.tell(facts);
    }

    /// The counts so far.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// What the policy knows of the messages so far.
    pub fn dialogs(&self) -> &Dialogs {
        &self.dialogs
    }

    /// Takes a notice of the reader into the summary.
    pub fn notice(&mut self, notice: &Notice) {
        self.summary.incomplete.extend(notice.loses_messages.then_some(notice.code));
    }
}

fn status_of(message: &Message) -> Option<u16> {
    let code = message.bytes.trim_ascii_start().get("SIP/2.0".len()..)?.trim_ascii_start().get(..3)?;
    str::from_utf8(code).ok().filter(|_| message.kind == Kind::Response)?.parse().ok()
}

impl Summary {
    fn add(&mut self, report: &Report) {
        let errors = report.findings.iter().filter(|found| found.severity == Severity::Error).count() as u64;
        self.messages += 1;
        self.with_priority += u64::from(!report.values.is_empty());
        self.errors += errors;
        self.warnings += report.findings.len() as u64 - errors;
        let reason = report.decision.as_ref().map(|decision| decision.reason.as_str());
        let outcome = reason.or(report.findings.first().map(|found| &*found.code)).unwrap_or("ok");
        let unclaimed = (report.values.is_empty() && !["ok", "no-header"].contains(&outcome)).then_some("(none)");
        for value in report.values.iter().map(String::as_str).chain(unclaimed) {
            let known = self.values.len() < DISTINCT_VALUES || self.values.contains_key(value);
            let outcomes = self.values.entry(if known { value } else { "(others)" }.into()).or_default();
            *outcomes.entry(outcome.into()).or_default() += 1;
        }
    }
}
