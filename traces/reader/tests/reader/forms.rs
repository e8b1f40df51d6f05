//! The forms that tools print, written from their descriptions.

use crate::*;

const A: &str = "192.0.2.1:5060";
const B: &str = "192.0.2.2:5060";

#[test]
fn banners_give_the_form_and_addresses() {
    let rule = "-".repeat(72);
    for (form, above, below, source, destination) in [
        ("sngrep", format!("2026/03/04 05:06:07.000008 {A} -> {B}"), "", A, B),
        (
            "asterisk",
            format!("[Mar 4] VERBOSE[7] x.c: <--- Received SIP request (9 bytes) from UDP:{A} --->"),
            "",
            A,
            "",
        ),
        ("asterisk", format!("<--- Transmitting SIP request (9 bytes) to TLS:{B} --->"), "  -- Called 100", "", B),
        ("asterisk", format!("<--- History Entry 3 Sent to {B} at 1772600767 --->"), "", "", B),
        ("asterisk", format!("<--- SIP read from UDP:{A} --->"), "<------------->\n--- (3 headers 0 lines) ---", A, ""),
        ("asterisk", format!("Retransmitting #2 (no NAT) to {B}:"), "---", "", B),
        (
            "freeswitch",
            format!("recv 9 bytes from udp/[192.0.2.1]:5060 at 05:06:07.000008:\n{rule}"),
            "2026-03-04 05:06:07 [DEBUG] sofia.c:1 done",
            A,
            "",
        ),
        ("cisco", "000042: *Mar  4 05:06:07.008: //7/0A/SIP/Msg/ccsipDisplayMsg:\nSent: ".into(), "", "", ""),
        ("cisco", format!("Received: SIP UDP message from {A} to {B}"), "", A, B),
        ("audiocodes", format!("05:06:07 ---- Incoming SIP Message from {A} to SIPInterface #0 ----"), "", A, ""),
        ("sipp", "UDP message sent [9] bytes:\n".into(), "", "", ""),
        (
            "tcpdump",
            "05:06:07.000008 IP 192.0.2.1.5060 > 192.0.2.2.5060: SIP: INVITE sip:bob@example.com SIP/2.0".into(),
            "",
            A,
            B,
        ),
        ("plain", format!("@@ acme sbc, leg 7: {A} => {B} @@"), "@@ end @@", A, B),
        ("plain", "Here is what we get:".into(), "Any idea why?", "", ""),
    ] {
        // With and without the blank line, which people often leave out.
        for message in [INVITE, &format!("{}\n", INVITE.trim_end())] {
            let found = read(format!("{above}\n{message}{below}\n").repeat(2));
            found.assert(&[INVITE; 2], &[]);
            for message in found.messages {
                assert_eq!((message.form, message.route), (form, route(source, destination)));
            }
        }
    }
}

#[test]
fn values_and_headers_need_no_start_line() {
    for (input, expected) in [
        ("dsn.flash, wps.3", "Resource-Priority: dsn.flash, wps.3"),
        ("```\n  \"dsn.flash\"\n```\n", "Resource-Priority: dsn.flash"),
        ("dsn.flash,\nwps.3\n", "Resource-Priority: dsn.flash,\r\n wps.3"),
        ("esnet.1.", "Resource-Priority: esnet.1."),
        ("dsn:flash", "Resource-Priority: dsn:flash"),
        ("flash", "Resource-Priority: flash"),
        ("Resource-Priority: esnet.1.", "Resource-Priority: esnet.1."),
        ("Resource-Priority:", "Resource-Priority:"),
        ("Resource-Priority esnet.1", "Resource-Priority esnet.1"),
        ("Resource-Priorty: esnet.1", "Resource-Priorty: esnet.1"),
        ("  To: b\n  resource-priority : a.b,\n   c.d", "To: b\r\nresource-priority : a.b,\r\n c.d"),
        ("To: b.\nResource-Priority: esnet.1.", "To: b\r\nResource-Priority: esnet.1"),
        ("We send\n> Require: resource-priority\nand fail.", "Require: resource-priority"),
        ("We send `Accept-Resource-Priority: a.b` now.", "Accept-Resource-Priority: a.b"),
        ("append_hf(\"Resource-Priority: a.b\\r\\n\");", "Resource-Priority: a.b"),
    ] {
        let found = read(input);
        found.assert(&[&format!("{expected}\r\n\r\n")], &[]);
        assert_eq!(found.messages[0].kind, Kind::Headers);
    }
}

#[test]
fn lines_from_grep_are_separate() {
    let found = read("a.log:7:Resource-Priority: dsn.flash\na.log:90:Resource-Priority: dsn.routine\n");
    assert_eq!(found.places(), [Place::Line(1), Place::Line(2)]);
}

#[test]
fn spelled_line_ends_are_restored() {
    let quoting = INVITE.replace("Via:", "From: \"A\\\"\" <sip:a>\r\nVia:");
    let json = serde_json::json!({ "a": quoting, "b": OK, "c": 1 }).to_string();
    read(json).assert(&[&quoting, OK], &[]);
    read(INVITE.replace("\r\n", "\\r\\n\n")).assert(&[INVITE], &[]);
    read(each_line(INVITE, |line| format!("  \"{line}\\r\\n\" +"))).assert(&[INVITE], &[]);
    let syslog = format!("Mar  4 05:06:07 sbc sip[9]: from {A} {}\n", INVITE.replace("\r\n", "#015#012"));
    let found = read(syslog.repeat(2));
    found.assert(&[INVITE; 2], &[]);
    assert_eq!(found.places(), [Place::Line(1), Place::Line(2)]);
    assert_eq!((found.messages[1].form, found.messages[1].route), ("syslog", route(A, "")));
}

#[test]
fn ngrep_packets_continue_across_banners_and_other_traffic() {
    let found = read(format!(
        "T {A} -> {B} [A] #1\nINVITE sip:a SIP/2.0.\nResource-Priority: dsn.\n#\n\
         T {B} -> {A} [AP] #2\nSIP/2.0 200 OK.\nCSeq: 1 INVITE.\nl: 0.\n.\n\n#\n\
         T {A} -> {B} [AP] #3\nflash,.\n.wps.3.\n.\n\n#exit\n"
    ));
    let invite = "INVITE sip:a SIP/2.0\r\nResource-Priority: dsn.flash,\r\n\twps.3\r\n\r\n";
    found.assert(&[OK, invite], &["dots-for-tabs"]);
}

#[test]
fn ngrep_fragments_continue_and_a_cut_value_is_dropped() {
    let first = format!("U {A} -> {B} 7@0:56\nINVITE sip:a SIP/2.0.\nResource-Priority: esn\n#\n");
    read(&first).assert(&["INVITE sip:a SIP/2.0\r\n\r\n"], &["truncated-text"]);
    let found = read(first + "U 192.0.2.1 -> 192.0.2.2 +7@56:8\net.1.\n.\n");
    found.assert(&["INVITE sip:a SIP/2.0\r\nResource-Priority: esnet.1\r\n\r\n"], &[]);
}

#[test]
fn an_ngrep_banner_explains_the_dot_without_a_start_line() {
    let found = read(format!("T {A} -> {B} [AP]\nResource-Priority: esnet.1.\n"));
    found.assert(&["Resource-Priority: esnet.1\r\n\r\n"], &[]);
}

#[test]
fn ngrep_needs_no_banner_and_keeps_real_dots() {
    let faulty = INVITE.replace("esnet.1", "dsn..flash, esnet.1.");
    read(faulty.replace("\r\n", ".\n")).assert(&[&faulty], &[]);
    let dots = faulty.replace("\r\n", "..");
    let rows = dots.as_bytes().chunks(45).map(|row| [b"  ", row, b"\n"].concat());
    read(rows.collect::<Vec<_>>().concat()).assert(&[&faulty], &["ngrep-wrapped"]);
    read(dots.clone() + "..").assert(&[&faulty], &["ngrep-wrapped"]);
    let escape = INVITE.replace("branch", "a\\r\\n");
    read(escape.replace("\r\n", "..")).assert(&[&escape], &["ngrep-wrapped"]);
    let folded = INVITE.replace("esnet.1", "ets.0,\r\n\tdsn..flash");
    read(folded.replace(['\r', '\n', '\t'], ".")).assert(&[&folded], &["ngrep-wrapped"]);
    let sentence = "SIP/2.0 403 Not today.\r\nResource-Priority: a.b\r\nCall-ID: x.\r\n\r\n";
    read(sentence).assert(&[sentence], &[]);
}

#[test]
fn followed_streams_are_joined_even_at_a_number() {
    let found = read(format!(
        "Follow: tcp,ascii\nNode 0: {A}\nNode 1: {B}\n47\nINVITE sip:a SIP/2.0\n\
         Resource-Priority: esnet.\n1\n1\n4\n\n\n\n===================\n"
    ));
    found.assert(&["INVITE sip:a SIP/2.0\r\nResource-Priority: esnet.1\r\n\r\n"], &[]);
}

#[test]
fn wireshark_escapes_and_truncation_are_undone() {
    let found = read(
        "    Status-Line: SIP/2.0 200 OK
    Message Header
        Resource-Priority: dsn.flash,\\r\\n\\twps.3
            [Expert Info (Note/Undecoded): x]
         [truncated]Resource-Priority: ets.0, q73
        Identity […]: abc
        Resource-Priority :",
    );
    let expected = "SIP/2.0 200 OK\r\nResource-Priority: dsn.flash,\r\n\twps.3\r\n\
        Resource-Priority: ets.0\r\nResource-Priority :\r\n\r\n";
    found.assert(&[expected], &["wireshark-omission"]);
}

#[test]
fn sipp_repeats_and_placeholders_are_left_out() {
    let repeat = format!("UDP message received [9] bytes:\n\n{OK}\nUnexpected UDP message received:\n\n{OK}");
    read(repeat).assert(&[OK], &[]);
    let scenario = "<send><![CDATA[\n\n    SIP/2.0 200 OK\n    [last_Via:]\n     To: b\n    \
        Resource-Priority: [field1]\n  ]]></send>\n";
    read(scenario).assert(&["SIP/2.0 200 OK\r\nTo: b\r\n\r\n"], &["placeholder"]);
}

#[test]
fn sipdump_bars_may_follow_a_body() {
    read(format!("tag: rcv\n{WITH_BODY}{}\n", "|".repeat(20))).assert(&[WITH_BODY], &[]);
}

#[test]
fn forms_that_cannot_be_read_in_full_are_named() {
    read(format!("send 17000 bytes to tcp/{B} at 05:06:07:\n{OK}")).assert(&[OK], &["truncated-text"]);
    let dump = "\t0x0000:  4500 015e b04a 4000 4011 8b42 c000 0201  E..^.J@.@..B....\n".repeat(2);
    read(dump).assert(&[], &["hex-dump", "no-messages"]);
    read(b"PK\x03\x04").assert(&[], &["unsupported-format"]);
    for nothing in ["", "\n \n", "there is no SIP in this sentence", "\0\0\0\0"] {
        read(nothing).assert(&[], &["no-messages"]);
    }
}
