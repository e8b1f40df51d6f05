//! The overload meter across a reload.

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
