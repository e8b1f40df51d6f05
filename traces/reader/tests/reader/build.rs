//! Builds packets and capture files.

use std::io::Write;

use etherparse::PacketBuilder;
use flate2::{Compression, write::GzEncoder};

pub const RAW_IP: u32 = 101;
const CALLER: [u8; 4] = [192, 0, 2, 1];
const PROXY: [u8; 4] = [192, 0, 2, 2];

/// A UDP header and its payload.
pub fn datagram(payload: impl AsRef<[u8]>) -> Vec<u8> {
    let header = [5062, 7777, 8 + payload.as_ref().len() as u16, 0].map(u16::to_be_bytes);
    [header.as_flattened(), payload.as_ref()].concat()
}

pub fn udp(payload: impl AsRef<[u8]>) -> Vec<u8> {
    ipv4(17, 0, &datagram(payload))
}

pub fn ipv4(protocol: u8, flags_and_offset: u16, payload: &[u8]) -> Vec<u8> {
    let fields = [0x4500, 20 + payload.len() as u16, 1, flags_and_offset].map(u16::to_be_bytes);
    [fields.as_flattened(), &[64, protocol, 0, 0], &CALLER, &PROXY, payload].concat()
}

pub fn ipv6(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let address = |last: u128| (0x2001_0db8 << 96 | last).to_be_bytes();
    let length = (payload.len() as u16).to_be_bytes();
    [&[0x60, 0, 0, 0][..], &length, &[protocol, 64], &address(1), &address(2), payload].concat()
}

/// Cuts a UDP datagram into fragments of `size` bytes, a multiple of 8.
pub fn fragments(payload: &str, size: usize, is_ipv6: bool) -> Vec<Vec<u8>> {
    let whole = datagram(payload);
    let fragment = |(index, piece): (usize, &[u8])| {
        let (offset, more) = ((index * size) as u16, u16::from((index + 1) * size < whole.len()));
        if is_ipv6 {
            ipv6(44, &[&[17, 0][..], &(offset | more).to_be_bytes(), &[0, 0, 0, 9], piece].concat())
        } else {
            ipv4(17, more << 13 | (offset / 8), piece)
        }
    };
    whole.chunks(size).enumerate().map(fragment).collect()
}

pub fn tcp(sequence: u32, payload: impl AsRef<[u8]>) -> Vec<u8> {
    tcp_from(5062, sequence, payload)
}

pub fn tcp_from(port: u16, sequence: u32, payload: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4(CALLER, PROXY, 64).tcp(port, 7777, sequence, 1000);
    builder.write(&mut packet, payload.as_ref()).unwrap();
    packet
}

/// Opens a connection whose first byte has the number `sequence`.
pub fn syn(sequence: u32) -> Vec<u8> {
    let mut packet = tcp(sequence.wrapping_sub(1), "");
    packet[33] = 0x02;
    packet
}

pub fn reply(acknowledged: u32, payload: &str) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4(PROXY, CALLER, 64).tcp(7777, 5062, 1, 1000);
    builder.ack(acknowledged).write(&mut packet, payload.as_bytes()).unwrap();
    packet
}

pub fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap_with(RAW_IP, usize::MAX, packets)
}

/// Every packet is stamped 1.5 seconds after the epoch.
pub fn pcap_with(link_type: u32, snap_length: usize, packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, link_type].map(u32::to_le_bytes).concat();
    for packet in packets {
        let kept = packet.len().min(snap_length);
        file.extend([1, 500_000, kept as u32, packet.len() as u32].map(u32::to_le_bytes).concat());
        file.extend(&packet[..kept]);
    }
    file
}

/// One section with an interface for each packet, stamped 1.5 seconds after the epoch.
pub fn pcapng(is_big_endian: bool, packets: &[(u16, Vec<u8>)]) -> Vec<u8> {
    let word = if is_big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
    let half = if is_big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
    let block = |kind: u32, parts: &[&[u8]]| {
        let mut body = parts.concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = word(body.len() as u32 + 12);
        [&word(kind)[..], &length, &body, &length].concat()
    };
    let mut file = block(0x0a0d_0d0a, &[&word(0x1a2b_3c4d), &half(1), &half(0), &[0xff; 8]]);
    for (index, (link_type, packet)) in packets.iter().enumerate() {
        let half_seconds = [&half(9)[..], &half(1), &[0x81, 0, 0, 0], &[0; 4]].concat();
        file.extend(block(1, &[&half(*link_type), &[0; 6], &half_seconds]));
        file.extend(block(0x7777, &[b"a block of an unknown kind"]));
        let length = packet.len() as u32;
        file.extend(block(6, &[[index as u32, 0, 3, length, length].map(word).as_flattened(), packet]));
    }
    file
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}
