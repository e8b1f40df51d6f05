//! The other servers in one pool: what they hold, and which of them are alive.

use std::collections::{BTreeMap, BTreeSet};

use super::part::{Errand, Part};
use super::survey::ServerPart;
use super::{Letter, Record, Snapshot, name_of};

/// A server whose beat has not changed for this many microseconds is silent. The watcher's own clock
/// measures them, so no two clocks need agree.
pub(super) const LEASE: u64 = 2_000_000;

pub(super) struct Roster {
    me: String,
    /// The members of this server's name that it has met.
    namesakes: BTreeSet<String>,
    pub peers: BTreeMap<String, Peer>,
}

pub(super) struct Peer {
    pub record: Record,
    /// What `record` says, with `letters` anticipated, and without waiters if it is silent.
    pub part: Part,
    pub letters: Vec<Letter>,
    pub is_live: bool,
    /// It did not get the news of a letter, and has not written since.
    pub is_deaf: bool,
    /// It has not written since this server entered, so its part may be from before an outage.
    pub is_awaited: bool,
    /// The store has lost its record.
    pub is_missing: bool,
    /// Its beat has changed since it was met.
    has_beaten: bool,
    /// When it was last heard of, which may be before this machine's clock began.
    heard_at: i128,
}

impl Peer {
    pub(super) fn silence(&self, now: u64) -> u64 {
        (i128::from(now) - self.heard_at).try_into().unwrap_or(0)
    }

    /// One that has just died is still live for a while.
    pub(super) fn is_surely_live(&self, now: u64) -> bool {
        self.has_beaten && self.silence(now) < LEASE / 2
    }

    pub(super) fn can_end_calls(&self) -> bool {
        self.is_live && !self.is_deaf && !self.part.ends_no_call
    }

    fn read(&mut self) {
        self.part = serde_json::from_str(&self.record.part).unwrap_or_default();
        for errand in errands(&self.letters) {
            match errand {
                // It has died before it could read this.
                Errand::Release { call, class, units, .. } if !self.is_live => {
                    self.part.remove_active(&class, units, &[call])
                }
                _ => self.part.anticipate(&errand),
            }
        }
        if !self.is_live {
            self.part.drop_waiters();
        }
    }
}

/// Those that this release understands.
pub(super) fn errands(letters: &[Letter]) -> impl Iterator<Item = Errand> {
    letters.iter().flat_map(|letter| serde_json::from_str(&letter.text))
}

impl Roster {
    pub(super) fn new(me: &str) -> Self {
        Self { me: me.to_owned(), namesakes: BTreeSet::new(), peers: BTreeMap::new() }
    }

    /// Gives the members that have become live or silent, with which it is.
    pub(super) fn absorb(&mut self, snapshot: &Snapshot, now: u64) -> Vec<(String, bool)> {
        self.peers.retain(|member, peer| peer.is_missing || snapshot.records.contains_key(member));
        for (member, record) in &snapshot.records {
            if *member == self.me {
                continue;
            }
            let letters = Vec::from_iter(snapshot.letters.iter().filter(|letter| letter.to == *member).cloned());
            let Some(peer) = self.peers.get_mut(member) else {
                self.meet(member, record, letters, snapshot.time, now);
                continue;
            };
            if peer.record.beat != record.beat {
                (peer.heard_at, peer.has_beaten, peer.is_deaf, peer.is_awaited) = (now.into(), true, false, false);
            }
            (peer.record.beat, peer.is_missing) = (record.beat, false);
            if peer.record.part != record.part || peer.letters != letters {
                (peer.record, peer.letters) = (record.clone(), letters);
                peer.read();
            }
        }
        let mut changes = Vec::new();
        for (member, peer) in &mut self.peers {
            peer.is_deaf |= snapshot.deaf.as_ref() == Some(member);
            if peer.is_live != (peer.silence(now) < LEASE) {
                (peer.is_live, peer.is_awaited) = (!peer.is_live, false);
                peer.read();
                changes.push((member.clone(), peer.is_live));
            }
        }
        changes
    }

    fn meet(&mut self, member: &str, record: &Record, letters: Vec<Letter>, store_time: u64, now: u64) {
        let age = store_time.saturating_sub(record.beat);
        // One of the same name is this server's last run, until it shows that it is alive: by a beat, or
        // by coming back after it was removed.
        let is_last_run = name_of(member) == name_of(&self.me) && self.namesakes.insert(member.to_owned());
        let age = if is_last_run { age.max(LEASE) } else { age };
        let mut peer = Peer {
            record: record.clone(),
            part: Part::default(),
            letters,
            is_live: false,
            is_deaf: false,
            is_awaited: false,
            is_missing: false,
            has_beaten: false,
            heard_at: i128::from(now) - i128::from(age),
        };
        peer.read();
        self.peers.insert(member.to_owned(), peer);
    }

    /// Nobody could be heard while the store was away, so the live get a new lease.
    pub(super) fn forgive_silence(&mut self, now: u64) {
        self.peers.values_mut().filter(|peer| peer.is_live).for_each(|peer| peer.heard_at = now.into());
    }

    /// The missing are kept although no snapshot has them, so that they can be put back.
    pub(super) fn set_missing(&mut self, are_missing: bool) {
        self.peers.values_mut().for_each(|peer| peer.is_missing = are_missing);
    }

    pub(super) fn await_the_live(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.is_awaited = peer.is_live);
    }

    pub(super) fn live(&self) -> impl Iterator<Item = (&String, &Peer)> {
        self.peers.iter().filter(|(_, peer)| peer.is_live)
    }

    pub(super) fn held(&self) -> u64 {
        self.peers.values().fold(0, |sum, peer| sum.saturating_add(peer.part.held()))
    }

    pub(super) fn survey(&self, now: u64) -> Vec<ServerPart> {
        self.peers.iter().map(|(member, it)| ServerPart::of(member, &it.part, it.is_live, it.silence(now))).collect()
    }
}
