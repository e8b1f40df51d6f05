//! Admissions through a real Redis on loopback.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{JoinHandle, sleep, spawn};
use std::time::{Duration, Instant};

use rph_enforcer::pools::shared::{Keeper, Sharing};
use rph_enforcer::pools::{Holder, Newcomer};
use rph_enforcer::{Enforcer, Memory, now};
use rph_harness::Plugin;

use crate::Quiet;
use crate::real_store::Redis;
use crate::timing::{compare_timed, quartiles, time};

const BATCH: u64 = 20;
const VALUES: [&str; 3] = ["", "dsn.routine", "dsn.priority"];

/// One worker and its keeper.
struct Server {
    enforcer: Enforcer,
    last: u64,
    keeper: Option<JoinHandle<()>>,
    is_stopped: Arc<AtomicBool>,
}

impl Server {
    fn start(plugin: &Plugin, redis: &Redis, name: usize, capacity: u64) -> Self {
        let policy = format!("version = 1\norder = ['dsn']\npool.trunk.capacity = {capacity}");
        let mut enforcer = Enforcer::new(plugin, "policy", policy.as_bytes(), Memory::PRIVATE).unwrap();
        let mut sharing = Sharing::default();
        // A stall of this machine must not turn the rest into admissions without the store.
        sharing.patience = Duration::from_secs(60);
        enforcer.set_name(&name.to_string()).and_then(|()| enforcer.share(sharing)).unwrap();
        let mut keeper = Keeper::new(enforcer.sibling(), Box::new(redis.store()), now).unwrap();
        let is_stopped = Arc::new(AtomicBool::new(false));
        let stops = is_stopped.clone();
        let keeper = Some(spawn(move || {
            while !stops.load(Relaxed) {
                keeper.work(&Quiet)
            }
        }));
        Self { enforcer, last: 0, keeper, is_stopped }
    }

    fn admit(&mut self) {
        self.last += 1;
        let (holder, call_id) = (Holder { dialog: self.last, transaction: 0 }, &self.last.to_le_bytes());
        let values = VALUES[self.last as usize % VALUES.len()];
        let call = Newcomer { values, units: 1, call_id, from_tag: b"tag", cseq: 1, holder, can_wait: true };
        assert_eq!(self.enforcer.admit(&Quiet, "trunk", &call, now()).unwrap()[0].reason, "admitted");
        assert_eq!(self.enforcer.is_store_up(), Some(true));
    }

    fn release_newest(&mut self, count: u64) {
        (0..count).for_each(|back| self.enforcer.release(&Quiet, self.last - back, None, now()));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.is_stopped.store(true, Relaxed);
        self.keeper.take().map(JoinHandle::join);
    }
}

pub fn run(plugin: &Plugin) {
    cost(plugin);
    rate(plugin);
}

/// Two servers hold half of the live calls each, and one of them takes more.
fn cost(plugin: &Plugin) {
    let stores = [Redis::start(), Redis::start()];
    let [mut few, mut many] = [(&stores[0], 100), (&stores[1], 100_000)].map(|(redis, live)| {
        let mut servers = [0, 1].map(|name| Server::start(plugin, redis, name, live + 100));
        servers.iter_mut().for_each(|server| (0..live / 2).for_each(|_| server.admit()));
        move || {
            let [server, _] = &mut servers;
            let spent = time(|| (0..BATCH).for_each(|_| server.admit()));
            server.release_newest(BATCH);
            sleep(Duration::from_millis(1));
            spent
        }
    });
    let mut connection = stores[0].connect().unwrap();
    let mut ping = || time(|| (0..BATCH).for_each(|_| redis::cmd("PING").exec(&mut connection).unwrap()));
    let title = "An admission through Redis";
    compare_timed(title, BATCH as usize, &mut [("one round trip (PING)", &mut ping), ("100 live calls", &mut few)]);
    compare_timed(title, BATCH as usize, &mut [("100 live calls", &mut few), ("100,000 live calls", &mut many)]);
}

/// Each server admits a call and releases it, again and again.
fn rate(plugin: &Plugin) {
    println!("\nOne pool's admissions a second, each with its release");
    let redis = Redis::start();
    for clients in [1, 2, 8] {
        redis.empty();
        let mut servers = Vec::from_iter((0..clients).map(|name| Server::start(plugin, &redis, name, 1000)));
        let cpu_before = cpu_seconds(&redis);
        let rates = Vec::from_iter((0..5).map(|_| {
            let (before, start) = (servers.iter().map(|server| server.last).sum::<u64>(), Instant::now());
            std::thread::scope(|scope| {
                for server in &mut servers {
                    scope.spawn(move || {
                        while start.elapsed() < Duration::from_millis(600) {
                            server.admit();
                            server.release_newest(1);
                        }
                    });
                }
            });
            (servers.iter().map(|server| server.last).sum::<u64>() - before) as f64 / start.elapsed().as_secs_f64()
        }));
        let calls = servers.iter().map(|server| server.last).sum::<u64>() as f64;
        let ([low, median, high], cpu) =
            (quartiles(rates.into_iter()), (cpu_seconds(&redis) - cpu_before) * 1e6 / calls);
        println!(
            "  {clients} clients {median:9.0} ({low:.0}-{high:.0}); the store's processor time: {cpu:.0} us a call"
        );
    }
}

fn cpu_seconds(redis: &Redis) -> f64 {
    let info: redis::InfoDict = redis::cmd("INFO").arg("cpu").query(&mut redis.connect().unwrap()).unwrap();
    ["used_cpu_sys", "used_cpu_user"].iter().map(|name| info.get::<f64>(name).unwrap()).sum()
}
