//! Builds the layers that mobile cores, browsers and probes put around SIP.

use crate::build::*;

pub fn udp_to(port: u16, payload: &[u8]) -> Vec<u8> {
    let mut packet = udp(payload);
    packet[22..24].copy_from_slice(&port.to_be_bytes());
    packet
}

/// `options` holds the optional fields and extension headers that `flags` announce.
pub fn gtp_with(flags: u8, options: &[u8], packet: &[u8]) -> Vec<u8> {
    let length = ((options.len() + packet.len()) as u16).to_be_bytes();
    udp_to(2152, &[&[0x30 | flags, 255][..], &length, &[0, 0, 0, 1], options, packet].concat())
}

pub fn gtp(packet: &[u8]) -> Vec<u8> {
    gtp_with(0, &[], packet)
}

/// An ESP header, payload and trailer.
pub fn esp_with(iv: usize, icv: usize, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let padding: Vec<u8> = (1..=((payload.len() + 2).next_multiple_of(4) - payload.len() - 2) as u8).collect();
    let trailer = [padding.len() as u8, protocol];
    [&[0, 0, 16, 0, 0, 0, 0, 1][..], &vec![0x5a; iv], payload, &padding, &trailer, &vec![0xa5; icv]].concat()
}

/// Protects an IPv4 packet in transport mode.
pub fn esp(packet: &[u8]) -> Vec<u8> {
    ipv4(50, 0, &esp_with(0, 12, packet[9], &packet[20..]))
}

/// Cuts an IPv4 packet into fragments of `size` bytes, a multiple of 8.
pub fn fragmented(packet: &[u8], size: usize) -> Vec<Vec<u8>> {
    let fragment = |(index, piece): (usize, &[u8])| {
        let more = u16::from((index + 1) * size < packet.len() - 20);
        ipv4(packet[9], more << 13 | (index * size / 8) as u16, piece)
    };
    packet[20..].chunks(size).enumerate().map(fragment).collect()
}

pub fn sctp(chunks: &[Vec<u8>]) -> Vec<u8> {
    ipv4(132, 0, &[&[0x13, 0xc6, 0x1e, 0x61, 9, 9, 9, 9, 0, 0, 0, 0][..], &chunks.concat()].concat())
}

pub fn chunk(kind: u8, flags: u8, words: &[u32], bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let value: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).chain(bytes.as_ref().to_vec()).collect();
    let mut chunk = [&[kind, flags][..], &(4 + value.len() as u16).to_be_bytes(), &value].concat();
    chunk.resize(chunk.len().next_multiple_of(4), 0);
    chunk
}

/// The DATA chunks of one message.
pub fn data(tsn: u32, message: impl AsRef<[u8]>, size: usize) -> Vec<Vec<u8>> {
    let last = (message.as_ref().len() - 1) / size;
    let piece = |(index, bytes): (usize, &[u8])| {
        chunk(0, u8::from(index == 0) << 1 | u8::from(index == last), &[tsn.wrapping_add(index as u32), 0, 0], bytes)
    };
    message.as_ref().chunks(size).enumerate().map(piece).collect()
}

/// A WebSocket frame whose first byte is `first`.
pub fn frame(first: u8, is_masked: bool, payload: impl AsRef<[u8]>) -> Vec<u8> {
    let payload = payload.as_ref();
    let mut frame = match payload.len() {
        length @ ..126 => vec![first, length as u8],
        length @ ..65_536 => [&[first, 126][..], &(length as u16).to_be_bytes()].concat(),
        length => [&[first, 127][..], &(length as u64).to_be_bytes()].concat(),
    };
    let mask = if is_masked { [0x37, 0xfa, 0x0a, 0x3d] } else { [0; 4] };
    if is_masked {
        frame[1] |= 0x80;
        frame.extend(mask);
    }
    frame.extend(payload.iter().zip(mask.iter().cycle()).map(|(byte, key)| byte ^ key));
    frame
}

pub fn hep_with(chunks: &[(u32, &[u8])]) -> Vec<u8> {
    let chunk = |&(kind, value): &(u32, &[u8])| {
        [&kind.to_be_bytes()[..], &(6 + value.len() as u16).to_be_bytes(), value].concat()
    };
    let chunks: Vec<u8> = chunks.iter().flat_map(chunk).collect();
    [&b"HEP3"[..], &(6 + chunks.len() as u16).to_be_bytes(), &chunks].concat()
}

/// From 198.51.100.1:1 to 198.51.100.2:2, 7.25 seconds after the epoch.
pub fn hep(message: &str) -> Vec<u8> {
    hep_with(&[
        (1, &[2]),
        (2, &[17]),
        (3, &[198, 51, 100, 1]),
        (4, &[198, 51, 100, 2]),
        (7, &[0, 1]),
        (8, &[0, 2]),
        (9, &[0, 0, 0, 7]),
        (10, &250_000_u32.to_be_bytes()),
        (11, &[1]),
        (15, message.as_bytes()),
    ])
}

/// A stream in TCP segments of `size` bytes, without a SYN.
pub fn segments(stream: &[u8], size: usize) -> Vec<Vec<u8>> {
    stream.chunks(size).enumerate().map(|(index, bytes)| tcp((index * size) as u32, bytes)).collect()
}
