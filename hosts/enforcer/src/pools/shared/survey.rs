//! A shared pool as an operator sees it: the whole, and each server's part.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Snapshot;
use super::part::Part;
use super::roster::{Peer, Roster};
use crate::{Enforcer, Error, Host};

/// A pool that servers share.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SharedPool {
    /// Its name.
    pub name: String,
    /// Its units: in this server's policy or, seen from outside, the most that a server's policy has.
    pub capacity: u32,
    /// Its servers. Seen from one of them, that one is first.
    pub servers: Vec<ServerPart>,
}

/// One server's calls in a shared pool.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ServerPart {
    /// The server's name. After a restart, its earlier run may be listed too.
    pub name: String,
    /// False once it has stopped reporting. Its calls then count until the grace time is over.
    pub is_live: bool,
    /// The time since it was last heard of.
    pub age: Duration,
    /// The pool's units in its policy.
    pub capacity: u32,
    /// Its calls by class.
    pub classes: Vec<Usage>,
}

/// The calls of one class.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// Their understood values; empty for calls without priority.
    pub values: String,
    /// The units that they hold.
    pub used: u64,
    /// How many wait.
    pub waiting: u64,
}

impl Usage {
    /// The units in use and the calls that wait in all these classes.
    pub fn total<'a>(classes: impl IntoIterator<Item = &'a Self>) -> (u64, u64) {
        let add = |sum: (u64, u64), it: &Self| (sum.0.saturating_add(it.used), sum.1.saturating_add(it.waiting));
        classes.into_iter().fold((0, 0), add)
    }
}

impl SharedPool {
    /// A pool as the store has it.
    pub fn of(name: &str, snapshot: &Snapshot) -> Self {
        let mut roster = Roster::new("");
        roster.absorb(snapshot, 0);
        let mut servers = roster.survey(0);
        // No server may be left to remove these.
        servers.retain(|server| server.is_live || !server.classes.is_empty());
        let capacity = servers.iter().map(|server| (server.is_live, server.capacity)).max().unwrap_or_default().1;
        Self { name: name.to_owned(), capacity, servers }
    }

    /// The members of this name that have stopped reporting.
    pub fn silent_members(snapshot: &Snapshot, name: &str) -> Vec<String> {
        let mut roster = Roster::new("");
        roster.absorb(snapshot, 0);
        let is_meant = |(member, peer): &(String, Peer)| !peer.is_live && super::name_of(member) == name;
        roster.peers.into_iter().filter(is_meant).map(|(member, _)| member).collect()
    }

    /// The calls of all servers, by class.
    pub fn classes(&self) -> Vec<Usage> {
        let mut classes = BTreeMap::<&str, Vec<&Usage>>::new();
        for class in self.servers.iter().flat_map(|server| &server.classes) {
            classes.entry(&class.values).or_default().push(class);
        }
        let sum = |(values, parts): (&str, Vec<&Usage>)| {
            let (used, waiting) = Usage::total(parts);
            Usage { values: values.to_owned(), used, waiting }
        };
        classes.into_iter().map(sum).collect()
    }
}

impl ServerPart {
    pub(super) fn of(member: &str, part: &Part, is_live: bool, age: u64) -> Self {
        let usage =
            |it: &super::part::Class| Usage { values: it.values.clone(), used: it.held, waiting: it.waiting.into() };
        let (name, age) = (super::name_of(member).to_owned(), Duration::from_micros(age));
        Self { name, is_live, age, capacity: part.capacity, classes: part.classes.iter().map(usage).collect() }
    }
}

impl Enforcer {
    /// As [`Self::occupancy`], with the other servers' parts as this one last saw them.
    pub fn survey(&mut self, host: &dyn Host, now: u64) -> Result<Vec<SharedPool>, Error> {
        let pools = self.occupancy(host)?.into_iter().map(|pool| {
            let outlook = self.seat.link().and_then(|link| link.outlook(&pool.name)).unwrap_or_default();
            let since = Duration::from_micros(now.saturating_sub(outlook.seen_at));
            let own = ServerPart::of(self.seat.member(), &Part::of(pool.capacity, pool.groups), true, 0);
            let others = outlook.others.into_iter().map(|it| ServerPart { age: it.age.saturating_add(since), ..it });
            SharedPool { name: pool.name, capacity: pool.capacity, servers: [own].into_iter().chain(others).collect() }
        });
        Ok(pools.collect())
    }
}
