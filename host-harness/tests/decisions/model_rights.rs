//! What grants and marks give a caller, by docs/policy.md and docs/border.md.

use crate::generate::{Conditions, Grant, IN_GROUPS, Mark, PATTERNS, Request, SOURCES};
use crate::generate_border::{CALLS_COUNTED, LEVELS, REQUESTS_COUNTED};
use crate::model::{Model, is_within, namespace};

pub fn any_meets(table: &[(&str, &[&str])], patterns: &[&str], sample: Option<&str>) -> bool {
    table.iter().any(|(pattern, samples)| patterns.contains(pattern) && sample.is_some_and(|it| samples.contains(&it)))
}

impl Model<'_> {
    pub fn identity(&self) -> Option<&str> {
        self.1.user.or(self.1.asserted.filter(|_| any_meets(&SOURCES, &self.0.trusted_peers, Some(self.1.source))))
    }

    fn meets(&self, conditions: &Conditions) -> bool {
        let Request { source, uri, method, to, contact, .. } = *self.1;
        let samples = [self.identity(), Some(source), Some(uri), Some(method), Some(to), Some(contact)];
        let holds = |n: usize, patterns: &[&str]| match n {
            IN_GROUPS => self.1.facts.groups.iter().any(|fact| any_meets(PATTERNS[n], patterns, Some(fact))),
            _ => any_meets(PATTERNS[n], patterns, samples[n]),
        };
        conditions.iter().enumerate().all(|(n, patterns)| patterns.as_ref().is_none_or(|patterns| holds(n, patterns)))
    }

    /// The highest understood value that is within both `top` and the caller's own level.
    fn entitlement(&self, top: &str) -> Option<&'static str> {
        let given = LEVELS.iter().filter(|(fact, _)| self.1.facts.entitled.contains(fact));
        let levels = Vec::from_iter(given.flat_map(|(_, levels)| levels.iter()));
        let is_entitled = |value: &str| levels.iter().any(|level| is_within(value, level));
        self.0.order.concat().into_iter().find(|value| is_within(value, top) && is_entitled(value))
    }

    /// The highest values that a grant gives this caller.
    fn tops(&self, grant: &Grant) -> Vec<&'static str> {
        let needed = grant.quota.map_or(0, |quota| REQUESTS_COUNTED | if quota.calls > 0 { CALLS_COUNTED } else { 0 });
        let is_used_up = grant.quota.is_some() && !self.is_exempt() && self.1.facts.over_quota.contains(&grant.name);
        let applies = self.meets(&grant.when) && self.1.facts.hints & needed == needed && !is_used_up;
        let tops = grant.up_to.iter().filter(|_| applies);
        tops.filter_map(|top| if grant.entitled { self.entitlement(top) } else { Some(top) }).collect()
    }

    pub fn gives(&self, grant: &Grant, value: &str) -> bool {
        self.tops(grant).iter().any(|top| is_within(value, top))
    }

    /// Whether a value that is not allowed would be, had the caller not used up a quota.
    pub fn is_over_quota(&self, value: &str) -> bool {
        let mut fresh = self.1.clone();
        fresh.facts.over_quota.clear();
        !self.is_allowed(value) && Model(self.0, &fresh).is_allowed(value)
    }

    pub fn highest_granted(&self, value: &str) -> Option<&'static str> {
        let tops = self.0.grants.iter().flat_map(|grant| self.tops(grant));
        tops.filter(|top| namespace(top) == namespace(value)).max_by_key(|top| self.rank(top))
    }

    /// Whether a grant might match once the caller has proved who they are.
    pub fn awaits_credentials(&self, grant: &Grant) -> bool {
        // A fact that says nothing is as good as none.
        let is_looked_up = self.1.facts.groups.iter().any(|fact| !["", "<null>"].contains(fact))
            || self.0.order.concat().iter().any(|value| self.entitlement(value).is_some());
        grant.when[0].is_some() || (!is_looked_up && (grant.entitled || grant.when[IN_GROUPS].is_some()))
    }

    /// The marks that match, each with the value that it has for this caller.
    pub fn marks(&self) -> Vec<Mark> {
        let value = |mark: &Mark| if mark.entitled { self.entitlement(mark.value) } else { Some(mark.value) };
        let matching = self.0.marks.iter().filter(|mark| self.meets(&mark.when));
        matching.filter_map(|mark| Some(Mark { value: value(mark)?, ..mark.clone() })).collect()
    }

    pub fn mark(&self, value: &str) -> Option<Mark> {
        self.marks().into_iter().find(|mark| namespace(mark.value) == namespace(value))
    }

    /// The values that need no grant.
    fn given(&self, value: &str) -> impl Iterator<Item = &'static str> {
        self.mark(value).map(|mark| mark.value).into_iter().chain(self.1.dialog_value.filter(|it| self.rank(it) > 0))
    }

    /// Whether a value is granted, marked, or the dialog's.
    pub fn is_allowed(&self, value: &str) -> bool {
        self.given(value).any(|it| it == value) || self.0.grants.iter().any(|grant| self.gives(grant, value))
    }

    /// Whether a value that leaves is counted against some quota.
    pub fn is_counted(&self, value: &str) -> bool {
        let mut giving = self.0.grants.iter().filter(|grant| self.gives(grant, value)).peekable();
        let has_only_quotas = giving.peek().is_some() && giving.all(|grant| grant.quota.is_some());
        self.rank(value) > 0
            && has_only_quotas
            && !self.is_exempt()
            && !self.given(value).any(|it| is_within(value, it))
    }

    /// The detail `quota` for this request, unless the grant limits nothing that the request is.
    pub fn charge(&self, grant: &Grant) -> Option<String> {
        let quota = grant.quota?;
        let calls = if ["INVITE", "UPDATE"].contains(&self.1.method) { quota.calls } else { 0 };
        (calls + quota.per_minute > 0).then(|| format!("{calls} {} {}", quota.per_minute, grant.name))
    }
}
