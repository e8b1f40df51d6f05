//! GTP-U, IPsec, and every layer inside the others.

use crate::build::*;
use crate::wrap::*;
use crate::*;

#[test]
fn gtp_options_and_extension_headers_are_passed() {
    let extensions = [0, 1, 0, 0x85, 1, 0x10, 5, 0x40, 2, 0, 0, 0, 0, 0, 0, 0];
    // Without its flag, the type of the next extension means nothing.
    for (flags, options) in [(0, &[][..]), (2, &[0, 1, 0, 0x85]), (1, &[0, 0, 9, 0]), (6, &extensions)] {
        let found = read(pcap(&[udp(INVITE), ipv6(17, &datagram(OK))].map(|it| gtp_with(flags, options, &it))));
        found.assert(&[INVITE, OK], &[]);
        assert_eq!(found.messages[1].route, route("[2001:db8::1]:5062", "[2001:db8::2]:7777"));
    }
    read(pcap(&[udp(&gtp(&udp(OK))[28..]), udp_to(2152, &[0x32, 1, 0, 4, 0, 0, 0, 0, 0, 1, 0, 0])])).assert(&[OK], &[]);
    read(pcap(&[gtp_with(4, &[0, 0, 0, 0x85, 0], &udp(OK))])).assert(&[], &["unknown-tunnel", "no-messages"]);
}

#[test]
fn fragments_are_joined_inside_and_outside_a_tunnel() {
    let inner = fragmented(&esp(&udp(INVITE)), 64);
    let packets: Vec<_> = inner.iter().rev().flat_map(|packet| fragmented(&gtp(packet), 48)).collect();
    read(pcap(&packets)).assert(&[INVITE], &[]);
    let both_sides: Vec<_> = fragments(INVITE, 64, true).into_iter().flat_map(|it| [gtp(&it), it]).collect();
    read(pcap(&both_sides)).assert(&[INVITE; 2], &[]);
}

#[test]
fn a_tunnel_that_lacks_a_fragment_says_so() {
    let head = INVITE.split("Content-Length").next().unwrap();
    read(pcap(&fragmented(&gtp(&udp(INVITE)), 160)[..1])).assert(&[head], &["missing-fragment"]);
    for packet in [esp(&udp(INVITE)), sctp(&data(1, INVITE, 999)), gtp(&udp(INVITE))] {
        read(pcap(&fragmented(&packet, 64)[1..])).assert(&[], &["missing-fragment", "no-messages"]);
    }
    read(pcap_with(RAW_IP, 99, &[esp(&udp(INVITE))])).assert(&[], &["snapped-packet", "no-messages"]);
}

#[test]
fn null_esp_is_read_in_every_layout_and_mode() {
    for (iv, icv) in [(0, 0), (0, 12), (0, 16), (8, 16), (0, 20), (0, 24), (0, 32)] {
        for body in ["", "a", "ab", "abc"] {
            let text = format!("MESSAGE sip:a SIP/2.0\r\nl: {}\r\n\r\n{body}", body.len());
            for (protocol, inner) in [
                (17, datagram(&text)),
                (17, [datagram(&text), vec![0; 40]].concat()),
                (6, reply(1, &text)[20..].to_vec()),
                (132, sctp(&data(1, &text, 999))[20..].to_vec()),
                (4, udp(&text)),
                (41, ipv6(17, &datagram(&text))),
            ] {
                let esp = esp_with(iv, icv, protocol, &inner);
                for packet in [ipv4(50, 0, &esp), ipv6(50, &esp), udp_to(4500, &esp)] {
                    read(pcap(&[packet])).assert(&[&text], &[]);
                }
            }
        }
    }
}

#[test]
fn other_clear_traffic_is_not_called_encrypted() {
    let ping = ipv4(1, 0, &[8, 0, 0xf7, 0xff, 0, 0, 0, 0]);
    let (ike, keep_alive) = (udp_to(4500, &[0; 40]), udp_to(4500, &[0xff]));
    let packets = [esp(&ping), esp(&syn(0)), esp(&ipv4(59, 0, &[])), ike, keep_alive, udp_to(4500, OK.as_bytes())];
    read(pcap(&packets)).assert(&[OK], &[]);
}

#[test]
fn ciphertext_is_never_taken_for_data() {
    let mut random = fastrand::Rng::with_seed(4303);
    let packet = |_| {
        let mut bytes = vec![1; 8 + 4 * random.usize(8..40)];
        random.fill(&mut bytes[8..]);
        ipv4(50, 0, &bytes)
    };
    let found = read(pcap(&(0..50_000).map(packet).collect::<Vec<_>>()));
    found.assert(&[], &["encrypted-esp", "encrypted-esp", "no-messages"]);
    assert!(found.notices[1].text.contains("49999 more"));
    assert_eq!(found.notices.iter().map(|notice| notice.loses_messages).collect::<Vec<_>>(), [true, true, false]);
}

#[test]
fn an_authentication_header_is_passed_even_in_fragments() {
    let protected = [&[17, 4][..], &[0; 22], &datagram(INVITE)].concat();
    let packet = ipv4(51, 0, &protected);
    read(pcap(&[packet.clone(), ipv6(51, &protected), esp(&packet)])).assert(&[INVITE; 3], &[]);
    read(pcap(&fragmented(&packet, 40))).assert(&[INVITE], &[]);
    let part = |field: u8, bytes| ipv6(44, &[&[51, 0, 0, field, 0, 0, 0, 9][..], bytes].concat());
    read(pcap(&[part(1, &protected[..64]), part(64, &protected[64..])])).assert(&[INVITE], &[]);
}

#[test]
fn every_transport_is_read_in_any_three_tunnels() {
    type Tunnel = fn(&[u8]) -> Vec<u8>;
    let tunnels: [Tunnel; 5] = [
        gtp,
        // A second ESP is a gateway's, and so in tunnel mode.
        |packet| if packet[9] == 50 { ipv4(50, 0, &esp_with(0, 12, 4, packet)) } else { esp(packet) },
        |packet| udp_to(4500, &esp_with(0, 16, 4, packet)),
        |packet| ipv4(47, 0, &[&[0, 0, 8, 0], packet].concat()),
        |packet| ipv4(4, 0, packet),
    ];
    let acknowledging = |payload: Vec<u8>| {
        let mut packet = tcp(0, payload);
        packet[33] = 0x10;
        packet
    };
    for packet in [
        udp(INVITE),
        acknowledging(INVITE.into()),
        acknowledging(frame(0x81, true, INVITE)),
        acknowledging(hep(INVITE)),
        udp(hep(INVITE)),
        sctp(&data(1, INVITE, 50)),
        sctp(&data(1, hep(INVITE), 50)),
    ] {
        for order in 0..125 {
            let nested = [order % 5, order / 5 % 5, order / 25].iter().fold(packet.clone(), |it, &at| tunnels[at](&it));
            let found = read(pcap(&[nested]));
            assert_eq!((found.texts(), found.codes()), (vec![INVITE], vec![]), "order {order}");
        }
    }
}

#[test]
fn each_kind_of_unread_traffic_has_its_own_notice() {
    for (packet, code) in [
        ((0..9).fold(udp(OK), |packet, _| gtp(&packet)), "unsupported-transport"),
        (udp([23, 0xfe, 0xfd, 0, 1, 0, 0, 0, 0, 0, 1, 0, 1, 9]), "dtls"),
        (ipv4(108, 0, &[17, 0, 0, 2, 9, 9]), "compressed-ip"),
        (ipv4(115, 0, &udp(OK)), "unknown-tunnel"),
        (ipv4(47, 0, &[&[0, 0, 0x88, 0x0b][..], &udp(OK)].concat()), "unknown-tunnel"),
        (gtp(&[&[2; 14][..], &udp(OK)].concat()), "unknown-tunnel"),
    ] {
        read(pcap(&[packet])).assert(&[], &[code, "no-messages"]);
    }
}
