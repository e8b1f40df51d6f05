//! Shares rph's pools and quotas between servers through Redis or Valkey: alone, behind Sentinel, or as a Cluster.

mod address;
mod listener;
mod nodes;
mod sentinel;
mod wire;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub use address::Address;
use nodes::Nodes;
use redis::{Cmd, FromRedisValue, Script, cmd};
use rph_enforcer::Error;
use rph_enforcer::pools::shared::{Offer, OnNews, SharedPool, SharedStore, Snapshot, Tallies};

/// A [`SharedStore`]. It starts no thread and makes no connection until it is used, so it can be made
/// before a fork.
pub struct RedisStore {
    nodes: Nodes,
    member: String,
    script: Script,
    tallies_script: Script,
}

impl RedisStore {
    /// A store at an address.
    pub fn new(address: Address) -> Self {
        let (script, tallies_script) = (Script::new(wire::SCRIPT), Script::new(wire::TALLIES_SCRIPT));
        Self { nodes: Nodes::new(address), member: String::new(), script, tallies_script }
    }

    /// The pools that servers share there, by name. It writes nothing.
    pub fn pools(&mut self) -> Result<Vec<SharedPool>, Error> {
        let pools = self.snapshots()?.into_iter().map(|(name, snapshot)| SharedPool::of(&name, &snapshot));
        Ok(pools.filter(|pool| !pool.servers.is_empty()).collect())
    }

    /// Ends the grace time of the silent servers with this name. Gives the number of parts removed.
    pub fn forget(&mut self, server: &str) -> Result<usize, Error> {
        let mut removed = 0;
        for (pool, snapshot) in self.snapshots()? {
            for member in SharedPool::silent_members(&snapshot, server) {
                // One that has come back just now writes its part again.
                let (key, fields) = (wire::key(&pool), wire::fields_of(&member, &snapshot));
                self.nodes.run(&key, |node| cmd("HDEL").arg(&key).arg(&fields).exec(node))?;
                removed += 1;
            }
        }
        Ok(removed)
    }

    fn snapshots(&mut self) -> Result<Vec<(String, Snapshot)>, Error> {
        let names: BTreeSet<String> =
            self.nodes.run(wire::INDEX, |node| cmd("SMEMBERS").arg(wire::INDEX).query(node))?;
        let read = |name: String| {
            let key = wire::key(&name);
            let (fields, (seconds, micros)) = self.nodes.run(&key, |node| {
                let fields: BTreeMap<String, String> = cmd("HGETALL").arg(&key).query(node)?;
                Ok((fields, cmd("TIME").query::<(u64, u64)>(node)?))
            })?;
            let time = seconds.saturating_mul(1_000_000).saturating_add(micros);
            Ok((name, wire::read_fields(time, fields.iter().map(|(field, value)| (&**field, &**value)))))
        };
        names.into_iter().map(read).collect()
    }
}

impl SharedStore for RedisStore {
    fn listen(&mut self, member: &str, on_news: OnNews) {
        self.member = member.to_owned();
        self.nodes.news = Some((wire::channel(member), on_news));
    }

    fn exchange(&mut self, offer: &Offer) -> Result<Snapshot, Error> {
        if offer.is_entry {
            self.nodes.run(wire::INDEX, |node| cmd("SADD").arg(wire::INDEX).arg(&offer.pool).exec(node))?;
        }
        let key = wire::key(&offer.pool);
        let command = wire::command(self.script.get_hash(), &key, &self.member, offer);
        let answer: Vec<u8> = run_script(&mut self.nodes, &key, &self.script, &command)?;
        let answer = String::from_utf8(answer).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into());
        wire::read_answer(&answer).ok_or_else(|| Error::Store("its answer is garbled".into()))
    }

    fn exchange_tallies(&mut self, tallies: &[(String, String)], lifetime: Duration) -> Result<Vec<Tallies>, Error> {
        let command = wire::tallies_command(self.tallies_script.get_hash(), &self.member, tallies, lifetime);
        let answers: Vec<redis::Value> = run_script(&mut self.nodes, wire::QUOTAS, &self.tallies_script, &command)?;
        let read = |answer: &redis::Value| match answer {
            redis::Value::BulkString(bytes) => wire::read_tallies(bytes),
            _ => Tallies::new(),
        };
        Ok(answers.iter().take(tallies.len()).map(read).collect())
    }
}

fn run_script<T: FromRedisValue>(nodes: &mut Nodes, key: &str, script: &Script, command: &Cmd) -> Result<T, Error> {
    nodes.run(key, |node| match command.query(node) {
        Err(error) if error.code() == Some("NOSCRIPT") => script.load(node).and_then(|_| command.query(node)),
        answer => answer,
    })
}
