//! Enters the component's steps in the ledger.

use std::collections::BTreeSet;

use rph_core::{Call, Engine, Fate, Reply, SharedCalls, Step};
use rph_harness::Instance;

use super::questions::{self, Calls, Verdict};
use super::shared::Link;
use super::{Arrival, Entry, Holder, Label, Ledger, Order, Standing, Transfers};
use crate::Error;
use crate::decide::unavailable;
use crate::reload::Settings;

pub(super) const ALREADY_ADMITTED: &str = "already-admitted";
pub(super) const ENDED: &str = "ended";
/// Enough for forks and spirals; a caller who repeats an INVITE's identifiers gains no more.
pub(super) const MOST_COPIES: usize = 8;

/// The ledger and the component, for the length of one transaction.
pub(super) struct Books<'a> {
    pub engine: &'a mut Instance,
    pub ledger: &'a mut dyn Ledger,
    pub settings: Settings,
    /// Present if the pools are shared.
    pub link: Option<&'a Link>,
    pub transfers: &'a Transfers,
    pub now: u64,
    pub aftermath: Aftermath,
}

#[derive(Default)]
pub(super) struct Aftermath {
    pub errors: Vec<Error>,
    /// Orders for other calls than the newcomer, each with its pool.
    pub others: Vec<(String, Order, Label)>,
    pub wake: bool,
    /// The shared pools that the store must hear of.
    pub changed: Vec<String>,
}

impl Books<'_> {
    pub(super) fn admit(&mut self, pool: &str, arrival: &Arrival) -> Result<Vec<Order>, Error> {
        if arrival.holder.dialog == 0 {
            let step = self.fall_back(0, Error::NoDialog);
            return Ok(vec![self.order(&step, Call { id: 0, units: 0, since: self.now }, arrival.holder)]);
        }
        if let Some(order) = self.admit_copy(pool, arrival) {
            return Ok(vec![order]);
        }
        // A waiter's time may be up, or a reload may have made room.
        self.advance(pool);
        let call = Call { id: self.next_id(), units: arrival.units, since: self.now };
        let (ledger, link) = (&*self.ledger, self.link);
        let verdict = match questions::admit(self.engine, pool, arrival, call, |units| calls(ledger, link, pool, units))
        {
            Ok(Some(verdict)) => verdict,
            Ok(None) => return Err(Error::NoSuchPool(rph_core::text::brief(pool))),
            Err(fault) => without_verdict(call, self.fall_back(call.id, fault.into())),
        };
        self.note_change(pool);
        Ok(self.settle(pool, arrival, verdict))
    }

    /// Enters a verdict. Gives the orders to carry out at once, with the newcomer's own last.
    pub(super) fn settle(&mut self, pool: &str, newcomer: &Arrival, verdict: Verdict) -> Vec<Order> {
        let (Verdict { call, class, others, mut own }, key) = (verdict, newcomer.key);
        // In a dry run every call goes on, and the ledger says what is really there.
        let standing = match own.fate {
            Fate::Wait if !self.settings.dry_run => Standing::Waiting,
            Fate::Refuse if !self.settings.dry_run => return vec![self.order(&own, call, newcomer.holder)],
            _ => Standing::Active,
        };
        if let Err(error) = self.ledger.insert(pool, &class, Entry { call, key, standing }, newcomer.holder) {
            own = self.fall_back(call.id, error);
            return vec![self.order(&own, call, newcomer.holder)];
        }
        self.ledger.set_call_id(pool, call.id, &newcomer.call_id);
        let mut orders = Vec::new();
        for step in &others {
            if self.settings.dry_run {
                let order = self.order(step, Call { id: step.id, ..call }, Holder::default());
                self.aftermath.others.push((pool.to_owned(), order, self.ledger.label(pool, step.id)));
            } else {
                orders.extend(self.enter(pool, step).unwrap_or_default());
            }
        }
        let order = self.order(&own, call, newcomer.holder);
        if let (Standing::Waiting, Some(interval)) = (standing, own.repeat_after) {
            let posted = self.ledger.post(pool, &order, self.now.saturating_add(interval), Some(interval.max(1)));
            self.aftermath.errors.extend(posted.err());
        }
        // A victim may have held more than the newcomer takes.
        if !others.is_empty() {
            self.advance(pool);
        }
        orders.push(order);
        orders
    }

    pub(super) fn next_id(&mut self) -> u64 {
        self.link.map_or_else(|| self.ledger.next_id(), |link| link.next_id(self.now))
    }

    pub(super) fn release(&mut self, dialog: u64, only: Option<&str>) {
        for pool in self.ledger.pools().iter().filter(|pool| only.is_none_or(|only| only == *pool)) {
            if self.ledger.has_waiters(pool) {
                self.ledger.calls_of(pool, dialog).into_iter().for_each(|id| self.ledger.note_wait(pool, id, self.now));
            }
            let (shared, left) = (self.ledger.shared_calls(pool, dialog), self.ledger.leave(pool, dialog));
            shared.into_iter().for_each(|id| self.rank_anew(pool, id));
            for (entry, holder) in left.iter().filter(|(entry, _)| entry.standing == Standing::Waiting) {
                let order = self.order(&step(entry.call.id, Fate::Refuse, ENDED, None), entry.call, *holder);
                self.post(pool, &order);
            }
            if !left.is_empty() {
                self.note_change(pool);
                self.advance(pool);
            }
        }
        self.settle_transfers();
    }

    /// Takes out active calls that have ended, or that another server counts.
    pub(super) fn forget(&mut self, pool: &str, calls: &[u64]) {
        for id in calls {
            if self.ledger.kept(pool, *id).is_some_and(|kept| kept.entry.standing == Standing::Active) {
                self.ledger.remove(pool, *id);
            }
        }
        self.advance(pool);
    }

    pub(super) fn collect(&mut self) -> (Vec<Order>, Option<u64>) {
        let parting = self.settle_transfers();
        let deadline = self.ledger.pools().iter().filter_map(|pool| self.advance(pool)).chain(parting).min();
        self.aftermath.wake = false;
        let (orders, next_due) = self.ledger.collect(self.now);
        (orders, deadline.into_iter().chain(next_due).min())
    }

    /// The order for a call that the pool has already. A copy of one that still waits cannot be its
    /// spiral: it is a fork that has merged.
    pub(super) fn admit_copy(&mut self, pool: &str, newcomer: &Arrival) -> Option<Order> {
        let entry = self.ledger.find(pool, newcomer.key)?;
        let (id, holder) = (entry.call.id, newcomer.holder);
        let joined = (entry.standing == Standing::Active).then(|| {
            let class = self.class_of(pool, &newcomer.values)?.unwrap_or_default();
            self.ledger.join(pool, id, &class, holder, MOST_COPIES)
        });
        let step = match joined {
            Some(Ok(true)) => {
                self.rank_anew(pool, id);
                step(id, Fate::Start, ALREADY_ADMITTED, None)
            }
            Some(Err(error)) => self.fall_back(id, error),
            _ => step(id, Fate::Refuse, "merged", Some(Reply::new(482, "Loop Detected"))),
        };
        Some(self.order(&step, entry.call, holder))
    }

    /// A call has the values of all its present dialogs: one that a spiral turns into an emergency
    /// call is protected, and a copy's values end with the copy.
    pub(super) fn rank_anew(&mut self, pool: &str, id: u64) {
        let classes = self.ledger.own_classes(pool, id);
        let values =
            BTreeSet::from_iter(classes.iter().flat_map(|class| class.split(", ")).filter(|it| !it.is_empty()));
        let moved = self
            .class_of(pool, &Vec::from_iter(values).join(", "))
            .and_then(|class| class.map_or(Ok(()), |class| self.ledger.move_to_class(pool, id, &class)));
        self.aftermath.errors.extend(moved.err());
        self.note_change(pool);
        // It may have left the units outside a reserve.
        self.advance(pool);
    }

    pub(super) fn class_of(&mut self, pool: &str, values: &str) -> Result<Option<String>, Error> {
        let admission = self.engine.admit(pool, values, Call { id: 0, units: 1, since: self.now }, &[])?;
        Ok(admission.map(|admission| admission.class))
    }

    /// Serves and times out a pool's waiters. Gives the time at which to do so again.
    pub(super) fn advance(&mut self, pool: &str) -> Option<u64> {
        while self.ledger.has_waiters(pool) {
            let calls = calls(self.ledger, self.link, pool, 0);
            // A reload has begun a dry run, in which nobody waits.
            if self.settings.dry_run {
                self.note_change(pool);
                self.enter(pool, &step(calls.first_waiters().min()?, Fate::Start, "dequeued", None))?;
                continue;
            }
            // The keeper sees the other servers' waiters too.
            if self.link.is_some_and(Link::is_usable) {
                return None;
            }
            let step = match questions::advance(self.engine, pool, &calls, self.now) {
                Ok(progress) if progress.step.is_none() => return progress.wake_at,
                Ok(progress) => progress.step?,
                // The next waiter is for a later transaction, which restarts the component without the lock.
                Err(fault) => {
                    let step = self.fall_back(calls.first_waiters().min()?, fault.into());
                    self.note_change(pool);
                    return self.enter(pool, &step).map(|_| self.now);
                }
            };
            self.note_change(pool);
            self.enter(pool, &step)?;
        }
        None
    }

    pub(super) fn note_change(&mut self, pool: &str) {
        if self.link.is_some() {
            self.aftermath.changed.push(pool.to_owned());
        }
    }

    /// Enters a step for a call in the ledger. Gives the orders to carry out at once: those for
    /// active calls. A waiter's are posted.
    pub(super) fn enter(&mut self, pool: &str, step: &Step) -> Option<Vec<Order>> {
        let label = self.ledger.label(pool, step.id);
        if step.fate != Fate::Wait {
            self.ledger.note_wait(pool, step.id, self.now);
        }
        let (entry, holders) = match step.fate {
            Fate::Start => self.ledger.start(pool, step.id)?,
            Fate::Refuse | Fate::Preempt => self.ledger.remove(pool, step.id)?,
            Fate::Wait => return None,
        };
        let mut orders = Vec::from_iter(holders.into_iter().map(|holder| self.order(step, entry.call, holder)));
        self.aftermath.others.extend(orders.iter().map(|order| (pool.to_owned(), order.clone(), label.clone())));
        if entry.standing == Standing::Waiting {
            orders.drain(..).for_each(|order| self.post(pool, &order));
        }
        Some(orders)
    }

    pub(super) fn post(&mut self, pool: &str, order: &Order) {
        self.aftermath.errors.extend(self.ledger.post(pool, order, self.now, None).err());
        self.aftermath.wake = true;
    }

    #[cold]
    pub(super) fn fall_back(&mut self, id: u64, error: Error) -> Step {
        self.aftermath.errors.push(error);
        failed(id, self.settings)
    }

    pub(super) fn order(&self, step: &Step, call: Call, holder: Holder) -> Order {
        let (reason, reply, age) = (step.reason.clone(), step.reply.clone(), self.now.saturating_sub(call.since));
        Order { id: call.id, holder, fate: step.fate, reason, reply, age }
    }
}

/// This server's calls: the whole pool, or with a link its share of it.
fn calls(ledger: &dyn Ledger, link: Option<&Link>, pool: &str, units: u64) -> Calls {
    let groups = ledger.groups(pool, units);
    match link {
        Some(link) => Calls::Shared(SharedCalls { groups, stranded: Vec::new(), share: Some(link.share(pool)) }),
        None => Calls::Own(groups),
    }
}

pub(super) fn without_verdict(call: Call, own: Step) -> Verdict {
    Verdict { call, class: String::new(), others: Vec::new(), own }
}

/// What a call gets when no decision can be made or kept.
pub(super) fn failed(id: u64, settings: Settings) -> Step {
    match settings.rejects_on_failure {
        true => step(id, Fate::Refuse, "failure", Some(unavailable())),
        false => step(id, Fate::Start, "failure", None),
    }
}

pub(super) fn step(id: u64, fate: Fate, reason: &str, reply: Option<Reply>) -> Step {
    Step { id, fate, reason: reason.to_owned(), reply, repeat_after: None }
}
