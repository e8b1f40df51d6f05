//! Cuts an ordered byte stream into messages (RFC 3261 section 18.3).

use memchr::{memchr, memrchr};

use super::{Outlet, Stamp};
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE, MAX_START_LINE};

#[derive(Default)]
pub struct Framer {
    state: State,
    /// Only what a segment leaves unfinished: whole messages are passed on without a copy.
    buffer: Vec<u8>,
    latest: Stamp,
    carries_sip: bool,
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
}

impl Framer {
    pub fn at_boundary() -> Self {
        Self { state: State::Boundary, ..Self::default() }
    }

    pub fn carries_sip(&self) -> bool {
        self.carries_sip
    }

    pub fn buffered(&self) -> usize {
        self.buffer.capacity()
    }

    pub(super) fn push(&mut self, bytes: &[u8], stamp: Stamp, outlet: &mut Outlet) {
        self.latest = stamp;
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
            _ => {}
        }
    }

    /// Returns the bytes that have to wait for more.
    fn consume<'a>(&mut self, mut bytes: &'a [u8], outlet: &mut Outlet) -> &'a [u8] {
        loop {
            let (used, next) = self.step(bytes, outlet);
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
            State::Searching => match find_message(bytes) {
                Some(at) => (at, Some(State::Boundary)),
                None => {
                    let last_line = memrchr(b'\n', bytes).map_or(0, |at| at + 1);
                    (last_line.max(bytes.len().saturating_sub(MAX_START_LINE)), None)
                }
            },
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

    fn step_at_boundary(&mut self, bytes: &[u8], outlet: &mut Outlet) -> (usize, Option<State>) {
        // CRLF keep-alives, and the NUL that some TCP keep-alives carry.
        let padding = bytes.iter().take_while(|byte| matches!(byte, b'\r' | b'\n' | 0)).count();
        let rest = bytes.get(padding..).unwrap_or_default();
        if sip::kind_at_start(rest).is_some() {
            self.carries_sip = true;
            return (padding, Some(State::Head { scanned: 0 }));
        }
        if rest.len() < MAX_START_LINE && memchr(b'\n', rest).is_none() {
            return (padding, None);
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
pub fn find_message(bytes: &[u8]) -> Option<usize> {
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
