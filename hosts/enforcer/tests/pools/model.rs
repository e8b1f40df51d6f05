//! What the servers would know from their orders alone, and what they may never be told.

use std::collections::{BTreeMap, BTreeSet};

use rph_core::Fate;
use rph_enforcer::pools::Order;

/// By rank, from none up.
pub const VALUES: [&str; 8] = [
    "",
    "drsn.routine",
    "ets.4",
    "esnet.1",
    "drsn.flash",
    "ets.0",
    "drsn.flash-override",
    "drsn.flash-override-override",
];
const PROTECTED: usize = 3;
const RESERVED_FROM: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub rank: usize,
    pub units: u32,
    pub since: u64,
    pub place: usize,
}

#[derive(Default)]
pub struct Model {
    pub capacity: u32,
    pub reserve: u32,
    /// False while a server decides within its share, which can leave an excess.
    pub is_whole: bool,
    pub active: BTreeMap<u64, Call>,
    pub waiting: BTreeMap<u64, Call>,
    pub preempted: BTreeSet<u64>,
    pub reasons: BTreeSet<String>,
}

impl Model {
    pub fn totals(&self) -> (u64, usize) {
        (self.held_below(usize::MAX).into(), self.waiting.len())
    }

    fn held_below(&self, rank: usize) -> u32 {
        self.active.values().filter(|call| call.rank < rank).map(|call| call.units).sum()
    }

    pub fn fits(&self, call: Call) -> bool {
        self.held_below(usize::MAX) + call.units <= self.capacity
            && (call.rank >= RESERVED_FROM
                || self.held_below(RESERVED_FROM) + call.units <= self.capacity - self.reserve)
    }

    fn has_excess(&self) -> bool {
        !self.fits(Call { rank: 0, units: 0, since: 0, place: 0 })
    }

    pub fn obey(&mut self, orders: Vec<Order>) {
        for Order { holder, fate, reason, .. } in orders {
            if fate == Fate::Preempt {
                assert!(!self.is_whole, "a victim is ended before its newcomer goes on");
                assert_ne!(self.preempt(holder.dialog).rank, PROTECTED);
            } else if fate != Fate::Wait {
                let call = self.waiting.remove(&holder.dialog).expect("a waiter gets one last order");
                if fate == Fate::Start && !self.preempted.contains(&holder.dialog) {
                    self.start(holder.dialog, call, false);
                }
            }
            self.reasons.insert(reason);
        }
    }

    fn preempt(&mut self, number: u64) -> Call {
        assert!(self.preempted.insert(number), "no call is preempted twice");
        // A server that loses the store may start a waiter in its share, and end it before the model has heard.
        self.active.remove(&number).or(self.waiting.get(&number).copied().filter(|_| !self.is_whole)).unwrap()
    }

    fn start(&mut self, number: u64, call: Call, replaces_excess: bool) {
        assert!(
            self.fits(call) || replaces_excess || !self.is_whole,
            "neither the capacity nor the reserve is exceeded"
        );
        self.active.insert(number, call);
    }

    pub fn obey_for_newcomer(&mut self, number: u64, call: Call, mut orders: Vec<Order>) {
        let (own, had_excess) = (orders.pop().unwrap(), self.has_excess());
        let overtakes = self.waiting.values().any(|waiter| waiter.rank >= call.rank) && own.reason == "admitted";
        assert!(!(overtakes && self.is_whole), "no newcomer overtakes an equal or higher waiter");
        let victims = Vec::from_iter(orders.iter().map(|order| self.preempt(order.holder.dialog)));
        let freed: u32 = victims.iter().map(|victim| victim.units).sum();
        for victim in &victims {
            let is_outranked = victim.rank < call.rank || victim.rank == VALUES.len() - 1 && call.rank == victim.rank;
            assert!(is_outranked, "{victim:?} is ended for {call:?}");
            assert!(victim.rank != PROTECTED && VALUES[call.rank].starts_with("drsn") && own.fate == Fate::Start);
            // Beyond the four units of a class that a server lists, others cannot know its calls' sizes.
            assert!(freed - victim.units < call.units || call.units > 4, "no call is ended needlessly");
        }
        match own.fate {
            Fate::Start => self.start(number, call, had_excess && own.reason == "preempting" && freed > 0),
            Fate::Wait => drop(self.waiting.insert(number, call)),
            _ => assert!(!(self.is_whole && self.waiting.is_empty() && self.fits(call)), "a call that fits is let in"),
        }
        self.reasons.insert(own.reason);
    }
}
