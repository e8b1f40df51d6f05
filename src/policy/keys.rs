//! Numbers the distinct entries of a condition, and finds those that cover a name or an address.
//!
//! A lookup costs one probe for each distinct prefix length, however many entries there are.

use std::fmt;
use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::pattern::{Network, OwnedPattern, Pattern, PatternKind};
use crate::lexical::same_bytes;

pub(crate) type KeyIds = SmallVec<[u32; 4]>;

/// An entry of a condition, or the one name or address of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum MatchKey<'a> {
    Name(Pattern<&'a [u8]>),
    Network(Network),
}

#[derive(Debug)]
pub(crate) enum OwnedMatchKey {
    Name(OwnedPattern),
    Network(Box<Network>),
}

impl OwnedMatchKey {
    #[inline]
    fn borrowed(&self) -> MatchKey<'_> {
        match self {
            Self::Name(pattern) => MatchKey::Name(pattern.borrowed()),
            Self::Network(network) => MatchKey::Network(**network),
        }
    }
}

impl<'a> MatchKey<'a> {
    /// A word that stands for itself, such as a method or a group.
    pub(crate) fn word(word: &'a [u8]) -> Self {
        Self::Name(Pattern { kind: PatternKind::Exact, user: word, host: &[] })
    }

    /// Whether some request meets both.
    pub(crate) fn overlaps(self, other: Self) -> bool {
        match (self, other) {
            (Self::Name(a), Self::Name(b)) => a.overlaps(b),
            (Self::Network(a), Self::Network(b)) => a.overlaps(b),
            _ => false,
        }
    }

    #[inline]
    fn is(self, other: Self) -> bool {
        match (self, other) {
            (Self::Name(a), Self::Name(b)) => {
                a.kind == b.kind && same_bytes(a.user, b.user) && same_bytes(a.host, b.host)
            }
            _ => self == other,
        }
    }

    #[inline]
    fn hash(self) -> u64 {
        match self {
            Self::Name(pattern) => FxBuildHasher.hash_one(pattern),
            Self::Network(network) => FxBuildHasher.hash_one(network),
        }
    }
}

impl fmt::Display for MatchKey<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(pattern) => pattern.fmt(f),
            Self::Network(network) => network.fmt(f),
        }
    }
}

/// A way to widen a name or an address into a key that may exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Probe {
    Exact { with_host: bool },
    Prefix { length: usize, with_host: bool },
    Urn { length: usize, with_host: bool },
    Network { length: u8, is_v4: bool },
}

#[derive(Debug, Default)]
pub(crate) struct Keys {
    keys: Vec<OwnedMatchKey>,
    ids: HashTable<u32>,
    /// The probes that can find something.
    probes: Vec<Probe>,
}

impl Keys {
    pub(super) fn intern(&mut self, key: OwnedMatchKey) -> u32 {
        let borrowed = key.borrowed();
        if let Some(id) = self.id(borrowed) {
            return id;
        }
        let probe = match borrowed {
            MatchKey::Network(Network { length, is_v4, .. }) => Probe::Network { length, is_v4 },
            MatchKey::Name(Pattern { kind, user, host }) => match kind {
                PatternKind::Exact => Probe::Exact { with_host: !host.is_empty() },
                PatternKind::Prefix => Probe::Prefix { length: user.len(), with_host: !host.is_empty() },
                PatternKind::Urn => Probe::Urn { length: user.len(), with_host: !host.is_empty() },
            },
        };
        if let Err(at) = self.probes.binary_search(&probe) {
            self.probes.insert(at, probe);
        }
        let (id, keys) = (self.keys.len() as u32, &self.keys);
        let rehash = |id: &u32| keys.get(*id as usize).map_or(0, |key| key.borrowed().hash());
        self.ids.insert_unique(borrowed.hash(), id, rehash);
        self.keys.push(key);
        id
    }

    /// Adds to `found` the keys that meet everything that `subject` meets.
    #[inline]
    pub(crate) fn covering(&self, subject: MatchKey, found: &mut KeyIds) {
        for probe in &self.probes {
            if let Some(id) = widen(subject, *probe).and_then(|key| self.id(key)) {
                found.push(id);
            }
        }
    }

    pub(crate) fn covers(&self, subject: MatchKey) -> bool {
        let mut found = KeyIds::new();
        self.covering(subject, &mut found);
        !found.is_empty()
    }

    #[inline]
    pub(crate) fn get(&self, id: u32) -> Option<MatchKey<'_>> {
        self.keys.get(id as usize).map(OwnedMatchKey::borrowed)
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = MatchKey<'_>> {
        self.keys.iter().map(OwnedMatchKey::borrowed)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    #[inline]
    fn id(&self, key: MatchKey) -> Option<u32> {
        self.ids.find(key.hash(), |id| self.get(*id).is_some_and(|known| known.is(key))).copied()
    }
}

#[inline]
fn widen(subject: MatchKey, probe: Probe) -> Option<MatchKey> {
    let name = match (subject, probe) {
        (MatchKey::Network(network), Probe::Network { length, is_v4 }) => {
            let covers = is_v4 == network.is_v4 && length <= network.length;
            return covers.then(|| MatchKey::Network(network.shortened(length)));
        }
        (MatchKey::Network(_), _) => return None,
        (MatchKey::Name(name), _) => name,
    };
    let host = |wanted: bool| {
        if wanted { Some(name.host).filter(|host| !host.is_empty()) } else { Some(&[][..]) }
    };
    let (kind, user, host) = match (probe, name.kind) {
        (Probe::Exact { with_host }, PatternKind::Exact) => (PatternKind::Exact, name.user, host(with_host)?),
        // `*@example.mil` is for its users, not for the domain itself.
        (Probe::Prefix { with_host: true, .. }, PatternKind::Exact) if name.user.is_empty() => return None,
        (Probe::Prefix { length, with_host }, kind) if kind != PatternKind::Urn || length == 0 => {
            (PatternKind::Prefix, name.user.get(..length)?, host(with_host)?)
        }
        (Probe::Urn { length, with_host }, PatternKind::Urn) => match name.user.split_at_checked(length)? {
            (service, [] | [b'.', ..]) => (PatternKind::Urn, service, host(with_host)?),
            _ => return None,
        },
        _ => return None,
    };
    Some(MatchKey::Name(Pattern { kind, user, host }))
}
