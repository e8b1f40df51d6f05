//! Admitting calls to pools. The component decides; this keeps the books and passes orders on.

mod ledger;
mod local;
mod steps;

pub use ledger::{Entry, Holder, Key, Label, Ledger, Order, Standing, Store};
pub use local::LocalStore;
use rph_core::{Engine, Fate, Step};
use steps::Books;

use crate::counters::Event;
use crate::log::Line;
use crate::{Enforcer, Error, Host, Level};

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

/// The calls of one pool.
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
        let decided = self.transact(host, now, call.call_id, |books| books.admit(pool, call)).unwrap_or_else(|| {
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
    }

    /// Takes a dialog's call out of one pool, or out of all. It does no harm to say so twice.
    pub fn release(&mut self, host: &dyn Host, dialog: u64, pool: Option<&str>, now: u64) {
        self.transact(host, now, b"", |books| books.release(dialog, pool));
    }

    /// The orders for waiting calls that are due, and when to ask again at the latest.
    ///
    /// Each waiter gets one last order: [`Fate::Start`], or [`Fate::Refuse`], which has no reply if
    /// the call has already ended.
    pub fn collect(&mut self, host: &dyn Host, now: u64) -> (Vec<Order>, Option<u64>) {
        self.transact(host, now, b"", |books| books.collect()).unwrap_or((Vec::new(), Some(now + 1_000_000)))
    }

    /// The pools of the policy, and those that still hold calls.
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
    fn transact<T>(&mut self, host: &dyn Host, now: u64, newcomer: &[u8], work: impl Fn(&mut Books) -> T) -> Option<T> {
        self.refresh(host);
        // A large policy takes seconds to compile. If this fails, so does the work, which reports it.
        let _ = self.instance.start();
        let mut done = None;
        let stored = self.store.transact(&mut |ledger| {
            let mut books = Books::new(&mut self.instance, ledger, self.settings, now);
            done = Some((work(&mut books), books.aftermath));
        });
        let (result, aftermath) = stored.inspect_err(|error| self.report(host, error)).ok().and(done)?;
        aftermath.errors.iter().for_each(|error| self.report(host, error));
        for (pool, order, label) in &aftermath.others {
            self.record_order(host, pool, order, (&label.call_id, label.is_answered), newcomer);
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
