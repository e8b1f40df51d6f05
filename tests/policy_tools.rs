//! Warnings, changes in words, and findings in a message.

#![cfg(test)]

use rph_core::{Header, Policy, Severity, check, compare, inspect, notes, parse};

fn policy(text: &str) -> String {
    let order = if text.starts_with("order") { "" } else { "order = ['dsn', 'ets']\n" };
    format!("version = 1\n{order}{text}")
}

#[test]
fn each_warning_has_a_case_and_a_near_one() {
    // A policy with `?`, what makes the warning in its place, and what does not.
    for (code, text, raises, near) in [
        ("unpoliced-value", "order = ['dsn.flash', ?]", "'dsn.routine'", "]\non.unknown-value = 'strip'\n#"),
        ("unpoliced-value", "order = [?]", "'ets.1'", "'ets.0'"),
        ("empty-order", "order = [?]", "", "'ets'"),
        ("open-preemption", "mark = [{ to = ['5*'], value = '?', replace = true }]", "dsn.flash", "ets.0"),
        ("open-trust", "trusted-peers = ['?']", "0.0.0.0/0", "10.0.0.0/8"),
        ("empty-grant", "grant = [{ users = [?], up-to = ['ets.0'] }]", "", "'a'"),
        (
            "redundant-grant",
            "grant = [{ users = ['*@b'], up-to = ['ets.1'] }, { users = ['a@b'], up-to = ['?'] }]",
            "ets.1",
            "ets.0",
        ),
        (
            "redundant-grant",
            "grant = [{ sources = ['10.0.0.0/8'], up-to = ['ets.1'] }, { sources = ['?'], to = ['1'], up-to = ['ets.2'] }]",
            "10.1.0.0/16",
            "11.1.0.0/16",
        ),
        ("open-preemption", "grant = [{ anyone = true, up-to = ['?'] }]", "dsn.priority", "ets.0"),
        ("open-preemption", "grant = [{ sources = ['?'], up-to = ['dsn.flash'] }]", "::/0", "2001:db8::/32"),
        (
            "unreachable-mark",
            "on.unknown-value = 'strip'\nmark = [{ to = ['7*'], value = 'ets.4' }, { to = ['?'], value = 'ets.3' }]",
            "710",
            "810",
        ),
        ("unreachable-mark", "mark = [{ methods = ['?'], value = 'ets.4', repair = true }]", "BYE", "INVITE"),
        ("unknown-token", "mark = [{ methods = ['?'], value = 'ets.4', repair = true }]", "INVTE", "KDMQ"),
        ("unknown-token", "grant = [{ priority-header = ['?'], up-to = ['ets.4'] }]", "psap-calback", "Emergency"),
        ("unknown-value-escapes-mark", "mark = [{ to = ['1'], value = 'ets.4', repair = ? }]", "false", "true"),
        (
            "repeated-name",
            "grant = [{ name = 'a', to = ['1'], up-to = ['ets.0'] }, { name = '?', to = ['2'], up-to = ['ets.0'] }]",
            "a",
            "b",
        ),
        (
            "unusable-reserve",
            "grant = [{ to = ['1'], up-to = ['ets.2'] }]\npool.a = { capacity = 2, reserve = [{ units = 1, at-least = '?' }] }",
            "ets.1",
            "ets.2",
        ),
        (
            "unusable-queue",
            "grant = [{ to = ['1'], up-to = ['ets.2'] }]\npool.a = { capacity = 2, queue = [{ values = ['?'] }] }",
            "ets.1",
            "ets.2",
        ),
        (
            "unusable-queue",
            "grant = [{ users = ['a'], up-to = ['dsn.flash', 'ets.0'] }]\npool.a = { capacity = 2, queue = [{ values = ['?'] }] }",
            "dsn",
            "ets",
        ),
    ] {
        let found = |filling| {
            let diagnostics = check(policy(&text.replace('?', filling)).as_bytes());
            Vec::from_iter(diagnostics.into_iter().map(|it| (it.severity, it.code, it.line > 1)))
        };
        assert_eq!(found(raises), [(Severity::Warning, code.to_owned(), true)], "{text}");
        assert_eq!(found(near), [], "{text}");
    }
}

#[test]
fn each_note_has_a_case_and_a_near_one() {
    const ALL: &str = "a call to urn:service:sos or 911 or 112";
    let emergency =
        |more| format!("mark = [{{ to = ['urn:service:sos', '911', '112'], value = 'ets.0', repair = true }}]\n{more}");
    let flash = "grant = [{ users = ['a'], up-to = ['dsn.flash'] }]";
    for (text, raises, near, code, message) in [
        (
            "mark = [{ to = ['urn:service:sos', '911', '?'], value = 'ets.0', repair = true }]".into(),
            "999",
            "112",
            "emergency-refused",
            "a call to 112 can be refused over its priority header".to_owned(),
        ),
        (
            emergency("on.failure = '?'".into()),
            "reject",
            "strip",
            "emergency-refused-on-failure",
            "if the component fails, an emergency call gets 503 like any other".into(),
        ),
        (
            emergency(format!("{flash}\npool.a = {{ capacity = 1, protect = [?] }}")),
            "",
            "'ets'",
            "emergency-preempted",
            format!("{ALL} can be preempted in pool `a`"),
        ),
        (
            emergency(
                "grant = [{ users = ['a'], up-to = ['dsn.flash'] }, { anyone = true, up-to = ['ets.4'] }]\n\
                 pool.a = { capacity = 1, protect = ['?'] }"
                    .into(),
            ),
            "ets.0",
            "ets",
            "emergency-preempted",
            format!("{ALL} can be preempted in pool `a`"),
        ),
    ] {
        let found = |filling| {
            let text = policy(&text.replace('?', filling));
            assert!(check(text.as_bytes()).iter().all(|it| it.severity != Severity::Error), "{text}");
            Vec::from_iter(notes(text.as_bytes()).into_iter().map(|it| (it.code, it.message)))
        };
        assert_eq!(found(raises), [(code.to_owned(), message)], "{text}");
        assert_eq!(found(near), [], "{text}");
    }
}

#[test]
fn changes_are_said_in_words() {
    for (text, old, new, expected) in [
        (
            "grant = [{ users = ['a@b'], up-to = ['?'] }]",
            "dsn.priority",
            "dsn.flash",
            "a@b gains up to dsn.flash (had up to dsn.priority)",
        ),
        (
            "grant = [{ sources = [?], up-to = ['ets.0'] }]",
            "'::1', '::2'",
            "'::1'",
            "anyone from ::2 loses up to ets.0",
        ),
        (
            "order = [?]",
            "'dsn.flash', 'ets.0'",
            "'ets.0', 'dsn.flash'",
            "ets.0 rises from rank 1 to rank 2; dsn.flash falls from rank 2 to rank 1",
        ),
        ("mark = [?]", "", "{ to = ['911'], value = 'ets.0' }", "anyone calling 911 is now marked ets.0"),
        ("mark = [{ value = 'ets.0', to = ['1'? }]", ", '2']", "] }, { value = 'ets.0', to = ['2']", ""),
        (
            "mark = [?]",
            "",
            "{ to-header = ['sip:urn:service:sos'], contact-parameters = ['SOS'], value = 'ets.0' }",
            "anyone with To sip:urn:service:sos with the Contact parameter sos is now marked ets.0",
        ),
        ("pool.a.capacity = ?", "24", "12", "pool `a`: `capacity` changes from 24 to 12"),
        ("on.malformed = '?'", "reject", "strip", "`on.malformed` changes from reject to strip"),
        (
            "?",
            "grant = [{ to = ['1', '2'], up-to = ['ets.0'] }]",
            "[[grant]]\nto = ['2']\nup-to = ['ETS.0']\n[[grant]]\nname = 'x'\nup-to = ['ets.0']\nto = ['tel:1']",
            "",
        ),
        ("order = [?]", "'wps'", "'wps.0', 'wps.1', 'wps.2', 'wps.3', 'wps.4'", ""),
    ] {
        let [old, new] = [old, new].map(|it| Policy::compile(policy(&text.replace('?', it)).as_bytes()).unwrap());
        assert_eq!(Vec::from_iter(compare(&old, &new).into_iter().map(|change| change.value)).join("; "), expected);
    }
}

#[test]
fn a_response_above_its_request_is_a_finding() {
    let raised = |asked| {
        let findings = inspect(b"SIP/2.0 200 OK\r\nResource-Priority: ets.1\r\n\r\n", None, asked);
        findings.iter().any(|found| found.code == "response-above-request")
    };
    assert_eq!(
        [Some("ets.2"), Some(""), Some("ets.1"), Some("dsn.flash, ets.0"), None].map(raised),
        [true, true, false, false, false]
    );
}

#[test]
fn a_syntax_error_says_where_and_what_was_expected() {
    let error = parse(Header::ResourcePriority, b"dsn.flash;q=1").unwrap_err();
    assert_eq!((error.start, error.end, &*error.message), (9, 10, "expected `,` or the end of the header, found `;`"));
}

#[test]
fn a_mark_never_takes_a_header_past_its_limit() {
    let policy = Policy::compile(include_bytes!("../policies/ng911.toml")).unwrap();
    let values = Vec::from_iter((0..64).map(|number| format!("n{number}.1"))).join(",");
    let message =
        rph_core::message::write_request("INVITE", Some("911"), format!("Resource-Priority: {values}").as_bytes());
    let decision = policy.evaluate(&rph_core::Request::new(&message));
    assert_eq!((decision.value_list().count(), decision.selected.as_deref()), (64, Some("esnet.1")));
}

#[test]
fn each_header_has_its_limit_of_values() {
    for (header, most) in [(Header::ResourcePriority, 64), (Header::AcceptResourcePriority, 1024)] {
        let list = |count| Vec::from_iter((0..count).map(|number| format!("n{number}.1"))).join(",");
        assert_eq!(parse(header, list(most).as_bytes()).unwrap().len(), most);
        assert_eq!(parse(header, list(most + 1).as_bytes()).unwrap_err().code, "too-many-values");
    }
}
