//! What can be said of a request's rank before a script has found out who sends it.

use super::assessment::{Assessment, ClaimStatus};
use super::caller::Caller;
use super::tokens::OPEN;
use crate::message::{Head, MAX_HEAD_BYTES};
use crate::ordering::Value;
use crate::policy::rules::{Condition, Rule, Rules};
use crate::policy::{Grant, Mark, Tops, raise};
use crate::{Policy, Request, Standing};

/// Beyond so many, a mark is taken to meet every request, so that the cost has a bound.
const MOST_MARKS_TESTED: usize = 32;

/// What the rules give that depend on who the caller turns out to be, or on a quota.
#[derive(Debug, Default)]
pub(crate) struct Prospects {
    granted: Tops,
    /// Their numbers, from the highest value down.
    marks: Vec<u32>,
}

impl Prospects {
    pub(crate) fn new(grants: &Rules<Grant>, marks: &Rules<Mark>) -> Self {
        let mut granted = Tops::new();
        let open = grants.all().iter().filter(|grant| !grant.effect.is_unconditional() || is_open(grant));
        open.flat_map(|grant| &grant.effect.tops).for_each(|top| raise(&mut granted, *top));
        let mut open = Vec::from_iter(marks.all().iter().filter(|mark| mark.effect.entitled || is_open(mark)));
        open.sort_by_key(|mark| mark.effect.value);
        Self { granted, marks: open.iter().take(MOST_MARKS_TESTED + 1).map(|mark| mark.number).collect() }
    }
}

fn is_open<T>(rule: &Rule<T>) -> bool {
    OPEN.iter().any(|condition| rule.has(*condition))
}

impl Policy {
    /// The rank that a request has by what is known of it, and the highest that it could have once its caller is
    /// authenticated, looked up or verified. The values of its dialog count for both.
    pub fn standing(&self, request: &Request) -> Standing {
        let head = Head::new(request.message.get(..MAX_HEAD_BYTES).unwrap_or(request.message));
        let uncounted = Request { hints: request.hints & !Request::COUNTS_REQUESTS, ..*request };
        let caller = Caller::new(self, &uncounted, &head);
        let (marks, repair) = caller.marks();
        let assessment = Assessment::new(&caller, head.method().unwrap_or_default(), marks, repair);
        let leaving = assessment.refusal().is_none().then(|| assessment.leaving().0.selected()).flatten();
        let proven = leaving.into_iter().chain(caller.recorded()).min();
        // Only the first mark of a namespace counts, so one that is still open leaves the later ones open too.
        let open_mark = caller.possible_mark();
        let later = open_mark.iter().flat_map(|_| self.marks.matching(&caller)).map(|mark| mark.effect.value);
        let marked = assessment.marks.iter().map(|mark| mark.value).chain(open_mark).chain(later);
        let claimed = assessment.claims().flat_map(|(written, status)| {
            let may_stay = matches!(status, ClaimStatus::Replaced(_)) && open_mark.is_some();
            let spared = self.ordering.find(written.text).filter(|_| may_stay);
            let status = spared.map_or(status, ClaimStatus::Denied);
            // The script may yet say that it comes from a peer whose values are translated.
            let translations = self.egress.iter().flat_map(|table| table.translations_like(written.text));
            translations.map(|it| it.from).chain(self.possible_value(&assessment, status))
        });
        let possible = marked.chain(claimed).chain(proven).min();
        Standing { rank: self.ordering.rank(proven), possible_rank: self.ordering.rank(possible) }
    }

    fn possible_value(&self, assessment: &Assessment, status: ClaimStatus) -> Option<Value> {
        match status {
            ClaimStatus::Allowed(value, _) => Some(value),
            ClaimStatus::Denied(value) => {
                let open = self.prospects.granted.iter().copied().find(|top| top.namespace == value.namespace);
                let highest = open.into_iter().chain(assessment.caller.highest_granted_like(value)).min();
                highest.map(|highest| highest.max(value))
            }
            _ => None,
        }
    }
}

impl Caller<'_> {
    fn possible_mark(&self) -> Option<Value> {
        let Policy { marks, prospects, .. } = self.policy;
        let could_meet = |mark: &Rule<Mark>| {
            (!mark.has(Condition::SignedBy) || self.head.values("Identity").next().is_some())
                && marks.meets_only(mark, self, |condition| !OPEN.contains(&condition))
        };
        let mut open = prospects.marks.iter().filter_map(|number| marks.all().get(*number as usize)).enumerate();
        open.find(|(place, mark)| *place == MOST_MARKS_TESTED || could_meet(mark)).map(|(_, mark)| mark.effect.value)
    }
}
