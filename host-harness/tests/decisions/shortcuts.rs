//! The cheap answers against `evaluate`.

use std::collections::BTreeMap;

use fastrand::Rng;
use rph_core::{Action, Decision, Engine, Fact, Request};

use crate::{REQUESTS_A_POLICY, generate, load, seeds};

fn mangle(message: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.usize(..message.len());
    message.splice(at..=at, generate::pick(rng, &["", "\r", "\n", " ", ",", "\r\n", "X"]).bytes());
}

#[test]
fn screen_gives_the_decision_of_evaluate_or_none() {
    let mut seen = BTreeMap::<_, u32>::new();
    for mut rng in seeds() {
        let policy = generate::Policy::new(&mut rng);
        let mut instance = load(&policy);
        let ordering = instance.ordering().unwrap();
        // An answer refers to the policy's ordering, whatever a script has built.
        instance.build_ordering(&[vec!["mcpttq".into()]], &[]).unwrap().unwrap();
        for _ in 0..REQUESTS_A_POLICY {
            let sample = generate::Request::new(&mut rng);
            let mut message = sample.text(&mut rng).0.into_bytes();
            if rng.u8(..4) == 0 {
                mangle(&mut message, &mut rng);
            }
            let (source, user) = (sample.source.parse().ok(), sample.user.map(str::as_bytes));
            let request = Request { message: &message, source, user, hints: rng.u32(..256) & !12, facts: &[] };
            let (full, case) = (instance.evaluate(&request).unwrap(), || format!("{}\n{request:?}", policy.text()));
            let screened = instance.screen(&request).unwrap().decision(&ordering);
            assert!(screened.as_ref().is_none_or(|it| *it == full), "{screened:?} for {full:?}: {}", case());
            assert_eq!(instance.decide(&request).unwrap(), full, "{}", case());
            *seen.entry(screened.map(|it| (it.value_list().count(), it.reason))).or_default() += 1;

            let request = Request { hints: request.hints | Request::TRACE, ..request };
            let (full, quick) = (instance.evaluate(&request).unwrap(), instance.decide(&request).unwrap());
            let is_unchanged = full.action == Action::Forward && full.edits.is_empty();
            assert!(quick == full || is_unchanged && quick == Decision { details: Vec::new(), ..full }, "{}", case());
        }
    }
    for kind in [(0, "no-header"), (1, "granted"), (2, "granted"), (1, "marked"), (0, "unauthorized")] {
        assert!(seen.contains_key(&Some((kind.0, kind.1.into()))), "no {kind:?} among {seen:?}");
    }
}

#[test]
fn no_caller_turns_out_to_have_more_than_the_possible_rank() {
    let (mut raised, mut ruled_out) = (0, 0);
    for mut rng in seeds() {
        let policy = generate::Policy::new(&mut rng);
        let mut instance = load(&policy);
        for _ in 0..REQUESTS_A_POLICY {
            let sample = generate::Request::new(&mut rng);
            let (message, facts) = (sample.text(&mut rng).0, sample.facts.list());
            let (source, hints) = (sample.source.parse().ok(), Request::ENFORCES_ALL);
            let arrived = Request { source, hints, ..Request::new(message.as_bytes()) };
            let standing = instance.standing(&arrived).unwrap().unwrap();
            let is_looked_up = |fact: &Fact| [Fact::GROUP, Fact::ENTITLED, Fact::FROM_PEER].contains(&&*fact.name);
            let facts = &Vec::from_iter(facts.into_iter().filter(is_looked_up));
            let known = instance.evaluate(&Request { user: sample.user.map(str::as_bytes), facts, ..arrived }).unwrap();
            let case = || format!("{standing:?}, {known:?}\n{}\n{message}\n{sample:?}", policy.text());
            let uncounted = Request { hints: hints & !Request::COUNTS_REQUESTS, ..arrived };
            assert_eq!(standing.rank, instance.evaluate(&uncounted).unwrap().rank, "{}", case());
            assert!(known.rank <= standing.possible_rank, "{}", case());
            raised += u32::from(known.rank > standing.rank);
            ruled_out += u32::from(standing.possible_rank == 0 && message.contains("Resource-Priority"));
        }
    }
    assert!(raised > 100 && ruled_out > 100, "{raised} were raised, and {ruled_out} claims ruled out");
}
