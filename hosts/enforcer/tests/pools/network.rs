//! The servers under test, in virtual time: one with several workers, or several with a store.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rph_core::Fate;
use rph_enforcer::pools::shared::{Keeper, Sharing, Usage};
use rph_enforcer::pools::{Order, Survivor};
use rph_enforcer::{Enforcer, Memory};

use crate::model::Call;
use crate::real_store::Redis;
use crate::wiring::{Board, Break, Socket, Wire};
use crate::{Errors, admit, enforcer, ledger};

pub const PLACES: usize = 3;
const HEARTBEAT: u64 = 250_000;

/// The servers' clocks are days apart, and the store's runs in real time.
fn skew(server: usize) -> u64 {
    server as u64 * 1_000_000_000_000
}

pub struct Network<'a> {
    pool: String,
    redis: Option<&'a Redis>,
    /// Where a call can come in.
    pub workers: Vec<Enforcer>,
    /// For each server: the enforcer that collects, and with a store its keeper.
    servers: Vec<(Enforcer, Option<Keeper>)>,
    board: Arc<Mutex<Board>>,
    clock: Arc<AtomicU64>,
    orders: Vec<Order>,
    pub deadline: Option<u64>,
    pub host: Errors,
}

impl<'a> Network<'a> {
    pub fn new(pool: String, redis: Option<&'a Redis>) -> Self {
        redis.inspect(|redis| redis.empty());
        let board = Arc::new(Mutex::new(Board::default()));
        board.lock().unwrap().sockets.resize_with(PLACES, Socket::default);
        let (workers, servers, orders, clock, host) = Default::default();
        let mut network = Self { pool, redis, workers, servers, board, clock, orders, deadline: None, host };
        network.servers = (0..if redis.is_some() { PLACES } else { 1 }).map(|server| network.start(server)).collect();
        network.hire_workers();
        network.pass(HEARTBEAT);
        network
    }

    fn start(&self, place: usize) -> (Enforcer, Option<Keeper>) {
        let mut enforcer = enforcer(&self.pool, Memory::PRIVATE);
        enforcer.set_name(&format!("server-{place}")).unwrap();
        let keeper = self.redis.map(|redis| {
            let mut sharing = Sharing::default();
            // Only the faults of the test make a server give up on the store.
            (sharing.patience, sharing.grace) = (Duration::from_secs(20), Duration::from_secs(10));
            // All draw the same tag, and their clocks move in steps, so their calls' numbers often clash.
            let next_seed = fastrand::u64(..);
            fastrand::seed(0);
            enforcer.share(sharing).unwrap();
            fastrand::seed(next_seed);
            let (wire, clock) = (Wire { store: redis.store(), board: self.board.clone(), place }, self.clock.clone());
            Keeper::new(enforcer.sibling(), Box::new(wire), move || clock.load(SeqCst) + skew(place)).unwrap()
        });
        (enforcer, keeper)
    }

    fn hire_workers(&mut self) {
        self.workers = (0..PLACES).map(|place| self.servers[self.server_of(place)].0.sibling()).collect();
    }

    pub fn server_of(&self, place: usize) -> usize {
        place % self.servers.len()
    }

    pub fn now(&self) -> u64 {
        self.clock.load(SeqCst)
    }

    /// Whether all servers decide on the whole pool.
    pub fn is_whole(&self) -> bool {
        !self.is_broken() && self.servers.iter().all(|(it, _)| it.is_store_up() != Some(false))
    }

    pub fn is_broken(&self) -> bool {
        self.board.lock().unwrap().sockets.iter().any(|socket| socket.broken.is_some())
    }

    /// With the victims on other servers before the rest.
    pub fn admit(&mut self, number: u64, call: Call, can_wait: bool) -> Vec<Order> {
        if self.redis.is_none() {
            return admit(&mut self.workers[call.place], &self.host, number, call, can_wait);
        }
        let call = Call { since: call.since + skew(call.place), ..call };
        let (mut workers, host) = (std::mem::take(&mut self.workers), self.host.clone());
        let own = std::thread::scope(|scope| {
            let worker = scope.spawn(|| admit(&mut workers[call.place], &host, number, call, can_wait));
            while !worker.is_finished() {
                self.settle();
                std::thread::yield_now();
                // It may be waiting for a server that is cut off.
                if self.is_broken() && !worker.is_finished() {
                    std::thread::sleep(Duration::from_micros(200));
                    self.clock.fetch_add(HEARTBEAT, SeqCst);
                }
            }
            worker.join().unwrap()
        });
        self.workers = workers;
        let is_whole = self.is_whole();
        self.orders.extract_if(.., |order| is_whole && order.fate == Fate::Preempt).chain(own).collect()
    }

    pub fn release(&mut self, place: usize, number: u64) {
        let now = self.now() + skew(self.server_of(place));
        self.workers[place].release(&self.host, number, None, now);
    }

    pub fn pass(&mut self, time: u64) {
        let end = self.now() + time;
        self.settle();
        while self.now() < end {
            self.clock.store(end.min(self.now() + 3 * HEARTBEAT), SeqCst);
            self.settle();
        }
    }

    pub fn take_orders(&mut self) -> Vec<Order> {
        self.settle();
        std::mem::take(&mut self.orders)
    }

    fn settle(&mut self) {
        self.come_to_rest();
        // A server that enters a pool looks for the others' answers on its clock, which stands still here.
        while self.board.lock().unwrap().ring_those_who_entered() {
            self.come_to_rest();
        }
    }

    fn come_to_rest(&mut self) {
        for _ in 0..1000 {
            let (now, exchanges, mut is_busy) = (self.now(), self.board.lock().unwrap().exchanges, false);
            for (server, (enforcer, keeper)) in self.servers.iter_mut().enumerate() {
                let now = now + skew(server);
                is_busy |= keeper.as_mut().is_some_and(|keeper| keeper.tend(&self.host) <= now);
                let orders;
                (orders, self.deadline) = enforcer.collect(&self.host, now);
                for victim in orders.iter().filter(|order| order.fate == Fate::Preempt) {
                    enforcer.carried_out(&self.host, victim.holder.dialog);
                }
                is_busy |= !orders.is_empty();
                self.orders.extend(orders);
            }
            if !is_busy && self.board.lock().unwrap().exchanges == exchanges {
                return;
            }
        }
        panic!("the servers come to rest");
    }

    pub fn set_wire(&mut self, place: usize, broken: Option<Break>) {
        self.board.lock().unwrap().sockets[place].broken = broken;
    }

    /// The server dies, and comes back with these dialogs.
    pub fn restart(&mut self, server: usize, dialogs: &[u64]) {
        let receipts = Vec::from_iter(dialogs.iter().map(|it| (*it, self.servers[server].0.receipt(&self.host, *it))));
        self.servers[server] = self.start(server);
        self.hire_workers();
        let survivors =
            receipts.iter().rev().map(|(dialog, receipt)| Survivor { dialog: *dialog, receipt, call_id: b"" });
        let (survivors, now) = (Vec::from_iter(survivors), self.now() + skew(server));
        for expected in [dialogs, &[]] {
            assert_eq!(Vec::from_iter(self.servers[server].0.restore(&self.host, &survivors, now).restored), expected);
        }
    }

    /// The units held and the calls waiting, in all ledgers.
    pub fn ledgers(&mut self) -> (u64, usize) {
        let all = self.servers.iter_mut().map(|(enforcer, _)| ledger(enforcer));
        all.fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1))
    }

    /// The same, as the store has them.
    pub fn stored(&self) -> Option<(u64, usize)> {
        let pools = self.redis?.store().pools().unwrap();
        let (used, waiting) = Usage::total(&pools[0].classes());
        Some((used, waiting as usize))
    }
}
