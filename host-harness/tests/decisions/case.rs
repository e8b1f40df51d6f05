//! Runs a check on seeded cases at a border, and counts the outcomes that they reach.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use fastrand::Rng;
use rph_core::Decision;
use rph_core::message::apply_edits;
use rph_harness::Instance;

use crate::generate::{Policy, Request};
use crate::generate_border::{EGRESS, Facts, Peer};
use crate::model::{Model, namespace};
use crate::model_border::Meaning;
use crate::{REQUESTS_A_POLICY, load, seeds};

pub struct Case<'a> {
    pub instance: &'a mut Instance,
    pub model: Model<'a>,
    pub rng: &'a mut Rng,
    reached: &'a mut BTreeMap<&'static str, u32>,
}

impl<'a> Case<'a> {
    pub fn reaches(&mut self, outcome: &'static str, holds: bool) {
        *self.reached.entry(outcome).or_default() += u32::from(holds);
    }

    /// Whether the model would decide otherwise with other facts.
    pub fn depends_on(&self, change: impl FnOnce(&mut Facts)) -> bool {
        let mut other = self.model.1.clone();
        change(&mut other.facts);
        Model(self.model.0, &other).outcome() != self.model.outcome()
    }

    /// Written only if a check fails, since that takes longer than the check.
    pub fn shown<'m>(&self, message: &'m str) -> impl Display + use<'a, 'm> {
        let Model(policy, request) = self.model;
        fmt::from_fn(move |out| write!(out, "\n{}\n{message}\n{request:?}", policy.text()))
    }
}

/// Runs a check on every case, and fails unless each outcome that it names has come up.
pub fn for_each_case(mut check: impl FnMut(&mut Case)) {
    let mut reached = BTreeMap::new();
    for mut rng in seeds() {
        let policy = Policy::at_border(&mut rng);
        let instance = &mut load(&policy);
        for _ in 0..REQUESTS_A_POLICY {
            let request = Request::at_border(&mut rng, &policy);
            check(&mut Case { instance, model: Model(&policy, &request), rng: &mut rng, reached: &mut reached });
        }
    }
    assert!(!reached.is_empty() && reached.values().all(|count| *count >= 5), "{reached:#?}");
}

pub fn edited(message: &str, decision: &Decision) -> String {
    String::from_utf8(apply_edits(message.as_bytes(), &decision.edits).unwrap()).unwrap()
}

pub fn details<'a>(decision: &'a Decision, name: &str) -> Vec<&'a str> {
    decision.details.iter().filter(|it| it.name == name).map(|it| it.value.as_str()).collect()
}

/// The manual does not say which wins if a translation back gives a namespace a second value.
pub fn is_ambiguous(values: &[String], meaning: impl Fn(&str) -> Meaning) -> bool {
    let all = Vec::from_iter(values.iter().filter_map(|value| meaning(value).of(value)).map(namespace));
    let mut translated = values.iter().filter_map(|value| meaning(value).translated());
    translated.any(|ours| all.iter().filter(|it| **it == namespace(ours)).count() > 1)
}

/// The same request while its peer is not known yet.
pub fn before_routing(request: &Request) -> Request {
    let facts = Facts { to: Peer::default(), hints: request.facts.hints | EGRESS, ..request.facts.clone() };
    Request { facts, ..request.clone() }
}
