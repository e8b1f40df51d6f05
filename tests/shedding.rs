//! Shedding at a fixed rate.

#![cfg(test)]

use rph_core::Policy;

#[test]
fn a_level_from_a_slower_rate_sheds_nothing_at_the_new_one() {
    let at =
        |rate| Policy::compile(format!("version = 1\norder = ['ets']\noverload.rate = {rate}").as_bytes()).unwrap();
    let (slow, fast) = (at(2), at(1000));
    let meter = (0..100).fold(0, |meter, _| slow.shed(b"INVITE", 0, meter, 0).meter);
    assert!(slow.shed(b"INVITE", 0, meter, 0).reply.is_some());
    assert_eq!(fast.shed(b"INVITE", 0, meter, 1_000_000).reply, None);
}

#[test]
fn a_host_that_cannot_measure_its_load_holds_a_slow_servers_rate() {
    let policy = Policy::compile(b"version = 1\norder = ['ets']\n[overload]").unwrap();
    let (mut meter, mut served) = (0, 0);
    for millisecond in 0..10_000 {
        let shedding = policy.shed(b"INVITE", 0, meter, millisecond * 1000);
        (meter, served) = (shedding.meter, served + u32::from(shedding.reply.is_none()));
    }
    assert_eq!(served, 10 * 100 + 19);
}
