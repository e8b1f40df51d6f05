//! The decision table for one request (§4.2, §4.6).

use smallvec::SmallVec;

use super::assessment::{Case, Standing, Treatment};
use super::caller::Caller;
use super::{Leaving, explain, reply};
use crate::congestion::generalize_reason;
use crate::message::{Head, MAX_HEAD_BYTES, is_exempt};
use crate::ordering::Value;
use crate::policy::{OnMalformed, OnUnauthorized, OnUnknownValue};
use crate::sort::Sort;
use crate::{Action, Decision, Policy, Reply, Request};

pub(super) fn evaluate(caller: &Caller) -> Decision {
    let Caller { policy, request, head, .. } = caller;
    let Some(method) = head.method() else {
        let decision = Decision::refusal("not-a-request", reply::bad_request("Not a SIP request"));
        return explain::without_case(caller, decision);
    };
    let (marks, repair) = caller.marks();
    let traced = request.hinted(Request::TRACE | Request::EXPLAIN);
    let plain = head.priority.is_empty() && marks.is_empty() && head.end() <= MAX_HEAD_BYTES;
    let mut decision = if plain && !traced {
        Decision::ordinary("no-header")
    } else {
        let case = Case::new(caller, method, marks, repair);
        let mut decision = case.refusal().unwrap_or_else(|| case.forward());
        if traced {
            decision.details = explain::case(&case, &decision);
        }
        decision
    };
    if policy.options.generic_preemption_reason && is_exempt(method) {
        generalize_reason(head, &mut decision.edits);
    }
    decision
}

/// Finds a head too large from its start alone, so that its size costs no time.
#[cold]
pub(super) fn refuse_large_head(policy: &Policy, request: &Request) -> Option<Decision> {
    // Enough to see the empty line of a head that just fits.
    let head = Head::new(request.message.get(..MAX_HEAD_BYTES + 2).unwrap_or(request.message));
    let caller = Caller::new(policy, request, &head);
    let is_refused = head.end() > MAX_HEAD_BYTES && !is_exempt(head.method()?) && caller.marks().1.is_none();
    is_refused.then(|| explain::without_case(&caller, head_too_large()))
}

fn head_too_large() -> Decision {
    Decision::refusal("head-too-large", Reply::new(513, "Message Too Large"))
}

impl Case<'_, '_> {
    #[inline]
    fn refusal(&self) -> Option<Decision> {
        let Caller { policy, head, .. } = self.caller;
        if self.is_exempt || self.repair.is_some() {
            return None;
        }
        if head.end() > MAX_HEAD_BYTES {
            return Some(head_too_large());
        }
        if let Some(fault) = self.reading.faults.first()
            && policy.options.malformed == OnMalformed::Reject
        {
            let warning = format!("Malformed Resource-Priority header: {}", fault.code());
            return Some(Decision::refusal(fault.code(), reply::bad_request(&warning)));
        }
        if self.standings.iter().all(|standing| matches!(standing, Standing::Allowed(..))) {
            return None;
        }
        if let Some(reason) = self.reason_for_417() {
            return Some(Decision::refusal(reason, reply::unknown_priority(self.caller)));
        }
        let mut denied = self.standings.iter().filter_map(|standing| match standing {
            Standing::Denied(value) => Some(*value),
            _ => None,
        });
        if denied.clone().any(|value| self.caller.should_challenge(value)) {
            let refusal = Decision::refusal("unauthenticated", reply::challenge(self.caller));
            return Some(Decision { action: Action::Challenge, ..refusal });
        }
        (denied.next().is_some() && policy.options.unauthorized == OnUnauthorized::Reject)
            .then(|| Decision::refusal("unauthorized", reply::forbidden(self.caller)))
    }

    fn reason_for_417(&self) -> Option<&'static str> {
        let Caller { policy, head, .. } = self.caller;
        let unknown = |standing: &&Standing| matches!(standing, Standing::Unknown(_));
        let strange = self.standings.iter().filter(|s| unknown(s) || **s == Standing::Foreign).count();
        let none_understood = strange == self.standings.len();
        let required = || ["Require", "Proxy-Require"].iter().any(|name| head.lists(name, "resource-priority"));
        if (none_understood || (policy.options.strict && strange > 0)) && required() {
            return Some(if none_understood { "required-not-understood" } else { "strict" });
        }
        (policy.options.unknown_value == OnUnknownValue::Reject && self.standings.iter().any(|s| unknown(&s)))
            .then_some("unknown-value")
    }

    #[inline]
    fn forward(&self) -> Decision {
        let Caller { policy, head, .. } = self.caller;
        let mut leaving = Leaving::default();
        // The first thing that was wrong names the decision.
        let mut correction = self.reading.faults.first().map(|_| "stripped-malformed");
        for (written, standing) in self.claims() {
            match self.treatment(standing) {
                Treatment::Keep(value) => leaving.keep(written, value),
                Treatment::Remove(reason) => correction = correction.or(Some(reason)),
                Treatment::Lower(value) => {
                    leaving.add(&policy.ordering, value);
                    correction = correction.or(Some("downgraded"));
                }
            }
        }
        if !self.marks.is_empty() {
            let applies =
                |value: &Value| self.is_initial || self.standings.contains(&Standing::Replaced(value.namespace));
            let mut marked =
                SmallVec::<[Value; 2]>::from_iter(self.marks.iter().map(|mark| mark.effect.value).filter(applies));
            marked.order();
            for value in marked {
                if !leaving.has_namespace_of(&policy.ordering, value) {
                    leaving.add(&policy.ordering, value);
                }
            }
            leaving.keep_within_limit();
        }
        let selected = leaving.selected();
        let right = self.standings.iter().find_map(|standing| match standing {
            Standing::Allowed(value, right) if Some(*value) == selected => Some(*right),
            _ => None,
        });
        let reason = match (correction, right) {
            (Some(reason), _) if reason != "replaced" && self.repair.is_some() => "repaired",
            (Some(reason), _) => reason,
            _ if leaving.changed => "marked",
            (None, Some(right)) => right.reason(),
            _ if leaving.values.is_empty() => "no-header",
            _ => "not-understood",
        };
        leaving.changed |= correction.is_some();
        leaving.forward(&policy.ordering, head, reason)
    }
}
