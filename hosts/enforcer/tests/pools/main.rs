//! The ledger and the real component under seeded arrivals, departures, cancels and faults: on the
//! embedded store, and on a real Redis.

#![cfg(test)]
#![allow(unsafe_code, reason = "one test lends the ledger an allocator that runs out")]

mod model;
mod network;
mod races;
mod real_store;
mod receipts;
mod wiring;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::ffi::c_void;
use std::sync::{Arc, LazyLock, Mutex};

use fastrand::Rng;
use model::{Call, Model, VALUES};
use network::{Network, PLACES};
use real_store::Redis;
use rph_core::Fate;
use rph_enforcer::pools::{Holder, Newcomer, Order};
use rph_enforcer::{Enforcer, Host, Level, Memory};
use rph_harness::{COMPONENT, Plugin};
use wiring::Break;

static PLUGIN: LazyLock<Plugin> = LazyLock::new(|| Plugin::new(COMPONENT).unwrap());

/// The errors in the log, but for the store's changes of state.
#[derive(Clone, Default)]
struct Errors(Arc<Mutex<Vec<String>>>);

impl Errors {
    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

impl Host for Errors {
    fn log(&self, level: Level, line: &str) {
        if level == Level::Error && !line.starts_with("event=store") {
            self.0.lock().unwrap().push(line.to_owned());
        }
    }

    fn count(&self, _: usize) {}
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

#[test]
fn the_pool_keeps_its_promises_on_the_embedded_store() {
    keeps_its_promises(300, None);
}

#[test]
fn the_pool_keeps_its_promises_on_redis() {
    keeps_its_promises(40, Some(&Redis::start()));
}

/// RPH_TEST_SEEDS asks for more seeds.
fn keeps_its_promises(seeds: u64, redis: Option<&Redis>) {
    let seeds = std::env::var("RPH_TEST_SEEDS").map_or(seeds, |seeds| seeds.parse().unwrap());
    let reasons = BTreeSet::from_iter((0..seeds).flat_map(|seed| run(seed, redis)));
    let all = "admitted call-too-large cannot-wait dequeued displaced ended pool-full preempting queue-full queued waited-too-long";
    assert_eq!(Vec::from_iter(reasons.into_iter().filter(|reason| reason != "preempted")).join(" "), all);
}

fn run(seed: u64, redis: Option<&Redis>) -> BTreeSet<String> {
    println!("seed {seed}");
    let mut rng = Rng::with_seed(seed);
    let (capacity, largest) =
        (rng.u32(1..if seed % 4 == 3 { 60 } else { 12 }), rng.u32(1..if seed % 4 == 3 { 9 } else { 4 }));
    let reserve = rng.u32(..capacity.min(3));
    let reserves = Vec::from_iter((reserve > 0).then(|| format!("{{ units = {reserve}, at-least = 'drsn.flash' }}")));
    let pool = format!(
        "capacity = {capacity}, protect = ['esnet'], reserve = [{}], depth = {}, total-depth = {}, max-wait = 20, \
         repeat-182 = 7, queue-ordinary = {}",
        reserves.concat(),
        rng.u32(..4),
        rng.u32(1..8),
        rng.bool(),
    );
    let (mut network, mut model) = (Network::new(pool, redis), Model { capacity, reserve, ..Model::default() });
    for number in 1..400 {
        // Time may pass, which brings every server's view up to date; then one thing happens.
        model.is_whole = network.is_whole();
        network.pass(if rng.bool() { rng.u64(..4_000_000) } else { 0 });
        model.obey(network.take_orders());
        match rng.u8(..100) {
            0..38 => {
                let calls = if rng.u8(..4) == 0 { &model.waiting } else { &model.active };
                if let Some((&number, call)) = rng.choice(calls.iter()) {
                    (0..2).for_each(|_| network.release(call.place, number));
                    model.active.remove(&number);
                }
            }
            38..44 => disturb(&mut network, &mut model, &mut rng, redis),
            _ => {
                let (rank, units, place) = (rng.usize(..VALUES.len()), rng.u32(1..=largest), rng.usize(..PLACES));
                let call = Call { rank, units, since: network.now(), place };
                let orders = network.admit(number, call, rng.u8(..10) > 0);
                model.obey_for_newcomer(number, call, orders);
            }
        }
        model.obey(network.take_orders());
        check(&mut network, &model, largest, redis.is_some());
    }
    heal(&mut network);
    (1..400).for_each(|number| (0..PLACES).for_each(|place| network.release(place, number)));
    network.pass(11_000_000);
    assert_eq!((network.ledgers(), network.stored().unwrap_or_default()), ((0, 0), (0, 0)));
    assert_eq!(network.host.take(), [""; 0]);
    model.reasons
}

fn disturb(network: &mut Network, model: &mut Model, rng: &mut Rng, redis: Option<&Redis>) {
    let place = rng.usize(..PLACES);
    match (redis, rng.u8(..4)) {
        _ if network.is_broken() => {
            redis.filter(|_| rng.bool()).inspect(|redis| redis.empty());
            heal(network);
            model.obey(network.take_orders());
            assert!(network.is_whole(), "the servers find back to the store");
            assert_eq!(network.stored(), Some(model.totals()), "they enter their calls again");
        }
        (Some(redis), 0) => redis.empty(),
        (Some(_), kind @ 1..3) => {
            let broken = Some(if rng.bool() { Break::Requests } else { Break::Answers });
            (0..PLACES).filter(|it| kind == 1 || *it == place).for_each(|it| network.set_wire(it, broken));
            model.is_whole = false;
        }
        _ => {
            // Its last run is known by the store alone, so all must have seen what that holds.
            network.pass(1_000_000);
            model.obey(network.take_orders());
            let server = network.server_of(place);
            let is_its = |call: &Call| network.server_of(call.place) == server;
            model.waiting.retain(|_, call| !is_its(call));
            let dialogs = Vec::from_iter(model.active.iter().filter(|(_, call)| is_its(call)).map(|(it, _)| *it));
            network.restart(server, &dialogs);
            network.pass(1_000_000);
        }
    }
}

fn heal(network: &mut Network) {
    (0..PLACES).for_each(|place| network.set_wire(place, None));
    (0..4).for_each(|_| network.pass(300_000));
}

fn check(network: &mut Network, model: &Model, largest: u32, is_shared: bool) {
    assert_eq!(network.ledgers(), model.totals(), "no unit leaks");
    if !model.is_whole {
        return;
    }
    let next = model.waiting.iter().max_by_key(|(number, call)| (call.rank, std::cmp::Reverse(**number)));
    assert!(next.is_none_or(|(_, call)| !model.fits(*call)), "no unit is idle while the next waiter fits");
    assert!(largest > 1 || !model.waiting.values().any(|call| model.fits(*call)));
    // With a store, the keepers mind the time.
    let deadline = if is_shared { Some(network.now() + 1) } else { network.deadline };
    for call in model.waiting.values() {
        let is_minded = deadline.is_some_and(|at| network.now() < at && at <= call.since + 20_000_000);
        assert!(is_minded, "no waiter is forgotten");
    }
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
        let call = Call { rank: 1, units: 1, since: 0, place: 0 };
        BLOCKS_LEFT.set(blocks);
        let own = admit(&mut enforcer, &host, 1, call, true).remove(0);
        assert_eq!((own.fate, &*own.reason, host.take().len()), (Fate::Start, "failure", 1));
        BLOCKS_LEFT.set(u32::MAX);
        assert_eq!(admit(&mut enforcer, &host, 2, call, true)[0].reason, "admitted");
        assert_eq!(ledger(&mut enforcer), (1, 0));
    }
}
