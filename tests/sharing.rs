//! The rules for a pool that several servers share.

#![cfg(test)]

use rph_core::{Call, Group, Policy, Share, SharedCalls};

const NEWCOMER: u64 = 1000;

fn policy(pool: &str) -> Policy {
    Policy::compile(format!("version = 1\norder = ['dsn']\npool.trunk = {{ {pool} }}").as_bytes()).unwrap()
}

/// Calls of one unit each, with these numbers.
fn group(class: &str, ids: std::ops::Range<u64>) -> Group {
    let newest_active = Vec::from_iter(ids.rev().map(|id| Call { id, units: 1, since: 0 }));
    Group { class: class.into(), held: newest_active.len() as u64, newest_active, ..Group::default() }
}

fn steps(policy: &Policy, values: &str, units: u32, calls: &SharedCalls) -> Vec<(u64, String)> {
    let admission = policy.admit_shared("trunk", values, Call { id: NEWCOMER, units, since: 0 }, calls).unwrap();
    admission.steps.into_iter().map(|step| (step.id, step.reason)).collect()
}

/// How many calls with these values a server lets in, beginning with none.
fn limit(policy: &Policy, values: &str, (held, held_elsewhere, servers): (u64, u64, u32)) -> u64 {
    let share = Some(Share { held, held_elsewhere, servers });
    let calls = |count| SharedCalls { groups: vec![group(values, 0..count)], stranded: Vec::new(), share };
    (0..1000).find(|count| steps(policy, values, 1, &calls(*count))[0].1 != "admitted").unwrap()
}

#[test]
fn a_share_is_what_was_held_and_an_equal_part_of_what_was_free() {
    let policy = policy("capacity = 100");
    let shares = [(50, 30, 2), (30, 50, 2), (0, 0, 3), (70, 60, 2), (0, 100, 2), (0, 0, 0), (u64::MAX, u64::MAX, 1)];
    assert_eq!(shares.map(|share| limit(&policy, "", share)), [60, 40, 33, 70, 1, 100, 100]);
}

#[test]
fn a_reserve_shrinks_with_the_share() {
    let policy = policy("capacity = 100, reserve = [{ units = 5, at-least = 'dsn.flash' }]");
    assert_eq!(["", "dsn.flash"].map(|values| limit(&policy, values, (0, 0, 2))), [47, 50]);
}

#[test]
fn no_call_is_ended_for_an_excess() {
    let calls = SharedCalls { groups: vec![group("", 0..3), group("", 3..5)], ..SharedCalls::default() };
    let expected = [(4, "preempted".into()), (NEWCOMER, "preempting".into())];
    assert_eq!(steps(&policy("capacity = 2"), "dsn.flash", 1, &calls), expected);
}

#[test]
fn stranded_calls_count_and_are_preempted_last() {
    let (groups, stranded) = (vec![group("dsn.immediate", 0..1)], vec![group("", 1..3)]);
    let (policy, calls) = (policy("capacity = 3"), SharedCalls { groups, stranded, share: None });
    let ids = |values, units| Vec::from_iter(steps(&policy, values, units, &calls).into_iter().map(|step| step.0));
    assert_eq!(steps(&policy, "", 1, &calls), [(NEWCOMER, "pool-full".into())]);
    assert_eq!(ids("dsn.flash", 1), [0, NEWCOMER]);
    assert_eq!(ids("dsn.flash", 2), [0, 2, NEWCOMER]);
    assert_eq!(ids("dsn.priority", 1), [2, NEWCOMER]);
}
