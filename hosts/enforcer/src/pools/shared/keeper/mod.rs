//! The one thread of a server that talks to the store.

mod draft;
mod errands;
mod estate;
mod plan;
mod pool;
mod tallies;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use pool::Pool;
use rph_core::Engine;
use tallies::Tallies;

use super::{Link, SharedStore, give_up_on_store, report_store_down};
use crate::counters::Event;
use crate::log::Line;
use crate::{Enforcer, Error, Host, Level};

/// Microseconds between a server's reports, and between its tries to reach the store.
const HEARTBEAT: u64 = 250_000;

/// Keeps a server's part of each pool in the store, and decides on its calls while the store is up.
pub struct Keeper {
    office: Office,
    pools: BTreeMap<String, Pool>,
    tallies: Tallies,
    /// The policy that `pools` follows.
    generation: Option<u64>,
    changes_of_state: u64,
    /// After a failure, the store is left alone until then.
    retry_at: u64,
    /// Each wrong guess that the store is back costs a call its patience, so none is made before this.
    down_until: u64,
    tidy_at: u64,
    has_been_up: bool,
    last_cause: String,
}

/// What the work on every pool needs.
struct Office {
    enforcer: Enforcer,
    link: Link,
    store: Box<dyn SharedStore>,
    clock: Box<dyn Fn() -> u64 + Send>,
}

impl Keeper {
    /// `enforcer` is a fork or sibling of the workers', after [`Enforcer::share`]. `clock` is theirs too.
    pub fn new(
        enforcer: Enforcer,
        mut store: Box<dyn SharedStore>,
        clock: impl Fn() -> u64 + Send + 'static,
    ) -> Result<Self, Error> {
        let link = enforcer.seat.link().cloned().ok_or_else(|| Error::Sharing("the pools are not shared".into()))?;
        let listener = link.clone();
        store.listen(enforcer.seat.member(), Arc::new(move |pool| listener.note_news(pool)));
        Ok(Self {
            office: Office { enforcer, link, store, clock: Box::new(clock) },
            pools: BTreeMap::new(),
            tallies: Tallies::default(),
            generation: None,
            changes_of_state: 0,
            retry_at: 0,
            down_until: 0,
            tidy_at: 0,
            has_been_up: false,
            last_cause: String::new(),
        })
    }

    /// Tends the pools and then sleeps, for a quarter of a second at most, until there is more to do.
    pub fn work(&mut self, host: &dyn Host) {
        let rings = self.office.link.work.rings();
        let idle = self.tend(host).saturating_sub((self.office.clock)());
        if idle > 0 {
            self.office.link.work.wait(rings, Duration::from_micros(idle));
        }
    }

    /// Makes at most one exchange for each pool, and one for quotas. Gives the time of the next, unless calls or news come.
    pub fn tend(&mut self, host: &dyn Host) -> u64 {
        let now = (self.office.clock)();
        self.follow_policy(host);
        self.follow_state(now);
        if now >= self.tidy_at {
            self.tidy(now);
        }
        if now < self.retry_at {
            return self.retry_at;
        }
        // One at a time, so that calls do not wait for the beats of many pools.
        let most_due = self.pools.values_mut().filter(|pool| pool.due_at <= now).min_by_key(|pool| pool.due_at);
        most_due.into_iter().for_each(Pool::ask_for_exchange);
        let tended = self.pools.values_mut().try_for_each(|pool| pool.tend(&mut self.office, host));
        let has_more_tallies = match tended.and_then(|()| self.tallies.tend(&mut self.office)) {
            Ok(has_more) => has_more,
            Err(error) => return self.fail(host, error),
        };
        self.pools.retain(|_, pool| !pool.is_finished());
        self.come_up(host);
        self.pools.values().map(Pool::next_turn).fold(if has_more_tallies { now } else { now + HEARTBEAT }, u64::min)
    }

    fn follow_policy(&mut self, host: &dyn Host) {
        let Office { enforcer, link, .. } = &mut self.office;
        enforcer.refresh(host);
        if self.generation != Some(enforcer.generation) {
            let pools = enforcer.engine(host).pools().map_err(Error::from).and_then(|known| {
                let names = enforcer.occupancy(host)?.into_iter().map(|pool| pool.name);
                for name in names.filter(|name| !self.pools.contains_key(name)).collect::<Vec<_>>() {
                    link.open_slot(&name)?;
                    self.pools.insert(name.clone(), Pool::new(name, enforcer.seat.member()));
                }
                Ok(known)
            });
            let Ok(known) = pools.inspect_err(|error| enforcer.report(host, error)) else { return };
            for (name, pool) in &mut self.pools {
                pool.set_capacity(known.iter().find(|known| known.name == *name).map(|known| known.capacity));
            }
            self.generation = Some(enforcer.generation);
        }
        // A call may name a pool of a policy that has come just now.
        let is_known = |name: &str| self.pools.contains_key(name) || enforcer.is_behind();
        if link.requests.with(|requests| requests.decline_unless(is_known)) {
            link.answers.ring();
        }
    }

    /// Notices must not pile up in shared memory, during an outage or for a pool that is not tended.
    fn tidy(&mut self, now: u64) {
        let link = &self.office.link;
        for name in link.pools() {
            match self.pools.get_mut(&name) {
                Some(pool) => pool.take_notices(link),
                None => drop(link.take_notices(&name)),
            }
        }
        self.tidy_at = now + HEARTBEAT;
    }

    /// A worker may have given up on the store.
    fn follow_state(&mut self, now: u64) {
        let changes = self.office.link.changes_of_state();
        if std::mem::replace(&mut self.changes_of_state, changes) != changes && !self.office.link.is_usable() {
            self.down_until = now + HEARTBEAT;
            self.leave();
        }
    }

    fn leave(&mut self) {
        self.pools.values_mut().for_each(Pool::leave);
        self.tallies.leave();
    }

    fn fail(&mut self, host: &dyn Host, error: Error) -> u64 {
        let cause = error.into_cause();
        // A store that comes back with another password must not go unexplained.
        if !give_up_on_store(host, &self.office.link, &cause) && cause != self.last_cause {
            report_store_down(host, &cause);
        }
        self.leave();
        let now = (self.office.clock)();
        self.follow_state(now);
        (self.last_cause, self.retry_at) = (cause, now + HEARTBEAT);
        self.retry_at
    }

    fn come_up(&mut self, host: &dyn Host) {
        let link = &self.office.link;
        let is_usable = link.is_usable();
        if is_usable && self.has_been_up || self.changes_of_state != link.changes_of_state() {
            return;
        }
        // A call may need two exchanges.
        let longest = link.settings.patience * 2 / 5;
        let is_fit = |pool: &Pool| pool.is_ready() && (is_usable || pool.round_trip <= longest);
        let can_count = self.tallies.round_trip.is_some_and(|time| is_usable || time <= longest);
        let is_reached = if Tallies::are_needed(&self.office) { can_count } else { !self.pools.is_empty() };
        if is_reached && self.pools.values().all(is_fit) && (self.office.clock)() >= self.down_until {
            link.set_usable(true);
            self.has_been_up = true;
            self.last_cause.clear();
            self.pools.values_mut().for_each(Pool::ask_for_exchange);
            host.count(Event::StoreUp as usize);
            Line::new("store", false).word("state", Some("up")).write(host, Level::Notice);
        }
    }
}
