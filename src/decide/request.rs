//! The decision table for one request (§4.2, §4.6).

use smallvec::SmallVec;

use super::caller::{Caller, Marks, Right};
use super::{Leaving, explain, reply};
use crate::congestion::generalize_reason;
use crate::header::{Reading, Written};
use crate::message::{Head, MAX_HEAD_BYTES, is_exempt};
use crate::ordering::Value;
use crate::policy::rules::Rule;
use crate::policy::{Mark, OnMalformed, OnUnauthorized, OnUnknownValue};
use crate::sort::Sort;
use crate::{Action, Decision, Header, Policy, Reply, Request};

/// What a value in a request is to this policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// Of somebody else's namespace, and so never changed (§4.6.2).
    Foreign,
    /// Of one of our namespaces, by its number, but not in the ordering.
    Unknown(u16),
    /// The mark of this namespace puts its own value in this one's place.
    Replaced(u16),
    Allowed(Value, Right),
    Denied(Value),
}

/// Everything that the decision, and its explanation, rest on.
pub(super) struct Case<'c, 'a> {
    pub caller: &'c Caller<'a>,
    pub reading: Reading<'a>,
    /// One for each of the reading's values.
    pub standings: SmallVec<[Standing; 4]>,
    pub marks: Marks<'a>,
    pub repair: Option<&'a Rule<Mark>>,
    /// Marks put their values on it.
    pub is_initial: bool,
    pub is_exempt: bool,
}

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
        let is_exempt = is_exempt(method);
        let mut case = Case {
            caller,
            reading: Reading::new(Header::ResourcePriority, head.bytes, &head.priority),
            standings: SmallVec::new(),
            is_initial: !marks.is_empty() && !is_exempt && head.tag("To").is_none_or(<[u8]>::is_empty),
            marks,
            repair,
            is_exempt,
        };
        case.find_standings();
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

impl<'a> Case<'_, 'a> {
    #[inline]
    fn find_standings(&mut self) {
        let ordering = &self.caller.policy.ordering;
        let mut claims = SmallVec::<[_; 4]>::new();
        for written in &self.reading.values {
            let value = ordering.find(written.text);
            let namespace = value.map(|value| value.namespace).or_else(|| ordering.namespace(written.namespace()));
            // A To tag proves nothing, so only what the host has recorded for a dialog is spared.
            let is_spared = || !self.is_initial && value.is_some_and(|value| self.caller.is_recorded(value));
            let replaces = |mark: &Mark| mark.replace && Some(mark.value) != value && !self.is_exempt && !is_spared();
            self.standings.push(match (value, namespace) {
                (_, None) => Standing::Foreign,
                (_, Some(n)) if self.mark_in(n).is_some_and(replaces) => Standing::Replaced(n),
                (None, Some(namespace)) => Standing::Unknown(namespace),
                (Some(value), _) => {
                    claims.push((value, None));
                    Standing::Denied(value)
                }
            });
        }
        self.caller.find_rights(&self.marks, &mut claims);
        let denied = self.standings.iter_mut().filter(|standing| matches!(standing, Standing::Denied(_)));
        for (standing, (value, right)) in denied.zip(&claims) {
            if let Some(right) = right {
                *standing = Standing::Allowed(*value, *right);
            }
        }
    }

    fn mark_in(&self, namespace: u16) -> Option<&Mark> {
        self.marks.iter().map(|mark| &mark.effect).find(|mark| mark.value.namespace == namespace)
    }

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

    /// What leaves in the place of a value that is not refused.
    #[inline]
    pub(super) fn treatment(&self, standing: Standing) -> Treatment {
        let options = &self.caller.policy.options;
        match standing {
            Standing::Foreign => Treatment::Keep(None),
            Standing::Allowed(value, _) => Treatment::Keep(Some(value)),
            Standing::Replaced(_) => Treatment::Remove("replaced"),
            Standing::Unknown(namespace) => {
                let in_the_way = self.repair.is_some() && self.mark_in(namespace).is_some();
                match options.unknown_value == OnUnknownValue::Pass && !in_the_way {
                    true => Treatment::Keep(None),
                    false => Treatment::Remove("stripped-unknown"),
                }
            }
            Standing::Denied(value) => {
                let lowers = options.unauthorized == OnUnauthorized::Downgrade && self.repair.is_none();
                let granted = lowers.then(|| self.caller.highest_granted_like(value)).flatten();
                // The caller could have claimed a mark's value, so claiming more does not leave them with less.
                let marked = self.mark_in(value.namespace).map(|mark| mark.value).filter(|it| value.covers(*it));
                let lower = granted.map(|top| marked.filter(|marked| marked.covers(top)).unwrap_or(top));
                lower.map_or(Treatment::Remove("stripped-unauthorized"), Treatment::Lower)
            }
        }
    }

    pub(super) fn claims(&self) -> impl Iterator<Item = (&Written<'a>, Standing)> {
        self.reading.values.iter().zip(self.standings.iter().copied())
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

pub(super) enum Treatment {
    Keep(Option<Value>),
    Lower(Value),
    Remove(&'static str),
}
