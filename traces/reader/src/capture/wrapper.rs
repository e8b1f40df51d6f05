//! The protocols that may stand between TCP and SIP, and how to find them anywhere in a stream.

use memchr::{memchr2_iter, memchr3_iter};

use super::websocket::{self, WebSocket};
use super::{Outlet, Stamp, hep};
use crate::problem::Problem;

pub enum Wrapper {
    WebSocket(Box<WebSocket>),
    Hep,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Guess {
    Yes,
    No,
    /// More bytes will tell.
    Perhaps,
}

pub enum Progress {
    Done {
        used: usize,
        is_sip: bool,
    },
    Waiting {
        used: usize,
    },
    /// The next byte starts no frame.
    Lost(Problem),
    /// There never was a frame, as when a server refuses the handshake.
    Mistaken,
}

impl Wrapper {
    /// For bytes of which [`guess`] said yes.
    pub fn starting(bytes: &[u8]) -> Self {
        if bytes.starts_with(hep::MAGIC) { Self::Hep } else { Self::WebSocket(Box::default()) }
    }

    pub fn buffered(&self) -> usize {
        match self {
            Self::WebSocket(socket) => socket.buffered(),
            Self::Hep => 0,
        }
    }

    /// Whether the bytes before the first message that was found are the end of another.
    pub fn is_remnant(&self, lead: &[u8]) -> bool {
        match self {
            Self::WebSocket(_) => {
                !websocket::is_whole_frames(lead) && !lead.starts_with(b"GET /") && !lead.starts_with(b"HTTP/")
            }
            Self::Hep => !lead.is_empty(),
        }
    }

    pub(super) fn step(&mut self, bytes: &[u8], stamp: Stamp, outlet: &mut Outlet) -> Progress {
        if let Self::WebSocket(socket) = self {
            return socket.step(bytes, stamp, outlet);
        }
        match hep::packet_length(bytes).map(|length| bytes.get(..length)) {
            Some(Some(packet)) => {
                hep::read(packet, stamp, None, outlet);
                Progress::Done { used: packet.len(), is_sip: true }
            }
            None if bytes.len() >= hep::HEADER_LENGTH => Progress::Lost(Problem::DamagedHep),
            _ => Progress::Waiting { used: 0 },
        }
    }

    /// Reports what there is of the frame in progress. Returns whether there was one and no more is said.
    pub(super) fn interrupt(&mut self, unread: &[u8], stamp: Stamp, cause: Problem, outlet: &mut Outlet) -> bool {
        match self {
            Self::WebSocket(socket) => socket.interrupt(stamp, cause, outlet) || !unread.is_empty(),
            Self::Hep => {
                hep::read(unread, stamp, Some(cause), outlet);
                false
            }
        }
    }
}

/// Whether a HEP packet, or a SIP message in WebSocket frames, begins at the first byte.
pub fn guess(bytes: &[u8]) -> Guess {
    match bytes {
        [1 | 2 | 0x81 | 0x82, ..] => websocket::starts_sip(bytes),
        // The first chunk's vendor and type are small numbers, which text cannot imitate.
        [b'H', b'E', b'P', b'3', _, _, 0, _, 0, ..] if hep::packet_length(bytes).is_some() => Guess::Yes,
        [b'H', ..] if bytes.len() < 9 && bytes.iter().zip(hep::MAGIC).all(|(one, other)| one == other) => {
            Guess::Perhaps
        }
        _ => Guess::No,
    }
}

/// The first offset before `end` of which [`guess`] says yes, or else the first that it may yet.
pub fn find(bytes: &[u8], end: usize) -> Result<usize, usize> {
    let range = bytes.get(..end).unwrap_or(bytes);
    let (mut found, mut undecided) = (None, bytes.len());
    let mut scan = |offsets: &mut dyn Iterator<Item = usize>| {
        for at in offsets {
            match guess(bytes.get(at..).unwrap_or_default()) {
                _ if found.is_some_and(|found| found < at) => return,
                Guess::Yes => return found = Some(at),
                Guess::Perhaps => undecided = undecided.min(at),
                Guess::No => {}
            }
        }
    };
    scan(&mut memchr3_iter(0x81, 0x82, b'H', range));
    scan(&mut memchr2_iter(1, 2, range));
    found.ok_or(undecided)
}
