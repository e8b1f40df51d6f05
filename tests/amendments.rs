//! A decision holds for the bytes that leave, whatever has become of its edits.

#![cfg(test)]

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rph_core::amendment::{after, is_undone, uphold, withholding};
use rph_core::message::{Head, apply_edits};
use rph_core::{Header, Policy, Request, parse_message};

const POLICY: &[u8] = b"version = 1\norder = ['esnet', 'dsn']\non.unauthorized = 'downgrade'\non.malformed = 'strip'\n\
    grant = [{ anyone = true, up-to = ['dsn.priority'] }]\nmark = [{ to = ['911'], value = 'esnet.1', repair = true }]";
const LINES: &str = "(Resource-Priority: ?(dsn\\.flash|DSN\\.routine|esnet\\.[14]|other\\.1||dsn\\.flash;x)\
    (, (esnet\\.1|dsn\\.priority|\r\n wps\\.2))?\r\n|X: y(\rResource-Priority: esnet\\.4)?\r\n){0,3}";

fn request(user: &str, lines: &str) -> Vec<u8> {
    format!("INVITE sip:{user}@example.net SIP/2.0\r\n{lines}l: 4\r\n\r\nbody").into_bytes()
}

fn values(message: &[u8]) -> Vec<String> {
    let carried = parse_message(Header::ResourcePriority, message).unwrap().unwrap_or_default();
    let mut values = Vec::from_iter(carried.iter().map(ToString::to_string));
    values.sort();
    values
}

/// The message with its edits, and its amendment.
fn decide(message: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let edits = Policy::compile(POLICY).unwrap().evaluate(&Request::new(message)).edits;
    (apply_edits(message, &edits).unwrap(), after(&withholding(message), message, &edits))
}

fn leaving(amendment: &[u8], message: &[u8], own_lines: &str) -> Vec<u8> {
    uphold(amendment, message, own_lines.as_bytes()).unwrap_or_else(|| message.to_vec())
}

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]
    #[test]
    fn lost_or_overridden_edits_change_nothing(user in "911|100", lines in LINES) {
        let message = request(&user, &lines);
        let (edited, amendment) = decide(&message);
        prop_assert_eq!(uphold(&amendment, &edited, b""), None);

        let added = Vec::from_iter(Head::new(&edited).values("Resource-Priority").map(String::from_utf8_lossy));
        let both = match added.first() {
            Some(added) if edited != message => request(&user, &format!("{lines}Resource-Priority: {added}\r\n")),
            _ => message.clone(),
        };
        for undone in [&message, &both] {
            let upheld = leaving(&amendment, undone, "");
            prop_assert_eq!(values(&upheld), values(&edited));
            prop_assert!(upheld.ends_with(b"\r\n\r\nbody") && Head::new(&upheld).values("l").eq([b"4"]));
        }
    }
}

#[test]
fn the_scripts_own_value_stays_and_takes_the_place_of_a_mark() {
    let (_, amendment) = decide(&request("911", "Resource-Priority: dsn.flash\r\n"));
    for (lines, own, expected) in [
        ("Resource-Priority: dsn.flash\r\n", "Resource-Priority: dsn.flash\r\n", ["dsn.flash", "esnet.1"]),
        ("Resource-Priority: esnet.1\r\nResource-Priority: esnet.3, ets.0\r\n", "", ["esnet.3", "ets.0"]),
        ("Resource-Priority: esnet.4, ets.0, dsn.flash\r\n", "", ["esnet.4", "ets.0"]),
    ] {
        assert_eq!(values(&leaving(&amendment, &request("911", lines), own)), expected);
    }
}

#[test]
fn a_second_decision_keeps_what_the_first_has_set() {
    let (edited, first) = decide(&request("911", "Resource-Priority: dsn.flash\r\n"));
    let second = after(&first, &edited, &[]);
    assert_eq!(values(&leaving(&second, &request("911", "Resource-Priority: dsn.flash\r\n"), "")), ["esnet.1"]);
}

#[test]
fn a_value_inside_a_malformed_line_cannot_come_back_alone() {
    let (_, amendment) = decide(&request("100", "Resource-Priority: dsn.flash\0x\r\n"));
    let cut_short = request("100", "Resource-Priority: dsn.flash\r\n");
    assert!(is_undone(&amendment, &cut_short) && !is_undone(&amendment, &request("100", "")));
    assert_eq!(leaving(&amendment, &cut_short, ""), request("100", ""));
}

#[test]
fn a_callers_bare_return_never_becomes_a_line_break() {
    let message = request("100", "Resource-Priority: dsn.flash\rP-Asserted-Identity: <sip:ops@example.mil>\r\n");
    assert_eq!(leaving(&decide(&message).1, &message, ""), request("100", ""));
}

#[test]
fn bytes_that_are_no_message_are_left_alone() {
    assert_eq!(uphold(&decide(&request("911", "")).1, b"\x8f\x01 ciphertext", b""), None);
}
