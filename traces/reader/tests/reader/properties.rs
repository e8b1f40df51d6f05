//! Seeded property tests.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::build::*;
use crate::real_tools::TRACES;
use crate::{Found, INVITE, OK, Place, WITH_BODY, read};

const SCRAPS: [&str; 42] = [
    "INVITE sip:a SIP/2.0",
    "SIP/2.0 200 OK",
    "INVITE ",
    "Resource-Priority:",
    "l: 5",
    "Via: x",
    "c: message/sipfrag",
    "\n",
    "\n",
    "\r\n",
    " ",
    "  ",
    ".",
    "..",
    ",",
    "é",
    "\u{a0}",
    "\\r\\n",
    "\\",
    "#",
    "=3D",
    "**",
    "> ",
    "12",
    "\x1b[",
    "T a -> b\n",
    "Follow: tcp,ascii\n",
    "Request-Line: ",
    "recv 9 bytes from tcp/[192.0.2.1]:1 at 1:\n",
    "received [5] new bytes from [TCP://192.0.2.1:1]:\n",
    "\x0b\n",
    "^M",
    "`",
    " <- ",
    "c: multipart/mixed\n\n--b\n",
    "--b--",
    r#"{"_source":{"layers":{"#,
    r#""sip":{"sip.Status-Line":"SIP/2.0 200 OK"}"#,
    "Message Header",
    "[truncated]",
    "||||||||||||||||||||",
    "\"",
];

fn messages() -> impl Strategy<Value = Vec<&'static str>> {
    vec(select(&[INVITE, OK, WITH_BODY][..]), 1..6)
}

/// Messages, and segments that cover their stream with overlaps and repeats, in any order.
fn shuffled_stream() -> impl Strategy<Value = (Vec<&'static str>, Vec<(u32, Vec<u8>)>)> {
    let cuts = || vec(any::<Index>(), 0..12);
    (messages(), select(&["", "\r\n\r\n"][..]), cuts(), cuts(), cuts()).prop_flat_map(
        |(messages, keep_alive, cuts, other_cuts, repeats)| {
            let stream = messages.join(keep_alive).into_bytes();
            let mut segments = cut(&stream, &cuts);
            let others = cut(&stream, &other_cuts);
            segments.extend(repeats.iter().map(|index| index.get(&others).clone()));
            (Just(messages), Just(segments).prop_shuffle())
        },
    )
}

fn cut(stream: &[u8], cuts: &[Index]) -> Vec<(u32, Vec<u8>)> {
    let mut ends: Vec<_> = cuts.iter().map(|at| at.index(stream.len())).collect();
    ends.extend([0, stream.len()]);
    ends.sort_unstable();
    ends.windows(2).map(|ends| (ends[0] as u32, stream[ends[0]..ends[1]].to_vec())).collect()
}

fn valid_input() -> impl Strategy<Value = Vec<u8>> {
    let mut packets = vec![syn(0), tcp(0, INVITE), tcp(500, OK), reply(600, OK), udp(WITH_BODY)];
    packets.extend([fragments(INVITE, 64, false), fragments(OK, 32, true)].concat());
    let with_links: Vec<_> = packets.iter().map(|packet| (101, packet.clone())).collect();
    let mut inputs = vec![pcap(&packets), pcapng(false, &with_links), pcapng(true, &with_links)];
    inputs.push(gzip(pcap(&packets)));
    inputs.extend(TRACES.map(|(_, trace)| trace.to_vec()));
    select(inputs)
}

fn assert_well_formed(found: &Found) {
    assert!(!found.messages.is_empty() || !found.notices.is_empty());
    for message in
        found.messages.iter().filter(|message| matches!(message.place, Place::Line(_)) && message.form != "tshark-json")
    {
        assert!(message.text.contains("\r\n\r\n"), "{message:?}");
    }
    for notice in &found.notices {
        assert!(!notice.text.contains(char::is_control));
        assert!(found.codes().iter().filter(|&&code| code == notice.code).count() <= 2);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4412),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_segmentation_gives_the_same_messages(
        (messages, segments) in shuffled_stream(),
        first in prop_oneof![any::<u32>(), u32::MAX - 300..],
    ) {
        let mut packets = vec![syn(first)];
        packets.extend(segments.iter().map(|(at, bytes)| tcp(first.wrapping_add(*at), bytes)));
        read(pcap(&packets)).assert(&messages, &[]);
    }

    #[test]
    fn without_a_handshake_only_the_order_may_differ((mut messages, segments) in shuffled_stream()) {
        let packets: Vec<_> = segments.iter().map(|(at, bytes)| tcp(*at, bytes)).collect();
        let mut found = read(pcap(&packets));
        found.messages.sort_by(|one, other| one.text.cmp(&other.text));
        messages.sort_unstable();
        found.assert(&messages, &[]);
    }

    #[test]
    fn fragments_may_come_in_any_order(
        packets in (1..16_usize, any::<bool>()).prop_flat_map(|(units, is_ipv6)| {
            Just(fragments(INVITE, units * 8, is_ipv6)).prop_shuffle()
        }),
    ) {
        read(pcap(&packets)).assert(&[INVITE], &[]);
    }

    #[test]
    fn ngrep_packets_may_be_cut_anywhere(messages in messages(), cuts in vec(any::<Index>(), 0..6)) {
        let stream = messages.concat().replace('\r', ".");
        let print = |(_, bytes): (u32, Vec<u8>)| {
            [b"T 192.0.2.1:1 -> 192.0.2.2:2 [A]\n", &bytes[..], b"\n#\n"].concat()
        };
        let trace: Vec<_> = cut(stream.as_bytes(), &cuts).into_iter().flat_map(print).collect();
        read(trace).assert(&messages, &[]);
    }

    #[test]
    fn damaged_input_is_survived(
        mut input in valid_input(),
        changes in vec(any::<(Index, u8)>(), 0..24),
        end in any::<Option<Index>>(),
    ) {
        for (at, byte) in changes {
            *at.get_mut(&mut input) = byte;
        }
        input.truncate(end.map_or(usize::MAX, |end| end.index(input.len())));
        assert_well_formed(&read(input));
    }

    #[test]
    fn any_text_is_survived(scraps in vec(select(&SCRAPS[..]), 0..60), bytes in any::<Vec<u8>>()) {
        assert_well_formed(&read(scraps.concat()));
        assert_well_formed(&read(bytes));
    }

    #[test]
    fn any_segments_are_survived(
        segments in vec((0..400_u32, 0..8_u8, vec(select(&SCRAPS[..]), 0..12)), 0..24),
    ) {
        let packet = |(at, kind, scraps): &(u32, u8, Vec<&str>)| match kind {
            0 => syn(*at),
            1 => reply(*at, ""),
            _ => tcp(*at, scraps.concat()),
        };
        assert_well_formed(&read(pcap(&segments.iter().map(packet).collect::<Vec<_>>())));
    }
}
