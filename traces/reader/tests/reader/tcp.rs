//! TCP reassembly.

use crate::build::*;
use crate::*;

const LENGTH: u32 = INVITE.len() as u32;

#[test]
fn a_message_belongs_to_the_frame_that_completes_it() {
    let (start, end) = INVITE.split_at(50);
    let found = read(pcap(&[syn(0), tcp(50, [end, WITH_BODY].concat()), tcp(0, start), tcp(0, start)]));
    found.assert(&[INVITE, WITH_BODY], &[]);
    assert_eq!(found.places(), [Place::Frame(3); 2]);
}

#[test]
fn directions_and_connections_are_kept_apart() {
    let (start, end) = INVITE.split_at(50);
    let found = read(pcap(&[tcp(0, start), tcp_from(1, 0, WITH_BODY), reply(50, OK), tcp(50, end)]));
    found.assert(&[WITH_BODY, OK, INVITE], &[]);
    assert_eq!(found.messages[1].route, route("192.0.2.2:7777", "192.0.2.1:5062"));
}

#[test]
fn keep_alives_are_skipped() {
    let stream = ["\r\n\r\n", INVITE, "\r\n", OK, "\r\n\r\n"].concat();
    read(pcap(&[syn(0), tcp(0, stream)])).assert(&[INVITE, OK], &[]);
}

#[test]
fn a_body_that_looks_like_a_message_is_a_body() {
    let notify = format!("NOTIFY sip:a SIP/2.0\r\nl: {}\r\n\r\n{OK}", OK.len());
    read(pcap(&[tcp(0, &notify)])).assert(&[&notify], &[]);
}

#[test]
fn a_capture_may_start_inside_a_message() {
    for cut in [2, 30] {
        let stream = [WITH_BODY.split_at(cut).1, INVITE].concat();
        read(pcap(&[tcp(9000, stream)])).assert(&[INVITE], &["mid-stream"]);
    }
}

#[test]
fn messages_beyond_a_gap_keep_their_frames() {
    let found = read(pcap(&[tcp(0, INVITE), tcp(2 * LENGTH, WITH_BODY), tcp_from(1, 0, OK)]));
    found.assert(&[INVITE, OK, WITH_BODY], &["tcp-gap"]);
    assert_eq!(found.places(), [1, 3, 2].map(Place::Frame));
}

#[test]
fn an_acknowledged_gap_does_not_put_a_response_before_its_request() {
    let found = read(pcap(&[syn(0), tcp(LENGTH, INVITE), reply(2 * LENGTH, OK)]));
    found.assert(&[INVITE, OK], &["tcp-gap"]);
}

#[test]
fn ports_may_be_used_again() {
    let packets = [syn(0), tcp(0, INVITE), syn(7), tcp(7, OK), tcp(1 << 30, WITH_BODY)];
    read(pcap(&packets)).assert(&[INVITE, OK, WITH_BODY], &[]);
}

#[test]
fn a_wrong_content_length_is_named() {
    let short = WITH_BODY.replace("l: 5", "l: 1");
    let found = read(pcap(&[tcp(0, [&short, OK].concat())]));
    found.assert(&[short.strip_suffix("ello").unwrap(), OK], &["tcp-unframed"]);
    let long = WITH_BODY.replace("l: 5", "l: 9");
    read(pcap(&[tcp(0, &long)])).assert(&[&long], &["incomplete-message"]);
    let huge = INVITE.replace("Length: 0", "Length: 99999999999999999999");
    read(pcap(&[tcp(0, [&huge, OK].concat())])).assert(&[&huge, OK], &["oversized"]);
}

#[test]
fn too_many_connections_drop_the_oldest_and_say_so() {
    let (start, end) = INVITE.split_at(50);
    let mut packets = vec![tcp(0, start)];
    packets.extend((10_000..30_000).map(|port| tcp_from(port, 0, "x")));
    packets.extend([tcp(50, end), tcp(LENGTH, OK)]);
    let found = read(pcap(&packets));
    found.assert(&["INVITE sip:bob@example.com SIP/2.0\r\n", OK], &["memory-limit", "mid-stream"]);
}

#[test]
fn a_gap_is_given_up_when_too_much_waits_behind_it() {
    let mut packets = vec![syn(0)];
    packets.extend((1..=6000).map(|index| tcp(index * LENGTH, INVITE)));
    packets.push(udp(OK));
    let found = read(pcap(&packets));
    assert_eq!((found.messages.len(), found.texts().last()), (6001, Some(&OK)));
    assert_eq!(found.codes(), ["tcp-gap"]);
}
