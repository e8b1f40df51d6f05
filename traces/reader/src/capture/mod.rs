//! Packet captures: file records, then network layers, then reassembly.

mod connections;
mod esp;
mod file;
mod fragments;
mod framer;
mod gtp;
mod hep;
mod link;
mod network;
mod sctp;
mod sctp_chunks;
mod stream;
mod websocket;
mod wrapper;

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

pub use file::Container;

use crate::input::Input;
use crate::output::Output;
use crate::problem::Problem;
use crate::{Message, Place, sip};

pub fn read(container: Container, input: &mut Input, output: &mut Output) -> io::Result<()> {
    let mut network = network::Network::default();
    file::read(container, input, output, |packet, output| network.packet(packet, output))?;
    network.finish(output);
    Ok(())
}

/// Which packet some bytes came in. Later packets compare greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Stamp {
    frame: u64,
    time: Option<Duration>,
    container: Container,
}

impl Stamp {
    fn place(self) -> Place {
        Place::Frame(self.frame)
    }
}

/// The output, for the messages that one address sends to another.
struct Outlet<'o, 's> {
    source: SocketAddr,
    destination: SocketAddr,
    output: &'o mut Output<'s>,
}

impl Outlet<'_, '_> {
    fn message(&mut self, bytes: &[u8], stamp: Stamp) {
        if let Some(kind) = sip::kind_at_start(bytes) {
            self.output.message(Message {
                bytes,
                kind,
                place: stamp.place(),
                form: stamp.container.form(),
                source: Some(self.source),
                destination: Some(self.destination),
                time: stamp.time,
            });
        }
    }

    /// Reports the start of a message, and why the rest is missing.
    fn partial_message(&mut self, bytes: &[u8], stamp: Stamp, cause: Problem) {
        if sip::kind_at_start(bytes).is_some() {
            self.notice(stamp, cause);
            self.message(sip::without_cut_header(bytes), stamp);
        }
    }

    /// Reads a unit that its transport delimits, and returns whether it is SIP or HEP.
    fn datagram(&mut self, payload: &[u8], stamp: Stamp, cut: Option<Problem>) -> bool {
        let bytes = payload.trim_ascii_start();
        if payload.starts_with(hep::MAGIC) {
            hep::read(payload, stamp, cut, self);
        } else if sip::kind_at_start(bytes).is_some() {
            match cut {
                Some(cause) => self.partial_message(bytes, stamp, cause),
                None => self.message(bytes, stamp),
            }
        } else {
            self.other_datagram(bytes, stamp, cut);
            return false;
        }
        true
    }

    /// Gives a notice if a datagram that is not SIP may hide some.
    fn other_datagram(&mut self, bytes: &[u8], stamp: Stamp, cut: Option<Problem>) {
        let problem = match (bytes, cut) {
            // Application data only: a handshake alone is how WebRTC keys its media.
            ([23, 0xfe, 0xfd | 0xff, 0, ..], _) => Problem::Dtls(self.source, self.destination),
            ([b'A'..=b'Z', ..], Some(cause)) => cause,
            _ if sip::find_start(bytes).is_none() => return,
            _ if hep::is_old(bytes) => Problem::OldHep,
            _ => Problem::UnsupportedTransport("a wrapper such as TZSP, Geneve or syslog"),
        };
        self.notice(stamp, problem);
    }

    fn notice(&mut self, stamp: Stamp, problem: Problem) {
        self.output.notice(stamp.place(), problem);
    }
}

fn is_tls_record(bytes: &[u8]) -> bool {
    matches!(bytes, [20..=23, 3, 0..=4, 0..=0x48, _, ..])
}
