//! Poisson arrivals with exponential holding times, through the component and the servers' own ledger.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use anyhow::{Result, bail};
use indicatif::ProgressBar;
use rph_core::Fate;
use rph_enforcer::pools::{Holder, Newcomer, Order};
use rph_enforcer::{Enforcer, Host, Level};
use serde::Serialize;

const SECOND: f64 = 1e6;
/// The pool starts empty, so calls within this many mean holding times are not counted.
const WARM_UP: f64 = 10.0;

#[derive(Clone, Serialize)]
pub struct Load {
    pub value: String,
    pub erlangs: f64,
    pub units: u32,
}

pub struct Traffic<'a> {
    pub pool: &'a str,
    pub loads: &'a [Load],
    /// In seconds.
    pub hold: f64,
    pub calls: u64,
    pub seed: u64,
}

/// Each offered call is completed, refused, timed out or preempted.
#[derive(Clone, Default, Serialize)]
pub struct Figures {
    pub offered: u64,
    pub completed: u64,
    pub refused: u64,
    pub timed_out: u64,
    pub preempted: u64,
    pub queued: u64,
    /// In seconds, over all calls that got a line.
    pub mean_wait: f64,
    pub longest_wait: f64,
}

struct Live {
    /// None during the warm-up.
    load: Option<usize>,
    hold: u64,
    has_waited: bool,
}

#[derive(Default)]
struct Run {
    now: u64,
    live: HashMap<u64, Live>,
    hang_ups: BinaryHeap<Reverse<(u64, u64)>>,
    figures: Vec<Figures>,
}

#[derive(Default)]
struct Server {
    is_woken: Cell<bool>,
    failure: Cell<Option<String>>,
}

impl Host for Server {
    fn log(&self, level: Level, line: &str) {
        if level == Level::Error {
            self.failure.set(Some(line.into()));
        }
    }

    fn count(&self, _: usize) {}

    fn wake(&self) {
        self.is_woken.set(true);
    }
}

impl Load {
    pub fn values(&self) -> &str {
        if self.value == "none" { "" } else { &self.value }
    }
}

impl Figures {
    pub fn percent(&self, count: u64) -> f64 {
        100.0 * count as f64 / self.offered.max(1) as f64
    }
}

impl Traffic<'_> {
    fn erlangs(&self) -> f64 {
        self.loads.iter().map(|load| load.erlangs).sum()
    }

    pub fn fits_the_clock(&self) -> bool {
        self.calls as f64 * self.hold / self.erlangs() * SECOND < 1e18
    }

    /// The same seed offers the same calls to any policy.
    pub fn offer(&self, enforcer: &mut Enforcer, bar: &ProgressBar) -> Result<Vec<Figures>> {
        let (mut random, server, erlangs) = (fastrand::Rng::with_seed(self.seed), Server::default(), self.erlangs());
        let mut run = Run { figures: vec![Figures::default(); self.loads.len()], ..Run::default() };
        let (mut arrival, mut number, mut left, mut deadline) = (0.0, 0u64, self.calls, None);
        loop {
            let hang_up = run.hang_ups.peek().map(|Reverse((at, _))| *at);
            // Calls keep coming until the last counted one is over, or it would be safe from preemption.
            if left == 0
                && run.figures.iter().all(|it| it.offered == it.completed + it.refused + it.timed_out + it.preempted)
            {
                return Ok(run.finish());
            }
            run.now = [hang_up, deadline].into_iter().flatten().fold(arrival as u64, u64::min);
            if hang_up == Some(run.now) {
                let number = run.hang_ups.pop().map_or(0, |Reverse((_, number))| number);
                enforcer.release(&server, number, None, run.now);
                run.end(number, |figures| &mut figures.completed);
            } else if deadline != Some(run.now) {
                let mut share = random.f64() * erlangs;
                let is_chosen = |(_, load): &(usize, &Load)| (share -= load.erlangs, share < 0.0).1;
                let Some((index, load)) = self.loads.iter().enumerate().find(is_chosen) else { continue };
                let mut exponential = |mean: f64| -mean * SECOND * (1.0 - random.f64()).ln();
                let counts = left > 0 && arrival >= WARM_UP * self.hold * SECOND;
                (number, arrival) = (number + 1, arrival + exponential(self.hold / erlangs));
                run.live.insert(
                    number,
                    Live { load: counts.then_some(index), hold: exponential(self.hold) as u64, has_waited: false },
                );
                if let Some(figures) = run.figures.get_mut(index).filter(|_| counts) {
                    (figures.offered, left) = (figures.offered + 1, left - 1);
                    bar.inc(1);
                }
                let (holder, call_id) = (Holder { dialog: number, transaction: 0 }, &number.to_le_bytes());
                let (values, units) = (load.values(), load.units);
                let call = Newcomer { values, units, call_id, from_tag: b"", cseq: 1, holder, can_wait: true };
                for order in enforcer.admit(&server, self.pool, &call, run.now)? {
                    if order.fate == Fate::Wait {
                        enforcer.parked(&server, holder);
                    }
                    run.obey(&order);
                }
            }
            if server.is_woken.take() || deadline == Some(run.now) {
                let (orders, next) = enforcer.collect(&server, run.now);
                orders.iter().for_each(|order| run.obey(order));
                deadline = next;
            }
            if let Some(failure) = server.failure.take() {
                bail!("the simulation stopped: {failure}");
            }
        }
    }
}

impl Run {
    fn obey(&mut self, order: &Order) {
        let number = order.holder.dialog;
        let Some(call) = self.live.get_mut(&number) else { return };
        let mut uncounted = Figures::default();
        let figures = call.load.and_then(|load| self.figures.get_mut(load)).unwrap_or(&mut uncounted);
        match order.fate {
            Fate::Start => {
                figures.mean_wait += order.age as f64 / SECOND;
                figures.longest_wait = figures.longest_wait.max(order.age as f64 / SECOND);
                self.hang_ups.push(Reverse((self.now + call.hold, number)));
            }
            Fate::Wait => figures.queued += u64::from(!std::mem::replace(&mut call.has_waited, true)),
            Fate::Refuse if call.has_waited => self.end(number, |figures| &mut figures.timed_out),
            Fate::Refuse => self.end(number, |figures| &mut figures.refused),
            Fate::Preempt => self.end(number, |figures| &mut figures.preempted),
        }
    }

    fn end(&mut self, number: u64, count: fn(&mut Figures) -> &mut u64) {
        if let Some(figures) = self.live.remove(&number).and_then(|call| self.figures.get_mut(call.load?)) {
            *count(figures) += 1;
        }
    }

    /// Until now, `mean_wait` has held the sum.
    fn finish(mut self) -> Vec<Figures> {
        self.figures.iter_mut().for_each(|it| it.mean_wait /= (it.completed + it.preempted).max(1) as f64);
        self.figures
    }
}
