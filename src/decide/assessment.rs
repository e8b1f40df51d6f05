//! What each value in a request is to the policy, and what would become of it.

use smallvec::SmallVec;

use super::caller::{Caller, Marks, Right};
use crate::Header;
use crate::header::{Reading, Written};
use crate::message::is_exempt;
use crate::ordering::Value;
use crate::policy::rules::Rule;
use crate::policy::{Mark, OnUnauthorized, OnUnknownValue};

/// What a value in a request is to this policy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ClaimStatus {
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
pub(super) struct Assessment<'c, 'a> {
    pub caller: &'c Caller<'a>,
    pub reading: Reading<'a>,
    /// One for each of the reading's values.
    pub statuses: SmallVec<[ClaimStatus; 4]>,
    pub marks: Marks<'a>,
    pub repair: Option<&'a Rule<Mark>>,
    /// Marks put their values on it.
    pub is_initial: bool,
    pub is_exempt: bool,
}

pub(super) enum Treatment {
    Keep(Option<Value>),
    Lower(Value),
    Remove(&'static str),
}

impl<'c, 'a> Assessment<'c, 'a> {
    #[inline]
    pub(super) fn new(caller: &'c Caller<'a>, method: &[u8], marks: Marks<'a>, repair: Option<&'a Rule<Mark>>) -> Self {
        let (head, is_exempt) = (caller.head, is_exempt(method));
        let mut assessment = Self {
            caller,
            reading: Reading::new(Header::ResourcePriority, head.bytes, &head.priority),
            statuses: SmallVec::new(),
            is_initial: !marks.is_empty() && !is_exempt && head.tag("To").is_none_or(<[u8]>::is_empty),
            marks,
            repair,
            is_exempt,
        };
        assessment.find_statuses();
        assessment
    }

    #[inline]
    fn find_statuses(&mut self) {
        let ordering = &self.caller.policy.ordering;
        let mut claims = SmallVec::<[_; 4]>::new();
        for written in &self.reading.values {
            let value = ordering.find(written.text);
            let namespace = value.map(|value| value.namespace).or_else(|| ordering.namespace(written.namespace()));
            // A To tag proves nothing, so only what the host has recorded for a dialog is spared.
            let is_spared = || !self.is_initial && value.is_some_and(|value| self.caller.is_recorded(value));
            let replaces = |mark: &Mark| mark.replace && Some(mark.value) != value && !self.is_exempt && !is_spared();
            self.statuses.push(match (value, namespace) {
                (_, None) => ClaimStatus::Foreign,
                (_, Some(n)) if self.mark_in(n).is_some_and(replaces) => ClaimStatus::Replaced(n),
                (None, Some(namespace)) => ClaimStatus::Unknown(namespace),
                (Some(value), _) => {
                    claims.push((value, None));
                    ClaimStatus::Denied(value)
                }
            });
        }
        self.caller.find_rights(&self.marks, &mut claims);
        let denied = self.statuses.iter_mut().filter(|status| matches!(status, ClaimStatus::Denied(_)));
        for (status, (value, right)) in denied.zip(&claims) {
            if let Some(right) = right {
                *status = ClaimStatus::Allowed(*value, *right);
            }
        }
    }

    fn mark_in(&self, namespace: u16) -> Option<&Mark> {
        self.marks.iter().map(|mark| &mark.effect).find(|mark| mark.value.namespace == namespace)
    }

    /// What leaves in the place of a value that is not refused.
    #[inline]
    pub(super) fn treatment(&self, status: ClaimStatus) -> Treatment {
        let options = &self.caller.policy.options;
        match status {
            ClaimStatus::Foreign => Treatment::Keep(None),
            ClaimStatus::Allowed(value, _) => Treatment::Keep(Some(value)),
            ClaimStatus::Replaced(_) => Treatment::Remove("replaced"),
            ClaimStatus::Unknown(namespace) => {
                let in_the_way = self.repair.is_some() && self.mark_in(namespace).is_some();
                match options.unknown_value == OnUnknownValue::Pass && !in_the_way {
                    true => Treatment::Keep(None),
                    false => Treatment::Remove("stripped-unknown"),
                }
            }
            ClaimStatus::Denied(value) => {
                let lowers = options.unauthorized == OnUnauthorized::Downgrade && self.repair.is_none();
                let granted = lowers.then(|| self.caller.highest_granted_like(value)).flatten();
                // The caller could have claimed a mark's value, so claiming more does not leave them with less.
                let marked = self.mark_in(value.namespace).map(|mark| mark.value).filter(|it| value.covers(*it));
                let lower = granted.map(|top| marked.filter(|marked| marked.covers(top)).unwrap_or(top));
                lower.map_or(Treatment::Remove("stripped-unauthorized"), Treatment::Lower)
            }
        }
    }

    pub(super) fn claims(&self) -> impl Iterator<Item = (&Written<'a>, ClaimStatus)> {
        self.reading.values.iter().zip(self.statuses.iter().copied())
    }
}
