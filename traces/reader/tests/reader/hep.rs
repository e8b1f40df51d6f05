//! HEP 3.

use crate::build::*;
use crate::wrap::*;
use crate::*;

#[test]
fn addresses_and_time_come_from_the_chunks() {
    let host = |last: u128| (0x2001_0db8 << 96 | last).to_be_bytes();
    let ipv6 = hep_with(&[(15, OK.as_bytes()), (5, &host(8)), (6, &host(9)), (0x0002_000f, b"another vendor's")]);
    let found = read(pcap(&[udp([hep(INVITE), ipv6].concat()), udp(hep_with(&[(15, OK.as_bytes())]))]));
    found.assert(&[INVITE, OK, OK], &[]);
    let routes: Vec<_> = found.messages.iter().map(|message| message.route).collect();
    let expected = [("198.51.100.1:1", "198.51.100.2:2"), ("[2001:db8::8]:0", "[2001:db8::9]:0"), ("", "")];
    assert_eq!(routes, expected.map(|(source, destination)| route(source, destination)));
    assert_eq!(found.messages[0].time, Some(Duration::from_millis(7250)));
}

#[test]
fn a_stream_may_be_split_anywhere() {
    let stream = [hep(INVITE), hep(OK)].concat();
    for size in 1..stream.len() {
        let packets = segments(&stream, size);
        for packets in [[vec![syn(0)], packets.clone()].concat(), packets] {
            let found = read(pcap(&packets));
            found.assert(&[INVITE, OK], &[]);
            assert_eq!(found.messages[0].route, route("198.51.100.1:1", "198.51.100.2:2"));
        }
    }
}

#[test]
fn a_stream_joined_late_never_gives_the_collectors_address() {
    let stream = [hep(INVITE), hep(OK)].concat();
    for cut in [1, 40, 120] {
        read(pcap(&[tcp(0, &stream[cut..])])).assert(&[OK], &["mid-stream"]);
    }
}

#[test]
fn a_log_is_not_a_message_but_a_payload_may_hold_two() {
    let log = hep_with(&[(11, &[100]), (15, INVITE.as_bytes())]);
    read(pcap(&[udp(log), udp(hep(&[WITH_BODY, OK].concat())), udp(hep("\r\n\r\n"))])).assert(&[WITH_BODY, OK], &[]);
}

#[test]
fn what_cannot_be_read_is_named() {
    let (start, end) = INVITE.split_at(INVITE.find(".1\r\nContent").unwrap());
    let head = INVITE.split("Resource").next().unwrap();
    let cut = &hep(INVITE)[..hep(start).len()];
    for (packet, code) in
        [(udp(hep(start)), "partial-hep"), (udp(cut), "damaged-hep"), (tcp(0, cut), "incomplete-frame")]
    {
        read(pcap(&[packet])).assert(&[head], &[code]);
    }
    for (payload, code) in [
        (hep(end), "partial-hep"),
        (hep_with(&[(11, &[1]), (16, &[0x78, 0x9c])]), "compressed-hep"),
        ([&[2, 16, 2, 17][..], &[0; 24], OK.as_bytes()].concat(), "old-hep"),
    ] {
        read(pcap(&[udp(payload)])).assert(&[], &[code, "no-messages"]);
    }
    let stream = [hep(OK), b"HEP3\0\0\0\0\0\0".to_vec(), hep(OK)].concat();
    read(pcap(&[tcp(0, stream)])).assert(&[OK; 2], &["damaged-hep"]);
}
