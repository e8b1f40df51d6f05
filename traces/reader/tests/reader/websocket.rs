//! SIP over WebSocket.

use crate::build::*;
use crate::wrap::*;
use crate::*;

const REQUEST: &str = "GET / HTTP/1.1\r\nUpgrade: WebSocket\r\nSec-WebSocket-Protocol: chat, sip\r\n\r\n";
const RESPONSE: &str = "HTTP/1.1 101 Switching Protocols\r\nupgrade: websocket\r\n\r\n";

#[test]
fn frames_may_be_masked_fragmented_and_split_anywhere_with_or_without_a_handshake() {
    // Here Content-Length is optional.
    let unsized_message = "X-PING sip:bob@example.com SIP/2.0\r\n\r\nhello";
    for (handshake, is_masked) in [(REQUEST, true), (RESPONSE, false), ("", true), ("", false)] {
        let bytes = INVITE.as_bytes();
        let frames = [
            (0x89, &b"ping"[..]),
            (0x01, &bytes[..3]),
            (0x8a, b"pong"),
            (0x00, &bytes[3..60]),
            (0x80, &bytes[60..]),
            (0x81, b"\r\n\r\n"),
            (0x82, unsized_message.as_bytes()),
            (0x81, bytes),
            (0x88, &[3, 0xe8]),
        ];
        let stream = [handshake.into(), frames.map(|(first, it)| frame(first, is_masked, it)).concat()].concat();
        for size in (1..80).chain([999]) {
            let packets = segments(&stream, size);
            read(pcap(&packets)).assert(&[INVITE, unsized_message, INVITE], &[]);
            let reversed: Vec<_> = [syn(0)].into_iter().chain(packets.into_iter().rev()).collect();
            read(pcap(&reversed)).assert(&[INVITE, unsized_message, INVITE], &[]);
        }
    }
}

#[test]
fn a_long_message_is_read_and_one_too_long_is_named() {
    let stream = |length| [frame(0x81, true, [INVITE, &"x".repeat(length)].concat()), frame(0x81, true, OK)].concat();
    read(pcap(&segments(&stream(70_000), 1400))).assert(&[&[INVITE, &"x".repeat(70_000)].concat(), OK], &[]);
    let found = read(pcap(&segments(&stream(1_200_000), 60_000)));
    assert_eq!((found.texts()[1], found.codes()), (OK, vec!["oversized"]));
}

#[test]
fn a_capture_may_start_inside_a_frame_or_lack_a_segment() {
    for is_masked in [true, false] {
        let stream = [INVITE, WITH_BODY, OK].map(|text| frame(0x81, is_masked, text)).concat();
        read(pcap(&[tcp(0, &stream[30..])])).assert(&[WITH_BODY, OK], &["mid-stream"]);
        let mut packets = segments(&stream, 60);
        packets.remove(1);
        let start_line = INVITE.split("Via").next().unwrap();
        read(pcap(&packets)).assert(&[start_line, WITH_BODY, OK], &["incomplete-frame", "tcp-gap"]);
        read(pcap(&packets[..1])).assert(&[start_line], &["incomplete-frame"]);
    }
}

#[test]
fn compressed_and_damaged_frames_are_named() {
    let (compressed, plain) = (frame(0xc1, true, [0xf2; 40]), frame(0x81, true, OK));
    read(pcap(&[tcp(0, [REQUEST.as_bytes(), &compressed, &plain].concat())])).assert(&[OK], &["compressed-websocket"]);
    read(pcap(&[tcp(0, compressed)])).assert(&[], &["compressed-websocket", "no-messages"]);
    read(pcap(&[tcp(0, [&plain[..], b"junk", &plain].concat())])).assert(&[OK; 2], &["damaged-websocket"]);
}

#[test]
fn a_refused_handshake_and_other_subprotocols_give_no_notice() {
    let retried = [REQUEST.as_bytes(), REQUEST.as_bytes(), &frame(0x81, true, OK)].concat();
    let chat = [RESPONSE.as_bytes(), &frame(0x81, false, "{}"), &frame(0x81, false, "{}")[..3]].concat();
    read(pcap(&[tcp(0, retried), tcp_from(1, 0, chat)])).assert(&[OK], &[]);
}
