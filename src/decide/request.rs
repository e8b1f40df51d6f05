//! The decision table for one request (§4.2, §4.6).

use smallvec::SmallVec;

use super::assessment::{Assessment, ClaimStatus, Treatment};
use super::caller::Caller;
use super::peers::Recipient;
use super::rights::Marks;
use super::{Leaving, explain, reply};
use crate::congestion::generalize_reason;
use crate::message::{Head, MAX_HEAD_BYTES, is_exempt};
use crate::ordering::Value;
use crate::passport::Fault;
use crate::policy::{OnBadToken, OnMalformed, OnUnauthorized, OnUnknownValue};
use crate::{Action, Decision, Pair, Policy, Reply, Request};

pub(super) fn evaluate(caller: &Caller) -> Decision {
    let Caller { policy, request, head, .. } = caller;
    let Some(method) = head.method() else {
        let decision = Decision::refusal("not-a-request", reply::bad_request("Not a SIP request"));
        return explain::unassessed(caller, decision);
    };
    let (marks, repair) = caller.marks();
    let traced = request.hinted(Request::TRACE | Request::EXPLAIN);
    let recipient = Recipient::of_request(policy, request);
    let mut decision = if is_plain(head, &marks) && !traced && recipient.is_none() {
        Decision::ordinary("no-header")
    } else {
        let assessment = Assessment::new(caller, method, marks, repair);
        match assessment.refusal().map(|refusal| refusal.decision(caller)) {
            Some(refusal) if traced => explain::assessed(&assessment, refusal, &Leaving::default(), None),
            Some(refusal) => refusal,
            None => assessment.forward(recipient.as_ref(), traced),
        }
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
    is_refused.then(|| explain::unassessed(&caller, Refusal::HeadTooLarge.decision(&caller)))
}

/// Whether there is nothing to assess.
#[inline]
pub(super) fn is_plain(head: &Head, marks: &Marks) -> bool {
    head.priority.is_empty() && marks.is_empty() && head.end() <= MAX_HEAD_BYTES
}

/// Why a request may not go on.
#[derive(Clone, Copy)]
pub(super) enum Refusal {
    HeadTooLarge,
    Malformed(&'static str),
    NotUnderstood(&'static str),
    Unauthenticated,
    BadToken(Fault),
    Denied(Value),
}

impl Refusal {
    #[cold]
    fn decision(self, caller: &Caller) -> Decision {
        match self {
            Self::HeadTooLarge => Decision::refusal("head-too-large", Reply::new(513, "Message Too Large")),
            Self::Malformed(code) => {
                Decision::refusal(code, reply::bad_request(&format!("Malformed Resource-Priority header: {code}")))
            }
            Self::NotUnderstood(reason) => Decision::refusal(reason, reply::unknown_priority(caller)),
            Self::Unauthenticated => {
                Decision { action: Action::Challenge, ..Decision::refusal("unauthenticated", reply::challenge(caller)) }
            }
            Self::BadToken(fault) => Decision::refusal(fault.code(), fault.reply()),
            Self::Denied(value) => {
                let mut reply = reply::forbidden(caller);
                reply.headers.extend(caller.token_fault(value).map(|(fault, _)| Pair::new("Reason", fault.reason())));
                Decision::refusal(caller.reason_to_deny(value), reply)
            }
        }
    }
}

impl<'a> Assessment<'_, 'a> {
    #[inline]
    pub(super) fn refusal(&self) -> Option<Refusal> {
        let Caller { policy, head, .. } = self.caller;
        if self.is_exempt || self.repair.is_some() {
            return None;
        }
        if head.end() > MAX_HEAD_BYTES {
            return Some(Refusal::HeadTooLarge);
        }
        if let Some(fault) = self.reading.faults.first()
            && policy.options.malformed == OnMalformed::Reject
        {
            return Some(Refusal::Malformed(fault.code()));
        }
        if self.statuses.iter().all(|status| matches!(status, ClaimStatus::Allowed(..))) {
            return None;
        }
        if let Some(reason) = self.reason_for_417() {
            return Some(Refusal::NotUnderstood(reason));
        }
        let mut denied = self.denied().filter(|value| !self.is_excused(*value));
        if denied.clone().any(|value| self.caller.should_challenge(value)) {
            return Some(Refusal::Unauthenticated);
        }
        if policy.options.bad_token == OnBadToken::Reject
            && let Some((fault, _)) = denied.clone().find_map(|value| self.caller.token_fault(value))
        {
            return Some(Refusal::BadToken(fault));
        }
        denied.next().filter(|_| policy.options.unauthorized == OnUnauthorized::Reject).map(Refusal::Denied)
    }

    fn reason_for_417(&self) -> Option<&'static str> {
        let Caller { policy, head, .. } = self.caller;
        let unknown = |status: &&ClaimStatus| matches!(status, ClaimStatus::Unknown(_));
        let strange = self.statuses.iter().filter(|s| unknown(s) || **s == ClaimStatus::Foreign).count();
        let none_understood = strange == self.statuses.len();
        let required = || ["Require", "Proxy-Require"].iter().any(|name| head.lists(name, "resource-priority"));
        if (none_understood || (policy.options.strict && strange > 0)) && required() {
            return Some(if none_understood { "required-not-understood" } else { "strict" });
        }
        (policy.options.unknown_value == OnUnknownValue::Reject && self.statuses.iter().any(|s| unknown(&s)))
            .then_some("unknown-value")
    }

    /// The values of a request that is not refused, and the reason for them.
    #[inline]
    pub(super) fn leaving(&self) -> (Leaving<'a>, &'static str) {
        let policy = self.caller.policy;
        let mut leaving = Leaving::default();
        // The first thing that was wrong names the decision. A translation is nothing wrong.
        let mut correction = self.reading.faults.first().map(|_| "stripped-malformed");
        let mut note = |reason| correction = correction.filter(|first| *first != "translated").or(Some(reason));
        for (written, status) in self.claims() {
            match self.treatment(status) {
                Treatment::Keep(value) => leaving.keep(written, value),
                Treatment::Remove(reason) => note(reason),
                Treatment::Rewrite(value, reason) => {
                    leaving.add(&policy.ordering, value);
                    note(reason);
                }
            }
        }
        if !self.marks.is_empty() {
            let applies =
                |value: &Value| self.is_initial || self.statuses.contains(&ClaimStatus::Replaced(value.namespace));
            let mut marked =
                SmallVec::<[Value; 2]>::from_iter(self.marks.iter().map(|mark| mark.value).filter(applies));
            marked.sort_unstable();
            for value in marked {
                if !leaving.has_namespace_of(&policy.ordering, value) {
                    leaving.add(&policy.ordering, value);
                }
            }
            leaving.keep_within_limit();
        }
        let selected = leaving.selected();
        let right = self.statuses.iter().find_map(|status| match status {
            ClaimStatus::Allowed(value, right) if Some(*value) == selected => Some(*right),
            _ => None,
        });
        let reason = match (correction, right) {
            (Some(reason), _) if self.repair.is_some() && !outlasts_repair(reason) => "repaired",
            (Some(reason), _) => reason,
            _ if leaving.changed => "marked",
            (None, Some(right)) => right.reason(),
            _ if leaving.values.is_empty() => "no-header",
            _ => "not-understood",
        };
        leaving.changed |= correction.is_some();
        (leaving, reason)
    }

    fn forward(&self, recipient: Option<&Recipient<'a>>, is_traced: bool) -> Decision {
        let (Caller { policy, head, .. }, (leaving, reason)) = (self.caller, self.leaving());
        let mut decision = match recipient {
            Some(recipient) => recipient.forward(&leaving, head, reason, &[]),
            None => leaving.forward(&policy.ordering, head, reason),
        };
        decision.details = self.details_for_host(&leaving);
        if is_traced { explain::assessed(self, decision, &leaving, recipient) } else { decision }
    }

    /// The details that a host acts on, unlike those that only explain.
    #[inline]
    pub(super) fn details_for_host(&self, leaving: &Leaving) -> Vec<Pair> {
        let policy = self.caller.policy;
        let mut details = if policy.has_quota && !self.is_exempt { self.charges(leaving) } else { Vec::new() };
        if policy.verifies() && !self.is_exempt {
            details.extend(self.token_details());
        }
        details
    }

    /// Tells the host which quotas to count the request against, and for whom.
    fn charges(&self, leaving: &Leaving) -> Vec<Pair> {
        let (caller, head, mut charges) = (self.caller, self.caller.head, Vec::new());
        for grant in leaving.understood().filter_map(|value| caller.grant_to_charge(value, &self.marks)) {
            let is_call = head
                .method()
                .is_some_and(|method| ["INVITE", "UPDATE"].iter().any(|it| method.eq_ignore_ascii_case(it.as_bytes())));
            let limits = grant.effect.quota.map(|quota| (if is_call { quota.calls } else { 0 }, quota.per_minute));
            let limits = limits.filter(|limits| *limits != (0, 0));
            let charge =
                limits.map(|(calls, per_minute)| Pair::new("quota", format!("{calls} {per_minute} {}", grant.name)));
            charges.extend(charge.filter(|charge| !charges.contains(charge)));
        }
        charges.extend((!charges.is_empty()).then(|| Pair::new("account", caller.account())));
        charges
    }
}

/// Whether a reason says more than `repaired` would.
fn outlasts_repair(reason: &str) -> bool {
    matches!(reason, "replaced" | "translated") || Fault::named(reason.as_bytes()).is_some()
}
