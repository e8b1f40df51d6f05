//! Named values that carry a priority beyond SIP: into media, ISUP, Diameter or 5G.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::Policy;
use crate::Pair;
use crate::diagnostics::Span;
use crate::ordering::Value;

const DSCP: &str = "dscp";
/// It is worked out from `dscp`, so no table may have it.
pub(super) const TOS: &str = "tos";

/// The names whose numbers are checked. `res-prio` may also be written as `PRIO_1`.
pub(crate) const WELL_KNOWN: [(&str, RangeInclusive<i64>); 8] = [
    (DSCP, 0..=63),
    ("isup-precedence", 0..=4),
    ("isup-category", 0..=255),
    ("reservation-priority", 0..=15),
    ("drmp", 0..=15),
    ("res-prio", 1..=16),
    ("sbi-message-priority", 0..=31),
    ("service-priority-level", 0..=4),
];

/// The calls that a table of attributes is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Value(Value),
    Namespace(u16),
    NoPriority,
}

/// Each name with its text and the place of the name.
pub(crate) type Attributes = BTreeMap<Scope, BTreeMap<String, (String, Span)>>;

impl Policy {
    /// The attributes of a call with the `values` of its decision, by name. With `dscp` comes `tos`.
    pub fn attributes(&self, values: &str) -> Vec<Pair> {
        let mut attributes = self.written_attributes(self.ordering.find_all(values.as_bytes()));
        let dscp = attributes.iter().find(|it| it.name == DSCP).and_then(|it| it.value.parse::<u32>().ok());
        attributes.extend(dscp.map(|dscp| Pair::new(TOS, (dscp * 4).to_string())));
        attributes
    }

    /// For each name, the highest value that has it decides.
    pub(crate) fn written_attributes(&self, values: impl Iterator<Item = Value>) -> Vec<Pair> {
        let mut values = Vec::from_iter(values);
        values.sort_unstable();
        // A lower value of the same namespace adds nothing to a call.
        let is_highest = |value: &&Value| !values.iter().any(|other| other != *value && other.covers(**value));
        let scopes =
            values.iter().filter(is_highest).flat_map(|it| [Scope::Value(*it), Scope::Namespace(it.namespace)]);
        let tables = scopes.chain(values.is_empty().then_some(Scope::NoPriority));
        let mut found = BTreeMap::new();
        for (name, (text, _)) in tables.filter_map(|scope| self.attributes.get(&scope)).flatten() {
            found.entry(name).or_insert(text);
        }
        found.into_iter().map(|(name, text)| Pair::new(name, text)).collect()
    }
}
