//! What the policy editor shows.

use rph_core::{Diagnostic, Pair, Policy, Ranked, check, notes};
use serde::Serialize;

use crate::excerpt::in_text_units;
use crate::scale::{Scale, scales};

const SHOWN_FINDINGS: usize = 100;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Review {
    findings: Vec<Diagnostic>,
    findings_left_out: usize,
    notes: Vec<Diagnostic>,
    compiled: Option<Compiled>,
    scales: Vec<Scale>,
}

#[derive(Serialize)]
struct Compiled {
    ordering: Vec<Ranked>,
    rules: Vec<Pair>,
    pools: usize,
}

/// Blank text is no policy, rather than a faulty one.
pub fn review(text: &str) -> Review {
    let bytes = text.as_bytes();
    let found = if text.trim().is_empty() { Vec::new() } else { check(bytes) };
    // The core's offsets leave out a byte-order mark.
    let origin = text.len() - text.trim_start_matches('\u{FEFF}').len();
    let policy = Policy::compile(bytes).ok();
    Review {
        findings_left_out: found.len().saturating_sub(SHOWN_FINDINGS),
        findings: found.into_iter().take(SHOWN_FINDINGS).map(|found| in_text_units(found, bytes, origin)).collect(),
        notes: notes(bytes).into_iter().take(SHOWN_FINDINGS).map(|note| in_text_units(note, bytes, origin)).collect(),
        compiled: policy.as_ref().map(|policy| Compiled {
            ordering: policy.ordering().values(),
            rules: policy.rules(),
            pools: policy.pools().len(),
        }),
        scales: scales(policy.as_ref()),
    }
}
