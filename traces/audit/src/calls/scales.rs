//! Which of two values is the higher.

use std::cmp::Ordering;

use rph_core::{Namespace, Ranked};
use rustc_hash::FxHashMap;

pub(super) struct Scales {
    registered: FxHashMap<String, Namespace>,
    /// The policy's, if there is one.
    ranks: FxHashMap<String, u32>,
}

pub(super) fn namespace_of(value: &str) -> &str {
    value.split('.').next().unwrap_or_default()
}

impl Scales {
    pub(super) fn new(registry: Vec<Namespace>, ordering: Vec<Ranked>) -> Self {
        let registered = registry.into_iter().map(|namespace| (namespace.name.clone(), namespace)).collect();
        Self { registered, ranks: ordering.into_iter().map(|it| (it.value, it.rank)).collect() }
    }

    /// None if nothing known says. Only a policy compares values of different namespaces.
    pub(super) fn compare(&self, one: &str, other: &str) -> Option<Ordering> {
        let places = self.place(one).zip(self.place(other)).filter(|_| namespace_of(one) == namespace_of(other));
        places.map(|(one, other)| other.cmp(&one)).or_else(|| Some(self.ranks.get(one)?.cmp(self.ranks.get(other)?)))
    }

    /// Whether it is malformed, or not among the values of its registered namespace.
    pub(super) fn is_void(&self, value: &str) -> bool {
        let is_registered = self.registered.contains_key(namespace_of(value));
        if is_registered {
            self.place(value).is_none()
        } else {
            rph_core::parse(rph_core::Header::ResourcePriority, value.as_bytes()).is_err()
        }
    }

    /// A local namespace's algorithm is not known here, so it may.
    pub(super) fn may_preempt(&self, value: &str) -> bool {
        self.registered.get(namespace_of(value)).map_or(!self.is_void(value), |namespace| {
            namespace.algorithm == "preemption"
                && self.place(value).is_some_and(|place| place + 1 < namespace.highest_first.len())
        })
    }

    /// Counted from the highest.
    fn place(&self, value: &str) -> Option<usize> {
        let (namespace, priority) = value.split_once('.')?;
        self.registered.get(namespace)?.highest_first.iter().position(|known| known == priority)
    }
}
