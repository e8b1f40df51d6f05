//! SCTP.

use crate::build::*;
use crate::wrap::*;
use crate::*;

fn one_by_one(chunks: &[Vec<u8>]) -> Vec<Vec<u8>> {
    chunks.chunks(1).map(sctp).collect()
}

#[test]
fn bundled_chunks_are_read_and_repeats_are_not() {
    let bundle = sctp(&[vec![chunk(3, 0, &[1, 9, 0], "")], data(1, WITH_BODY, 999), data(2, OK, 999)].concat());
    let mut other_path = bundle.clone();
    other_path[19] = 77;
    let found = read(pcap(&[bundle.clone(), bundle, other_path, sctp(&data(3, OK, 999))]));
    found.assert(&[WITH_BODY, OK, OK], &[]);
    assert_eq!(found.messages[0].route, route("192.0.2.1:5062", "192.0.2.2:7777"));
    read(pcap(&[udp_to(9899, &sctp(&data(1, OK, 999))[20..])])).assert(&[OK], &[]);
}

#[test]
fn fragments_may_be_reordered_and_repeated_across_the_wrap() {
    let chunks = [data(u32::MAX - 1, INVITE, 50), data(1, OK, 30)].concat();
    for seed in 0..200 {
        let mut packets = one_by_one(&[&chunks[..], &chunks].concat());
        fastrand::Rng::with_seed(seed).shuffle(&mut packets);
        let mut found = read(pcap(&packets));
        found.messages.sort_by(|one, other| one.text.cmp(&other.text));
        found.assert(&[INVITE, OK], &[]);
    }
    let found = read(pcap(&one_by_one(&[2, 0, 1, 1].map(|index| chunks[index].clone()))));
    assert_eq!(found.places(), [Place::Frame(3)]);
}

#[test]
fn interleaved_messages_are_kept_apart() {
    let (invite, ok) = (INVITE.split_at(50), OK.split_at(9));
    let chunks = [
        chunk(64, 2, &[1, 0, 0, 0], invite.0),
        chunk(64, 2, &[2, 1 << 16, 0, 0], ok.0),
        chunk(64, 1, &[3, 0, 0, 1], invite.1),
        chunk(64, 1, &[4, 1 << 16, 0, 1], ok.1),
    ];
    read(pcap(&one_by_one(&chunks))).assert(&[INVITE, OK], &[]);
}

#[test]
fn what_is_missing_is_named() {
    let chunks = data(1, INVITE, 50);
    let start_line = INVITE.split("Via").next().unwrap();
    read(pcap(&[sctp(&[chunks[0].clone(), chunks[2].clone()])])).assert(&[start_line], &["sctp-gap"]);
    read(pcap(&[sctp(&chunks[1..])])).assert(&[], &["sctp-gap", "no-messages"]);
    read(pcap(&[sctp(&data(1, INVITE, 999)), sctp(&data(3, OK, 999))])).assert(&[INVITE, OK], &["sctp-gap"]);
    let whole = data(1, INVITE, 999);
    read(pcap_with(RAW_IP, 98, &[sctp(&whole)])).assert(&[start_line], &["snapped-packet"]);
    read(pcap(&[sctp(&[whole[0][..66].to_vec()])])).assert(&[start_line], &["damaged-sctp"]);
    read(pcap(&[sctp(&data(1, [23, 3, 3, 0, 1, 9], 999))])).assert(&[], &["tls", "no-messages"]);
}

#[test]
fn other_signalling_gives_no_notice() {
    let diameter = |flags, tsn| chunk(0, flags, &[tsn, 0, 46], [1, 0, 0, 20]);
    read(pcap(&[sctp(&[chunk(4, 0, &[0], ""), diameter(3, 1), diameter(2, 5)]), udp(OK)])).assert(&[OK], &[]);
}

#[test]
fn a_message_without_end_is_given_up() {
    let endless = [INVITE, &"x".repeat(1_200_000)].concat();
    let found = read(pcap(&one_by_one(&data(1, endless, 60_000)[..19])));
    assert_eq!((found.messages.len(), found.codes()), (1, vec!["memory-limit", "sctp-gap"]));
}
