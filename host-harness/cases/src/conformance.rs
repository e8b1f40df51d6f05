//! The cases of `tests/conformance`, each group naming the requirement that it checks.

use std::collections::BTreeMap;

use rph_core::Engine;
use serde::{Deserialize, Serialize};

use crate::calls::Call;
use crate::{Case, Mismatch, Outcome};

const POLICIES: &str = include_str!("../../../tests/conformance/policies.toml");
const SUITES: [&str; 6] = [
    include_str!("../../../tests/conformance/headers.toml"),
    include_str!("../../../tests/conformance/requests.toml"),
    include_str!("../../../tests/conformance/congestion.toml"),
    include_str!("../../../tests/conformance/orderings.toml"),
    include_str!("../../../tests/conformance/options.toml"),
    include_str!("../../../tests/conformance/tokens.toml"),
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Group {
    section: String,
    policy: Option<String>,
    #[serde(default)]
    cases: Vec<Case>,
    #[serde(default)]
    calls: Vec<(Call, String)>,
}

/// How the cases of one requirement went.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The group's name in `docs/conformance.md`.
    pub group: String,
    /// Where the requirement stands, such as `RFC 4412 §4.6.2`.
    pub section: String,
    /// How many cases passed.
    pub passed: usize,
    /// The others.
    pub failures: Vec<Outcome>,
}

/// Runs every case, and reports in the order of the sections. A fault of the engine fails its case.
///
/// An error means that the suite itself is broken.
pub fn run(engine: &mut impl Engine) -> Result<Vec<Report>, String> {
    let policies: BTreeMap<String, String> = toml::from_str(POLICIES).map_err(|error| error.to_string())?;
    let mut reports = Vec::new();
    for suite in SUITES {
        for (name, group) in toml::from_str::<BTreeMap<String, Group>>(suite).map_err(|error| error.to_string())? {
            if let Some(flaw) = group.cases.iter().find_map(Case::flaw) {
                return Err(format!("{name}: {flaw}"));
            }
            let policy = group.policy.as_ref().map(|key| policies.get(key).ok_or(format!("no policy {key}")));
            let (passed, failures): (Vec<_>, _) =
                group.run(engine, policy.transpose()?).into_iter().partition(|case| case.mismatches.is_empty());
            reports.push(Report { group: name, section: group.section, passed: passed.len(), failures });
        }
    }
    reports.sort_by_cached_key(|report| {
        let numbers = report.section.split(|c: char| !c.is_ascii_digit()).filter_map(|part| part.parse::<u32>().ok());
        (!report.section.starts_with("RFC 4412"), !report.section.starts_with("RFC"), Vec::from_iter(numbers))
    });
    Ok(reports)
}

impl Group {
    fn run(&self, engine: &mut impl Engine, policy: Option<&String>) -> Vec<Outcome> {
        let outcome = |name, expected: &str, actual: &str| Outcome {
            name,
            mismatches: Vec::from_iter(Mismatch::between("answer", expected, actual)),
            decision: None,
        };
        let refused = match policy.map(|text| engine.compile(text.as_bytes())) {
            Some(Ok(Err(errors))) => Some(rph_core::render(&errors, "policy", b"")),
            Some(Err(fault)) => Some(fault.to_string()),
            _ => None,
        };
        if let Some(cause) = refused {
            return vec![outcome("its policy".into(), "a valid policy", &cause)];
        }
        let mut outcomes = Vec::from_iter(self.cases.iter().map(|case| {
            case.run(engine).unwrap_or_else(|fault| outcome(case.name(), "a decision", &fault.to_string()))
        }));
        for (number, (call, expected)) in self.calls.iter().enumerate() {
            let answer = call.answer(engine).unwrap_or_else(|fault| fault.to_string());
            outcomes.push(outcome(format!("call {}", number + 1), expected, &answer));
        }
        outcomes
    }
}
