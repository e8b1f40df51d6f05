//! Whatever a message holds, its edits fit it, what leaves needs no more edits, and a reply gains no line.
//! At a border, whatever the facts hold too, a peer gets nothing that its table hides.

#![no_main]

use std::sync::LazyLock;

use rph_core::message::{Head, apply_edits, remove_priority, write_reply};
use rph_core::{Decision, Fact, Header, Policy, Request, amendment, inspect, parse_message};

static POLICIES: LazyLock<[Policy; 3]> = LazyLock::new(|| {
    let texts: [&[u8]; 3] = [
        include_bytes!("../../../policies/ng911.toml"),
        include_bytes!("../../../policies/mlpp.toml"),
        include_bytes!("../../compatibility/1.0/policy.toml"),
    ];
    texts.map(|text| Policy::compile(text).unwrap())
});

static BORDER: LazyLock<Policy> = LazyLock::new(|| {
    let text = "version = 1
        order = ['esnet', 'dsn']
        on = { unauthorized = 'downgrade', malformed = 'strip' }
        grant = [
          { name = 'duty', groups = ['duty'], up-to = ['dsn.flash'], quota.calls = 2 },
          { entitled = true, up-to = ['dsn.flash', 'esnet.2'] },
          { anyone = true, up-to = ['dsn.priority'] },
        ]
        mark = [{ to = ['911'], entitled = true, value = 'esnet.1' }]
        attributes.dsn.dscp = 44
        [[egress]]
        name = 'isdn'
        peers = ['isdn']
        next-hops = ['203.0.113.0/24']
        keep = ['esnet']
        translate = { 'dsn.flash' = 'q735.1', 'dsn.priority' = 'q735.3' }";
    Policy::compile(text.as_bytes()).unwrap()
});

/// What is left must be sound, and be just `values`.
fn check_leaving(message: &[u8], values: &str) {
    let carried = parse_message(Header::ResourcePriority, message).unwrap().unwrap_or_default();
    assert_eq!(Vec::from_iter(carried.iter().map(ToString::to_string)).join(", "), values);
}

/// With its edits lost, a message still leaves with no value but the decision's; with them, it needs no more.
fn check_last_word(message: &[u8], edited: &[u8], decision: &Decision) {
    let kept = amendment::after(&amendment::withholding(message), message, &decision.edits);
    let upheld = amendment::uphold(&kept, message, b"").unwrap_or_else(|| message.to_vec());
    let [mut ours, mut theirs] = [&upheld[..], edited].map(|bytes| Head::new(bytes).claims());
    ours.sort();
    theirs.sort();
    assert_eq!(ours, theirs);
    parse_message(Header::ResourcePriority, &upheld).unwrap();
    let again = amendment::uphold(&kept, edited, b"").unwrap_or_else(|| edited.to_vec());
    check_leaving(&again, &decision.values);
}

/// The facts come from headers of their names, such as `entitled: dsn.flash`.
fn check_border(message: &[u8], head: &Head) {
    let names = [Fact::GROUP, Fact::ENTITLED, Fact::OVER_QUOTA, Fact::FROM_PEER, Fact::FROM_HOP, Fact::NEXT_HOP];
    let given = names.into_iter().flat_map(|name| head.values(name).map(move |value| Fact::new(name, value)));
    let facts = &Vec::from_iter(given);
    let hints = Request::ENFORCES_ALL | Request::EXPLAIN;
    let decision = BORDER.evaluate(&Request { hints, facts, ..Request::new(message) });
    assert!(!decision.details.iter().any(|detail| detail.value.contains(char::is_control)));

    let send = |relay: fn(&Policy, &Request) -> Decision, message: &[u8], values: &str| {
        let facts = &[facts, &[Fact::new(Fact::PEER, "isdn"), Fact::new(Fact::DIALOG_VALUES, values)][..]].concat();
        let decision = relay(&BORDER, &Request { hints, facts, ..Request::new(message) });
        assert!(decision.value_list().all(|it| it.starts_with("esnet.") || ["q735.1", "q735.3"].contains(&it)));
        (apply_edits(message, &decision.edits).unwrap(), decision.values)
    };
    if decision.reply.is_none() {
        let edited = apply_edits(message, &decision.edits).unwrap();
        check_leaving(&edited, &decision.values);
        let sent = send(Policy::egress, &edited, &decision.values);
        check_leaving(&sent.0, &sent.1);
        assert_eq!(send(Policy::egress, &sent.0, &decision.values), sent);
    }
    assert!(!send(Policy::relay_response, message, "dsn.priority, esnet.1").1.contains("q735.1"));
}

libfuzzer_sys::fuzz_target!(|message: &[u8]| {
    let head = Head::new(message);
    inspect(message, None, Some("dsn.flash"));
    if head.method().is_some() {
        check_leaving(&apply_edits(message, &remove_priority(&head)).unwrap(), "");
    }
    check_border(message, &head);
    for policy in &*POLICIES {
        let request = Request {
            source: Some([192, 0, 2, 1].into()),
            hints: Request::EXPLAIN | Request::DATAGRAM,
            ..Request::new(message)
        };
        let decision = policy.evaluate(&request);
        assert!(!decision.details.iter().any(|detail| detail.value.contains(char::is_control)));
        match &decision.reply {
            None => {
                let edited = apply_edits(message, &decision.edits).unwrap();
                check_leaving(&edited, &decision.values);
                check_last_word(message, &edited, &decision);
            }
            Some(reply) => {
                let written = write_reply(&head, reply, "tag");
                let lines = written.iter().filter(|byte| b"\r\n".contains(byte)).count() / 2;
                assert!(lines <= 7 + head.values("Via").count() + reply.headers.len());
            }
        }
        apply_edits(message, &policy.evaluate_response(message, "dsn.priority, esnet.1").edits).unwrap();
    }
});
