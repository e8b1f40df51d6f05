//! Calls of the contract's other functions, each answer written as one line to compare.

use rph_core::{Diagnostic, Engine, Group, Header, Namespace, RValue, Ranked, Reply, Step};
use serde::Deserialize;

use crate::Case;
use crate::case::edits_fit;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) enum Call {
    Parse(String),
    ParseAccept(String),
    ParseMessage(String),
    Namespace(String),
    /// With §8.2's namespaces `foo` and `bar`. It stays the ordering for the calls after it.
    BuildOrdering(Vec<Vec<String>>),
    SelectHighest(Vec<String>),
    BuildAcceptHeader {},
    Compile(String),
    Authorize {
        value: String,
        request: Box<Case>,
    },
    Options(Box<Case>),
    Response {
        status: u16,
        lines: String,
        request: String,
    },
    Inspect(String),
    /// Calls are numbered from 1, first the active ones; the newcomer is the last.
    Admit(Occupancy),
    Advance(Occupancy),
    /// Requests of these ranks that all come at once.
    Shed {
        method: String,
        ranks: Vec<u32>,
    },
}

/// Each call is its values, with ` x2` if it takes two units.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Occupancy {
    pool: String,
    active: Vec<String>,
    waiting: Vec<String>,
    call: String,
    seconds: u64,
}

impl Call {
    pub(crate) fn answer<E: Engine>(&self, engine: &mut E) -> Result<String, E::Fault> {
        Ok(match self {
            Self::Parse(text) => parsed(engine.parse(Header::ResourcePriority, text.as_bytes())?),
            Self::ParseAccept(text) => parsed(engine.parse(Header::AcceptResourcePriority, text.as_bytes())?),
            Self::ParseMessage(text) => {
                let found = engine.parse_message(Header::ResourcePriority, text.as_bytes())?;
                found.transpose().map_or("absent".into(), parsed)
            }
            Self::Namespace(name) => match engine.registry()?.iter().find(|known| known.name == *name) {
                Some(known) => format!("{}: {}", known.algorithm, known.highest_first.join(" > ")),
                None => "unregistered".into(),
            },
            Self::BuildOrdering(order) => match engine.build_ordering(order, &example_namespaces())? {
                Ok(()) => ladder(&engine.ordering()?),
                Err(errors) => refused(&errors),
            },
            Self::SelectHighest(values) => {
                let highest = engine.select_highest(&Vec::from_iter(values.iter().map(|text| r_value(text))))?;
                highest.map_or("none".into(), |Ranked { value, rank }| format!("{value} at rank {rank}"))
            }
            Self::BuildAcceptHeader {} => engine.build_accept_header()?,
            Self::Compile(text) => engine.compile(text.as_bytes())?.map_or_else(|e| refused(&e), |()| "valid".into()),
            Self::Authorize { value, request } => {
                let answer = request.with_request(|request| engine.authorize_check(request, &r_value(value)))?;
                let highest = answer.highest_granted.as_deref().unwrap_or("nothing");
                format!("{} {}, up to {highest}", answer.action.name(), answer.reason)
            }
            Self::Options(request) => reply(&request.with_request(|request| engine.answer_options(request))?),
            Self::Response { status, lines, request } => {
                let message = format!("SIP/2.0 {status} Phrase\r\nCSeq: 1 INVITE\r\n{lines}\r\n");
                let decision = engine.evaluate_response(message.as_bytes(), request)?;
                let misfit = edits_fit(message.as_bytes(), &decision).map(|misfit| misfit.actual + " despite ");
                format!("{}{} [{}]", misfit.unwrap_or_default(), decision.reason, decision.values)
            }
            Self::Inspect(text) => join(engine.inspect(text.as_bytes(), None)?.iter().map(|found| found.code.clone())),
            Self::Admit(state) => {
                let (values, call) = call(&state.call, state.active.len() + state.waiting.len());
                let admission = engine.admit(&state.pool, values, call, &state.groups())?;
                admission.map_or("no such pool".into(), |admission| join(admission.steps.iter().map(step)))
            }
            Self::Advance(state) => {
                let progress = engine.advance(&state.pool, &state.groups(), state.seconds * 1_000_000)?;
                let wake = progress.wake_at.map(|at| format!("wake at {} s", at / 1_000_000));
                join(progress.step.iter().map(step).chain(wake))
            }
            Self::Shed { method, ranks } => {
                let (mut meter, mut answers) = (0, Vec::new());
                for rank in ranks {
                    let shedding = engine.shed(method.as_bytes(), *rank, meter, 1)?;
                    meter = shedding.meter;
                    answers.push(shedding.reply.map_or("go".into(), |reply| reply.status.to_string()));
                }
                join(answers)
            }
        })
    }
}

impl Occupancy {
    fn groups(&self) -> Vec<Group> {
        let mut groups = std::collections::BTreeMap::<&str, Group>::new();
        for (index, text) in self.active.iter().chain(&self.waiting).enumerate() {
            let (class, call) = call(text, index);
            let group = groups.entry(class).or_insert_with(|| Group { class: class.into(), ..Group::default() });
            if index < self.active.len() {
                group.held += u64::from(call.units);
                group.newest_active.insert(0, call);
            } else {
                group.waiting += 1;
                group.first_waiter.get_or_insert(call);
                group.last_waiter = Some(call);
            }
        }
        groups.into_values().collect()
    }
}

fn call(text: &str, index: usize) -> (&str, rph_core::Call) {
    let (values, units) = text.split_once(" x").unwrap_or((text, "1"));
    (values, rph_core::Call { id: index as u64 + 1, units: units.parse().unwrap_or(1), since: 0 })
}

fn example_namespaces() -> [Namespace; 2] {
    [("foo", ["3", "2", "1"]), ("bar", ["c", "b", "a"])].map(|(name, values)| Namespace {
        name: name.into(),
        highest_first: values.map(String::from).into(),
        algorithm: "queue".into(),
        reference: None,
    })
}

fn r_value(text: &str) -> RValue {
    let (namespace, priority) = text.split_once('.').unwrap_or_default();
    RValue { namespace: namespace.into(), priority: priority.into() }
}

fn parsed(result: Result<Vec<RValue>, Diagnostic>) -> String {
    match result {
        Ok(values) => join(values.iter().map(RValue::to_string)),
        Err(error) => format!("{} at {}:{}", error.code, error.line, error.column),
    }
}

fn refused(errors: &[Diagnostic]) -> String {
    errors.first().map(|error| format!("{}: {}", error.code, error.message)).unwrap_or_default()
}

fn ladder(values: &[Ranked]) -> String {
    let tier = |tier: &[Ranked]| Vec::from_iter(tier.iter().map(|entry| entry.value.as_str())).join(" = ");
    Vec::from_iter(values.chunk_by(|a, b| a.rank == b.rank).map(tier)).join(" > ")
}

fn reply(reply: &Reply) -> String {
    let headers = reply.headers.iter().map(|header| format!(" | {}: {}", header.name, header.value));
    format!("{} {}{}", reply.status, reply.phrase, String::from_iter(headers))
}

/// A victim's response is shown only by its `Reason`.
fn step(step: &Step) -> String {
    let shown = step.reply.as_ref().map(|sent| match sent.headers.iter().find(|header| header.name == "Reason") {
        Some(reason) => format!(" ({})", reason.value),
        None => format!(" ({})", reply(sent)),
    });
    format!("{} {}{}", step.id, step.reason, shown.unwrap_or_default())
}

fn join(items: impl IntoIterator<Item = String>) -> String {
    Vec::from_iter(items).join(", ")
}
