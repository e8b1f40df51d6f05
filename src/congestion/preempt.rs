//! Preemption (§4.5.1) and its `Reason` header (RFC 4411).

use std::cmp::Reverse;

use super::{Class, State, step};
use crate::lexical::split_outside_quotes;
use crate::message::Head;
use crate::text::printable;
use crate::{Call, Edit, Fate, Group, Step};

const GENERIC: u32 = 3;

impl State<'_> {
    /// Frees `missing` units for a call, or touches nobody. No steps: the host must list more calls.
    pub(super) fn preempt(&self, class: &Class, call: Call, missing: u64) -> Vec<Step> {
        let lower = self.groups.iter().filter(|(other, _)| self.may_preempt(class, other));
        if lower.clone().fold(0u64, |sum, (_, group)| sum.saturating_add(group.held)) < missing {
            return vec![self.refuse(call, "pool-full")];
        }
        let listed = |group: &Group| group.newest_active.iter().map(|call| u64::from(call.units)).sum::<u64>();
        if lower.clone().any(|(_, group)| listed(group) < group.held.min(missing)) {
            return Vec::new();
        }
        let calls = lower.flat_map(|(other, group)| group.newest_active.iter().map(move |call| (other, *call)));
        let mut candidates = Vec::from_iter(calls);
        candidates.sort_by_key(|(other, call)| (other.stranded, other.rank, Reverse(call.id)));

        let (mut victims, mut freed) = (Vec::new(), 0);
        for (_, candidate) in candidates {
            if freed < missing {
                freed += u64::from(candidate.units);
                victims.push(candidate);
            }
        }
        let mut spare = freed.saturating_sub(missing);
        // A large call late in the list can make earlier ones needless. Spare the highest first.
        victims.reverse();
        victims.retain(|victim| spare.checked_sub(victim.units.into()).map(|left| spare = left).is_none());

        let cause = if self.policy.options.generic_preemption_reason { GENERIC } else { self.pool.cause };
        let reply = self.busy().with("Reason", reason(cause));
        let end = |victim: &Call| step(*victim, Fate::Preempt, "preempted", Some(reply.clone()));
        victims.iter().rev().map(end).chain([step(call, Fate::Start, "preempting", None)]).collect()
    }

    pub(super) fn may_preempt(&self, newcomer: &Class, victim: &Class) -> bool {
        let namespace = |class: &Class| class.value.map(|value| value.namespace);
        // §10.3: it defends itself only as flash-override, so its equal displaces it.
        let yields_to_equal =
            victim.value.is_some_and(|value| self.policy.ordering.text(value) == "drsn.flash-override-override");
        (victim.rank < newcomer.rank || (victim.rank == newcomer.rank && yields_to_equal))
            && !victim.protected
            && (!self.pool.preempt_within_namespace || namespace(victim) == namespace(newcomer))
    }
}

fn reason(cause: u32) -> String {
    let text = match cause {
        1 => "UA Preemption",
        2 => "Reserved Resources Preempted",
        4 => "Non-IP Preemption",
        _ => "Generic Preemption",
    };
    format!("preemption ;cause={cause} ;text=\"{text}\"")
}

/// Adds the edits that hide which kind of preemption ended a call (RFC 4411 §5.3).
pub(crate) fn generalize_reason(head: &Head, edits: &mut Vec<Edit>) {
    let is_preemption = |value: &&[u8]| {
        let protocol = value.split(|byte| *byte == b';').next().unwrap_or_default();
        protocol.trim_ascii().eq_ignore_ascii_case(b"preemption")
    };
    let (mut removed, mut added) = (Vec::new(), vec![format!("Reason: {}", reason(GENERIC))]);
    for field in head.fields("Reason") {
        let values = Vec::from_iter(split_outside_quotes(head.text(&field.value), b','));
        let hides_priority = head.priority.binary_search_by_key(&field.line.start, |f| f.line.start).is_ok();
        if values.iter().any(is_preemption) && !hides_priority {
            removed.push(field.line);
            for other in values.into_iter().filter(|value| !is_preemption(value)) {
                let words = other.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
                added.push(format!("Reason: {}", printable(&Vec::from_iter(words).join(&b' '))));
            }
        }
    }
    if !removed.is_empty() {
        *edits = head.edits_after(edits, removed, added);
    }
}
