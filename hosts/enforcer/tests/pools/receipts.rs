//! Format 1 of a receipt, which dialogs in users' databases hold.

use rph_core::Fate;
use rph_enforcer::Memory;
use rph_enforcer::pools::Survivor;

use crate::model::Call;
use crate::network::Network;
use crate::real_store::Redis;
use crate::{Errors, admit, enforcer, ledger};

fn survivors<'a>(receipts: &[&'a str]) -> Vec<Survivor<'a>> {
    receipts.iter().zip(1..).map(|(receipt, dialog)| Survivor { dialog, receipt, call_id: b"" }).collect()
}

#[test]
fn a_stored_receipt_gives_back_its_units_and_its_rank() {
    let (mut server, host) = (enforcer("capacity = 4, protect = ['esnet']", Memory::PRIVATE), Errors::default());
    server.set_name("udp:[::1]:5060").unwrap();
    let receipts = [
        "1;udp:[::1]:5060~0123456789ab;trunk,9,2,esnet.1, drsn.routine;spare,10,1,",
        "1;udp:[::1]:5060~0123456789ab;trunk,8,1,",
        // The second dialog of a spiral.
        "1;udp:[::1]:5060~0123456789ab;trunk,8,1,",
        "1;udp:[::1]:5060~0123456789ab;trunk,7,1,",
    ];
    assert_eq!(server.restore(&host, &survivors(&receipts), 0).restored.len(), 4);
    let pools = server.occupancy(&host).unwrap();
    let held = |it: &rph_enforcer::pools::Occupancy| it.groups.iter().map(|group| group.held).sum::<u64>();
    assert_eq!(Vec::from_iter(pools.iter().map(|it| (&*it.name, held(it)))), [("spare", 1), ("trunk", 4)]);
    let orders = admit(&mut server, &host, 5, Call { rank: 4, units: 1, since: 0, place: 0 }, true);
    let fates = Vec::from_iter(orders.iter().map(|order| (order.holder.dialog, order.fate)));
    assert_eq!(fates, [(2, Fate::Preempt), (3, Fate::Preempt), (5, Fate::Start)]);
    let rest = server.release_receipt(&host, 1, receipts[0], Some("trunk"), 0);
    assert_eq!(rest, "1;udp:[::1]:5060~0123456789ab;spare,10,1,");
}

#[test]
fn a_garbled_or_foreign_receipt_counts_nothing() {
    let (mut server, host) = (enforcer("capacity = 4", Memory::PRIVATE), Errors::default());
    let receipts = [
        "",
        "1",
        "2;rph~0;trunk,1,1,",
        "1;other~0;trunk,1,1,",
        "1;rph~0;trunk,1,1",
        "1;rph~0;trunk,1,0,",
        "1;rph~0;trunk,-1,1,",
        "1;rph~0;trunk,18446744073709551615,1,",
    ];
    assert_eq!((server.restore(&host, &survivors(&receipts), 0).restored.len(), ledger(&mut server)), (0, (0, 0)));
    assert_eq!(server.restore(&host, &survivors(&["1;rph~0;trunk,1,1,"]), 0).restored.len(), 1);
}

#[test]
fn a_bye_elsewhere_frees_no_other_call_of_the_same_number() {
    let (redis, host) = (Redis::start(), Errors::default());
    let mut network = Network::new("capacity = 4".into(), Some(&redis));
    let receipts = ["1;server-0~a;trunk,2000000000000000,1,", "1;server-0~b;trunk,2000000000000000,2,"];
    let now = network.now();
    assert_eq!(network.workers[0].restore(&host, &survivors(&receipts), now).restored.len(), 2);
    network.pass(1_000_000);
    // The second call got a new number, so only the end of its dialog on the heir frees it.
    for (receipt, held) in [(receipts[1], 3), (receipts[0], 2)] {
        network.workers[1].release_receipt(&host, 9, receipt, None, now);
        network.pass(1_000_000);
        assert_eq!(network.ledgers(), (held, 0));
    }
}
