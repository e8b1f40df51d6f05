//! Admitting calls to pools. The component decides; this keeps the books and passes orders on.

mod gauges;
mod ledger;
mod local;
mod questions;
mod receipts;
pub mod shared;
mod steps;
mod stored_order;
mod transfers;

use std::borrow::Cow;

pub use gauges::Gauge;
pub use ledger::{Entry, History, Holder, Kept, Key, Label, Ledger, Order, Standing, Store};
pub use local::LocalStore;
pub use receipts::{Restoration, Survivor};
use rph_core::{Engine, Fate, Step};
pub(crate) use shared::Seat;
use steps::{Aftermath, Books};
pub(crate) use transfers::Transfers;

use crate::counters::Event;
use crate::log::Line;
use crate::{Enforcer, Error, Host, Level};

/// More of a Call-ID than a log line shows.
const KEPT_CALL_ID_BYTES: usize = 128;

/// A call that asks for units.
#[derive(Clone, Copy, Debug)]
pub struct Newcomer<'a> {
    /// The `values` of its decision.
    pub values: &'a str,
    /// How many units it takes.
    pub units: u32,
    /// Its Call-ID.
    pub call_id: &'a [u8],
    /// The tag of its From header.
    pub from_tag: &'a [u8],
    /// The number in its CSeq header.
    pub cseq: u32,
    /// How the server finds it again.
    pub holder: Holder,
    /// Whether the server can keep it waiting. If not, it is refused instead.
    pub can_wait: bool,
}

/// What the books need of a [`Newcomer`].
struct Arrival<'a> {
    values: Cow<'a, str>,
    units: u32,
    call_id: Cow<'a, [u8]>,
    key: Key,
    holder: Holder,
    can_wait: bool,
}

impl<'a> From<&Newcomer<'a>> for Arrival<'a> {
    fn from(&Newcomer { values, units, call_id, from_tag, cseq, holder, can_wait }: &Newcomer<'a>) -> Self {
        let key = Key::new(call_id, from_tag, cseq);
        Self { values: values.into(), units, call_id: brief_call_id(call_id).into(), key, holder, can_wait }
    }
}

fn brief_call_id(call_id: &[u8]) -> &[u8] {
    call_id.get(..KEPT_CALL_ID_BYTES).unwrap_or(call_id)
}

/// The calls that this server has in one pool.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Occupancy {
    /// The pool's name.
    pub name: String,
    /// Its units; 0 if a reload has removed it.
    pub capacity: u32,
    /// Its calls by class.
    pub groups: Vec<rph_core::Group>,
}

impl Enforcer {
    /// Decides on a call. Gives orders to carry out at once: any preemptions, then the call's own.
    ///
    /// After [`Fate::Wait`], suspend the call and say so with [`Self::parked`].
    pub fn admit(&mut self, host: &dyn Host, pool: &str, call: &Newcomer, now: u64) -> Result<Vec<Order>, Error> {
        let arrival = Arrival::from(call);
        let asked = self.ask_keeper(host, pool, &arrival, now);
        let decided = asked.orders.map(Ok);
        let decided = decided.or_else(|| self.transact(host, now, call.call_id, |books| books.admit(pool, &arrival)));
        if asked.has_ended {
            self.release(host, call.holder.dialog, Some(pool), now);
        }
        let decided = decided.unwrap_or_else(|| {
            let Step { id, fate, reason, reply, .. } = steps::failed(0, self.settings);
            Ok(vec![Order { id, holder: call.holder, fate, reason, reply, age: 0 }])
        });
        let mut orders = decided.inspect_err(|error| self.report(host, error))?;
        if let Some(own) = orders.last_mut() {
            self.record_order(host, pool, own, (call.call_id, false), b"");
            if self.settings.dry_run {
                (own.fate, own.reply) = (Fate::Start, None);
            }
        }
        Ok(orders)
    }

    /// Says that a waiting call is suspended. Until then, orders for it are held back.
    pub fn parked(&mut self, host: &dyn Host, holder: Holder) {
        let parked = self.store.transact(&mut |ledger| ledger.park(holder));
        parked.unwrap_or_else(|error| self.report(host, &error));
        host.wake();
    }

    /// Says that a call is answered. From now on, an INVITE with its identifiers is another call.
    pub fn answered(&mut self, host: &dyn Host, dialog: u64) {
        let noted = self.store.transact(&mut |ledger| ledger.forget_keys(dialog));
        noted.unwrap_or_else(|error| self.report(host, &error));
        if self.shared.transfers.note_answer(dialog) {
            host.wake();
        }
    }

    /// Takes a dialog's call out of one pool, or out of all. It does no harm to say so twice.
    pub fn release(&mut self, host: &dyn Host, dialog: u64, pool: Option<&str>, now: u64) {
        self.seat.link().inspect(|link| link.note_ending(dialog, pool));
        self.transact(host, now, b"", |books| books.release(dialog, pool));
    }

    /// The orders for waiting calls that are due, and when to ask again at the latest.
    ///
    /// Each waiter gets one last order: [`Fate::Start`], or [`Fate::Refuse`], which has no reply if
    /// the call has already ended. In a shared pool, there is also [`Fate::Preempt`] for a call that
    /// makes room for one on another server; then call [`Self::carried_out`].
    pub fn collect(&mut self, host: &dyn Host, now: u64) -> (Vec<Order>, Option<u64>) {
        self.transact(host, now, b"", |books| books.collect()).unwrap_or((Vec::new(), Some(now + 1_000_000)))
    }

    /// The pools of the policy, and those that still hold calls, with this server's calls in them.
    pub fn occupancy(&mut self, host: &dyn Host) -> Result<Vec<Occupancy>, Error> {
        let mut capacities = std::collections::BTreeMap::new();
        capacities.extend(self.engine(host).pools()?.into_iter().map(|pool| (pool.name, pool.capacity)));
        let mut pools = Vec::new();
        self.store.transact(&mut |ledger| {
            ledger.pools().into_iter().for_each(|name| _ = capacities.entry(name).or_default());
            let describe = |(name, capacity): (&String, &u32)| Occupancy {
                name: name.clone(),
                capacity: *capacity,
                groups: ledger.groups(name, 0),
            };
            pools = capacities.iter().map(describe).collect();
        })?;
        Ok(pools)
    }

    /// Counting, logging and waking come after the lock is given back. `newcomer` is its Call-ID.
    fn transact<T>(
        &mut self,
        host: &dyn Host,
        now: u64,
        newcomer: &[u8],
        work: impl FnOnce(&mut Books) -> T,
    ) -> Option<T> {
        self.refresh(host);
        // A large policy takes seconds to compile. If this fails, so does the work, which reports it.
        let _ = self.instance.start();
        let (mut work, mut done) = (Some(work), None);
        let stored = self.store.transact(&mut |ledger| {
            let (engine, settings, link) = (&mut self.instance, self.settings, self.seat.link());
            let (transfers, aftermath) = (&self.shared.transfers, Aftermath::default());
            let mut books = Books { engine, ledger, settings, link, transfers, now, aftermath };
            done = work.take().map(|work| (work(&mut books), books.aftermath));
        });
        let (result, aftermath) = stored.inspect_err(|error| self.report(host, error)).ok().and(done)?;
        aftermath.errors.iter().for_each(|error| self.report(host, error));
        for (pool, order, label) in &aftermath.others {
            self.record_order(host, pool, order, (&label.call_id, label.is_answered), newcomer);
        }
        if let Some(link) = self.seat.link() {
            aftermath.changed.iter().for_each(|pool| link.note_news(pool));
        }
        if aftermath.wake {
            host.wake();
        }
        Some(result)
    }

    fn record_order(
        &self,
        host: &dyn Host,
        pool: &str,
        order: &Order,
        (call_id, is_answered): (&[u8], bool),
        newcomer: &[u8],
    ) {
        host.count(match order.fate {
            Fate::Start if order.reason == steps::ALREADY_ADMITTED => return,
            Fate::Start if order.reason == transfers::TRANSFERRED => Event::PoolTransferred,
            Fate::Start => Event::PoolAdmitted,
            Fate::Wait => Event::PoolQueued,
            Fate::Refuse => Event::PoolRefused,
            Fate::Preempt => Event::PoolPreempted,
        } as usize);
        let line = || {
            let line = Line::new("pool", self.settings.dry_run).text("pool", pool);
            let line = if call_id.is_empty() { line } else { line.text("call_id", call_id) };
            let line = if order.fate == Fate::Preempt { line.text("for_call_id", newcomer) } else { line };
            // An answered call is ended with BYE, and gets no status.
            let status = order.reply.as_ref().filter(|_| !is_answered).map(|reply| reply.status);
            line.word("call", Some(order.id)).word("status", status).text("reason", &order.reason)
        };
        match order.fate {
            Fate::Refuse if self.settings.logs_changes => self.shared.log_limiter.write(host, Level::Notice, line),
            Fate::Start if order.reason == "admitted" && !self.settings.logs_all => {}
            _ if self.settings.logs_changes => line().write(host, Level::Notice),
            _ => {}
        }
    }
}
