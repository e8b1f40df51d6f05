//! Any text is a policy that works, or gets diagnostics that are safe to show.

#![no_main]

use rph_core::{Call, Policy, Request, check, compare, render};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    assert!(!render(&check(text), "policy", text).contains(|c: char| c.is_control() && c != '\n'));
    let policy = match Policy::compile(text) {
        Ok(policy) => policy,
        Err(errors) => return assert!(!errors.is_empty()),
    };
    assert_eq!(compare(&policy, &policy), []);
    let invite = b"INVITE sip:911@example.net SIP/2.0\r\nResource-Priority: dsn.flash, esnet.1\r\n\r\n";
    let decision = policy.evaluate(&Request { hints: Request::EXPLAIN, ..Request::new(invite) });
    policy.shed(b"INVITE", decision.rank, u64::MAX, 1);
    for pool in policy.pools() {
        assert!(policy.admit(&pool.name, &decision.values, Call { id: 1, units: 1, since: 0 }, &[]).is_some());
    }
});
