//! Servers whose keepers and workers all run at once.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use rph_core::Fate;
use rph_enforcer::pools::shared::{Keeper, Sharing};
use rph_enforcer::{Enforcer, Memory, now};

use crate::model::Call;
use crate::real_store::Redis;
use crate::{Errors, admit, enforcer};

const SERVERS: u64 = 4;
const WORKERS: u64 = 3;
const CALLS: u64 = 40;

/// Each round fills the pool from empty, so the servers' margins shrink from half of it to nothing.
#[test]
fn racing_servers_fill_the_pool_exactly() {
    let (redis, host, is_over) = (Redis::start(), Errors::default(), AtomicBool::new(false));
    let mut sharing = Sharing::default();
    sharing.patience = Duration::from_secs(60);
    let mut servers = Vec::from_iter((0..SERVERS).map(|number| {
        let mut server = enforcer("capacity = 300", Memory::PRIVATE);
        server.set_name(&number.to_string()).and_then(|()| server.share(sharing)).unwrap();
        server
    }));
    let rounds = std::thread::scope(|scope| {
        for server in &servers {
            let mut keeper = Keeper::new(server.sibling(), Box::new(redis.store()), now).unwrap();
            let (host, is_over) = (&host, &is_over);
            scope.spawn(move || {
                while !is_over.load(SeqCst) {
                    keeper.work(host)
                }
            });
        }
        let rounds = Vec::from_iter((0..10).map(|_| fill_and_empty(&mut servers, &host)));
        is_over.store(true, SeqCst);
        rounds
    });
    // The last round's releases may be on their way, so only the first is sure to reach the capacity.
    assert!(rounds[0] == 300 && rounds.iter().all(|admitted| *admitted <= 300), "{rounds:?}");
    assert_eq!(host.take(), [""; 0]);
}

fn fill_and_empty(servers: &mut [Enforcer], host: &Errors) -> u32 {
    let admitted = AtomicU32::new(0);
    std::thread::scope(|scope| {
        for (server, worker) in servers.iter().flat_map(|server| (0..WORKERS).map(move |worker| (server, worker))) {
            let (mut enforcer, admitted) = (server.sibling(), &admitted);
            scope.spawn(move || {
                for number in worker * CALLS + 1..=(worker + 1) * CALLS {
                    let call = Call { rank: 0, units: 1, since: now(), place: 0 };
                    let own = admit(&mut enforcer, host, number, call, false).remove(0);
                    admitted.fetch_add((own.fate == Fate::Start).into(), SeqCst);
                }
            });
        }
    });
    for server in servers {
        (1..=WORKERS * CALLS).for_each(|number| server.release(host, number, None, now()));
    }
    admitted.into_inner()
}
