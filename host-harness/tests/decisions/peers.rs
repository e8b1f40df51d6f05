//! What goes to a peer: the component against the model.

use std::collections::BTreeSet;

use rph_core::{Engine, Fact};

use crate::case::{before_routing, edited, for_each_case, is_ambiguous};
use crate::generate::{pick, several};
use crate::generate_border::{EGRESS, Peer, Table};
use crate::model::{Model, is_within, namespace};
use crate::model_border::Destination;
use crate::{decide, read_leniently};

fn without_option_tag(message: &str) -> String {
    message.replace("Proxy-Require: Resource-Priority\r\n", "").replace("timer,resource-priority", "timer")
}

#[test]
fn each_peer_gets_what_the_model_lets_it_see() {
    for_each_case(|case| {
        let model @ Model(_, request) = case.model;
        let message = request.text(case.rng).0;
        let own = decide(case.instance, &before_routing(request), message.as_bytes());
        let decision = decide(case.instance, request, message.as_bytes());
        let shown = case.shown(&message);
        assert_eq!(
            (&decision.reply, &decision.selected, decision.rank),
            (&own.reply, &own.selected, own.rank),
            "{shown}"
        );
        if own.reply.is_some() {
            return;
        }
        let (inside, leaving) = (edited(&message, &own), edited(&message, &decision));
        let ((values, others), destination) = (read_leniently(inside.as_bytes()), model.destination());
        let seen = model.seen(&destination, &values);
        let loses_tag = seen.is_empty() && !matches!(destination, Destination::SeesAll);
        let expected = (seen.clone(), if loses_tag { without_option_tag(&others) } else { others });
        assert_eq!(read_leniently(leaving.as_bytes()), expected, "{shown}");
        assert_eq!(BTreeSet::from_iter(decision.value_list()), seen.iter().map(String::as_str).collect(), "{shown}");

        if request.facts.to != Peer::default() {
            let facts = &[request.facts.list(), vec![Fact::new(Fact::DIALOG_VALUES, own.values)]].concat();
            let mut send = |message: &str| {
                let request = rph_core::Request { facts, hints: EGRESS, ..rph_core::Request::new(message.as_bytes()) };
                edited(message, &case.instance.egress(&request).unwrap())
            };
            let sent = send(&inside);
            // To an unknown peer, a caller's own value looks like the translation that it equals.
            let is_twin = |table: &&Table| {
                values.iter().filter_map(|it| table.translation(it)).any(|it| values.contains(&it.into()))
            };
            if !matches!(&destination, Destination::AnyOf(tables) if tables.iter().any(is_twin)) {
                assert_eq!(read_leniently(sent.as_bytes()), expected, "egress is deciding with the peer{shown}");
            }
            assert_eq!(send(&sent), sent, "the edited request needs no more{shown}");
        }

        case.reaches("the option tag goes", loses_tag && request.requires && !values.is_empty());
        let is_changed = seen != values;
        match destination {
            Destination::SeesAll => case.reaches("no table meets the peer", request.facts.to != Peer::default()),
            Destination::AnyOf(_) => {
                case.reaches("no hint", is_changed && request.facts.to.hop.is_none());
                case.reaches("no address", is_changed && request.facts.to.hop.is_some());
                case.reaches("every table leaves it alone", !seen.is_empty());
            }
            Destination::Known(table) => {
                let (translated, plain): (Vec<_>, Vec<_>) =
                    values.iter().partition(|it| table.translation(it).is_some());
                let is_hidden = plain.iter().any(|value| table.hides(value));
                let is_unchecked = plain.iter().any(|value| !table.hides(value) && model.is_unchecked(table, value));
                case.reaches("translated", !translated.is_empty());
                case.reaches("removed", is_hidden && !table.keeps);
                case.reaches("not kept", is_hidden && table.keeps);
                case.reaches("unchecked", is_unchecked);
                case.reaches("two become one", seen.len() < values.len() && !is_hidden && !is_unchecked);
            }
        }
    });
}

#[test]
fn responses_are_translated_back_and_capped() {
    for_each_case(|case| {
        let model @ Model(policy, request) = case.model;
        let [mut values, mut asked] =
            [model.written(), several(case.rng, &[0, 1, 1, 2], |rng| pick(rng, &policy.order.concat()).into())];
        for list in [&mut values, &mut asked] {
            list.sort_unstable();
            list.dedup_by(|one, other| namespace(one) == namespace(other));
        }
        let lines = String::from_iter(values.iter().map(|value| format!("Resource-Priority: {value}\r\n")));
        let message = format!("SIP/2.0 200 OK\r\nCSeq: 1 INVITE\r\n{lines}Subject: x\r\n\r\nbody");
        let facts = &[request.facts.list(), vec![Fact::new(Fact::DIALOG_VALUES, asked.join(", "))]].concat();
        let (source, hints) = (request.source.parse().ok(), EGRESS);
        let response = rph_core::Request { source, hints, facts, ..rph_core::Request::new(message.as_bytes()) };
        let decision = case.instance.relay_response(&response).unwrap();
        let (actual, rest) = read_leniently(edited(&message, &decision).as_bytes());
        let shown = case.shown(&message);
        assert_eq!((rest, &decision.reply), (read_leniently(message.as_bytes()).1, &None), "{asked:?}{shown}");

        let (destination, asked) = (model.named_destination(), Vec::from_iter(asked.iter().map(String::as_str)));
        if is_ambiguous(&values, |value| model.meaning(value, &asked)) {
            let is_capped = |value: &String| model.rank(value) == 0 || asked.iter().any(|cap| is_within(value, cap));
            assert!(matches!(destination, Destination::Known(_)) || actual.iter().all(is_capped), "{asked:?}{shown}");
            return case.reaches("an ambiguous translation", true);
        }
        let ours = model.response(&values, &asked);
        assert_eq!(actual, model.seen(&destination, &ours), "{asked:?}{shown}");

        for meaning in values.iter().filter_map(|value| model.meaning(value, &asked).translated()) {
            let result = ours.iter().find(|value| namespace(value) == namespace(meaning));
            case.reaches("translated back", result.is_some_and(|it| it == meaning));
            case.reaches("translated back and lowered", result.is_some_and(|it| it != meaning));
            case.reaches("translated back and removed", result.is_none());
            case.reaches("between two tables", result.is_some_and(|it| !actual.contains(it)));
        }
        case.reaches("hidden", actual.len() < ours.len());
    });
}
