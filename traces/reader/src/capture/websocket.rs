//! Reads one direction of a WebSocket (RFC 6455), where each message is a SIP message (RFC 7118).

use super::wrapper::{Guess, Progress};
use super::{Outlet, Stamp};
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE};

/// Enough of a message to tell that it is SIP, and the most frames that it may be spread over.
const SAMPLE_LENGTH: usize = 32;

#[derive(Default)]
pub struct WebSocket {
    /// The frame whose payload is being read, and how much of it has been.
    frame: Option<(Header, u64)>,
    /// Unmasked, from the first frame of a message until its last.
    message: Option<Vec<u8>>,
    /// The rest of the message is compressed or too long.
    is_skipping: bool,
    has_frames: bool,
}

#[derive(Clone, Copy)]
struct Header {
    role: Role,
    is_final: bool,
    is_compressed: bool,
    mask: [u8; 4],
    length: usize,
    payload_length: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    First,
    Continuation,
    Control,
}

impl WebSocket {
    pub fn buffered(&self) -> usize {
        self.message.as_ref().map_or(0, Vec::capacity)
    }

    pub(super) fn step(&mut self, bytes: &[u8], stamp: Stamp, outlet: &mut Outlet) -> Progress {
        let Some((header, done)) = self.frame else { return self.begin_frame(bytes, stamp, outlet) };
        let wanted = usize::try_from(header.payload_length - done).unwrap_or(usize::MAX);
        let part = bytes.get(..wanted).unwrap_or(bytes);
        let is_data = header.role != Role::Control;
        if let Some(message) = self.message.as_mut().filter(|_| is_data && !self.is_skipping) {
            message.extend(header.unmask(part, done));
            if message.len() > MAX_MESSAGE {
                outlet.partial_message(&std::mem::take(message), stamp, Problem::Oversized);
                self.is_skipping = true;
            }
        }
        if part.len() < wanted {
            self.frame = Some((header, done + part.len() as u64));
            return Progress::Waiting { used: part.len() };
        }
        self.frame = None;
        let message = self.message.take_if(|_| is_data && header.is_final);
        let is_sip = message.is_some_and(|message| outlet.datagram(&message, stamp, None));
        Progress::Done { used: part.len(), is_sip }
    }

    /// Reports the start of the message in progress, and returns whether there was one.
    pub(super) fn interrupt(&mut self, stamp: Stamp, cause: Problem, outlet: &mut Outlet) -> bool {
        self.frame = None;
        self.message.take().inspect(|message| outlet.partial_message(message, stamp, cause)).is_some()
    }

    fn begin_frame(&mut self, bytes: &[u8], stamp: Stamp, outlet: &mut Outlet) -> Progress {
        let unexpected = if self.message.is_some() { Role::First } else { Role::Continuation };
        let header = match Header::parse(bytes) {
            Ok(header) if header.role != unexpected => header,
            Err(Guess::Perhaps) => return Progress::Waiting { used: 0 },
            _ if self.has_frames => return Progress::Lost(Problem::DamagedWebSocket),
            _ => return Progress::Mistaken,
        };
        if header.role == Role::First {
            (self.message, self.is_skipping) = (Some(Vec::new()), header.is_compressed);
        }
        if header.is_compressed {
            outlet.notice(stamp, Problem::CompressedWebSocket);
        }
        (self.frame, self.has_frames) = (Some((header, 0)), true);
        Progress::Done { used: header.length, is_sip: false }
    }
}

impl Header {
    /// The error is `Perhaps` if more bytes are needed.
    fn parse(bytes: &[u8]) -> Result<Self, Guess> {
        let first = *bytes.first().ok_or(Guess::Perhaps)?;
        let role = match first {
            0x00 | 0x80 => Role::Continuation,
            0x88..=0x8a => Role::Control,
            _ if matches!(first & 0x3f, 1 | 2) => Role::First,
            _ => return Err(Guess::No),
        };
        let second = *bytes.get(1).ok_or(Guess::Perhaps)?;
        let (size, short_length) = match second & 0x7f {
            126.. if role == Role::Control => return Err(Guess::No),
            126 => (2, 0),
            127 => (8, 0),
            length => (0, u64::from(length)),
        };
        let length = 2 + size + if second & 0x80 == 0 { 0 } else { 4 };
        let (digits, mask) = bytes.get(2..length).ok_or(Guess::Perhaps)?.split_at(size);
        let payload_length = digits.iter().fold(short_length, |sum, &digit| sum << 8 | u64::from(digit));
        // Nobody sends 4 GiB in a frame, and believing it would hide the rest of the connection.
        if payload_length > u32::MAX.into() {
            return Err(Guess::No);
        }
        let (is_final, is_compressed) = (first & 0x80 != 0, first & 0x40 != 0);
        Ok(Self { role, is_final, is_compressed, mask: mask.try_into().unwrap_or_default(), length, payload_length })
    }

    fn unmask(mut self, part: &[u8], offset: u64) -> impl Iterator<Item = u8> {
        self.mask.rotate_left((offset % 4) as usize);
        part.iter().zip(self.mask.into_iter().cycle()).map(|(byte, key)| byte ^ key)
    }

    /// What there is of the payload, and what follows the frame if it is whole.
    fn split(self, frame: &[u8]) -> (&[u8], Option<&[u8]>) {
        let rest = frame.get(self.length..).unwrap_or_default();
        let parts = usize::try_from(self.payload_length).ok().and_then(|length| rest.split_at_checked(length));
        parts.map_or((rest, None), |(payload, after)| (payload, Some(after)))
    }
}

/// Whether the frames of a SIP message begin at the first byte.
pub fn starts_sip(mut bytes: &[u8]) -> Guess {
    let (mut sample, mut length) = ([0; SAMPLE_LENGTH], 0);
    for index in 0..SAMPLE_LENGTH {
        let header = match Header::parse(bytes) {
            Ok(header) if !header.is_compressed && (header.role == Role::First) == (index == 0) => header,
            Ok(_) => break,
            Err(guess) => return guess,
        };
        let (payload, after) = header.split(bytes);
        if header.role != Role::Control {
            // Too short for SIP, so the header is chance.
            if header.is_final && length as u64 + header.payload_length < SAMPLE_LENGTH as u64 {
                break;
            }
            for (slot, byte) in sample.iter_mut().skip(length).zip(header.unmask(payload, 0)) {
                if length == 0 && !byte.is_ascii_uppercase() {
                    return Guess::No;
                }
                (*slot, length) = (byte, length + 1);
            }
            match is_start_line(sample.get(..length).unwrap_or_default()) {
                Guess::Perhaps if length < SAMPLE_LENGTH => {}
                Guess::Yes => return Guess::Yes,
                _ => break,
            }
        }
        let Some(after) = after else { return Guess::Perhaps };
        bytes = after;
    }
    Guess::No
}

fn is_start_line(start: &[u8]) -> Guess {
    let uri = start.splitn(2, |&byte| byte == b' ').nth(1).unwrap_or_default();
    let has_uri = [b"sip:", b"sips", b"tel:", b"urn:"].iter().any(|scheme| uri.starts_with(*scheme));
    let word = start.iter().take_while(|&&byte| sip::is_token(byte) || byte == b'/').count();
    match start.get(word) {
        Some(b' ') if start.starts_with(b"SIP/2.0 ") || sip::starts_with_method(start) || has_uri => Guess::Yes,
        Some(b' ') if uri.len() < 4 => Guess::Perhaps,
        Some(_) => Guess::No,
        None => Guess::Perhaps,
    }
}

/// Whether a segment is exactly one compressed message, which is all that shows without a handshake.
pub fn is_compressed_message(segment: &[u8]) -> bool {
    matches!(segment, [0xc1 | 0xc2, ..])
        && Header::parse(segment).is_ok_and(|header| header.split(segment).1.is_some_and(<[u8]>::is_empty))
}

/// Whether the bytes are whole frames, such as pings, rather than the end of a message.
pub fn is_whole_frames(mut bytes: &[u8]) -> bool {
    while let Ok(header) = Header::parse(bytes)
        && header.role != Role::Continuation
        && let (_, Some(after)) = header.split(bytes)
    {
        bytes = after;
    }
    bytes.is_empty()
}

pub fn may_start_handshake(bytes: &[u8]) -> bool {
    bytes.starts_with(b"GET /") || bytes.starts_with(b"HTTP/1.1 101")
}

/// If an HTTP head opens a WebSocket, whether it names SIP as the subprotocol.
pub fn handshake(head: &[u8]) -> Option<bool> {
    let has = |name: &[u8], wanted: &[u8]| {
        let values = head.split(|&byte| byte == b'\n').filter_map(|line| sip::strip_prefix_ignoring_case(line, name));
        values.flat_map(|list| list.split(|&byte| byte == b',')).any(|it| it.trim_ascii().eq_ignore_ascii_case(wanted))
    };
    has(b"upgrade:", b"websocket").then(|| has(b"sec-websocket-protocol:", b"sip"))
}
