//! Cuts an ordered byte stream into messages (RFC 3261 section 18.3), or hands it to a wrapper.

use memchr::{memchr, memrchr};

use super::wrapper::{self, Guess, Progress, Wrapper};
use super::{Outlet, Stamp, hep, websocket};
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE, MAX_START_LINE};

const MAX_HANDSHAKE: usize = 16 << 10;
/// For how many segments a stream's first byte is a hint. Later, chance would mislead too often.
const EARLY_SEGMENTS: u8 = 8;

#[derive(Default)]
pub struct Framer {
    state: State,
    /// Only what a segment leaves unfinished: whole messages are passed on without a copy.
    buffer: Vec<u8>,
    latest: Stamp,
    carries_sip: bool,
    wrapper: Option<Wrapper>,
    /// How many bytes came before the first message or handshake.
    lead_length: usize,
    segments: u8,
    is_tls: bool,
}

#[derive(Clone, Copy, Default)]
enum State {
    /// The position in the stream is unknown.
    #[default]
    Searching,
    Boundary,
    Head {
        scanned: usize,
    },
    Body {
        message_length: usize,
    },
    /// In an HTTP head that may open a WebSocket.
    Handshake,
    /// In step with the wrapper's frames.
    Wrapped,
}

impl Framer {
    pub fn at_boundary() -> Self {
        Self { state: State::Boundary, ..Self::default() }
    }

    pub fn carries_sip(&self) -> bool {
        self.carries_sip
    }

    pub fn buffered(&self) -> usize {
        self.buffer.capacity() + self.wrapper.as_ref().map_or(0, Wrapper::buffered)
    }

    pub fn lead_length(&self) -> usize {
        self.lead_length
    }

    /// Whether the bytes before the first message show that the one before it was missed.
    pub fn is_remnant(&self, lead: &[u8]) -> bool {
        let ends_a_head = || sip::head_length(lead, 0).is_some();
        self.carries_sip && self.wrapper.as_ref().map_or_else(ends_a_head, |wrapper| wrapper.is_remnant(lead))
    }

    pub(super) fn push(&mut self, bytes: &[u8], stamp: Stamp, outlet: &mut Outlet) {
        self.latest = stamp;
        if self.is_unknown() && self.segments < EARLY_SEGMENTS {
            self.segments += 1;
            self.is_tls |= super::is_tls_record(bytes);
            if !self.is_tls && websocket::is_compressed_message(bytes) {
                outlet.notice(stamp, Problem::CompressedWebSocket);
            }
        }
        let mut buffer = std::mem::take(&mut self.buffer);
        if buffer.is_empty() {
            self.buffer = self.consume(bytes, outlet).to_vec();
        } else {
            buffer.extend_from_slice(bytes);
            let rest = self.consume(&buffer, outlet);
            self.buffer = if rest.len() == buffer.len() { buffer } else { rest.to_vec() };
        }
    }

    /// Reports the message in progress, because the bytes that follow it will never come.
    pub(super) fn interrupt(&mut self, cause: Problem, outlet: &mut Outlet) {
        let buffer = std::mem::take(&mut self.buffer);
        match std::mem::take(&mut self.state) {
            State::Head { .. } | State::Body { .. } => {
                outlet.partial_message(&buffer, self.latest, cause);
            }
            State::Boundary if self.carries_sip && !buffer.is_empty() => {
                outlet.notice(self.latest, cause);
            }
            // Content-Length plays no part here, so the usual advice would be false.
            State::Wrapped if cause == Problem::IncompleteMessage => {
                self.interrupt_wrapper(&buffer, Problem::IncompleteFrame, outlet);
            }
            State::Wrapped => self.interrupt_wrapper(&buffer, cause, outlet),
            _ => {}
        }
    }

    fn interrupt_wrapper(&mut self, unread: &[u8], cause: Problem, outlet: &mut Outlet) {
        if self.wrapper.as_mut().is_some_and(|it| it.interrupt(unread, self.latest, cause, outlet)) && self.carries_sip
        {
            outlet.notice(self.latest, cause);
        }
    }

    fn is_unknown(&self) -> bool {
        !self.carries_sip && self.wrapper.is_none()
    }

    /// Returns the bytes that have to wait for more.
    fn consume<'a>(&mut self, mut bytes: &'a [u8], outlet: &mut Outlet) -> &'a [u8] {
        loop {
            let (used, next) = self.step(bytes, outlet);
            if self.is_unknown() {
                self.lead_length = self.lead_length.saturating_add(used);
            }
            bytes = bytes.get(used..).unwrap_or_default();
            match next {
                Some(state) => self.state = state,
                None => return bytes,
            }
        }
    }

    /// Returns how many bytes are done with, and the next state unless more bytes are needed.
    fn step(&mut self, bytes: &[u8], outlet: &mut Outlet) -> (usize, Option<State>) {
        match self.state {
            State::Searching => self.search(bytes, outlet),
            State::Handshake => self.step_in_handshake(bytes),
            State::Wrapped => self.step_in_wrapper(bytes, outlet),
            State::Boundary => self.step_at_boundary(bytes, outlet),
            State::Head { scanned } => self.step_in_head(bytes, scanned, outlet),
            State::Body { message_length } => match bytes.get(..message_length) {
                Some(message) => {
                    outlet.message(message, self.latest);
                    (message_length, Some(State::Boundary))
                }
                None => (0, None),
            },
        }
    }

    fn search(&mut self, bytes: &[u8], outlet: &mut Outlet) -> (usize, Option<State>) {
        if !self.carries_sip && websocket::may_start_handshake(bytes) {
            return (0, Some(State::Handshake));
        }
        let message = if self.wrapper.is_none() { find_message(bytes) } else { None };
        // Looking for frames is slow, so bulk traffic is spared once it is longer than any message.
        let is_bulk = self.is_unknown() && (self.is_tls || self.lead_length > MAX_MESSAGE);
        let end = message.unwrap_or(if is_bulk { 0 } else { bytes.len() });
        match (wrapper::find(bytes, end), message) {
            (Ok(at), _) => self.enter_wrapper(bytes, at),
            // Its addresses are lost, and those of the connection are not its own.
            (_, Some(at)) if bytes.get(..at).is_some_and(hep::ends_in_payload_header) => {
                outlet.notice(self.latest, Problem::MidStream);
                (self.wrapper, self.carries_sip, self.lead_length) = (Some(Wrapper::Hep), true, 0);
                (at, Some(State::Searching))
            }
            (_, Some(at)) => (at, Some(State::Boundary)),
            (Err(undecided), None) => {
                let last_line = memrchr(b'\n', bytes).map_or(0, |at| at + 1);
                (last_line.max(bytes.len().saturating_sub(MAX_START_LINE)).min(undecided), None)
            }
        }
    }

    fn enter_wrapper(&mut self, bytes: &[u8], at: usize) -> (usize, Option<State>) {
        if self.is_unknown() {
            self.lead_length = self.lead_length.saturating_add(at);
        }
        (self.wrapper, self.carries_sip) = (bytes.get(at..).map(Wrapper::starting), true);
        (at, Some(State::Wrapped))
    }

    fn step_in_handshake(&mut self, bytes: &[u8]) -> (usize, Option<State>) {
        let Some(head) = sip::head_length(bytes, 0).and_then(|end| bytes.get(..end)) else {
            return if bytes.len() > MAX_HANDSHAKE { (bytes.len(), Some(State::Searching)) } else { (0, None) };
        };
        let Some(names_sip) = websocket::handshake(head) else { return (head.len(), Some(State::Searching)) };
        (self.wrapper, self.carries_sip) = (Some(Wrapper::WebSocket(Box::default())), names_sip);
        (head.len(), Some(State::Wrapped))
    }

    fn step_in_wrapper(&mut self, bytes: &[u8], outlet: &mut Outlet) -> (usize, Option<State>) {
        match self.wrapper.as_mut().map(|wrapper| wrapper.step(bytes, self.latest, outlet)) {
            Some(Progress::Done { used, is_sip }) => {
                self.carries_sip |= is_sip;
                return (used, Some(State::Wrapped));
            }
            Some(Progress::Waiting { used }) => return (used, None),
            Some(Progress::Lost(problem)) => {
                if self.carries_sip {
                    outlet.notice(self.latest, problem);
                }
                self.interrupt_wrapper(&[], problem, outlet);
            }
            Some(Progress::Mistaken) | None => {
                // After a handshake for SIP, only more HTTP is no loss.
                if self.carries_sip && !bytes.starts_with(b"G") {
                    outlet.notice(self.latest, Problem::DamagedWebSocket);
                }
                (self.wrapper, self.carries_sip) = (None, false);
            }
        }
        (0, Some(State::Searching))
    }

    fn step_at_boundary(&mut self, bytes: &[u8], outlet: &mut Outlet) -> (usize, Option<State>) {
        // CRLF keep-alives, and the NUL that some TCP keep-alives carry.
        let padding = bytes.iter().take_while(|byte| matches!(byte, b'\r' | b'\n' | 0)).count();
        let rest = bytes.get(padding..).unwrap_or_default();
        if sip::kind_at_start(rest).is_some() {
            self.carries_sip = true;
            return (padding, Some(State::Head { scanned: 0 }));
        }
        match wrapper::guess(rest) {
            Guess::Yes => return self.enter_wrapper(bytes, padding),
            Guess::Perhaps => return (padding, None),
            Guess::No if rest.len() < MAX_START_LINE && memchr(b'\n', rest).is_none() => return (padding, None),
            Guess::No => {}
        }
        if self.carries_sip {
            outlet.notice(self.latest, Problem::TcpUnframed);
        }
        (padding, Some(State::Searching))
    }

    fn step_in_head(&mut self, bytes: &[u8], scanned: usize, outlet: &mut Outlet) -> (usize, Option<State>) {
        let Some(head) = sip::head_length(bytes, scanned).and_then(|end| bytes.get(..end)) else {
            if bytes.len() > MAX_MESSAGE {
                outlet.partial_message(bytes, self.latest, Problem::Oversized);
                return (bytes.len(), Some(State::Searching));
            }
            // The blank line may straddle two segments.
            self.state = State::Head { scanned: bytes.len().saturating_sub(2) };
            return (0, None);
        };
        let message_length = head.len().saturating_add(sip::content_length(head).unwrap_or(0));
        if message_length <= MAX_MESSAGE {
            return (0, Some(State::Body { message_length }));
        }
        outlet.partial_message(head, self.latest, Problem::Oversized);
        // So large a length is more likely wrong than true, and trusting it would hide the rest.
        (head.len(), Some(State::Searching))
    }
}

/// Finds the first whole start line in bytes that may begin anywhere in a message.
fn find_message(bytes: &[u8]) -> Option<usize> {
    let mut from = 0;
    loop {
        let start = sip::find_start(bytes.get(from..)?)?;
        let (before, message) = bytes.split_at_checked(from + start.at)?;
        let is_quoted = matches!(before.last(), Some(b' ' | b'"'));
        let first_word = message.split(|&byte| byte == b' ').next()?;
        if !is_quoted && !sip::is_end_of_method(first_word) && sip::kind_at_start(message).is_some() {
            return Some(before.len());
        }
        from += start.end;
    }
}
