//! The ledger and the real component under seeded arrivals, departures and cancels.

#![cfg(test)]
#![allow(unsafe_code, reason = "one test lends the ledger an allocator that runs out")]

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_void;
use std::sync::LazyLock;

use fastrand::Rng;
use rph_core::Fate;
use rph_enforcer::pools::{Holder, Newcomer, Order};
use rph_enforcer::{Enforcer, Host, Level, Memory};
use rph_harness::{COMPONENT, Plugin};

static PLUGIN: LazyLock<Plugin> = LazyLock::new(|| Plugin::new(COMPONENT).unwrap());

/// By rank, from none up.
const VALUES: [&str; 8] = [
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

#[derive(Default)]
struct Errors(Cell<u32>);

impl Host for Errors {
    fn log(&self, level: Level, _: &str) {
        self.0.set(self.0.get() + u32::from(level == Level::Error));
    }

    fn count(&self, _: usize) {}
}

#[derive(Clone, Copy, Debug)]
struct Call {
    rank: usize,
    units: u32,
    since: u64,
}

/// What a server would know from the orders alone.
#[derive(Default)]
struct Server {
    capacity: u32,
    reserve: u32,
    active: BTreeMap<u64, Call>,
    waiting: BTreeMap<u64, Call>,
    reasons: BTreeSet<String>,
}

fn enforcer(pool: &str, memory: Memory) -> Enforcer {
    let order = Vec::from_iter(VALUES[1..].iter().rev());
    let policy = format!("version = 1\norder = {order:?}\npool.trunk = {{ {pool} }}");
    Enforcer::new(&PLUGIN, "policy", policy.as_bytes(), memory).unwrap()
}

fn admit(enforcer: &mut Enforcer, host: &Errors, number: u64, call: Call, can_wait: bool) -> Vec<Order> {
    let (holder, call_id) = (Holder { dialog: number, transaction: 0 }, &number.to_le_bytes());
    let newcomer =
        Newcomer { values: VALUES[call.rank], units: call.units, call_id, from_tag: b"", cseq: 1, holder, can_wait };
    let orders = enforcer.admit(host, "trunk", &newcomer, call.since).unwrap();
    enforcer.parked(host, holder);
    orders
}

fn ledger(enforcer: &mut Enforcer) -> (u64, usize) {
    let groups = enforcer.occupancy(&Errors::default()).unwrap().remove(0).groups;
    (groups.iter().map(|group| group.held).sum(), groups.iter().map(|group| group.waiting as usize).sum())
}

impl Server {
    fn held_below(&self, rank: usize) -> u32 {
        self.active.values().filter(|call| call.rank < rank).map(|call| call.units).sum()
    }

    fn fits(&self, call: Call) -> bool {
        self.held_below(usize::MAX) + call.units <= self.capacity
            && (call.rank >= RESERVED_FROM
                || self.held_below(RESERVED_FROM) + call.units <= self.capacity - self.reserve)
    }

    fn obey_for_waiter(&mut self, order: Order) {
        let number = order.holder.dialog;
        if order.fate != Fate::Wait {
            let call = self.waiting.remove(&number).expect("a waiter gets one last order");
            if order.fate == Fate::Start {
                self.start(number, call);
            }
        }
        self.reasons.insert(order.reason);
    }

    fn start(&mut self, number: u64, call: Call) {
        assert!(self.fits(call), "neither the capacity nor the reserve is exceeded");
        self.active.insert(number, call);
    }

    fn obey_for_newcomer(&mut self, number: u64, call: Call, mut orders: Vec<Order>) {
        let own = orders.pop().unwrap();
        let victims = Vec::from_iter(orders.iter().map(|order| self.active.remove(&order.holder.dialog).unwrap()));
        for victim in &victims {
            assert!(victim.rank < call.rank || victim.rank == VALUES.len() - 1 && call.rank == victim.rank);
            assert!(victim.rank != PROTECTED && VALUES[call.rank].starts_with("drsn") && own.fate == Fate::Start);
        }
        match own.fate {
            Fate::Start => self.start(number, call),
            Fate::Wait => drop(self.waiting.insert(number, call)),
            _ => {}
        }
        self.reasons.insert(own.reason);
    }
}

#[test]
fn the_pool_keeps_its_promises() {
    let (host, mut reasons) = (Errors::default(), BTreeSet::new());
    for mut rng in (0..300).map(Rng::with_seed) {
        let (capacity, largest) = (rng.u32(1..12), rng.u32(1..4));
        let reserve = rng.u32(..capacity.min(3));
        let reserves =
            Vec::from_iter((reserve > 0).then(|| format!("{{ units = {reserve}, at-least = 'drsn.flash' }}")));
        let pool = format!(
            "capacity = {capacity}, protect = ['esnet'], reserve = [{}], depth = {}, total-depth = {}, max-wait = 20, \
             repeat-182 = 7, queue-ordinary = {}",
            reserves.concat(),
            rng.u32(..4),
            rng.u32(1..8),
            rng.bool(),
        );
        let (mut enforcer, mut now) = (enforcer(&pool, Memory::PRIVATE), 0);
        let mut server = Server { capacity, reserve, ..Server::default() };
        for number in 1..400 {
            // Time passes, with the server collecting as it is told to; then one thing happens.
            now += rng.u64(..3_000_000);
            enforcer.collect(&host, now).0.into_iter().for_each(|order| server.obey_for_waiter(order));
            let leaving = match rng.u8(..10) {
                0..3 => rng.choice(server.active.keys().copied()).inspect(|number| _ = server.active.remove(number)),
                3 => rng.choice(server.waiting.keys().copied()),
                _ => None,
            };
            if let Some(number) = leaving {
                (0..2).for_each(|_| enforcer.release(&host, number, None, now));
            } else {
                let call = Call { rank: rng.usize(..VALUES.len()), units: rng.u32(1..=largest), since: now };
                let orders = admit(&mut enforcer, &host, number, call, rng.u8(..10) > 0);
                let overtakes = server.waiting.values().any(|waiter| waiter.rank >= call.rank);
                assert!(
                    !(overtakes && orders[0].reason == "admitted"),
                    "no newcomer overtakes an equal or higher waiter"
                );
                server.obey_for_newcomer(number, call, orders);
            }
            let (orders, deadline) = enforcer.collect(&host, now);
            orders.into_iter().for_each(|order| server.obey_for_waiter(order));

            assert_eq!(
                ledger(&mut enforcer),
                (server.held_below(usize::MAX).into(), server.waiting.len()),
                "no unit leaks"
            );
            let next = server.waiting.iter().max_by_key(|(number, call)| (call.rank, std::cmp::Reverse(**number)));
            assert!(next.is_none_or(|(_, call)| !server.fits(*call)), "no unit is idle while the next waiter fits");
            assert!(largest > 1 || !server.waiting.values().any(|call| server.fits(*call)));
            for call in server.waiting.values() {
                assert!(deadline.is_some_and(|at| now < at && at <= call.since + 20_000_000), "no waiter is forgotten");
            }
        }
        (1..400).for_each(|number| enforcer.release(&host, number, None, now));
        assert_eq!(ledger(&mut enforcer), (0, 0));
        reasons.append(&mut server.reasons);
    }
    let all = "admitted call-too-large cannot-wait dequeued displaced ended pool-full preempting queue-full queued waited-too-long";
    assert_eq!((Vec::from_iter(reasons).join(" "), host.0.get()), (all.to_owned(), 0));
}

thread_local!(static BLOCKS_LEFT: Cell<u32> = const { Cell::new(u32::MAX) });

unsafe extern "C" fn scarce(size: usize) -> *mut c_void {
    match BLOCKS_LEFT.replace(BLOCKS_LEFT.get().saturating_sub(1)) {
        0 => std::ptr::null_mut(),
        // SAFETY: any size may be asked for.
        _ => unsafe { libc::malloc(size) },
    }
}

#[test]
fn without_shared_memory_a_call_goes_on_and_the_ledger_stays_sound() {
    for blocks in 0..7 {
        BLOCKS_LEFT.set(u32::MAX);
        // SAFETY: the two are malloc and free.
        let (mut enforcer, host) =
            (enforcer("capacity = 1", unsafe { Memory::new(scarce, libc::free) }), Errors::default());
        let call = Call { rank: 1, units: 1, since: 0 };
        BLOCKS_LEFT.set(blocks);
        let own = admit(&mut enforcer, &host, 1, call, true).remove(0);
        assert_eq!((own.fate, &*own.reason, host.0.get()), (Fate::Start, "failure", 1));
        BLOCKS_LEFT.set(u32::MAX);
        assert_eq!(admit(&mut enforcer, &host, 2, call, true)[0].reason, "admitted");
        assert_eq!(ledger(&mut enforcer), (1, 0));
    }
}
