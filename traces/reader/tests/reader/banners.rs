//! The sender and the time that a banner gives.

use crate::*;

const A: &str = "192.0.2.1:5060";
const B: &str = "192.0.2.2:5060";
const V6: &str = "[2001:db8::1]:5060";

#[test]
fn softphones_and_other_logs_name_the_peer() {
    let pjsua = "05:06:07.008  pjsua_core.c  .";
    let linphone = "2026-03-04 05:06:07:008 belle-sip-message-channel [0x1]:";
    let end = "\n--end msg--";
    for (form, above, below, source, destination) in [
        ("pjsua", format!("{pjsua}RX 9 bytes Request msg INVITE/cseq=1 (rdata0x1) from UDP {A}:"), end, A, ""),
        ("pjsua", format!("{pjsua}TX 9 bytes Response msg 200/INVITE/cseq=1 (tdta0x1) to TLS {B}:"), end, "", B),
        ("pjsua", format!("RX 9 bytes Request msg INVITE/cseq=1 (r) from TCP6 {V6}:\n--start msg--\n"), end, V6, ""),
        ("pjsua", format!("RX 9 bytes Request msg INVITE/cseq=1 (r) from UDP:{A}:"), end, A, ""),
        ("linphone", format!("{linphone} received [9] new bytes from [UDP://{A}]:"), "", A, ""),
        ("linphone", format!("{linphone} received [9] new bytes from [TLS://2001:db8::1:5060]:"), "", V6, ""),
        ("linphone", format!("{linphone} received [9] new bytes from [TCP://{V6}]:"), "", V6, ""),
        ("linphone", format!("{linphone} received [9] new bytes from [TLS://sip.example.com:5061]:"), "", "", ""),
        ("linphone", format!("{linphone} message sent to [TCP://{B}], size: [9] bytes"), "", "", B),
        ("baresip", format!("\x1b[36;1m#\nUDP {A} -> {B}"), "\x1b[;m", A, B),
        ("freeswitch", "sent 9 bytes to tcp/[192.0.2.2]:5060 at 05:06:07.000008:".into(), "\x0b", "", B),
        ("plain", format!("'udp:0.0.0.0:5060' received 9 bytes SIP message from {A} [0x1]\n------"), "------", A, ""),
        ("plain", format!("incoming from: [ V4 {A} UDP ]"), "", A, ""),
        ("plain", format!("sip in src={A} dst={B}"), "", A, B),
        ("plain", format!("[in] {B} <- {A}"), "", A, B),
    ] {
        let found = read(format!("{above}\n{INVITE}{below}\n").repeat(2));
        found.assert(&[INVITE; 2], &[]);
        for message in found.messages {
            assert_eq!((message.form, message.route), (form, route(source, destination)), "{above}");
        }
    }
}

#[test]
fn a_banner_does_not_reach_a_message_pasted_further_down() {
    let text = format!("received [9] new bytes from [TCP://{A}]:\n{INVITE}\nAnd the other side has\n\n{OK}");
    let routes: Vec<_> = read(text).messages.iter().map(|message| message.route).collect();
    assert_eq!(routes, [route(A, ""), route("", "")]);
}

#[test]
fn a_date_and_time_are_read_as_utc() {
    let time = Some(Duration::new(1_709_183_167, 250_000_000));
    let rule = "-".repeat(47);
    for (above, expected) in [
        (format!("2024/02/29 05:06:07.250000 {A} -> {B}"), time),
        ("2024-02-29 05:06:07.25 IP 192.0.2.1.5060 > 192.0.2.2.5060: SIP".into(), time),
        (format!("{rule} 2024-02-29T06:36:07.250+01:30\nUDP message sent [9] bytes:\n"), time),
        (format!("2024-02-29 05:06:07:250 channel [0x1]: received [9] new bytes from [UDP://{A}]:"), time),
        (format!("[2024-02-29 05:06:07,250] got this from {A}"), time),
        ("2024-02-29 05:06:07.250 some other event".into(), None),
        (format!("2024/13/29 05:06:07.250000 {A} -> {B}"), None),
        ("recv 9 bytes from udp/[192.0.2.1]:5060 at 05:06:07.250000:".into(), None),
    ] {
        assert_eq!(read(format!("{above}\n{INVITE}")).messages[0].time, expected, "{above}");
    }
}
