//! Seeded property tests of the real component. `RPH_CASES=1000000` makes the long run.

#![cfg(test)]

mod border;
mod case;
mod generate;
mod generate_border;
mod model;
mod model_border;
mod model_rights;
mod peers;
mod shortcuts;
mod tokens;

use std::collections::BTreeSet;
use std::sync::LazyLock;

use fastrand::Rng;
use generate::{Grant, Policy, Request};
use model::{Model, Outcome};
use rph_core::message::apply_edits;
use rph_core::{Decision, Engine, Fact};
use rph_harness::{COMPONENT, Instance, Plugin};

const REQUESTS_A_POLICY: u64 = 100;

static PLUGIN: LazyLock<Plugin> = LazyLock::new(|| Plugin::new(COMPONENT).unwrap());

fn seeds() -> impl Iterator<Item = Rng> {
    let cases = std::env::var("RPH_CASES").map_or(100_000, |cases| cases.parse().unwrap());
    (0..cases / REQUESTS_A_POLICY).map(Rng::with_seed)
}

fn load(policy: &Policy) -> Instance {
    let mut instance = PLUGIN.instance();
    instance.compile(policy.text().as_bytes()).unwrap().unwrap();
    instance
}

fn decide(instance: &mut Instance, request: &Request, message: &[u8]) -> Decision {
    let mut facts = request.facts.list();
    facts.extend(request.dialog_value.map(|value| Fact::new(Fact::DIALOG_VALUES, value)));
    let hints = request.facts.hints | if request.can_challenge { 0 } else { rph_core::Request::NO_CHALLENGE };
    let (source, user) = (request.source.parse().ok(), request.user.map(str::as_bytes));
    instance.evaluate(&rph_core::Request { message, source, user, hints, facts: &facts }).unwrap()
}

/// The values that a message carries, and the rest of it, as the most lenient next hop would read it.
fn read_leniently(message: &[u8]) -> (Vec<String>, String) {
    let text = String::from_utf8_lossy(message);
    let (head, body) = text.split_once("\r\n\r\n").unwrap_or((&text, ""));
    let folds = [
        ("\r\n ", "\u{1}"),
        ("\r\n\t", "\u{2}"),
        ("\r ", "\u{2}"),
        ("\n ", "\u{2}"),
        ("\r\t", "\u{2}"),
        ("\n\t", "\u{2}"),
    ];
    let (mut values, mut others) = (Vec::new(), Vec::new());
    for line in folds
        .iter()
        .fold(head.to_owned(), |head, (fold, mark)| head.replace(fold, mark))
        .split(['\r', '\n'])
        .filter(|it| !it.is_empty())
    {
        let plain = line.to_lowercase().replace([' ', '\t', '\u{1}', '\u{2}'], "");
        match plain.strip_prefix("resource-priority:").filter(|_| !line.starts_with(['\u{1}', '\u{2}'])) {
            Some(list) => values.extend(list.split(',').map(String::from)),
            None => others.push(line.replace('\u{1}', "\r\n ")),
        }
    }
    values.sort_unstable();
    (values, format!("{}\r\n\r\n{body}", others.join("\r\n")))
}

#[test]
fn the_component_agrees_with_the_model() {
    let mut reasons = BTreeSet::new();
    for mut rng in seeds() {
        let policy = Policy::new(&mut rng);
        let mut instance = load(&policy);
        for _ in 0..REQUESTS_A_POLICY {
            let request = Request::new(&mut rng);
            let (message, others) = request.text(&mut rng);
            let decision = decide(&mut instance, &request, message.as_bytes());
            let (values, rest) = read_leniently(&apply_edits(message.as_bytes(), &decision.edits).unwrap());
            let forward = Outcome::Forward(values, decision.selected, decision.rank);
            let actual = decision.reply.map_or(forward, |reply| Outcome::Reply(reply.status));
            assert_eq!(actual, Model(&policy, &request).outcome(), "{}\n{message}\n{request:?}", policy.text());
            assert_eq!(rest, others, "all else leaves byte for byte");
            reasons.insert(decision.reason);
        }
    }
    assert_eq!(reasons.len(), 19, "every reason that these inputs can have must come up: {reasons:?}");
}

#[test]
fn no_value_of_ours_leaves_without_a_right_however_the_message_is_mangled() {
    for mut rng in seeds() {
        // Without conditions, mangling cannot change the caller's rights.
        let mut policy = Policy::new(&mut rng);
        policy.grants.iter_mut().for_each(|grant| grant.when = Default::default());
        policy.marks.iter_mut().for_each(|mark| mark.when = Default::default());
        let mut instance = load(&policy);
        for _ in 0..REQUESTS_A_POLICY {
            let request = Request::new(&mut rng);
            let mut message = request.text(&mut rng).0.replace("Resource-Priority: ets.0\r\n", "").into_bytes();
            for _ in 0..rng.usize(1..4) {
                let breaks = Vec::from_iter((0..message.len() - 4).filter(|at| b"\r\n:,".contains(&message[*at])));
                let at = generate::pick(&mut rng, &breaks) + rng.usize(..2);
                let text = generate::pick(
                    &mut rng,
                    &["", "\r", "\n", " ", "\0", ":", "\r\n", "\nResource-Priority:dsn.flash"],
                );
                message.splice(at..at + rng.usize(..2), text.bytes());
            }
            let decision = decide(&mut instance, &request, &message);
            let (model, leaving) = (Model(&policy, &request), apply_edits(&message, &decision.edits).unwrap());
            for value in read_leniently(&leaving).0.iter().filter(|_| decision.reply.is_none()) {
                let is_sound =
                    value.split('.').filter(|part| !part.is_empty()).count() == 2 && !value.contains([';', ':', '\0']);
                let shown = || format!("{}\n{}\n{}", policy.text(), message.escape_ascii(), leaving.escape_ascii());
                assert!(is_sound && (model.rank(value) == 0 || model.is_allowed(value)), "{value}: {}", shown());
            }
        }
    }
}

#[test]
fn policies_that_diff_finds_equal_decide_alike() {
    let mut verdicts = [0, 0];
    for mut rng in seeds() {
        let old = Policy::new(&mut rng);
        let (mut new, other) = (old.clone(), Policy::new(&mut rng));
        rng.shuffle(&mut new.grants);
        rng.shuffle(&mut new.trusted_peers);
        let same_grants = new.grants.clone();
        let same_marks = new.marks.clone();
        assert_eq!(load(&new).compare(old.text().as_bytes()).unwrap().unwrap(), [], "reordering is no change");
        // A small edit, which may or may not matter.
        match rng.u8(..6) {
            0 => drop(new.grants.pop()),
            1 => rng.shuffle(&mut new.marks),
            2 => new.grants.extend(
                same_grants
                    .into_iter()
                    .zip(other.grants)
                    .take(1)
                    .map(|(ours, theirs)| Grant { when: theirs.when, ..ours }),
            ),
            3 => new.marks.extend(same_marks.into_iter().take(1)),
            4 => new.trusted_peers = other.trusted_peers,
            _ => {
                (new.order, new.strict) =
                    (if old.grants.len() + old.marks.len() == 0 { other.order } else { old.order }, other.strict)
            }
        }
        let (mut before, mut after) = (load(&old), load(&new));
        let is_equal = after.compare(old.text().as_bytes()).unwrap().unwrap().is_empty();
        verdicts[usize::from(is_equal)] += 1;
        for _ in 0..if is_equal { REQUESTS_A_POLICY } else { 0 } {
            let request = Request::new(&mut rng);
            let message = request.text(&mut rng).0;
            let [was, is] = [&mut before, &mut after].map(|instance| decide(instance, &request, message.as_bytes()));
            assert_eq!(was, is, "{}\n{}\n{message}", old.text(), new.text());
        }
    }
    assert!(verdicts.iter().all(|count| *count > 100), "{verdicts:?}");
}
