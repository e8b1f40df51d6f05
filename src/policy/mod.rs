//! A policy that cannot be malformed, and how a file becomes one.

mod compile;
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
    Advertise, Log, OnFailure, OnMalformed, OnUnauthenticated, OnUnauthorized, OnUnknownValue, PoolKind,
};
use smallvec::SmallVec;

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
    pub(crate) granted_to_users: Option<Grant>,
    pub(crate) marks: rules::Rules<Mark>,
    pub(crate) options: Options,
    pub(crate) pools: Vec<pool::Pool>,
    pub(crate) overload: Option<Overload>,
}

/// The highest value of each namespace that a grant covers.
pub(crate) type Grant = SmallVec<[Value; 2]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    pub value: Value,
    pub replace: bool,
    pub repair: bool,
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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Overload {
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
        self.grants.all().iter().any(|grant| grant.effect.iter().any(|top| top.covers(value)))
            || self.marks.all().iter().any(|mark| mark.effect.value == value)
    }

    /// What it asks of the host: `dry-run`, `log`, `on-failure`, `sheds` and `responses`.
    pub fn settings(&self) -> Vec<Pair> {
        vec![
            Pair::new("dry-run", self.options.dry_run.to_string()),
            Pair::new("log", word(self.options.log)),
            Pair::new("on-failure", word(self.options.failure)),
            Pair::new("sheds", self.overload.is_some().to_string()),
            Pair::new("responses", if self.options.echo { "all" } else { "with-header" }),
            Pair::new("endings", if self.options.generic_preemption_reason { "all" } else { "with-header" }),
        ]
    }

    /// Its rules, each as `grant` or `mark` with its name.
    pub fn rules(&self) -> Vec<Pair> {
        let grants = self.grants.all().iter().map(|rule| Pair::new("grant", &*rule.name));
        grants.chain(self.marks.all().iter().map(|rule| Pair::new("mark", &*rule.name))).collect()
    }
}

/// A one-word choice as the policy file writes it.
pub(crate) fn word(choice: impl std::fmt::Debug) -> String {
    format!("{choice:?}").to_ascii_lowercase()
}

/// Adds a value to a list that holds the highest of each namespace.
pub(crate) fn raise(highest: &mut Grant, value: Value) {
    match highest.iter_mut().find(|known| known.namespace == value.namespace) {
        Some(known) => *known = value.min(*known),
        None => highest.push(value),
    }
}
