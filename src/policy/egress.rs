//! What some peers may see, as the policy holds it.

use std::net::IpAddr;

use super::keys::{Keys, MatchKey};
use super::pattern::Network;
use crate::diagnostics::Span;
use crate::header::namespace_of;
use crate::ordering::Value;

#[derive(Debug)]
pub(crate) struct Egress {
    pub name: Box<str>,
    pub anyone: bool,
    pub peers: Keys,
    pub next_hops: Keys,
    /// Sorted. They are the only ones to be shown if `keeps`, and are otherwise hidden.
    pub namespaces: Vec<String>,
    pub keeps: bool,
    /// The highest `from` first.
    pub translations: Vec<Translation>,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Translation {
    pub from: Value,
    pub to: String,
    /// The place of `to` in its namespace, counted from the highest.
    pub place: usize,
}

impl Egress {
    pub(crate) fn meets(&self, labels: &[&[u8]], addresses: &[IpAddr]) -> bool {
        self.anyone
            || labels.iter().any(|label| self.peers.covers(MatchKey::word(label)))
            || addresses.iter().any(|address| self.next_hops.covers(MatchKey::Network(Network::of(*address))))
    }

    /// Whether `remove` or `keep` lets a value through.
    pub(crate) fn shows(&self, value: &[u8]) -> bool {
        let is_listed = self.namespaces.iter().any(|name| name.as_bytes().eq_ignore_ascii_case(namespace_of(value)));
        is_listed == self.keeps
    }

    pub(crate) fn translation_of(&self, value: Value) -> Option<&Translation> {
        self.translations.get(self.translations.binary_search_by_key(&value, |it| it.from).ok()?)
    }

    /// The translations into the namespace of a value.
    pub(crate) fn translations_like<'a>(&'a self, value: &[u8]) -> impl Iterator<Item = &'a Translation> + Clone {
        let namespace = namespace_of(value);
        self.translations.iter().filter(move |it| namespace_of(it.to.as_bytes()).eq_ignore_ascii_case(namespace))
    }
}
