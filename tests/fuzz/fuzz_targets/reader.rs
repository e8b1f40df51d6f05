//! No trace or capture makes the reader panic, or word a notice that could steer a terminal.
//!
//! Each input is read as a file, and again as the contents of packets, so that changes reach the
//! inner layers without having to keep the lengths of the outer ones right.

#![no_main]

use std::ops::ControlFlow;

use rph_reader::Item;

/// Divides an input into packets. The first byte of each chooses the layers around the rest.
const SEPARATOR: &[u8] = b"\xfe\xed";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check(input);
    check(&capture(input));
});

fn check(input: &[u8]) {
    let read = rph_reader::read(input, |item| {
        match item {
            Item::Message(message) => assert!(!message.bytes.is_empty()),
            Item::Notice(notice) => assert!(!notice.text.contains(char::is_control)),
        }
        ControlFlow::Continue(())
    });
    read.expect("bytes in memory can always be read");
}

fn capture(input: &[u8]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 101].map(u32::to_le_bytes).concat();
    let (mut start, mut sequence) = (0, 0);
    for end in memchr::memmem::find_iter(input, SEPARATOR).chain([input.len()]) {
        if let [choice, bytes @ ..] = &input[start..end] {
            let packet = tunnel(choice >> 4, transport(choice & 15, bytes, &mut sequence));
            file.extend([0, 0, packet.len() as u32, packet.len() as u32].map(u32::to_le_bytes).concat());
            file.extend(packet);
        }
        start = end + SEPARATOR.len();
    }
    file
}

fn transport(choice: u8, bytes: &[u8], sequence: &mut u32) -> Vec<u8> {
    let length = |header: usize| ((header + bytes.len()) as u16).to_be_bytes();
    let hep = || [&b"HEP3"[..], &length(12), &[0, 0, 0, 15], &length(6), bytes].concat();
    let number = sequence.to_be_bytes();
    let mut tcp = |skipped: u32, bytes: &[u8]| {
        let number = sequence.wrapping_add(skipped);
        *sequence = number.wrapping_add(bytes.len() as u32);
        ipv4(6, &[&[0, 1, 0, 2][..], &number.to_be_bytes(), &[0, 0, 0, 0, 0x50, 0x10], &[0; 6], bytes].concat())
    };
    match choice {
        0 => udp(5060, bytes),
        1 => udp(9060, &hep()),
        2 => tcp(0, bytes),
        3 => tcp(7, bytes),
        4 => tcp(0_u32.wrapping_sub(2 * bytes.len() as u32), bytes),
        5 => tcp(0, &hep()),
        6..=8 => {
            tcp(0, &[&[[0x81, 0x01, 0x80][usize::from(choice - 6)], 0xfe][..], &length(0), &[0; 4], bytes].concat())
        }
        9..=12 => {
            *sequence = sequence.wrapping_add(1);
            ipv4(132, &[&[9; 12][..], &[0, choice - 9], &length(16), &number, &[0; 8], bytes].concat())
        }
        13 => ipv4(132, bytes),
        14 => ipv4(50, bytes),
        _ => bytes.to_vec(),
    }
}

/// Each bit of `choice` adds a tunnel.
fn tunnel(choice: u8, mut packet: Vec<u8>) -> Vec<u8> {
    let esp = |packet: &[u8]| [&[1; 8][..], packet, &[1, 2, 2, 4], &[0xa5; 12]].concat();
    for bit in (0..4).filter(|bit| choice >> bit & 1 == 1) {
        packet = match bit {
            0 => ipv4(50, &esp(&packet)),
            1 => udp(2152, &[&[0x30, 255, 0, 0, 0, 0, 0, 1][..], &packet].concat()),
            2 => udp(4500, &esp(&packet)),
            _ => udp(2152, &[&[0x34, 255, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0, 0, 0][..], &packet].concat()),
        };
    }
    packet
}

fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    ipv4(17, &[[port, port, (8 + payload.len()) as u16, 0].map(u16::to_be_bytes).as_flattened(), payload].concat())
}

fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let length = ((20 + payload.len()) as u16).to_be_bytes();
    [&[0x45, 0][..], &length, &[0, 0, 0, 0, 64, protocol, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2], payload].concat()
}
