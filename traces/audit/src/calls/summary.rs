//! Completion and set-up time for each value, which is what priority services are measured by.

use std::collections::{BTreeMap, BTreeSet};

use rph_core::Severity;
use serde::Serialize;
use serde::ser::SerializeStruct;

use super::{Call, Outcome};

/// Counts over all calls so far.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CallSummary {
    /// All calls.
    pub calls: u64,
    /// Those with `Resource-Priority` on some hop.
    pub with_priority: u64,
    /// Findings that are errors.
    pub errors: u64,
    /// Findings that are warnings.
    pub warnings: u64,
    /// The calls that were not followed in full, to keep within a limit.
    pub cut_short: u64,
    /// For each value, and for `(none)`, the calls whose INVITE the input has.
    pub values: BTreeMap<String, Service>,
    /// The codes of the notices that say why messages may be missing.
    pub incomplete: BTreeSet<&'static str>,
}

/// How the calls of one value have fared.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Service {
    /// All of them.
    pub calls: u64,
    /// Those that were answered, even if they were preempted later.
    pub answered: u64,
    /// Those that waited in a queue.
    pub queued: u64,
    /// Those that were preempted.
    pub preempted: u64,
    /// Those whose outcome the input does not show.
    pub unknown: u64,
    /// How many calls had each set-up time, in tenths of a millisecond cut to three digits.
    setups: BTreeMap<u64, u64>,
}

impl CallSummary {
    pub(super) fn add(&mut self, call: &Call) {
        let errors = call.findings.iter().filter(|found| found.severity == Severity::Error).count() as u64;
        self.calls += 1;
        self.with_priority += u64::from(!call.values.is_empty());
        self.errors += errors;
        self.warnings += call.findings.len() as u64 - errors;
        self.cut_short += u64::from(call.cut_short);
        let values = call.values.iter().map(String::as_str).chain(call.values.is_empty().then_some("(none)"));
        for value in BTreeSet::from_iter(values).into_iter().filter(|_| !call.hops.is_empty()) {
            // Each has a list of times, so there are fewer than in the summary of messages.
            let known = self.values.len() < crate::DISTINCT_VALUES / 4 || self.values.contains_key(value);
            self.values.entry(if known { value } else { "(others)" }.into()).or_default().add(call);
        }
    }
}

impl Service {
    fn add(&mut self, call: &Call) {
        self.calls += 1;
        self.answered += u64::from(call.status.is_some_and(|status| status / 100 == 2));
        self.queued += u64::from(call.queued);
        self.preempted += u64::from(call.outcome == Outcome::Preempted);
        self.unknown += u64::from(call.outcome == Outcome::Unknown);
        if let Some(tenths) = call.setup_ms.map(|ms| (ms.min(3_600_000.0) * 10.0).round() as u64) {
            let unit = 10u64.pow(tenths.checked_ilog10().unwrap_or(0).saturating_sub(2));
            *self.setups.entry(tenths / unit * unit).or_default() += 1;
        }
    }

    /// The share of the calls with a known outcome that were answered, from 0 to 1.
    pub fn completion(&self) -> Option<f64> {
        let known = Some(self.calls - self.unknown).filter(|known| *known > 0)?;
        Some(self.answered as f64 / known as f64)
    }

    /// The set-up time in milliseconds that so many calls in a hundred did not exceed.
    pub fn setup_ms(&self, percentile: u64) -> Option<f64> {
        let (wanted, mut counted) = ((self.setups.values().sum::<u64>() * percentile).div_ceil(100), 0);
        let (tenths, _) = self.setups.iter().find(|(_, calls)| {
            counted += **calls;
            counted >= wanted
        })?;
        Some(*tenths as f64 / 10.0)
    }
}

impl Serialize for Service {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut json = serializer.serialize_struct("Service", 8)?;
        let Self { calls, answered, queued, preempted, unknown, .. } = self;
        let counts = [
            ("calls", calls),
            ("answered", answered),
            ("queued", queued),
            ("preempted", preempted),
            ("unknown", unknown),
        ];
        counts.into_iter().try_for_each(|(key, count)| json.serialize_field(key, count))?;
        json.serialize_field("completion", &self.completion())?;
        json.serialize_field("setup_ms_median", &self.setup_ms(50))?;
        json.serialize_field("setup_ms_95", &self.setup_ms(95))?;
        json.end()
    }
}
