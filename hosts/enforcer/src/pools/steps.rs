//! Asks the component, and enters its steps in the ledger.

use std::collections::BTreeSet;

use rph_core::{Admission, Call, Engine, Fate, Reply, Step};
use rph_harness::{Fault, Instance};

use super::{Entry, Holder, Key, Label, Ledger, Newcomer, Order, Standing};
use crate::Error;
use crate::decide::{check_reply, unavailable};
use crate::reload::Settings;

pub(super) const ALREADY_ADMITTED: &str = "already-admitted";
pub(super) const ENDED: &str = "ended";
/// Enough for forks and spirals; a caller who repeats an INVITE's identifiers gains no more.
const MOST_COPIES: usize = 8;
/// More of a Call-ID than a log line shows.
const KEPT_CALL_ID_BYTES: usize = 128;

/// The ledger and the component, for the length of one transaction.
pub(super) struct Books<'a> {
    engine: &'a mut Instance,
    ledger: &'a mut dyn Ledger,
    settings: Settings,
    now: u64,
    pub aftermath: Aftermath,
}

#[derive(Default)]
pub(super) struct Aftermath {
    pub errors: Vec<Error>,
    /// Orders for other calls than the newcomer, each with its pool.
    pub others: Vec<(String, Order, Label)>,
    pub wake: bool,
}

impl<'a> Books<'a> {
    pub(super) fn new(engine: &'a mut Instance, ledger: &'a mut dyn Ledger, settings: Settings, now: u64) -> Self {
        Self { engine, ledger, settings, now, aftermath: Aftermath::default() }
    }

    pub(super) fn admit(&mut self, pool: &str, newcomer: &Newcomer) -> Result<Vec<Order>, Error> {
        if newcomer.holder.dialog == 0 {
            let step = self.fall_back(0, Error::NoDialog);
            return Ok(vec![self.order(&step, Call { id: 0, units: 0, since: self.now }, newcomer.holder)]);
        }
        let key = Key::new(newcomer.call_id, newcomer.from_tag, newcomer.cseq);
        if let Some(entry) = self.ledger.find(pool, key) {
            return Ok(vec![self.admit_again(pool, entry, newcomer)]);
        }
        // A waiter's time may be up, or a reload may have made room.
        self.advance(pool);
        let call = Call { id: self.ledger.next_id(), units: newcomer.units, since: self.now };
        let (class, others, mut own) = match self.ask(pool, newcomer, call) {
            Ok(Some(answer)) => answer,
            Ok(None) => return Err(Error::NoSuchPool(rph_core::text::brief(pool))),
            Err(fault) => (String::new(), Vec::new(), self.fall_back(call.id, fault.into())),
        };
        // In a dry run every call goes on, and the ledger says what is really there.
        let standing = match own.fate {
            Fate::Wait if !self.settings.dry_run => Standing::Waiting,
            Fate::Refuse if !self.settings.dry_run => return Ok(vec![self.order(&own, call, newcomer.holder)]),
            _ => Standing::Active,
        };
        if let Err(error) = self.ledger.insert(pool, &class, Entry { call, key, standing }, newcomer.holder) {
            own = self.fall_back(call.id, error);
            return Ok(vec![self.order(&own, call, newcomer.holder)]);
        }
        self.ledger.set_call_id(pool, call.id, newcomer.call_id.get(..KEPT_CALL_ID_BYTES).unwrap_or(newcomer.call_id));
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
        Ok(orders)
    }

    pub(super) fn release(&mut self, dialog: u64, only: Option<&str>) {
        for pool in self.ledger.pools().iter().filter(|pool| only.is_none_or(|only| only == *pool)) {
            let (shared, left) = (self.ledger.shared_calls(pool, dialog), self.ledger.leave(pool, dialog));
            shared.into_iter().for_each(|id| self.rank_anew(pool, id));
            for (entry, holder) in left.iter().filter(|(entry, _)| entry.standing == Standing::Waiting) {
                let order = self.order(&step(entry.call.id, Fate::Refuse, ENDED, None), entry.call, *holder);
                self.post(pool, &order);
            }
            if !left.is_empty() {
                self.advance(pool);
            }
        }
    }

    pub(super) fn collect(&mut self) -> (Vec<Order>, Option<u64>) {
        let deadline = self.ledger.pools().iter().filter_map(|pool| self.advance(pool)).min();
        self.aftermath.wake = false;
        let (orders, next_due) = self.ledger.collect(self.now);
        (orders, deadline.into_iter().chain(next_due).min())
    }

    /// A copy of a call that still waits cannot be its spiral: it is a fork that has merged.
    fn admit_again(&mut self, pool: &str, entry: Entry, newcomer: &Newcomer) -> Order {
        let (id, holder) = (entry.call.id, newcomer.holder);
        let joined = (entry.standing == Standing::Active).then(|| {
            let class = self.class_of(pool, newcomer.values)?.unwrap_or_default();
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
        self.order(&step, entry.call, holder)
    }

    /// A call has the values of all its present dialogs: one that a spiral turns into an emergency
    /// call is protected, and a copy's values end with the copy.
    fn rank_anew(&mut self, pool: &str, id: u64) {
        let classes = self.ledger.own_classes(pool, id);
        let values =
            BTreeSet::from_iter(classes.iter().flat_map(|class| class.split(", ")).filter(|it| !it.is_empty()));
        let moved = self
            .class_of(pool, &Vec::from_iter(values).join(", "))
            .and_then(|class| class.map_or(Ok(()), |class| self.ledger.move_to_class(pool, id, &class)));
        self.aftermath.errors.extend(moved.err());
        // It may have left the units outside a reserve.
        self.advance(pool);
    }

    fn class_of(&mut self, pool: &str, values: &str) -> Result<Option<String>, Error> {
        let admission = self.engine.admit(pool, values, Call { id: 0, units: 1, since: self.now }, &[])?;
        Ok(admission.map(|admission| admission.class))
    }

    /// The class, the steps for other calls, and the newcomer's own.
    fn ask(&mut self, pool: &str, newcomer: &Newcomer, call: Call) -> Result<Option<(String, Vec<Step>, Step)>, Fault> {
        let (mut listed, mut call) = (0, call);
        loop {
            let groups = self.ledger.groups(pool, listed);
            let Some(Admission { class, mut steps }) = self.engine.admit(pool, newcomer.values, call, &groups)? else {
                return Ok(None);
            };
            steps.iter().flat_map(|step| &step.reply).try_for_each(check_reply)?;
            match steps.pop() {
                None if groups.iter().any(|group| group.held > listed) => {
                    listed = listed.saturating_mul(8).max(call.units.max(1).into());
                }
                // The refusal is the component's to word, so ask for more than any pool has.
                Some(own) if own.fate == Fate::Wait && !newcomer.can_wait && call.units < u32::MAX => {
                    call.units = u32::MAX;
                }
                Some(own) if own.id == call.id && (own.fate == Fate::Start || own.reply.is_some()) => {
                    let reason = if call.units == newcomer.units { own.reason } else { "cannot-wait".into() };
                    return Ok(Some((class, steps, Step { reason, ..own })));
                }
                _ => return Err(Fault::Trap("it gives no answer for the call".into())),
            }
        }
    }

    /// Serves and times out a pool's waiters. Gives the time at which to do so again.
    fn advance(&mut self, pool: &str) -> Option<u64> {
        while self.ledger.has_waiters(pool) {
            let groups = self.ledger.groups(pool, 0);
            let firsts = || groups.iter().filter_map(|group| Some(group.first_waiter?.id));
            // A reload has begun a dry run, in which nobody waits.
            if self.settings.dry_run {
                self.enter(pool, &step(firsts().min()?, Fate::Start, "dequeued", None))?;
                continue;
            }
            let answer = self.engine.advance(pool, &groups, self.now).and_then(|progress| {
                progress.step.iter().flat_map(|step| &step.reply).try_for_each(check_reply)?;
                let moves =
                    |step: &Step| [Fate::Start, Fate::Refuse].contains(&step.fate) && firsts().any(|id| id == step.id);
                match progress.step.as_ref().is_none_or(moves) {
                    true => Ok(progress),
                    false => Err(Fault::Trap("it moves no waiting call".into())),
                }
            });
            let step = match answer {
                Ok(progress) if progress.step.is_none() => return progress.wake_at,
                Ok(progress) => progress.step?,
                // The next waiter is for a later transaction, which restarts the component without the lock.
                Err(fault) => {
                    let step = self.fall_back(firsts().min()?, fault.into());
                    return self.enter(pool, &step).map(|_| self.now);
                }
            };
            self.enter(pool, &step)?;
        }
        None
    }

    /// Enters a step for a call in the ledger. Gives the orders to carry out at once: those for
    /// active calls. A waiter's are posted.
    fn enter(&mut self, pool: &str, step: &Step) -> Option<Vec<Order>> {
        let label = self.ledger.label(pool, step.id);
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

    fn post(&mut self, pool: &str, order: &Order) {
        self.aftermath.errors.extend(self.ledger.post(pool, order, self.now, None).err());
        self.aftermath.wake = true;
    }

    #[cold]
    fn fall_back(&mut self, id: u64, error: Error) -> Step {
        self.aftermath.errors.push(error);
        failed(id, self.settings)
    }

    fn order(&self, step: &Step, call: Call, holder: Holder) -> Order {
        let (reason, reply, age) = (step.reason.clone(), step.reply.clone(), self.now.saturating_sub(call.since));
        Order { id: call.id, holder, fate: step.fate, reason, reply, age }
    }
}

/// What a call gets when no decision can be made or kept.
pub(super) fn failed(id: u64, settings: Settings) -> Step {
    match settings.rejects_on_failure {
        true => step(id, Fate::Refuse, "failure", Some(unavailable())),
        false => step(id, Fate::Start, "failure", None),
    }
}

fn step(id: u64, fate: Fate, reason: &str, reply: Option<Reply>) -> Step {
    Step { id, fate, reason: reason.to_owned(), reply, repeat_after: None }
}
