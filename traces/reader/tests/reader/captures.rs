//! Capture files, link layers, IP and UDP.

use crate::build::*;
use crate::*;

fn ethernet(after_addresses: &[u8]) -> Vec<u8> {
    [&[2; 12], after_addresses].concat()
}

#[test]
fn a_datagram_on_any_port_is_reported_in_full() {
    let found = read(pcap(&[udp([0x80; 172]), udp("\r\n\r\n"), udp(WITH_BODY)]));
    let expected = Message {
        text: WITH_BODY.to_owned(),
        kind: Kind::Request,
        place: Place::Frame(3),
        form: "pcap",
        route: route("192.0.2.1:5062", "192.0.2.2:7777"),
        time: Some(Duration::from_millis(1500)),
    };
    assert_eq!(found, Found { messages: vec![expected], notices: vec![] });
}

#[test]
fn every_link_type_carries_both_ip_versions() {
    for (ether_type, ip) in [([8, 0], udp(OK)), ([0x86, 0xdd], ipv6(17, &datagram(OK)))] {
        let ether_type = &ether_type[..];
        for (link_type, header) in [
            (0, vec![2, 0, 0, 0]),
            (1, ethernet(ether_type)),
            (1, ethernet(&[&[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2], ether_type].concat())),
            (1, ethernet(&[0x88, 0x47, 0, 0, 0, 9, 0, 0, 1, 9])),
            (1, ethernet(&[0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, 0x21])),
            (12, vec![]),
            (101, vec![]),
            (113, [&[0; 14], ether_type].concat()),
            (276, [ether_type, &[0; 18]].concat()),
        ] {
            let frame = [&header[..], &ip, b"padding"].concat();
            read(pcap_with(link_type, usize::MAX, &[frame])).assert(&[OK], &[]);
        }
    }
}

#[test]
fn tunnels_are_opened_but_icmp_quotations_are_not_messages() {
    let frame = ethernet(&[&[8, 0][..], &udp(OK)].concat());
    let erspan = [&[0x10, 0, 0x88, 0xbe][..], &[0; 12], &frame].concat();
    let mut vxlan = udp([&[8, 0, 0, 0, 0, 0, 1, 0][..], &frame].concat());
    vxlan[22..24].copy_from_slice(&4789_u16.to_be_bytes());
    let icmp = [&[3, 3, 0, 0, 0, 0, 0, 0][..], &udp(INVITE)].concat();
    let packets = [ipv4(4, 0, &udp(OK)), ipv4(47, 0, &erspan), vxlan, ipv4(1, 0, &icmp)];
    read(pcap(&packets)).assert(&[OK; 3], &[]);
}

#[test]
fn pcapng_sections_differ_in_byte_order_and_link_type() {
    let packets = [(101, udp(INVITE)), (0, [&[2, 0, 0, 0][..], &udp(OK)].concat())];
    let found = read([pcapng(false, &packets), pcapng(true, &packets)].concat());
    found.assert(&[INVITE, OK, INVITE, OK], &[]);
    assert_eq!(found.places(), [1, 2, 3, 4].map(Place::Frame));
    for message in found.messages {
        assert_eq!((message.form, message.time), ("pcapng", Some(Duration::from_millis(1500))));
    }
}

#[test]
fn big_endian_pcap_may_count_nanoseconds() {
    let packet = udp(OK);
    let length = packet.len() as u32;
    let fields = [0xa1b2_3c4d, 0x0002_0004, 0, 0, 65_535, RAW_IP, 7, 9, length, length];
    let found = read([fields.map(u32::to_be_bytes).concat(), packet].concat());
    assert_eq!(found.messages[0].time, Some(Duration::new(7, 9)));
}

#[test]
fn fragments_are_joined_at_the_frame_that_completes_them() {
    for is_ipv6 in [false, true] {
        let parts = fragments(INVITE, 56, is_ipv6);
        let found = read(pcap(&[2, 2, 0, 1, 1].map(|index| parts[index].clone())));
        found.assert(&[INVITE], &[]);
        assert_eq!(found.places(), [Place::Frame(4)]);
    }
}

#[test]
fn a_lone_first_fragment_gives_its_whole_headers() {
    let found = read(pcap(&fragments(INVITE, 120, false)[..1]));
    found.assert(&[INVITE.split("Content-Length").next().unwrap()], &["missing-fragment"]);
}

#[test]
fn a_snapped_packet_never_yields_half_a_value() {
    let snap_length = 28 + INVITE.find(".1\r\nContent").unwrap();
    let found = read(pcap_with(RAW_IP, snap_length, &[udp([0x80; 172]), udp(INVITE), udp(OK)]));
    found.assert(&[INVITE.split("Resource").next().unwrap(), OK], &["snapped-packet"]);
    assert_eq!(found.notices[0].place, Some(Place::Frame(2)));
}

#[test]
fn what_precedes_a_cut_or_damage_is_kept() {
    let packets = [(101, udp(INVITE)), (101, udp(OK))];
    for file in [pcap(&[udp(INVITE), udp(OK)]), pcapng(false, &packets)] {
        read(&file[..file.len() - 9]).assert(&[INVITE], &["truncated-file"]);
        read([&file[..], &[0xff; 40]].concat()).assert(&[INVITE, OK], &["damaged-file"]);
    }
}

#[test]
fn unreadable_traffic_is_named_and_the_rest_is_read() {
    let tls = tcp(1, [22, 3, 1, 0, 9, 1, 0]);
    let found = read(pcapng(false, &[(105, udp(OK)), (101, tls), (101, ipv4(50, 0, &[7; 64])), (101, udp(OK))]));
    found.assert(&[OK], &["unknown-link-type", "tls", "encrypted-esp"]);
    let syslog = udp([b"<134>proxy: ", OK.as_bytes()].concat());
    read(pcap(&[syslog])).assert(&[], &["unsupported-transport", "no-messages"]);
}

#[test]
fn a_capture_converted_as_text_is_named() {
    let recoded = String::from_utf8_lossy(&pcap(&[udp(OK)])).into_owned();
    read(recoded).assert(&[], &["mangled-capture"]);
    read([b"\r", &pcapng(false, &[])[..]].concat()).assert(&[], &["mangled-capture"]);
}
