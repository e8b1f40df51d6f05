//! Edits to messages that are cut short.

#![cfg(test)]

use rph_core::message::{Head, apply_edits};
use rph_core::{Header, Policy, Request, parse_message};

#[test]
fn a_mark_lands_in_the_head_wherever_the_message_is_cut() {
    let policy = Policy::compile(include_bytes!("../policies/ng911.toml")).unwrap();
    for first_break in ["\r\n", "\n"] {
        let start = format!("INVITE sip:911@example.net SIP/2.0{first_break}");
        let whole = format!("{start}Resource-Priority: esnet.999\r\nl: 0\r\n\r\n");
        for length in start.len()..=whole.len() {
            let message = &whole.as_bytes()[..length];
            let edited = apply_edits(message, &policy.evaluate(&Request::new(message)).edits).unwrap();
            let carried = parse_message(Header::ResourcePriority, &edited).unwrap().unwrap_or_default();
            assert_eq!(Vec::from_iter(carried.iter().map(ToString::to_string)), ["esnet.1"], "cut at {length}");
        }
    }
}

#[test]
fn a_priority_and_a_reason_both_land_in_the_head_wherever_the_message_is_cut() {
    let policy = Policy::compile(b"version = 1\norder = ['dsn']\ngeneric-preemption-reason = true").unwrap();
    let (priority, reason) = ("Resource-Priority: dsn.flash, other.1", "Reason: preemption;cause=2");
    for [first, second] in [[priority, reason], [reason, priority]] {
        let lines = format!("BYE sip:a@example.net SIP/2.0\r\n{first}\r\n{second}");
        for end in ["", "\r\n", "\r\n\r", "\r\n\r\n", "\r\nl: 0"] {
            let message = format!("{lines}{end}").into_bytes();
            let edited = apply_edits(&message, &policy.evaluate(&Request::new(&message)).edits).unwrap();
            let head = Head::new(&edited);
            let reasons = Vec::from_iter(head.values("Reason").map(String::from_utf8_lossy));
            assert_eq!(head.claims(), ["other.1"], "{end:?}");
            assert_eq!(reasons, ["preemption ;cause=3 ;text=\"Generic Preemption\""], "{end:?}");
        }
    }
}
