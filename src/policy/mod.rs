//! A policy that cannot be malformed, and how a file becomes one.

pub(crate) mod attributes;
mod compile;
pub(crate) mod egress;
mod file;
pub(crate) mod keys;
mod lenient;
pub(crate) mod pattern;
pub(crate) mod pool;
pub(crate) mod rules;
mod split;

use std::sync::Arc;

#[cfg(feature = "schema")]
pub use file::schema;
pub(crate) use file::{
    Advertise, Log, OnBadToken, OnFailure, OnMalformed, OnUnauthenticated, OnUnauthorized, OnUnknownValue, PoolKind,
    TokenCaller,
};
use smallvec::SmallVec;

use crate::decide::Prospects;
use crate::diagnostics::Span;
use crate::ordering::{Ordering, Value};
use crate::registry::Catalog;
use crate::{Diagnostic, Namespace, Pair, Pool};

/// The largest policy file.
pub const MAX_POLICY_BYTES: usize = 32 * 1024 * 1024;

/// An immutable, valid policy.
#[derive(Debug)]
pub struct Policy {
    pub(crate) catalog: Catalog,
    pub(crate) ordering: Arc<Ordering>,
    pub(crate) order_span: Span,
    pub(crate) trusted_peers: keys::Keys,
    pub(crate) trusted_peers_span: Span,
    pub(crate) grants: rules::Rules<Grant>,
    /// The highest value of each namespace that a grant gives to named users; none if no grant
    /// names any.
    pub(crate) granted_to_users: Option<Tops>,
    /// The same, for the grants that go by what a script looks up about a caller.
    pub(crate) granted_to_subscribers: Option<Tops>,
    pub(crate) has_quota: bool,
    limits_calls: bool,
    pub(crate) marks: rules::Rules<Mark>,
    pub(crate) egress: Vec<egress::Egress>,
    pub(crate) attributes: attributes::Attributes,
    pub(crate) options: Options,
    pub(crate) pools: Vec<pool::Pool>,
    pub(crate) overload: Option<Overload>,
    pub(crate) prospects: Prospects,
    /// The rank of a call that claims nothing, from and to nobody in particular.
    pub(crate) ordinary_rank: u32,
}

/// The highest value of each of some namespaces.
pub(crate) type Tops = SmallVec<[Value; 2]>;

#[derive(Debug)]
pub(crate) struct Grant {
    pub tops: Tops,
    /// It gives no more than the caller's level.
    pub entitled: bool,
    pub quota: Option<Quota>,
    /// It gives only what a token lists.
    pub is_signed: bool,
}

impl Grant {
    /// Whether it gives a value to at least some callers.
    #[inline]
    pub(crate) fn covers(&self, value: Value) -> bool {
        self.tops.iter().any(|top| top.covers(value))
    }

    /// Whether it gives all that it covers to all whom it meets.
    #[inline]
    pub(crate) fn is_unconditional(&self) -> bool {
        !self.entitled && self.quota.is_none() && !self.is_signed
    }
}

/// 0 stands for no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Quota {
    pub calls: u32,
    pub per_minute: u32,
}

impl std::fmt::Display for Quota {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let plural = if self.calls == 1 { "" } else { "s" };
        match (self.calls, self.per_minute) {
            (0, rate) => write!(f, "{rate} a minute"),
            (calls, 0) => write!(f, "{calls} call{plural}"),
            (calls, rate) => write!(f, "{calls} call{plural} and {rate} a minute"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    pub value: Value,
    pub replace: bool,
    pub repair: bool,
    /// The caller's level takes the place of `value` if it is lower.
    pub entitled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Options {
    pub advertise: Advertise,
    pub dry_run: bool,
    pub log: Log,
    pub generic_preemption_reason: bool,
    pub unauthorized: OnUnauthorized,
    pub unauthenticated: OnUnauthenticated,
    pub malformed: OnMalformed,
    pub unknown_value: OnUnknownValue,
    pub failure: OnFailure,
    pub strict: bool,
    pub list_on_403: bool,
    pub echo: bool,
    pub bad_token: OnBadToken,
    pub tokens: crate::passport::Options,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Overload {
    pub bucket: Option<Bucket>,
    /// In microseconds.
    pub max_delay: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bucket {
    pub rate: u32,
    pub burst: u32,
}

impl Policy {
    /// Compiles a policy file (TOML in UTF-8 or UTF-16), or gives all its errors.
    pub fn compile(text: &[u8]) -> Result<Self, Vec<Diagnostic>> {
        compile::compile(text)
    }

    /// Its total ordering.
    pub fn ordering(&self) -> Arc<Ordering> {
        Arc::clone(&self.ordering)
    }

    /// The registered namespaces and its local ones.
    pub fn namespaces(&self) -> &[Namespace] {
        &self.catalog.0
    }

    /// Its pools, by name.
    pub fn pools(&self) -> Vec<Pool> {
        self.pools.iter().map(|pool| Pool { name: pool.name.clone(), capacity: pool.capacity }).collect()
    }

    pub(crate) fn pool(&self, name: &str) -> Option<&pool::Pool> {
        self.pools.get(self.pools.binary_search_by(|pool| pool.name.as_str().cmp(name)).ok()?)
    }

    /// Whether some grant or mark lets a request have a value.
    pub(crate) fn gives(&self, value: Value) -> bool {
        let marks = |mark: &Mark| mark.value == value || mark.entitled && mark.value.covers(value);
        self.grants.all().iter().any(|grant| grant.effect.covers(value))
            || self.marks.all().iter().any(|mark| marks(&mark.effect))
    }

    /// What it asks of the host: `dry-run`, `log`, `on-failure`, `sheds`, `responses`, `endings`,
    /// `overload-rate` and `needs`.
    pub fn settings(&self) -> Vec<Pair> {
        let needs = [
            (self.has_quota, "requests-counted"),
            (self.limits_calls, "calls-counted"),
            (!self.egress.is_empty(), "egress"),
            (self.verifies(), "tokens-verified"),
            (self.overload.is_some_and(|it| it.max_delay.is_some()), "backlog-measured"),
        ];
        let needs = needs.into_iter().filter(|(is_needed, _)| *is_needed).map(|(_, need)| Pair::new("needs", need));
        let settings = [
            Pair::new("dry-run", self.options.dry_run.to_string()),
            Pair::new("log", word(self.options.log)),
            Pair::new("on-failure", word(self.options.failure)),
            Pair::new("sheds", self.overload.is_some().to_string()),
            Pair::new("responses", if self.options.echo { "all" } else { "with-header" }),
            Pair::new("endings", if self.options.generic_preemption_reason { "all" } else { "with-header" }),
        ];
        let rate = self.overload.and_then(|it| it.bucket).map(|it| Pair::new("overload-rate", it.rate.to_string()));
        settings.into_iter().chain(rate).chain(needs).collect()
    }

    /// Its rules, each as `grant`, `mark` or `egress` with its name.
    pub fn rules(&self) -> Vec<Pair> {
        let grants = self.grants.all().iter().map(|rule| Pair::new("grant", &*rule.name));
        let marks = self.marks.all().iter().map(|rule| Pair::new("mark", &*rule.name));
        grants.chain(marks).chain(self.egress.iter().map(|table| Pair::new("egress", &*table.name))).collect()
    }
}

/// A one-word choice as the policy file writes it.
pub(crate) fn word(choice: impl std::fmt::Debug) -> String {
    format!("{choice:?}").to_ascii_lowercase()
}

/// Adds a value to a list that holds the highest of each namespace.
pub(crate) fn raise(highest: &mut Tops, value: Value) {
    match highest.iter_mut().find(|known| known.namespace == value.namespace) {
        Some(known) => *known = value.min(*known),
        None => highest.push(value),
    }
}
