//! Grants or marks, indexed so that a request meets only the few that could apply to it.

use std::ops::ControlFlow;

use smallvec::SmallVec;

use super::keys::{KeyIds, Keys, MatchKey, OwnedMatchKey};
use crate::diagnostics::Span;

/// A kind of condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Condition {
    Users,
    Sources,
    To,
    Methods,
    PriorityHeader,
    ToHeader,
    ContactParameters,
    Groups,
    SignedBy,
}

impl Condition {
    pub(crate) const ALL: [Self; 9] = [
        Self::Users,
        Self::Sources,
        Self::To,
        Self::Methods,
        Self::PriorityHeader,
        Self::ToHeader,
        Self::ContactParameters,
        Self::Groups,
        Self::SignedBy,
    ];

    pub(crate) const fn key(self) -> &'static str {
        match self {
            Self::Users => "users",
            Self::Sources => "sources",
            Self::To => "to",
            Self::Methods => "methods",
            Self::PriorityHeader => "priority-header",
            Self::ToHeader => "to-header",
            Self::ContactParameters => "contact-parameters",
            Self::Groups => "groups",
            Self::SignedBy => "signed-by",
        }
    }
}

/// One `T` for each kind of condition.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Each<T>([T; Condition::ALL.len()]);

impl<T> std::ops::Index<Condition> for Each<T> {
    type Output = T;

    #[allow(clippy::indexing_slicing, reason = "there is a place for each condition")]
    fn index(&self, condition: Condition) -> &T {
        &self.0[condition as usize]
    }
}

impl<T> std::ops::IndexMut<Condition> for Each<T> {
    #[allow(clippy::indexing_slicing, reason = "there is a place for each condition")]
    fn index_mut(&mut self, condition: Condition) -> &mut T {
        &mut self.0[condition as usize]
    }
}

/// What conditions are tested against: a request, or a class of requests.
pub(crate) trait Subject {
    /// Adds to `found` the keys that cover this subject under one condition.
    fn covered_by(&self, condition: Condition, keys: &Keys, found: &mut KeyIds);
}

/// The requests that meet one entry of each condition; none stands for no condition.
pub(crate) type Class<'a> = Each<Option<MatchKey<'a>>>;

impl Subject for Class<'_> {
    fn covered_by(&self, condition: Condition, keys: &Keys, found: &mut KeyIds) {
        if let Some(key) = self[condition] {
            keys.covering(key, found);
        }
    }
}

type Ids = SmallVec<[u32; 2]>;

/// A grant or a mark.
#[derive(Debug)]
pub(crate) struct Rule<T> {
    pub effect: T,
    /// Its place among the rules, from 0.
    pub number: u32,
    /// The sorted keys of each condition that it has. The index has tested the first.
    conditions: SmallVec<[(Condition, Ids); 1]>,
    pub name: Box<str>,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Rules<T> {
    rules: Vec<Rule<T>>,
    keys: Each<Keys>,
    /// For each key, the rules that are filed under it.
    filed: Each<Vec<Ids>>,
    unconditional: Vec<u32>,
    /// Those with `signed-by`.
    signed: Vec<u32>,
    /// The conditions under which some rule is filed, the cheapest to test first.
    entrances: Vec<Condition>,
}

impl<T> Default for Rules<T> {
    fn default() -> Self {
        let (rules, unconditional, signed, entrances) = Default::default();
        Self { rules, keys: Each::default(), filed: Each::default(), unconditional, signed, entrances }
    }
}

impl<T> Rules<T> {
    pub(super) fn push(&mut self, name: String, span: Span, lists: Vec<(Condition, Vec<OwnedMatchKey>)>, effect: T) {
        let conditions = lists.into_iter().map(|(condition, list)| {
            let mut ids = Ids::from_iter(list.into_iter().map(|key| self.keys[condition].intern(key)));
            ids.sort_unstable();
            ids.dedup();
            (condition, ids)
        });
        let (conditions, number) = (conditions.collect(), self.rules.len() as u32);
        self.rules.push(Rule { effect, number, conditions, name: name.into(), span });
    }

    /// Files each rule under the condition whose entries the fewest other rules share.
    pub(super) fn index(&mut self) {
        let mut shared = Each::<Vec<u32>>::default();
        for condition in Condition::ALL {
            shared[condition] = vec![0; self.keys[condition].iter().len()];
            self.filed[condition] = vec![Ids::new(); shared[condition].len()];
        }
        for (condition, ids) in self.rules.iter().flat_map(|rule| &rule.conditions) {
            for id in ids {
                shared[*condition].get_mut(*id as usize).into_iter().for_each(|count| *count += 1);
            }
        }
        for rule in &mut self.rules {
            rule.conditions.sort_by_key(|(condition, ids)| {
                let crowd = ids.iter().filter_map(|id| shared[*condition].get(*id as usize)).max();
                (crowd.copied(), cost(*condition))
            });
            let Some((condition, ids)) = rule.conditions.first() else {
                self.unconditional.push(rule.number);
                continue;
            };
            for id in ids {
                self.filed[*condition].get_mut(*id as usize).into_iter().for_each(|list| list.push(rule.number));
            }
            if !self.entrances.contains(condition) {
                self.entrances.push(*condition);
            }
        }
        self.entrances.sort_by_key(|condition| cost(*condition));
        self.signed = self.rules.iter().filter(|rule| rule.has(Condition::SignedBy)).map(|rule| rule.number).collect();
        self.rules.shrink_to_fit();
    }

    /// Visits the rules that `subject` meets, in no set order and some more than once.
    #[inline]
    pub(crate) fn visit<'a>(
        &'a self,
        subject: &impl Subject,
        mut visit: impl FnMut(&'a Rule<T>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let rule = |number: &u32| self.rules.get(*number as usize);
        self.unconditional.iter().filter_map(rule).try_for_each(&mut visit)?;
        let mut found = KeyIds::new();
        for &condition in &self.entrances {
            found.clear();
            subject.covered_by(condition, &self.keys[condition], &mut found);
            for id in &found {
                let Some(filed) = self.filed[condition].get(*id as usize) else { continue };
                for rule in filed.iter().filter_map(rule) {
                    if rule.conditions.iter().skip(1).all(|other| self.holds(other, subject)) {
                        visit(rule)?;
                    }
                }
            }
        }
        ControlFlow::Continue(())
    }

    /// The rules that `subject` meets, in the file's order.
    #[inline]
    pub(crate) fn matching(&self, subject: &impl Subject) -> SmallVec<[&Rule<T>; 2]> {
        let mut matching = SmallVec::<[&Rule<T>; 2]>::new();
        let _ = self.visit(subject, |rule| {
            matching.push(rule);
            ControlFlow::Continue(())
        });
        if matching.len() > 1 {
            matching.sort_by_key(|rule| rule.number);
            matching.dedup_by_key(|rule| rule.number);
        }
        matching
    }

    /// The conditions of a rule that `subject` does not meet.
    pub(crate) fn failing(&self, rule: &Rule<T>, subject: &impl Subject) -> Vec<Condition> {
        let failing = rule.conditions.iter().filter(|condition| !self.holds(condition, subject));
        let mut failing = Vec::from_iter(failing.map(|(condition, _)| *condition));
        failing.sort_unstable();
        failing
    }

    /// Whether `subject` meets those of a rule's conditions that are chosen.
    pub(crate) fn meets_only(
        &self,
        rule: &Rule<T>,
        subject: &impl Subject,
        is_chosen: impl Fn(Condition) -> bool,
    ) -> bool {
        rule.conditions.iter().all(|condition| !is_chosen(condition.0) || self.holds(condition, subject))
    }

    pub(crate) fn signed(&self) -> impl Iterator<Item = &Rule<T>> {
        self.signed.iter().filter_map(|number| self.rules.get(*number as usize))
    }

    fn holds(&self, (condition, ids): &(Condition, Ids), subject: &impl Subject) -> bool {
        let mut found = KeyIds::new();
        subject.covered_by(*condition, &self.keys[*condition], &mut found);
        found.iter().any(|id| ids.binary_search(id).is_ok())
    }

    /// A rule's conditions, with their entries sorted.
    pub(crate) fn conditions(&self, rule: &Rule<T>) -> Each<Option<Vec<MatchKey<'_>>>> {
        let mut each = Each::default();
        for (condition, ids) in &rule.conditions {
            let mut keys = Vec::from_iter(ids.iter().filter_map(|id| self.keys[*condition].get(*id)));
            keys.sort_unstable();
            each[*condition] = Some(keys);
        }
        each
    }

    pub(crate) fn all(&self) -> &[Rule<T>] {
        &self.rules
    }
}

impl<T> Rule<T> {
    pub(crate) fn has(&self, wanted: Condition) -> bool {
        self.conditions.iter().any(|(condition, _)| *condition == wanted)
    }
}

/// An address needs no parsing; an identity or a header may need another pass over the message.
fn cost(condition: Condition) -> u8 {
    match condition {
        Condition::Sources => 0,
        Condition::To => 1,
        Condition::Users | Condition::Groups => 2,
        Condition::Methods => 3,
        Condition::PriorityHeader => 4,
        Condition::ToHeader => 5,
        Condition::ContactParameters => 6,
        Condition::SignedBy => 7,
    }
}
