//! Facts, quotas and attributes: the component against the model.

use std::collections::{BTreeMap, BTreeSet};

use rph_core::Engine;

use crate::case::{before_routing, details, edited, for_each_case, is_ambiguous};
use crate::generate::{Grant, Policy, Request};
use crate::generate_border::{CALLS_COUNTED, EXPLAIN, REQUESTS_COUNTED, Table};
use crate::model::{Model, Outcome, namespace};
use crate::{REQUESTS_A_POLICY, decide, load, read_leniently, seeds};

#[test]
fn requests_are_decided_as_in_the_model() {
    for_each_case(|case| {
        let model @ Model(_, request) = case.model;
        let (message, written) = (request.text(case.rng).0, model.written());
        let decision = decide(case.instance, &before_routing(request), message.as_bytes());
        let (values, rest) = read_leniently(edited(&message, &decision).as_bytes());
        assert_eq!(rest, read_leniently(message.as_bytes()).1, "{}", case.shown(&message));

        if is_ambiguous(&written, |value| model.meaning_in_request(value)) {
            let is_within_call = |value: &str| {
                model.capped(model.0.order.concat().into_iter().find(|it| *it == value).unwrap()) == Some(value)
            };
            let has_right = |value: &String| model.rank(value) == 0 || model.is_allowed(value) || is_within_call(value);
            let namespaces = BTreeSet::from_iter(values.iter().map(|value| namespace(value)));
            let is_sound = values.iter().all(has_right) && namespaces.len() == values.len();
            assert!(decision.reply.is_some() || is_sound, "{values:?}{}", case.shown(&message));
            return case.reaches("an ambiguous translation", true);
        }
        let forward = Outcome::Forward(values.clone(), decision.selected.clone(), decision.rank);
        let actual = decision.reply.as_ref().map_or(forward, |reply| Outcome::Reply(reply.status));
        assert_eq!(actual, model.outcome(), "{}", case.shown(&message));

        let by_level = case.depends_on(|facts| facts.entitled = vec![""]);
        let lacks_level = case.depends_on(|facts| facts.entitled.push("dsn.flash"));
        let is_over = decision.reason == "over-quota";
        let is_refused = actual == Outcome::Reply(403);
        let mut denied = written.iter().filter(|value| model.rank(value) > 0 && !model.is_allowed(value));
        let must_be_over = is_refused && denied.all(|value| model.is_over_quota(value));
        assert!(is_over || !must_be_over, "{}{}", decision.reason, case.shown(&message));
        assert!(!is_over || !request.facts.over_quota.is_empty(), "{}", case.shown(&message));
        for (outcome, holds) in [
            ("a group grants", decision.reason == "granted" && case.depends_on(|facts| facts.groups = vec![""])),
            ("a level grants", decision.reason == "granted" && by_level),
            ("a level marks", written.is_empty() && by_level),
            ("a level lowers", decision.reason == "downgraded" && by_level),
            (
                "a fact spares a challenge",
                is_refused && case.depends_on(|it| (it.groups, it.entitled) = (vec![], vec![])),
            ),
            ("a challenge for a fact", actual == Outcome::Reply(407) && case.depends_on(|it| it.groups.push("Duty"))),
            ("no level", request.facts.entitled.is_empty() && lacks_level),
            ("a null level", request.facts.entitled == ["<null>"] && lacks_level),
            ("a garbled level", request.facts.entitled == ["dsn.flash, ets."] && lacks_level),
            ("over quota, refused", is_over && is_refused),
            ("over quota, forwarded", is_over && decision.reply.is_none()),
            ("requests are not counted", case.depends_on(|facts| facts.hints |= REQUESTS_COUNTED)),
            ("calls are not counted", case.depends_on(|facts| facts.hints |= CALLS_COUNTED)),
            ("translated back", decision.reason == "translated"),
            ("translated back and lowered", decision.reason == "capped" && decision.rank > 0),
            ("translated back and removed", decision.reason == "capped" && values.is_empty()),
        ] {
            case.reaches(outcome, holds);
        }
    });
}

#[test]
fn only_what_needs_a_quota_is_counted() {
    let mut accounts = BTreeMap::new();
    for_each_case(|case| {
        let model @ Model(policy, request) = case.model;
        let message = request.text(case.rng).0;
        let decision = decide(case.instance, request, message.as_bytes());
        let own = decide(case.instance, &before_routing(request), message.as_bytes());
        let leaving = Vec::from_iter(own.value_list().filter(|_| own.reply.is_none()));
        let counted = Vec::from_iter(leaving.iter().filter(|value| model.is_counted(value)));
        let charges = details(&decision, "quota");
        let is_charged = |grant: &&Grant| model.charge(grant).is_some_and(|it| charges.contains(&&*it));
        let charged = Vec::from_iter(policy.grants.iter().filter(is_charged));
        // Of several grants that give a value, any may be the one that is used.
        let is_settled = |value: &str| {
            let mut giving = policy.grants.iter().filter(|grant| model.gives(grant, value));
            giving.any(|grant| is_charged(&grant) || model.charge(grant).is_none())
        };
        let shown = || format!("{charges:?} for {counted:?}{}", case.shown(&message));
        assert!(charged.len() == charges.len() && charged.len() <= counted.len(), "{}", shown());
        assert!(counted.iter().all(|value| is_settled(value)), "{}", shown());
        assert!(charged.iter().all(|grant| counted.iter().any(|value| model.gives(grant, value))), "{}", shown());

        let account = details(&decision, "account");
        assert_eq!(account.len(), usize::from(!charged.is_empty()), "{}", shown());
        if let [account] = *account {
            let caller = model.identity().unwrap_or(request.source.trim_start_matches("::ffff:"));
            assert_eq!(accounts.entry(caller.to_owned()).or_insert(account.to_owned()), account, "{}", shown());
        }
        let has_quota = |value: &&str| policy.grants.iter().any(|it| it.quota.is_some() && model.gives(it, value));
        let is_free = charged.is_empty() && leaving.iter().any(has_quota);
        case.reaches("one grant", charged.len() == 1);
        case.reaches("two grants", charged.len() == 2);
        case.reaches("an address's account", !charged.is_empty() && model.identity().is_none());
        case.reaches("free by its method", is_free && model.is_exempt());
        let is_free = is_free && !model.is_exempt();
        case.reaches("free by a mark", is_free && own.reason == "marked");
        case.reaches("free by its call", is_free && own.selected.as_deref() == request.dialog_value);
        case.reaches(
            "free by another grant",
            is_free && request.method == "INVITE" && !request.has_to_tag && model.marks().is_empty(),
        );
    });
    assert_eq!(BTreeSet::from_iter(accounts.values()).len(), accounts.len(), "callers share an account: {accounts:?}");
}

#[test]
fn attributes_go_by_our_own_values() {
    for_each_case(|case| {
        let model @ Model(_, request) = case.model;
        let message = request.text(case.rng).0;
        let own = decide(case.instance, &before_routing(request), message.as_bytes());
        if own.reply.is_some() {
            return;
        }
        let values = read_leniently(edited(&message, &own).as_bytes()).0;
        let (expected, shown) = (model.attributes(&values), case.shown(&message));
        let actual = case.instance.attributes(&own.values).unwrap().into_iter().map(|it| (it.name, it.value));
        assert_eq!(Vec::from_iter(actual.collect::<BTreeSet<_>>()), Vec::from_iter(expected.clone()), "{shown}");

        let call = request.dialog_value.filter(|it| model.rank(it) > 0).map(String::from);
        let of_call = model.attributes(&[&values, call.as_slice()].concat());
        let written = of_call.iter().filter(|(name, _)| request.facts.hints & EXPLAIN != 0 && *name != "tos");
        let written = Vec::from_iter(written.map(|(name, text)| format!("{name}={text}")));
        assert_eq!(details(&decide(case.instance, request, message.as_bytes()), "attribute"), written, "{shown}");

        case.reaches("no priority", own.rank == 0 && !expected.is_empty());
        case.reaches("`none` is no default", expected.is_empty() && !model.attributes(&[]).is_empty());
        case.reaches("from a lower value", expected != model.attributes(own.selected.as_slice()));
        case.reaches("they follow the call", of_call != expected);
        case.reaches("tos", expected.contains_key("tos"));
    });
}

#[test]
fn borders_that_diff_finds_equal_decide_alike() {
    let mut verdicts = [[0, 0]; 8];
    for mut rng in seeds() {
        let old = Policy::at_border(&mut rng);
        let (mut new, edit) = (old.clone(), rng.usize(..verdicts.len()));
        match edit {
            0 => rng.shuffle(&mut new.egress),
            1 => new
                .egress
                .iter_mut()
                .take(1)
                .for_each(|it| it.translate = Table::new(&mut rng, &old.order.concat()).translate),
            2 => drop(new.attributes.pop()),
            3 => new.grants.iter_mut().take(1).for_each(|grant| grant.entitled ^= true),
            4 => new.marks.iter_mut().take(1).for_each(|mark| mark.entitled ^= true),
            5 => new.grants.iter_mut().take(1).for_each(|grant| grant.quota = None),
            6 => drop(new.grants.pop()),
            _ => rng.shuffle(&mut new.grants),
        }
        let (mut before, mut after) = (load(&old), load(&new));
        let is_equal = after.compare(old.text().as_bytes()).unwrap().unwrap().is_empty();
        verdicts[edit][usize::from(is_equal)] += 1;
        for _ in 0..if is_equal { REQUESTS_A_POLICY } else { 0 } {
            let mut request = Request::at_border(&mut rng, &old);
            // Explanations name the rules, which may differ.
            request.facts.hints &= !EXPLAIN;
            let message = request.text(&mut rng).0;
            let [was, is] = [&mut before, &mut after].map(|instance| {
                let decision = decide(instance, &request, message.as_bytes());
                (instance.attributes(&decision.values).unwrap(), decision)
            });
            assert_eq!(was, is, "{}\n{}\n{message}\n{request:?}", old.text(), new.text());
        }
    }
    assert!(verdicts[..7].as_flattened().iter().all(|count| *count > 0), "{verdicts:?}");
}
