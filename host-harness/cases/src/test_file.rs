//! The file of cases beside a policy.

use rph_core::text::decode;
use rph_core::{Diagnostic, Engine, Pair};
use serde::Deserialize;
use toml::Spanned;

use crate::{Case, Outcome};

/// How serde's messages start, and the codes that a policy gets for the same faults.
const KEY_FAULTS: [(&str, &str); 4] = [
    ("unknown field", "unknown-key"),
    ("missing field", "missing-key"),
    ("invalid type", "wrong-type"),
    ("invalid value", "out-of-range"),
];

/// A valid test file.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TestFile {
    version: Spanned<u32>,
    policy: Option<String>,
    #[serde(default)]
    case: Vec<Spanned<Case>>,
}

impl TestFile {
    /// Reads TOML in UTF-8 or UTF-16.
    pub fn parse(bytes: &[u8]) -> Result<Self, Vec<Diagnostic>> {
        let text = decode(bytes).map_err(|fault| vec![fault.diagnostic()])?;
        let error = |code, span, message: &str| Diagnostic::error(code, &span, message).located(text.as_bytes());
        let file: Self = toml::from_str(&text).map_err(|fault| {
            let span = fault.span().unwrap_or_default();
            let line = text.lines().nth(text.bytes().take(span.start).filter(|byte| *byte == b'\n').count());
            vec![match KEY_FAULTS.iter().find(|(start, _)| fault.message().starts_with(start)) {
                Some((_, code)) => error(*code, span, fault.message()),
                None => Diagnostic::bad_toml(&span, fault.message(), line.unwrap_or_default()).located(text.as_bytes()),
            }]
        })?;
        let flaw = |case: &Spanned<Case>| Some(error("bad-case", case.span(), &case.get_ref().flaw()?));
        let mut errors = Vec::from_iter(file.case.iter().filter_map(flaw).take(100));
        if *file.version.get_ref() != 1 {
            errors = vec![error("unsupported-version", file.version.span(), "this release reads version 1")];
        } else if file.case.is_empty() {
            errors.push(error("missing-key", 0..0, "there is no `[[case]]`, so nothing could fail"));
        }
        if errors.is_empty() { Ok(file) } else { Err(errors) }
    }

    /// The policy file that it names, relative to itself.
    pub fn policy(&self) -> Option<&str> {
        self.policy.as_deref().map(str::trim)
    }

    /// Runs every case with the engine's current policy. Also gives the rules that none reached.
    pub fn run<E: Engine>(&self, engine: &mut E) -> Result<(Vec<Outcome>, Vec<Pair>), E::Fault> {
        let outcomes = self.case.iter().map(|case| case.get_ref().run(engine)).collect::<Result<Vec<_>, _>>()?;
        let details = outcomes.iter().flat_map(|outcome| &outcome.decision).flat_map(|decision| &decision.details);
        let reached = std::collections::BTreeSet::from_iter(details.map(|pair| (&pair.name, &pair.value)));
        let mut unreached = engine.rules()?;
        unreached.retain(|rule| !reached.contains(&(&rule.name, &rule.value)));
        Ok((outcomes, unreached))
    }
}
