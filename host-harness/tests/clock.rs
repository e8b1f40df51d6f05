//! The time limit's thread. This file has one test, since any other would keep the thread awake.

#![cfg(test)]

mod support;

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use rph_core::{Engine, Request};
use rph_harness::{Fault, Plugin};

/// None until the thread has taken its name.
fn wakings() -> Option<String> {
    let tasks = fs::read_dir("/proc/self/task").unwrap();
    let mut statuses = tasks.map(|task| fs::read_to_string(task.unwrap().path().join("status")).unwrap());
    let status = statuses.find(|status| status.contains("rph-clock"))?;
    status.lines().find(|line| line.starts_with("voluntary_ctxt_switches")).map(str::to_owned)
}

#[test]
fn it_sleeps_while_no_call_comes_and_still_ends_the_next_endless_one() {
    let mut instance = Plugin::new(&support::faulty()).unwrap().instance();
    instance.compile(b"version = 1\norder = ['dsn']").unwrap().unwrap();
    for _ in 0..2 {
        instance.start().unwrap();
        let is_asleep = |_| {
            let before = wakings();
            sleep(Duration::from_secs(1));
            before.is_some() && wakings() == before
        };
        assert!((0..30).any(is_asleep));
        assert_eq!(instance.decide(&Request::new(b"INVITE sip:loop@example.net SIP/2.0\r\n\r\n")), Err(Fault::Timeout));
    }
}
