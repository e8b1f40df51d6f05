//! ESP with null encryption (RFC 2410), which nothing in a packet announces.
//!
//! As in RFC 5879, a packet is taken as clear only if some layout gives both a sound trailer and a
//! sound inner header. Ciphertext passes about once in a billion packets, and then holds no SIP.

use std::net::IpAddr;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, TcpSlice};
use rustc_hash::FxHashMap;

use super::network::Payload;
use super::{link, sctp_chunks};

const UDP_PORT: u16 = 4500;
const HEADER_LENGTH: usize = 8;
const MAX_ASSOCIATIONS: usize = 16_384;
/// Longest first: a guess that is too long meets text, which never looks like a trailer, but one
/// that is too short meets the random bytes of the ICV, which may.
const LAYOUTS: [Layout; 7] = [
    Layout { iv: 0, icv: 32 },
    Layout { iv: 0, icv: 24 },
    Layout { iv: 0, icv: 20 },
    Layout { iv: 0, icv: 16 },
    // AES-GMAC (RFC 4543).
    Layout { iv: 8, icv: 16 },
    Layout { iv: 0, icv: 12 },
    Layout { iv: 0, icv: 0 },
];

/// The lengths of the initialization vector and the integrity check value.
#[derive(Clone, Copy)]
struct Layout {
    iv: usize,
    icv: usize,
}

/// The layout last found for each receiver and SPI.
#[derive(Default)]
pub struct Esp {
    layouts: FxHashMap<(IpAddr, [u8; 4]), Layout>,
}

/// Whether a datagram is ESP, rather than the IKE and keep-alives that share its port (RFC 3948).
pub fn is_in_udp(ports: [u16; 2], datagram: &[u8]) -> bool {
    ports.contains(&UDP_PORT) && datagram.len() > HEADER_LENGTH && !datagram.starts_with(&[0; 4])
}

impl Esp {
    /// What a whole packet protects, unless it is encrypted.
    pub(super) fn open<'a>(&mut self, packet: &Payload<'a>) -> Option<Payload<'a>> {
        let association = (packet.destination, *packet.bytes.first_chunk()?);
        let known = self.layouts.get(&association).and_then(|layout| layout.open(packet));
        if let Some((inner, _)) = known.filter(|(inner, is_padded_by_rule)| is_sound(inner, *is_padded_by_rule)) {
            return Some(inner);
        }
        let found = LAYOUTS.into_iter().find_map(|layout| {
            let (inner, is_padded_by_rule) = layout.open(packet)?;
            is_sound(&inner, is_padded_by_rule).then_some((layout, inner))
        });
        let Some((layout, inner)) = found else {
            // A known layout also opens protocols whose headers prove nothing, such as dummy packets.
            return known.and_then(|(inner, is_padded_by_rule)| is_padded_by_rule.then_some(inner));
        };
        if self.layouts.len() == MAX_ASSOCIATIONS {
            self.layouts.clear();
        }
        self.layouts.insert(association, layout);
        Some(inner)
    }
}

impl Layout {
    /// Also tells whether the padding counts up from 1, as RFC 4303 section 2.4 asks, or is zeros.
    fn open<'a>(self, packet: &Payload<'a>) -> Option<(Payload<'a>, bool)> {
        let body = packet.bytes.get(HEADER_LENGTH + self.iv..packet.bytes.len().checked_sub(self.icv)?)?;
        let (padded, &[pad_length, protocol]) = body.split_last_chunk()?;
        let (bytes, padding) = padded.split_at_checked(padded.len().checked_sub(pad_length.into())?)?;
        let is_by_rule = padding.iter().copied().eq(1..=pad_length) || padding.iter().all(|&byte| byte == 0);
        Some((Payload { protocol: IpNumber(protocol), bytes, ..*packet }, is_by_rule))
    }
}

/// Transport checksums are no test, because offloading and NAT leave them wrong.
fn is_sound(inner: &Payload, is_padded_by_rule: bool) -> bool {
    let bytes = inner.bytes;
    let length_at = |at| link::number_at(bytes, at).map_or(usize::MAX, usize::from);
    // Filler may follow a packet that states its length (RFC 4303 section 2.7).
    let fits = |length: usize, has_proof: bool| length == bytes.len() || (length < bytes.len() && has_proof);
    match (inner.protocol, bytes) {
        (IpNumber::UDP, [_, _, _, _, _, _, _, _, data @ ..]) => {
            let has_sip = crate::sip::kind_at_start(data).is_some();
            (is_padded_by_rule || has_sip) && fits(length_at(4), has_sip)
        }
        (IpNumber::IPV4, [first @ 0x45..=0x4f, ..]) => {
            let is_summed = bytes.get(..usize::from(first & 15) * 4).is_some_and(|header| sums_to_zero(&[header]));
            (is_padded_by_rule || is_summed) && fits(length_at(2), is_summed)
        }
        _ if !is_padded_by_rule => false,
        (IpNumber::IPV6, [0x60..=0x6f, _, _, _, _, _, next, ..]) => {
            fits(length_at(4).saturating_add(40), length_at(4) < 1500 && matches!(next, 6 | 17 | 44))
        }
        (IpNumber::TCP, [_, _, _, _, _, _, _, _, _, _, _, _, offset, _, _, _, _, _, 0, 0, ..]) => {
            offset & 0x0e == 0 && TcpSlice::from_slice(bytes).is_ok_and(|tcp| tcp.ack() || tcp.syn() || tcp.rst())
        }
        (IpNumber::SCTP, _) => sctp_chunks::is_packet(bytes),
        (IpNumber::GRE, [flags, 0, ..]) => flags & 0x4f == 0 && link::in_gre(bytes).is_some(),
        (IpNumber::ICMP, [_, _, _, _, ..]) => sums_to_zero(&[bytes]),
        (IpNumber::IPV6_ICMP, [_, _, _, _, ..]) => {
            let (IpAddr::V6(source), IpAddr::V6(destination)) = (inner.source, inner.destination) else { return false };
            let length = (bytes.len() as u32).to_be_bytes();
            sums_to_zero(&[&source.octets(), &destination.octets(), &length, &[0, inner.protocol.0], bytes])
        }
        _ if inner.is_extension() => {
            inner.after_extension().is_some_and(|it| !it.is_extension() && is_sound(&it, true))
        }
        _ => false,
    }
}

fn sums_to_zero(parts: &[&[u8]]) -> bool {
    parts.iter().fold(Sum16BitWords::new(), |sum, part| sum.add_slice(part)).ones_complement() == 0
}
