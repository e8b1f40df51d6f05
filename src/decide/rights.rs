//! What the grants and marks give to one caller.

use std::ops::ControlFlow;

use smallvec::SmallVec;

use super::caller::Caller;
use crate::message::is_exempt;
use crate::ordering::Value;
use crate::policy::rules::{Condition, Rule};
use crate::policy::{Grant, Mark, OnUnauthenticated, OnUnauthorized, Tops, raise};
use crate::{Fact, Request};

pub(super) type Marks<'a> = SmallVec<[Marking<'a>; 2]>;

/// A mark that meets a request, with the value that it has for this caller.
#[derive(Clone, Copy)]
pub(super) struct Marking<'a> {
    pub rule: &'a Rule<Mark>,
    pub value: Value,
}

/// Why a caller may use a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Right {
    Granted,
    /// A mark would put this very value on the request, so claiming it gains nothing.
    Marked,
    Dialog,
}

impl Right {
    pub(super) const fn reason(self) -> &'static str {
        match self {
            Self::Granted => "granted",
            Self::Marked => "marked",
            Self::Dialog => "dialog",
        }
    }
}

/// Why a grant's quota keeps it from a caller.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hindrance {
    UsedUp,
    NotCounted,
}

impl<'a> Caller<'a> {
    /// The first matching mark of each namespace, and the first that repairs.
    #[inline]
    pub(super) fn marks(&self) -> (Marks<'a>, Option<&'a Rule<Mark>>) {
        let (mut firsts, mut repair) = (Marks::new(), None);
        if self.policy.marks.all().is_empty() {
            return (firsts, None);
        }
        for rule in self.policy.marks.matching(self) {
            if rule.has(Condition::SignedBy) && !self.is_vouched_mark(rule) {
                continue;
            }
            let Some(value) = self.within_level(rule.effect.value, rule.effect.entitled) else { continue };
            if !firsts.iter().any(|first| first.value.namespace == value.namespace) {
                firsts.push(Marking { rule, value });
            }
            repair = repair.or(rule.effect.repair.then_some(rule));
        }
        (firsts, repair.or_else(|| self.unproven_repair()))
    }

    /// Finds the caller's right to each value, in one pass over the grants.
    #[inline]
    pub(super) fn find_rights(&self, marks: &Marks, claims: &mut [(Value, Option<Right>)]) {
        let mut open = claims.len();
        if open == 0 {
            return;
        }
        let _ = self.policy.grants.visit(self, |grant| {
            for (value, right) in claims.iter_mut() {
                if right.is_none() && self.is_given(grant, *value) {
                    *right = Some(Right::Granted);
                    open -= 1;
                }
            }
            if open == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        for (value, right) in claims.iter_mut().filter(|claim| open > 0 && claim.1.is_none()) {
            if self.is_recorded(*value) {
                *right = Some(Right::Dialog);
            } else if marks.iter().any(|mark| mark.value == *value) {
                *right = Some(Right::Marked);
            }
        }
    }

    /// Whether a grant that meets the caller gives them a value now.
    #[inline]
    pub(super) fn is_given(&self, grant: &Rule<Grant>, value: Value) -> bool {
        grant.effect.covers(value)
            && (grant.effect.is_unconditional()
                || self.is_within_level(grant, value)
                    && self.is_vouched(grant, value)
                    && self.hindrance(grant).is_none())
    }

    pub(super) fn is_within_level(&self, grant: &Rule<Grant>, value: Value) -> bool {
        self.within_level(value, grant.effect.entitled) == Some(value)
    }

    pub(super) fn is_vouched(&self, grant: &Rule<Grant>, value: Value) -> bool {
        !grant.effect.is_signed || self.vouched_for(grant).any(|vouched| vouched == value)
    }

    /// `top`, or for a grant with `signed-by` the highest that a token lists if that is lower.
    fn within_tokens(&self, grant: &Rule<Grant>, top: Value) -> Option<Value> {
        let highest = || self.vouched_for(grant).filter(|vouched| vouched.namespace == top.namespace).min();
        if grant.effect.is_signed { highest().map(|highest| highest.max(top)) } else { Some(top) }
    }

    /// `value`, or for an `entitled` rule the caller's level if that is lower.
    fn within_level(&self, value: Value, entitled: bool) -> Option<Value> {
        if entitled { self.level_like(value).map(|level| level.max(value)) } else { Some(value) }
    }

    pub(super) fn level_like(&self, value: Value) -> Option<Value> {
        self.levels().iter().copied().find(|level| level.namespace == value.namespace)
    }

    pub(super) fn hindrance(&self, grant: &Rule<Grant>) -> Option<Hindrance> {
        let needed = Request::COUNTS_REQUESTS | if grant.effect.quota?.calls > 0 { Request::COUNTS_CALLS } else { 0 };
        let is_used_up = || self.request.facts_named(Fact::OVER_QUOTA).any(|name| name == grant.name.as_bytes());
        match self.request.hints & needed == needed {
            true => (is_used_up() && !self.head.method().is_some_and(is_exempt)).then_some(Hindrance::UsedUp),
            false => Some(Hindrance::NotCounted),
        }
    }

    /// Whether a value that the caller has no right to would be theirs, but for a quota.
    pub(super) fn is_over_quota(&self, value: Value) -> bool {
        let withholds = |grant: &&Rule<Grant>| {
            grant.effect.covers(value)
                && self.is_within_level(grant, value)
                && self.is_vouched(grant, value)
                && self.hindrance(grant) == Some(Hindrance::UsedUp)
        };
        self.policy.has_quota && self.policy.grants.matching(self).iter().any(withholds)
    }

    /// The grant whose quota a leaving value counts against. None if the caller has it without one.
    pub(super) fn grant_to_charge(&self, value: Value, marks: &Marks) -> Option<&'a Rule<Grant>> {
        let mut giving = self.policy.grants.matching(self);
        giving.retain(|grant| self.is_given(grant, value));
        let is_free = giving.iter().any(|grant| grant.effect.quota.is_none())
            || marks.iter().any(|mark| mark.value.covers(value))
            || self.recorded().any(|recorded| recorded.covers(value));
        // By name, so that the order of the grants does not matter.
        giving.into_iter().min_by_key(|grant| (&grant.name, grant.effect.quota)).filter(|_| !is_free)
    }

    /// The values that the host has recorded for the request's dialog or transaction.
    pub(super) fn recorded(&self) -> impl Iterator<Item = Value> {
        self.request.facts_named(Fact::DIALOG_VALUES).flat_map(|list| self.policy.ordering.find_all(list))
    }

    pub(super) fn is_recorded(&self, value: Value) -> bool {
        self.recorded().any(|recorded| recorded == value)
    }

    /// The highest value of each namespace that the caller is granted.
    pub(super) fn highest_granted(&self) -> Tops {
        let mut highest = Tops::new();
        for grant in self.policy.grants.matching(self).iter().filter(|grant| self.hindrance(grant).is_none()) {
            let tops = grant.effect.tops.iter().filter_map(|top| self.within_level(*top, grant.effect.entitled));
            tops.filter_map(|top| self.within_tokens(grant, top)).for_each(|value| raise(&mut highest, value));
        }
        highest
    }

    pub(super) fn highest_granted_like(&self, value: Value) -> Option<Value> {
        self.highest_granted().into_iter().find(|top| top.namespace == value.namespace)
    }

    /// Whether to ask for credentials over a value that the caller has no right to (§4.6.3).
    pub(super) fn should_challenge(&self, value: Value) -> bool {
        let (policy, options) = (self.policy, &self.policy.options);
        // Where the call would go on anyway, a challenge that cannot help only risks losing it.
        let is_worth_it =
            |tops: &Tops| options.unauthorized == OnUnauthorized::Reject || tops.iter().any(|top| top.covers(value));
        let is_looked_up = || self.groups().next().is_some() || !self.levels().is_empty();
        (policy.granted_to_users.as_ref().is_some_and(is_worth_it)
            || policy.granted_to_subscribers.as_ref().is_some_and(is_worth_it) && !is_looked_up())
            && options.unauthenticated == OnUnauthenticated::Challenge
            && !self.request.hinted(Request::NO_CHALLENGE)
            && self.identity().proof.is_none()
            && !self.is_over_quota(value)
            // Whoever has sent a token is a network, which has no password.
            && self.token_fault(value).is_none_or(|(_, token)| token.is_none())
    }

    /// Why a value that the caller has no right to is refused.
    pub(super) fn reason_to_deny(&self, value: Value) -> &'static str {
        self.particular_reason(value).unwrap_or("unauthorized")
    }

    pub(super) fn particular_reason(&self, value: Value) -> Option<&'static str> {
        if self.is_over_quota(value) { Some("over-quota") } else { Some(self.token_fault(value)?.0.code()) }
    }
}
