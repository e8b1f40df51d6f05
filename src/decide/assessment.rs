//! What each value in a request is to the policy, and what would become of it.

use smallvec::SmallVec;

use super::caller::Caller;
use super::peers::{Meaning, Sender};
use super::rights::{Marking, Marks, Right};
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
    /// A peer's word for the first of these, which leaves as the second: no more than the peer may claim.
    Translated(Option<Value>, Option<Value>),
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
    Rewrite(Value, &'static str),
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
        if let Some(sender) = Sender::of(caller.policy, caller.request) {
            assessment.translate(sender);
        }
        assessment
    }

    #[inline]
    fn find_statuses(&mut self) {
        let ordering = &self.caller.policy.ordering;
        let mut claims = SmallVec::<[_; 4]>::new();
        for written in &self.reading.values {
            let value = ordering.find(written.text);
            let namespace = value.map(|value| value.namespace).or_else(|| ordering.namespace(written.namespace()));
            self.statuses.push(match (value, namespace) {
                (_, None) => ClaimStatus::Foreign,
                (_, Some(n)) if self.is_replaced(n, value) => ClaimStatus::Replaced(n),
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

    /// A peer cannot know which of our values it may claim, so what is translated back is never refused.
    #[cold]
    fn translate(&mut self, sender: Sender) {
        let (known, granted) = (Vec::from_iter(self.caller.recorded()), self.caller.highest_granted());
        let meanings = Vec::from_iter(self.reading.values.iter().map(|it| sender.meaning_of(it.text, &known)));
        let own = self.reading.values.iter().zip(&meanings).filter(|(_, meaning)| **meaning == Meaning::Itself);
        let mut taken = Vec::from_iter(own.filter_map(|(it, _)| self.caller.policy.ordering.namespace(it.namespace())));
        for (place, meaning) in meanings.into_iter().enumerate() {
            let status = match meaning {
                Meaning::Itself => continue,
                Meaning::Nothing => ClaimStatus::Translated(None, None),
                Meaning::Translated(value) if taken.contains(&value.namespace) => {
                    ClaimStatus::Translated(Some(value), None)
                }
                Meaning::Translated(value) if self.is_replaced(value.namespace, Some(value)) => {
                    ClaimStatus::Replaced(value.namespace)
                }
                Meaning::Translated(value) => {
                    taken.push(value.namespace);
                    let marked = self.mark_in(value.namespace).map(|mark| &mark.value);
                    let caps =
                        known.iter().chain(&granted).chain(marked).filter(|cap| cap.namespace == value.namespace);
                    ClaimStatus::Translated(Some(value), caps.min().map(|cap| value.max(*cap)))
                }
            };
            self.statuses.get_mut(place).into_iter().for_each(|it| *it = status);
        }
    }

    #[inline]
    fn is_replaced(&self, namespace: u16, value: Option<Value>) -> bool {
        // A To tag proves nothing, so only what the host has recorded for a dialog is spared.
        let is_spared = || !self.is_initial && value.is_some_and(|value| self.caller.is_recorded(value));
        let replaces = |mark: &Marking| mark.rule.effect.replace && Some(mark.value) != value;
        self.mark_in(namespace).is_some_and(replaces) && !self.is_exempt && !is_spared()
    }

    fn mark_in(&self, namespace: u16) -> Option<&Marking<'a>> {
        self.marks.iter().find(|mark| mark.value.namespace == namespace)
    }

    /// What leaves in the place of a value that is not refused.
    #[inline]
    pub(super) fn treatment(&self, status: ClaimStatus) -> Treatment {
        let options = &self.caller.policy.options;
        match status {
            ClaimStatus::Foreign => Treatment::Keep(None),
            ClaimStatus::Allowed(value, _) => Treatment::Keep(Some(value)),
            ClaimStatus::Replaced(_) => Treatment::Remove("replaced"),
            ClaimStatus::Translated(meant, leaving) => {
                let reason = match meant {
                    Some(_) if meant == leaving => "translated",
                    Some(meant) if self.caller.is_over_quota(meant) => "over-quota",
                    _ => "capped",
                };
                leaving.map_or(Treatment::Remove(reason), |value| Treatment::Rewrite(value, reason))
            }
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
                // A token may list a higher value than the one that is claimed.
                let granted = granted.filter(|top| value.covers(*top) && *top != value);
                // The caller could have claimed a mark's value, so claiming more does not leave them with less.
                let marked = self.mark_in(value.namespace).map(|mark| mark.value).filter(|it| value.covers(*it));
                let lower = granted.map(|top| marked.filter(|marked| marked.covers(top)).unwrap_or(top));
                let reason = |usual| self.caller.particular_reason(value).unwrap_or(usual);
                match lower {
                    Some(lower) => Treatment::Rewrite(lower, reason("downgraded")),
                    None => Treatment::Remove(reason("stripped-unauthorized")),
                }
            }
        }
    }

    pub(super) fn claims(&self) -> impl Iterator<Item = (&Written<'a>, ClaimStatus)> {
        self.reading.values.iter().zip(self.statuses.iter().copied())
    }
}
