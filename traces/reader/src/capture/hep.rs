//! HEP 3, in which servers and probes send copies of their messages to a collector such as Homer.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::link::number_at;
use super::{Outlet, Stamp};
use crate::problem::Problem;
use crate::{Message, sip};

pub const MAGIC: &[u8] = b"HEP3";
/// The length of a packet's header, and of a chunk's.
pub const HEADER_LENGTH: usize = 6;
const SIP: u8 = 1;

/// What the chunks of one packet say.
#[derive(Default)]
struct Record<'a> {
    hosts: [Option<IpAddr>; 2],
    ports: [u16; 2],
    seconds: Option<u32>,
    microseconds: u32,
    protocol: Option<u8>,
    payload: &'a [u8],
    is_payload_cut: bool,
    is_compressed: bool,
    is_broken: bool,
}

/// The length of the packet that begins at the first byte, if one does.
pub fn packet_length(bytes: &[u8]) -> Option<usize> {
    number_at(bytes.strip_prefix(MAGIC)?, 0).map(usize::from).filter(|&length| length >= HEADER_LENGTH)
}

/// Whether it starts with the version, header length and address family of HEP 1 or 2.
pub fn is_old(datagram: &[u8]) -> bool {
    matches!(datagram, [1 | 2, _, 2 | 10, ..])
}

/// Whether what follows these bytes is the content of a payload chunk.
pub fn ends_in_payload_header(bytes: &[u8]) -> bool {
    matches!(bytes, [.., 0, 0, 0, 15, _, _])
}

/// Reads packets that lie end to end. `cut` says why the last may lack its end.
pub(super) fn read(mut bytes: &[u8], stamp: Stamp, cut: Option<Problem>, outlet: &mut Outlet) {
    let cause = cut.unwrap_or(Problem::DamagedHep);
    while !bytes.is_empty() {
        let Some(length) = packet_length(bytes) else { return outlet.notice(stamp, cause) };
        let (packet, rest) = bytes.split_at(length.min(bytes.len()));
        let mut record = Record::parse(packet.get(HEADER_LENGTH..).unwrap_or_default());
        record.is_broken |= packet.len() < length;
        record.report(stamp, cause, outlet);
        bytes = rest;
    }
}

impl<'a> Record<'a> {
    fn parse(mut chunks: &'a [u8]) -> Self {
        let mut record = Self::default();
        while !chunks.is_empty() {
            let length = number_at(chunks, 4).map_or(0, usize::from);
            let Some(value) = chunks.get(HEADER_LENGTH..length.min(chunks.len())) else {
                return Self { is_broken: true, ..record };
            };
            // Other vendors number their chunks as they like.
            if let [0, 0, 0, kind, ..] = *chunks {
                record.set(kind, value, length > chunks.len());
            }
            record.is_broken |= length > chunks.len();
            chunks = chunks.get(length..).unwrap_or_default();
        }
        record
    }

    fn set(&mut self, kind: u8, value: &'a [u8], is_cut: bool) {
        let ipv4 = || <[u8; 4]>::try_from(value).ok().map(IpAddr::from);
        let ipv6 = || <[u8; 16]>::try_from(value).ok().map(IpAddr::from);
        let word = || value.try_into().ok().map(u32::from_be_bytes);
        match kind {
            3 => self.hosts[0] = ipv4(),
            4 => self.hosts[1] = ipv4(),
            5 => self.hosts[0] = ipv6(),
            6 => self.hosts[1] = ipv6(),
            7 => self.ports[0] = number_at(value, 0).unwrap_or(0),
            8 => self.ports[1] = number_at(value, 0).unwrap_or(0),
            9 => self.seconds = word(),
            10 => self.microseconds = word().unwrap_or(0),
            11 => self.protocol = value.first().copied().filter(|&protocol| protocol != 0),
            15 if !value.starts_with(&[0x1f, 0x8b]) => (self.payload, self.is_payload_cut) = (value, is_cut),
            15 | 16 => self.is_compressed = true,
            _ => {}
        }
    }

    fn report(&self, stamp: Stamp, cause: Problem, outlet: &mut Outlet) {
        // Call quality reports and logs, which may quote a message.
        if self.protocol.is_some_and(|protocol| protocol != SIP) {
            return;
        }
        if self.is_compressed {
            return outlet.notice(stamp, Problem::CompressedHep);
        }
        if self.is_broken {
            outlet.notice(stamp, cause);
        }
        let end = |host: Option<IpAddr>, port| host.map(|host| SocketAddr::new(host, port));
        let (source, destination) = (end(self.hosts[0], self.ports[0]), end(self.hosts[1], self.ports[1]));
        let fraction = Duration::from_micros(self.microseconds.into());
        let time = self.seconds.map(|seconds| Duration::from_secs(seconds.into()) + fraction).or(stamp.time);
        let (place, form) = (stamp.place(), stamp.container.form());
        // A probe that copies TCP segments as they are may send several messages, or part of one.
        let mut rest = self.payload.trim_ascii_start();
        while let Some(kind) = sip::kind_at_start(rest) {
            let (mut bytes, after) = split_message(rest);
            if after.is_empty() && (self.is_payload_cut || sip::head_length(bytes, 0).is_none()) {
                outlet.notice(stamp, if self.is_broken { cause } else { Problem::PartialHep });
                bytes = sip::without_cut_header(bytes);
            }
            outlet.output.message(Message { bytes, kind, place, form, source, destination, time });
            rest = after;
        }
        if !rest.is_empty() && !self.is_broken && self.protocol.is_some() {
            outlet.notice(stamp, Problem::PartialHep);
        }
    }
}

/// Content-Length is trusted only if another message starts where it points.
fn split_message(bytes: &[u8]) -> (&[u8], &[u8]) {
    let split = || {
        let head = bytes.get(..sip::head_length(bytes, 0)?)?;
        let (message, rest) = bytes.split_at_checked(head.len().checked_add(sip::content_length(head)?)?)?;
        sip::kind_at_start(rest.trim_ascii_start()).map(|_| (message, rest.trim_ascii_start()))
    };
    split().unwrap_or((bytes, &[]))
}
