//! tshark's JSON, in the shapes that its options give.

use serde_json::json;

use crate::*;

const OUTER: &str = r#"{"ip.src": "198.51.100.1", "ip.dst": "198.51.100.2"}"#;
const INNER: &str = r#"{"ip.src": "192.0.2.1", "ip.dst": "192.0.2.2"}"#;
const V6: &str = r#"{"ipv6.src": "2001:db8::1", "ipv6.dst": "2001:db8::2"}"#;
const TCP: &str = r#""tcp": {"tcp.srcport": "1", "tcp.dstport": "2"}"#;

fn export(protocols: &str, layers: &str) -> String {
    let frame = json!({"frame.time_epoch": "1700000000.5", "frame.number": "7", "frame.protocols": protocols});
    format!(
        "[\n{{\"_index\": \"packets-2023-11-14\", \"_source\": {{\"layers\": {{\"frame\": {frame},\n{layers}}}}}}}\n]\n"
    )
}

fn over_tcp(layers: &str) -> String {
    export("ip:tcp:sip", &format!(r#""ip": {INNER}, {TCP}, {layers}"#))
}

fn sip(text: &str) -> String {
    let (start, rest) = text.split_once("\r\n").unwrap();
    let key = if start.starts_with("SIP/") { "sip.Status-Line" } else { "sip.Request-Line" };
    json!({key: start, "sip.msg_hdr": rest}).to_string()
}

fn hex(text: &str, separator: &str) -> String {
    text.bytes().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(separator)
}

#[test]
fn a_frame_may_hold_several_messages_under_one_key_or_many() {
    let (first, second) = (sip(&[WITH_BODY, OK].concat()), sip(OK));
    for layers in [format!(r#""sip": {first}, "sip": {second}"#), format!(r#""sip": [{first}, {second}]"#)] {
        let found = read(over_tcp(&layers));
        found.assert(&[WITH_BODY, OK], &[]);
        for message in found.messages {
            assert_eq!((message.place, message.form), (Place::Frame(7), "tshark-json"));
            assert_eq!(message.time, Some(Duration::from_millis(1_700_000_000_500)));
            assert_eq!(message.route, route("192.0.2.1:1", "192.0.2.2:2"));
        }
    }
}

#[test]
fn tunnels_give_the_innermost_addresses() {
    let udp = r#""udp": {"udp.srcport": "2152", "udp.dstport": "2152"}"#;
    for (protocols, layers, source) in [
        ("ip:udp:gtp:ip:tcp:sip", format!(r#""ip": {OUTER}, {udp}, "ip": {INNER}"#), "192.0.2.1:1"),
        ("ip:udp:gtp:ipv6:tcp:sip", format!(r#""ip": {OUTER}, {udp}, "ipv6": {V6}"#), "[2001:db8::1]:1"),
        ("ip:ipv6:ip:tcp:sip", format!(r#""ip": [{OUTER}, {INNER}], "ipv6": {V6}"#), "192.0.2.1:1"),
    ] {
        let found = read(export(protocols, &format!(r#"{layers}, {TCP}, "sip": {}"#, sip(OK))));
        assert_eq!(found.messages[0].route.0, source.parse().ok());
    }
}

#[test]
fn sip_in_a_body_or_in_icmp_is_not_a_message() {
    let inner = format!(r#"{{"sip.msg_body": {{"sip": {}}}, {}"#, sip(OK), sip(INVITE).trim_start_matches('{'));
    read(over_tcp(&format!(r#""sip": {inner}"#))).assert(&[INVITE], &[]);
    read(over_tcp(&format!(r#""icmp": {{}}, "sip": {}"#, sip(OK)))).assert(&[], &["no-messages"]);
}

#[test]
fn raw_bytes_are_preferred() {
    let message = INVITE.replace("branch", "\0");
    let cut = sip(message.split('\0').next().unwrap());
    read(over_tcp(&format!(r#""sip_raw": ["{}", 54, 9, 0, 1], "sip": {cut}"#, hex(&message, ""))))
        .assert(&[&message], &[]);
    let udp = format!(r#""udp": {{"udp.srcport": "1", "udp.payload": "{}"}}"#, hex(&message, ":"));
    read(export("ip:udp:data", &udp)).assert(&[&message], &[]);
    assert_eq!(read(over_tcp(&format!(r#""sip": {cut}"#))).codes(), ["truncated-text"]);
}

#[test]
fn encodings_and_surrounding_text_make_no_difference() {
    let message = INVITE.replace("Via:", "From: \"Zoë {\\\"\" <sip:z>\r\nVia:");
    let plain = over_tcp(&format!(r#""sip": {}"#, sip(&message)));
    for text in [format!("\u{feff}{plain}"), format!("$ tshark -Y \"sip\n```json\n{plain}```"), plain] {
        read(&text).assert(&[&message], &[]);
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            read(text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()).assert(&[&message], &[]);
        }
    }
}

#[test]
fn what_is_missing_gets_a_notice() {
    let whole = over_tcp(&format!(r#""sip": {}"#, sip(OK)));
    read([&whole, whole.trim_end_matches(['}', ']', '\n'])].concat())
        .assert(&[OK, "SIP/2.0 200 OK\r\n"], &["truncated-file", "truncated-text"]);
    for layers in [r#""sip.Resource-Priority": ["a.b"]"#, r#""sip": {"filtered": "sip.msg_hdr"}"#] {
        read(over_tcp(layers)).assert(&[], &["tshark-omission", "no-messages"]);
    }
    let deep = format!(r#""x": {}{}, "sip": {}"#, "{".repeat(100_000), "}".repeat(100_000), sip(OK));
    read(over_tcp(&deep)).assert(&[OK], &[]);
    read(over_tcp(&format!(r#""x": "{}", "sip": {}"#, "x".repeat(4 << 20), sip(OK)))).assert(&[OK], &["oversized"]);
}
