//! Reading a policy: every error with its place and fix, and files as people save them.

#![cfg(test)]

use rph_core::message::write_request;
use rph_core::{MAX_POLICY_BYTES, Policy, Request, compare};

const START: &str = "version = 1\norder = ['dsn', 'ets']\n";

fn errors(text: impl AsRef<[u8]>) -> Vec<String> {
    let describe = |it: &rph_core::Diagnostic| {
        format!("{}:{} {} {} | {}", it.line, it.column, it.code, it.message, it.help.as_deref().unwrap_or_default())
    };
    Policy::compile(text.as_ref()).err().unwrap_or_default().iter().map(describe).collect()
}

#[test]
fn all_errors_come_at_once_with_places_and_fixes() {
    let text = "version = 1\norder = ['dsn', 'esnte']\nadvertise = 'al'\n\n[[grant]]\nuser = ['a@example.mil']\n\
                up-to = ['dsn.flsh']\n\n[[mark]]\nsources = ['192.0.2.1/24']\nvalue = 'dsn'\nrepair = 'true'\n";
    assert_eq!(
        errors(text),
        [
            "2:17 unknown-namespace there is no namespace `esnte` | did you mean `esnet`?",
            "3:13 unknown-choice `advertise` cannot be `al` | did you mean `all`?",
            "6:1 unknown-key unknown key `user` | did you mean `users`?",
            "7:10 unknown-value `dsn` has no value `dsn.flsh` | did you mean `dsn.flash`?",
            "10:12 bad-network `192.0.2.1/24` cannot be used: its address has bits beyond its length \
             | did you mean `192.0.2.0/24`, or the one address `192.0.2.1`?",
            "11:9 not-a-value `dsn` is a namespace, but one value is needed here | its highest is `dsn.flash-override`",
            "12:10 wrong-type `repair` takes `true` or `false` | write it without quotes",
        ]
    );
}

#[test]
fn each_mistake_is_one_error() {
    let grant = "[[grant]]\nup-to = ['dsn.flash']\n";
    for (rest, expected) in [
        (grant.to_owned(), "no-condition"),
        (format!("{grant}anyone = false"), "no-condition"),
        (format!("{grant}anyone = true\nto = ['911']"), "anyone-with-condition"),
        (format!("{grant}users = 'ops@example.mil'"), "write `[\"ops@example.mil\"]`"),
        (format!("{grant}users = ['ops@*.mil']"), "bad-pattern"),
        (format!("{grant}to = [911]"), "put it in quotes"),
        (format!("{grant}to = ['9*1x']"), "bad-pattern"),
        (format!("{grant}to = ['9\u{2011}1\u{2011}1']"), "typographic"),
        (format!("{grant}to = ['911\u{200B}']"), "invisible"),
        (format!("{grant}to = ['\u{FF19}\u{FF11}\u{FF11}']"), "typographic"),
        (format!("{grant}to = ['911|112']"), "not a regular expression"),
        (format!("{grant}to = ['911$']"), "not a regular expression"),
        (format!("{grant}to = ['urn:service:sos|police']"), "a URN is written in full"),
        (format!("{grant}to = ['9\u{30FC}1\u{30FC}1']"), "not ASCII"),
        (format!("{grant}to = ['[2-9]11']"), "not a regular expression"),
        (format!("{grant}users = ['.*@example.mil']"), "not a regular expression"),
        (format!("{grant}users = ['12-*@example.mil']"), "write `12*`"),
        (format!("{grant}users = ['sip:40%2D7*@example.mil']"), "write `407*`"),
        (format!("{grant}users = ['Example.MIL']"), "`*@Example.MIL` for its users"),
        (format!("{grant}users = ['gw.example.de']"), "`sip:gw.example.de` for itself"),
        (format!("{grant}users = ['192.0.2.1']"), "use `sources`"),
        (format!("{grant}sources = ['gw.example.mil']"), "names are not looked up"),
        (format!("{grant}anyone = true\ndry-run = true"), "move it above the first"),
        (format!("{grant}users = [\u{201C}ops\u{201D}]"), "straight quotes"),
        ("[grant]\nanyone = true".into(), "write the heading as `[[grant]]`"),
        ("[[grant]]\nanyone = true".into(), "`up-to` is missing"),
        ("[[grant]]\nanyone = true\nup-to = ['wps.0']".into(), "not-in-order"),
        ("[namespace.'a.b']\nhighest-first = ['1']\nalgorithm = 'queue'".into(), "bad-token"),
        ("[pool.a]\ndepth = 1".into(), "`capacity` is missing"),
        ("policy-file = 'other.toml'".into(), "stands alone in Envoy's `filter_config`"),
        ("[[case]]\nexpect.rank = 0".into(), "for `rph test`"),
        ("[pool.a]\ncapacity = 1\nmax-wait = '30s'".into(), "times are in seconds"),
        ("[pool.a]\ncapacity = -1".into(), "wrong-type"),
        ("[pool.a]\ncapacity = 1\ncause = 3".into(), "generic-preemption-reason"),
        ("[pool.a]\ncapacity = 1\nrepeat-182 = 61".into(), "out-of-range"),
        ("[pool.a]\ncapacity = 1\nmax-wait = nan".into(), "out-of-range"),
        ("[pool.a]\ncapacity = 1\nreserve = [{ units = 2, at-least = 'ets.0' }]".into(), "more than the `capacity`"),
        ("[pool.a]\ncapacity = 1\nqueue = [{ values = ['ets.0', 'ets.2'] }]".into(), "overtake `ets.1`"),
        ("[overload]\nrate = 0".into(), "out-of-range"),
        ("[overload]\nmax-delay = 200".into(), "out-of-range"),
        ("[overload]\nburst = 20".into(), "`rate` is missing"),
    ] {
        let found = errors(format!("{START}{rest}"));
        assert!(matches!(&*found, [only] if only.contains(expected)), "{rest}: {found:?}");
    }
    assert!(errors("version = 2\nnew-key = 1").concat().starts_with("1:11 unsupported-version"));
    assert_eq!(errors("").len(), 2);
    assert!(!errors(format!("{START}{grant}anyone = true\n[grant.more]\nusers = []")).is_empty());
}

#[test]
fn patterns_that_resemble_mistakes_meet_their_names() {
    for (pattern, user) in [
        ("jo.smith", "jo.smith@example.mil"),
        ("jo.li@*", "jo.li@example.mil"),
        ("ops.*@example.mil", "ops.north@example.mil"),
        ("+1-710-*", "tel:+17105550100"),
        ("tel:710-*", "tel:710-555-0100"),
        ("BASE%5Cops", "BASE\\ops"),
        ("j\u{F6}rg", "j\u{F6}rg"),
        ("*@[2001:db8::1]", "sip:ops@[2001:DB8::1]"),
    ] {
        let text = format!("{START}grant = [{{ users = ['{pattern}'], up-to = ['ets.0'] }}]");
        let message = write_request("INVITE", None, b"Resource-Priority: ets.0");
        let request = Request { user: Some(user.as_bytes()), ..Request::new(&message) };
        assert_eq!(Policy::compile(text.as_bytes()).unwrap().evaluate(&request).reason, "granted", "{pattern}");
    }
}

#[test]
fn a_policy_reads_the_same_however_it_was_saved() {
    let clean = include_str!("../policies/mlpp.toml");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    let windows = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
    let careless =
        clean.replace("\"dsn.flash\"", "\" DSN.Flash \"").replace("\"reject\"", "'Reject'").replace('\n', " \t\n  ");
    for saved in [
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        windows.into_bytes(),
        careless.into_bytes(),
    ] {
        assert_eq!(compare(&Policy::compile(clean.as_bytes()).unwrap(), &Policy::compile(&saved).unwrap()), []);
    }
    assert!(errors(b"version = 1\n# caf\xe9\n").concat().starts_with("2:6 bad-encoding"));
}

#[test]
fn the_limits_are_refused_by_name() {
    assert!(errors(vec![b'#'; MAX_POLICY_BYTES + 1]).concat().contains("larger than 32 MiB"));
    assert!(errors(format!("{START}x = {}", "[".repeat(100_000))).concat().contains("bad-toml"));
    let many = errors(format!("{START}{}", "[[grant]]\nanyone = true\nup-to = ['x.y']\n".repeat(1500)));
    assert_eq!((many.len(), many.last().unwrap().contains("500 more")), (1001, true));
}

#[test]
fn the_examples_of_the_manual_make_one_policy() {
    let pages = [include_str!("../docs/policy.md"), include_str!("../docs/congestion.md")];
    let blocks = pages.iter().flat_map(|page| page.split("```toml").skip(1));
    let text = String::from_iter(blocks.filter_map(|block| block.split("```").next()));
    assert_eq!(errors(&text), [""; 0]);
    assert_eq!(Policy::compile(text.as_bytes()).unwrap().pools().len(), 1);
}
