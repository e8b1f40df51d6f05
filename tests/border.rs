//! The rules for a border: their errors, warnings and changes, and cases that the model does not cover.

#![cfg(test)]

use rph_core::message::{Head, apply_edits, write_request};
use rph_core::{Action, Decision, Fact, Policy, Request, Severity, check, compare, notes};

const EGRESS: &str = "[[egress]]\nname = 'e'\npeers = ['p']\n";
const GRANT: &str = "[[grant]]\nname = 'g'\nup-to = ['dsn.flash']\n";
const EMERGENCY: &str = "[[mark]]\nto = ['urn:service:sos', '911', '112']\nvalue = 'esnet.1'\nrepair = true\n";

fn text(rest: &str) -> Vec<u8> {
    format!("version = 1\norder = ['esnet', 'dsn', 'ets']\n{rest}").into_bytes()
}

fn policy(rest: &str) -> Policy {
    Policy::compile(&text(rest)).unwrap()
}

fn facts(pairs: &[(&str, &str)]) -> Vec<Fact> {
    pairs.iter().map(|(name, value)| Fact::new(name, *value)).collect()
}

fn request<'a>(message: &'a [u8], facts: &'a [Fact]) -> Request<'a> {
    Request { source: Some([192, 0, 2, 1].into()), hints: Request::ENFORCES_ALL, facts, ..Request::new(message) }
}

fn invite(policy: &Policy, to: &str, claim: &str, pairs: &[(&str, &str)]) -> Decision {
    let message = write_request("INVITE", Some(to), format!("Resource-Priority: {claim}").as_bytes());
    policy.evaluate(&request(&message, &facts(pairs)))
}

/// Checks that a policy with `?` has one diagnostic with the first filling, and none with the second.
fn assert_causes(severity: Severity, (code, rest, raises, near): (&str, String, &str, &str)) {
    let found = |filling| {
        let diagnostics = check(&text(&rest.replace('?', filling)));
        Vec::from_iter(diagnostics.into_iter().map(|it| (it.severity, it.code, it.line > 2)))
    };
    assert_eq!(found(raises), [(severity, code.to_owned(), true)], "{rest} with {raises}");
    assert_eq!(found(near), [], "{rest} with {near}");
}

#[test]
fn each_error_has_a_case_and_a_near_one() {
    let translate = |pairs: &str| format!("{EGRESS}translate = {{ {pairs} }}");
    for case in [
        ("inverted-translation", translate("'dsn.flash' = 'q735.2', 'dsn.routine' = '?'"), "q735.1", "q735.2"),
        ("inverted-translation", translate("'dsn.flash' = 'mcpttp.2', 'dsn.routine' = '?'"), "mcpttp.3", "mcpttp.1"),
        ("inverted-translation", translate("'dsn.routine' = 'q735.2', 'ets.0' = '?'"), "q735.1", "q735.3"),
        ("inverted-translation", translate("'dsn.flash' = 'ets.0', 'dsn.routine' = '?'"), "esnet.0", "ets.1"),
        ("inverted-translation", translate("'dsn.flash' = '?'"), "dsn.priority", "dsn.immediate"),
        ("inverted-translation", translate("'dsn.routine' = '?'"), "dsn.immediate", "dsn.priority"),
        ("not-in-order", translate("'?' = 'q735.1'"), "wps.1", "ets.1"),
        ("not-a-value", translate("'dsn.flash' = '?'"), "q735", "q735.1"),
        ("not-a-value", translate("'?' = 'q735.1'"), "dsn", "dsn.flash"),
        ("unknown-value", translate("'dsn.flash' = '?'"), "q735.9", "q735.4"),
        ("repeated-value", translate("'dsn.flash' = 'q735.1', '?' = 'q735.1'"), "DSN.Flash", "dsn.routine"),
        ("keep-with-remove", format!("{EGRESS}keep = []\n?"), "remove = ['dsn']", ""),
        ("not-a-namespace", format!("{EGRESS}remove = ['?']"), "dsn.flash", "dsn"),
        ("not-a-namespace", format!("{EGRESS}keep = ['?']"), "wps.0", "wps"),
        ("unknown-namespace", format!("{EGRESS}remove = ['?']"), "dns", "drsn"),
        ("anyone-with-condition", format!("{EGRESS}?"), "anyone = true", "next-hops = ['::1']"),
        ("bad-network", format!("{EGRESS}next-hops = ['?']"), "gw.example.net", "192.0.2.0/24"),
        ("no-condition", "[[egress]]\nname = 'e'\nkeep = []\n?".into(), "", "anyone = true"),
        ("missing-key", "[[egress]]\nanyone = true\n?".into(), "", "name = 'e'"),
        ("no-condition", format!("{GRANT}entitled = ?"), "false", "true"),
        ("anyone-with-condition", format!("{GRANT}groups = ['a']\n?"), "anyone = true", "entitled = true"),
        ("out-of-range", format!("{GRANT}groups = ['a']\nquota.calls = ?"), "0", "1"),
        ("unknown-key", format!("{GRANT}groups = ['a']\nquota = {{ calls = 1, ? = 1 }}"), "per-hour", "per-minute"),
        ("not-in-order", "attributes.'?'.dscp = 1".into(), "wps.0", "ets.0"),
        ("unknown-namespace", "attributes.?.dscp = 1".into(), "default", "none"),
        ("unknown-key", "attributes.dsn.? = 44".into(), "tos", "dscp"),
        ("bad-token", "attributes.dsn.'?' = 1".into(), "a b", "a_b"),
        ("bad-token", "attributes.dsn.label = \"?\"".into(), "a\\r\\nb", "a b"),
        ("wrong-type", "attributes.dsn.label = ?".into(), "1.5", "15"),
        ("out-of-range", "attributes.dsn.res-prio = 'PRIO_?'".into(), "17", "16"),
    ] {
        assert_causes(Severity::Error, case);
    }
}

#[test]
fn well_known_attributes_have_the_ranges_of_the_manual() {
    for (name, least, most) in [
        ("dscp", 0, 63),
        ("isup-precedence", 0, 4),
        ("isup-category", 0, 255),
        ("reservation-priority", 0, 15),
        ("drmp", 0, 15),
        ("res-prio", 1, 16),
        ("sbi-message-priority", 0, 31),
        ("service-priority-level", 0, 4),
    ] {
        for pair in [[least - 1, least], [most + 1, most]] {
            let [outside, inside] = pair.map(|number: i32| number.to_string());
            assert_causes(Severity::Error, ("out-of-range", format!("attributes.dsn.{name} = ?"), &outside, &inside));
        }
    }
}

#[test]
fn a_dotted_key_without_quotes_is_told_to_take_them() {
    for rest in ["[attributes.dsn.flash]\ndscp = 43".into(), format!("{EGRESS}translate = {{ dsn.flash = 'q735.1' }}")]
    {
        let found = check(&text(&rest));
        let asks_for_quotes = |help: &String| help.contains("quotes");
        assert!(
            matches!(&*found, [only] if only.severity == Severity::Error && only.help.iter().any(asks_for_quotes)),
            "{found:?}"
        );
    }
}

#[test]
fn each_warning_has_a_case_and_a_near_one() {
    let second = |first: &str, peers: &str| format!("egress = [{{ name = 'a', {first} }}, {{ name = 'b', {peers} }}]");
    let wider = |more: &str, narrower: &str| {
        format!(
            "{GRANT}users = ['*@b']\n{more}\n[[grant]]\nname = 'h'\nusers = ['a@b']\nup-to = ['dsn.routine']\n{narrower}"
        )
    };
    for case in [
        ("unreachable-egress", "egress = [{ name = 'a', peers = [?] }]".into(), "", "'p'"),
        ("unreachable-egress", second("?", "peers = ['q']"), "anyone = true", "peers = ['p']"),
        ("unreachable-egress", second("peers = ['p']", "peers = ['?', 'r']"), "p", "q"),
        ("unreachable-egress", second("next-hops = ['10.0.0.0/8']", "next-hops = ['?']"), "10.1.0.0/16", "0.0.0.0/1"),
        ("redundant-grant", wider("?", ""), "", "quota.calls = 1"),
        ("redundant-grant", wider("?", ""), "", "entitled = true"),
        ("redundant-grant", wider("?", "quota.calls = 1"), "", "quota.calls = 1"),
        ("redundant-grant", wider("entitled = true", "?"), "entitled = true", ""),
        ("redundant-grant", wider("groups = ['x', 'y']", "groups = ['?']"), "x", "X"),
        ("empty-grant", format!("{GRANT}groups = [?]"), "", "'a'"),
        ("unknown-token", "egress = [{ name = 'a', peers = ['?'] }]".into(), "192.0.2.1", "gateway"),
        ("unknown-token", "attributes.dsn.? = 1".into(), "isup-precedance", "colour"),
    ] {
        assert_causes(Severity::Warning, case);
    }
}

#[test]
fn a_table_that_hides_an_emergency_mark_gets_a_note() {
    let found =
        |table| Vec::from_iter(notes(&text(&format!("{EMERGENCY}{EGRESS}{table}"))).into_iter().map(|it| it.code));
    for table in ["remove = ['esnet']", "keep = ['dsn']", "keep = []"] {
        assert_eq!(found(table), ["emergency-unmarked"], "{table}");
    }
    for table in ["remove = ['dsn']", "keep = ['esnet']", "keep = []\ntranslate.'esnet.1' = 'q735.3'"] {
        assert_eq!(found(table), [""; 0], "{table}");
    }
}

#[test]
fn a_higher_value_that_is_not_translated_gets_a_note() {
    let found = |value| {
        let policy = format!("{EMERGENCY}{GRANT}users = ['a']\n{EGRESS}translate.'{value}' = 'q735.1'");
        Vec::from_iter(notes(&text(&policy)).into_iter().map(|it| it.code))
    };
    assert_eq!([found("dsn.immediate"), found("dsn.flash")], [vec!["partial-translation"], vec![]]);
}

#[test]
fn each_change_is_reported_and_no_rewording_is() {
    let tables = "{ name = 'a', peers = ['p'], keep = [] }, { name = 'b', next-hops = ['::1'] }";
    let swapped = "{ name = 'b', next-hops = ['::1'] }, { name = 'a', peers = ['p'], keep = [] }";
    for (rest, old, new, codes) in [
        (format!("{GRANT}groups = [?]"), "'a'", "'a', 'b'", "gains"),
        (format!("{GRANT}groups = [?]"), "'a'", "'A'", "gains loses"),
        (format!("{GRANT}groups = [?]"), "'a', 'b'", "'b', 'a'", ""),
        (format!("{GRANT}groups = ['a']\nentitled = ?"), "true", "false", "gains"),
        (format!("{GRANT}groups = ['a']\nentitled = ?"), "false", "true", "loses"),
        (format!("{GRANT}groups = ['a']\n?"), "", "quota.calls = 2", "loses"),
        (format!("{GRANT}groups = ['a']\n?"), "quota.calls = 2", "", "gains"),
        (format!("{GRANT}groups = ['a']\nquota.per-minute = ?"), "2", "3", "gains loses"),
        ("mark = [{ to = ['1'], value = 'ets.0', entitled = ? }]".into(), "false", "true", "mark"),
        ("mark = [{ groups = ['?'], value = 'ets.0' }]".into(), "a", "b", "mark"),
        (format!("{EGRESS}? = ['dsn']"), "keep", "remove", "egress"),
        (format!("{EGRESS}remove = [?]"), "'dsn'", "'dsn', 'wps'", "egress"),
        (format!("{EGRESS}remove = [?]"), "'dsn', 'wps'", "'WPS', 'dsn', 'dsn'", ""),
        (format!("{EGRESS}translate.'dsn.flash' = '?'"), "q735.1", "q735.2", "egress"),
        (format!("{EGRESS}keep = []\nnext-hops = ['?']"), "192.0.2.0/24", "192.0.2.0/25", "egress"),
        ("egress = [?]".into(), tables, swapped, "egress"),
        ("attributes.'dsn.flash'.dscp = ?".into(), "43", "44", "attribute"),
        ("attributes.?.dscp = 46".into(), "none", "dsn", "attribute"),
        ("attributes.dsn.dscp = 44\n?".into(), "", "attributes.'dsn.flash'.dscp = 44", ""),
    ] {
        let [old, new] = [old, new].map(|filling| policy(&rest.replace('?', filling)));
        let mut found = Vec::from_iter(compare(&old, &new).into_iter().map(|change| change.name));
        found.sort_unstable();
        found.dedup();
        assert_eq!(found.join(" "), codes, "{rest}");
    }
}

#[test]
fn a_label_that_becomes_an_address_is_a_change() {
    let table = |key| policy(&format!("egress = [{{ name = 'e', keep = [], {key} = ['192.0.2.1'] }}]"));
    assert_ne!(compare(&table("peers"), &table("next-hops")), []);
}

#[test]
fn no_change_means_that_the_same_quota_is_counted() {
    let grant = |name, calls| {
        format!("[[grant]]\nname = '{name}'\nanyone = true\nup-to = ['dsn.flash']\nquota.calls = {calls}\n")
    };
    let (small, large) = (grant("small", 1), grant("large", 9));
    let [old, new] = [format!("{small}{large}"), format!("{large}{small}")].map(|rest| policy(&rest));
    let [was, is] = [&old, &new].map(|policy| invite(policy, "100", "dsn.flash", &[]));
    assert!(!compare(&old, &new).is_empty() || was == is, "{was:?}\n{is:?}");
}

#[test]
fn responses_go_to_the_source_port_only_if_the_top_via_says_so() {
    for (via, port, expected) in [
        ("Via: SIP/2.0/UDP a.example;branch=1", 5060, true),
        ("Via: SIP/2.0/UDP a.example;branch=1", 5062, false),
        ("v: SIP/2.0/UDP a.example : 5062 ;branch=1", 5062, true),
        ("Via: SIP/2.0/UDP [::1]", 5060, true),
        ("Via: SIP/2.0/UDP [::1]:5062", 5060, false),
        ("Via: SIP/2.0/UDP a.example:5062 ; RPORT ;branch=1", 9, true),
        ("Via: SIP/2.0/UDP a.example:5062, SIP/2.0/UDP b.example;rport", 9, false),
        ("Via: SIP/2.0/UDP a.example;rport", 0, false),
        ("To: <sip:a@example.net>", 5060, false),
    ] {
        let message = format!("INVITE sip:a@example.net SIP/2.0\r\n{via}\r\n\r\n");
        assert_eq!(Head::new(message.as_bytes()).expects_responses_at(port), expected, "{via} from {port}");
    }
}

#[test]
fn a_reply_says_in_the_top_via_alone_where_the_request_came_from() {
    let request =
        b"INVITE sip:a SIP/2.0\r\nv: SIP/2.0/UDP a;received=x;rport;branch=1, SIP/2.0/UDP b;rport\r\nv: c\r\n\r\n";
    let (source, reply) = ("[::1]:9".parse().unwrap(), rph_core::Reply::new(503, "No"));
    assert_eq!(
        String::from_utf8(rph_core::message::write_reply_to(source, &Head::new(request), &reply, "1")).unwrap(),
        "SIP/2.0 503 No\r\nVia: SIP/2.0/UDP a;rport=9;branch=1;received=::1, SIP/2.0/UDP b;rport\r\nVia: c\r\n\
         Content-Length: 0\r\n\r\n"
    );
}

#[test]
fn replaces_names_one_dialog_or_none() {
    let dialog = Some(["a@b", "f", "t"]);
    for (lines, expected) in [
        ("Replaces: a@b;to-tag=t;from-tag=f", dialog),
        ("REPLACES :  a@b ; From-Tag = f ;early-only;\r\n\tTo-Tag=t", dialog),
        ("Replaces: a@b;x=\";to-tag=no\";to-tag=t;from-tag=f", dialog),
        ("Replaces: \"A<@b;to-tag=T;from-tag=F", Some(["\"A<@b", "F", "T"])),
        ("Replaces: a@b;to-tag=t", None),
        ("Replaces: a@b;to-tag=;from-tag=f", None),
        ("Replaces: ;to-tag=t;from-tag=f", None),
        ("Replaces: a@b", None),
        ("Replaces: a@b;to-tag=t;from-tag=f\r\nReplaces: a@b;to-tag=t;from-tag=f", None),
        ("Refer-To: <sip:c@d?Replaces=a%40b%3Bto-tag%3Dt%3Bfrom-tag%3Df>", None),
        ("Subject: x\r\n\r\nReplaces: a@b;to-tag=t;from-tag=f", None),
    ] {
        let message = format!("INVITE sip:c@d SIP/2.0\r\n{lines}\r\n\r\n");
        assert_eq!(Head::new(message.as_bytes()).replaces(), expected.map(|it| it.map(str::as_bytes)), "{lines}");
    }
}

#[test]
fn a_peer_is_offered_only_values_that_it_may_see() {
    let policy = policy(&format!(
        "{EGRESS}keep = ['ets']\ntranslate = {{ 'dsn.flash' = 'q735.1', 'dsn.immediate' = 'q735.1' }}"
    ));
    let ours = "dsn.flash, dsn.immediate, dsn.routine, ets.0, q735.0, wps.0";
    for (peer, expected) in [("p", "q735.1, ets.0"), ("other", ours)] {
        let facts = facts(&[("peer", peer)]);
        for (start, relay) in [
            ("INVITE sip:a@b SIP/2.0", Policy::egress as fn(&Policy, &Request) -> Decision),
            ("SIP/2.0 417 x", Policy::relay_response),
        ] {
            let message = |list| format!("{start}\r\nAccept-Resource-Priority: {list}\r\n\r\n");
            let send = |message: &str| {
                let edits = relay(&policy, &request(message.as_bytes(), &facts)).edits;
                String::from_utf8(apply_edits(message.as_bytes(), &edits).unwrap()).unwrap()
            };
            assert_eq!(send(&message(ours)), message(expected));
        }
    }

    let (message, facts) = (
        write_request("INVITE", None, b"Require: resource-priority\r\nResource-Priority: x.y"),
        facts(&[("from-peer", "p")]),
    );
    let from_peer = request(&message, &facts);
    for reply in [policy.evaluate(&from_peer).reply.unwrap(), policy.answer_options(&from_peer)] {
        let listed = reply.headers.iter().find(|header| header.name == "Accept-Resource-Priority").unwrap();
        assert_eq!(listed.value, "q735.1, ets.0, ets.1, ets.2, ets.3, ets.4", "{}", reply.status);
    }
}

#[test]
fn a_translated_offer_needs_no_more_edits() {
    let (policy, facts) = (policy(&format!("{EGRESS}translate.'dsn.flash' = 'q735.1'")), facts(&[("peer", "p")]));
    let message = write_request("INVITE", None, b"Accept-Resource-Priority: dsn.flash");
    let sent = apply_edits(&message, &policy.egress(&request(&message, &facts)).edits).unwrap();
    assert_ne!(sent, message);
    assert_eq!(policy.egress(&request(&sent, &facts)).edits, []);
}

#[test]
fn an_emergency_call_outlasts_a_quota() {
    let grant = "[[grant]]\nname = 'g'\nanyone = true\nup-to = ['dsn.flash', 'esnet.4']\nquota.calls = 1\n";
    let (policy, used_up) = (policy(&format!("{EMERGENCY}{grant}")), [("over-quota", "g")]);
    for claim in ["esnet.1", "esnet.4", "dsn.flash"] {
        let Decision { action, values, details, .. } = invite(&policy, "911", claim, &used_up);
        assert_eq!((action, &*values, details), (Action::Forward, "esnet.1", vec![]), "{claim}");
        assert_eq!(invite(&policy, "100", claim, &used_up).reason, "over-quota", "{claim}");
    }
    assert_eq!(invite(&policy, "911", "esnet.1", &[]).details, [], "a mark's value is never counted");
    assert_eq!(invite(&policy, "911", "esnet.4", &[]).details[0].value, "1 0 g");
}

#[test]
fn an_account_is_an_identity_in_any_letter_case() {
    let policy = policy(&format!("{GRANT}anyone = true\nquota.calls = 1"));
    let message = write_request("INVITE", None, b"Resource-Priority: dsn.flash");
    let account = |user: &str| {
        let decision = policy.evaluate(&Request { user: Some(user.as_bytes()), ..request(&message, &[]) });
        decision.details.into_iter().find(|detail| detail.name == "account").unwrap()
    };
    assert_eq!(account("ops@example.mil"), account("sip:OPS@Example.MIL"));
    assert_ne!(account("ops@example.mil"), account("ops@example.net"));
}
