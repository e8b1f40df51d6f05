//! Whatever a token holds, it gives nothing without the host's word, and no more than it lists with it. What is
//! signed for a request verifies on that request.
//!
//! The input is a token's header, its claims, the rest of its line, and other header lines, with a byte 0xFF
//! between them. The first two are encoded here, since a fuzzer would rarely find JSON inside base64url.

#![no_main]

use std::sync::LazyLock;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use rph_core::message::{Head, add_headers, apply_edits};
use rph_core::passport::{examine, identity_line, remove_own_reasons};
use rph_core::{Fact, Policy, Request, Signing};

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let text = "version = 1
        order = ['esnet', 'ets']
        on = { unauthorized = 'strip', malformed = 'strip', unknown-value = 'strip' }
        tokens.caller = 'asserted'
        grant = [{ signed-by = ['1234'], up-to = ['ets.1', 'esnet.2'] }]";
    Policy::compile(text.as_bytes()).unwrap()
});

fn check_verifying(message: &[u8]) {
    let facts = &[Fact::time(1000), Fact::new(Fact::SIGNER, "1234")];
    let request = Request { hints: Request::ENFORCES_ALL | Request::EXPLAIN, facts, ..Request::new(message) };
    let unchecked = Request { facts: &facts[..1], ..request };
    assert_eq!(POLICY.evaluate(&unchecked).selected, None);

    let (decision, reports) = (POLICY.evaluate(&request), examine(&request, Some(&POLICY)));
    assert!(!decision.details.iter().any(|detail| detail.value.contains(char::is_control)));
    let texts =
        reports.iter().flat_map(|it| it.checks.iter().map(|check| &check.cause).chain([&it.header, &it.payload]));
    assert!(!texts.flatten().any(|text| text.contains(char::is_control)));
    let wanted = POLICY.tokens(&unchecked);
    assert!(wanted.len() <= 3 && wanted.iter().all(|it| it.url.bytes().all(|byte| byte.is_ascii_graphic())));
    assert_eq!(POLICY.tokens_and_decision(&request), (wanted.clone(), decision.clone()));
    if let Some(selected) = &decision.selected {
        let is_sound = |it: &&rph_core::passport::TokenReport| it.checks.iter().all(|check| check.code.is_none());
        assert!(reports.iter().filter(is_sound).any(|it| it.values.contains(selected)) && !wanted.is_empty());
    }
    apply_edits(message, &decision.edits).unwrap();
}

fn check_signing(message: &[u8]) {
    let signing = Signing { url: "https://a/c".into(), values: None, is_callback: true };
    let facts = &[Fact::time(1000)];
    let Ok(signed) = POLICY.claims(&Request { facts, ..Request::new(message) }, &signing) else { return };
    let line = identity_line(&signed, &[7; 64], &signing.url);
    let Some(message) = add_headers(message, std::slice::from_ref(&line)) else { return };
    let reports = examine(&Request { facts, ..Request::new(&message) }, Some(&POLICY));
    let is_read = line.len() < 4096 && Head::new(&message).is_unambiguous("Identity") && reports.len() == 1;
    assert!(!is_read || reports[0].checks.iter().all(|check| check.code.is_none()), "{reports:?}");
    remove_own_reasons(&message, line.as_bytes(), b"");
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut parts = input.splitn(4, |byte| *byte == 0xFF);
    let [header, claims, rest, lines] = [(); 4].map(|()| parts.next().unwrap_or_default());
    let [header, claims] = [header, claims].map(|json| BASE64_URL_SAFE_NO_PAD.encode(json));
    let start = [b"INVITE sip:a@example.net SIP/2.0\r\n", lines, b"\r\n"].concat();
    check_verifying(&[&start, format!("Identity: {header}.{claims}.").as_bytes(), rest, b"\r\n\r\n"].concat());
    check_signing(&[&start[..], b"\r\n"].concat());
});
