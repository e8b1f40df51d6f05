//! The common decisions as one number, found by the same steps as any other but never put into words.

use super::assessment::Assessment;
use super::caller::Caller;
use super::peers::Recipient;
use super::reply;
use super::request::{Refusal, is_plain};
use crate::lexical::same_bytes;
use crate::message::{Head, MAX_HEAD_BYTES, is_exempt};
use crate::{Action, Decision, Policy, Ranked, Request};

/// By their numbers, from 1. With all but the last, a request goes on unchanged.
const REASONS: [&str; 5] = ["no-header", "granted", "marked", "dialog", "unauthorized"];
const FIELD_BITS: usize = 16;
const MOST_VALUES: usize = 3;

/// The answer of [`Policy::screen`]. The WIT gives its bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Screening(pub u64);

impl Screening {
    /// It takes [`Policy::evaluate`] to say more.
    pub const OPEN: Self = Self(0);
    const NO_HEADER: Self = Self(1);
    const UNAUTHORIZED: Self = Self(REASONS.len() as u64);

    /// None if it is open.
    #[inline]
    pub fn action(self) -> Option<Action> {
        self.reason().map(|_| if self == Self::UNAUTHORIZED { Action::Reject } else { Action::Forward })
    }

    /// What `evaluate` gives without the hints that explain. `ordering` holds the values of the policy's ordering.
    #[inline]
    pub fn decision(self, ordering: &[Ranked]) -> Option<Decision> {
        let reason = self.reason()?;
        if self == Self::UNAUTHORIZED {
            return Some(Decision::refusal(reason, reply::bare_forbidden()));
        }
        let places = (1..=MOST_VALUES).map_while(|field| self.field(field).checked_sub(1));
        let Some(highest) = places.clone().min() else { return Some(Decision::ordinary(reason)) };
        let (Ranked { value, rank }, mut values) = (ordering.get(highest)?, String::with_capacity(48));
        for place in places {
            values.push_str(if values.is_empty() { "" } else { ", " });
            values.push_str(&ordering.get(place)?.value);
        }
        Some(Decision { selected: Some(value.clone()), rank: *rank, values, ..Decision::ordinary(reason) })
    }

    #[inline]
    fn reason(self) -> Option<&'static str> {
        REASONS.get(self.field(0).checked_sub(1)?).copied()
    }

    #[inline]
    fn field(self, number: usize) -> usize {
        usize::from((self.0 >> (number * FIELD_BITS)) as u16)
    }
}

impl Policy {
    /// Decides on a request that goes on unchanged with at most three values, all understood, or that gets a bare 403.
    /// For the usual request it allocates nothing.
    #[inline]
    pub fn screen(&self, request: &Request) -> Screening {
        if request.message.len() > MAX_HEAD_BYTES {
            return Screening::OPEN;
        }
        screen(&Caller::new(self, request, &Head::new(request.message))).unwrap_or(Screening::OPEN)
    }
}

#[inline]
fn screen(caller: &Caller) -> Option<Screening> {
    let Caller { policy, request, head, .. } = caller;
    let method = head.method()?;
    if Recipient::of_request(policy, request).is_some() || policy.options.generic_preemption_reason && is_exempt(method)
    {
        return None;
    }
    let (marks, repair) = caller.marks();
    if is_plain(head, &marks) {
        return Some(Screening::NO_HEADER);
    }
    let assessment = Assessment::new(caller, method, marks, repair);
    if let Some(refusal) = assessment.refusal() {
        let is_bare = matches!(refusal, Refusal::Denied(value) if caller.particular_reason(value).is_none());
        return (is_bare && !policy.options.list_on_403).then_some(Screening::UNAUTHORIZED);
    }
    let (leaving, reason) = assessment.leaving();
    if leaving.changed || leaving.values.len() > MOST_VALUES || !assessment.details_for_host(&leaving).is_empty() {
        return None;
    }
    let places = leaving
        .values
        .iter()
        .rev()
        .try_fold(0, |bits, (_, value)| Some((bits | value.as_ref()?.number()) << FIELD_BITS))?;
    Some(Screening(
        places | (REASONS.iter().position(|known| same_bytes(known.as_bytes(), reason.as_bytes()))? as u64 + 1),
    ))
}
