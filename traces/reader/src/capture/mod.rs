//! Packet captures: file records, then network layers, then reassembly.

mod connections;
mod file;
mod fragments;
mod framer;
mod link;
mod network;
mod stream;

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

    fn notice(&mut self, stamp: Stamp, problem: Problem) {
        self.output.notice(stamp.place(), problem);
    }
}
