//! Picks keys and strings out of JSON, in bounded memory.
//!
//! A strict parser would not do: tshark repeats keys and can write invalid UTF-8, and people
//! paste a few packets cut from the middle of its output.

use memchr::memchr3;

use crate::sip::MAX_MESSAGE;

/// Room for the longest message, written as `4d:45:`.
const MAX_STRING: usize = 3 * MAX_MESSAGE;
const MAX_KEY: usize = 64;
const MAX_DEPTH: usize = 64;

/// The elements of an array each come with the array's key.
pub enum Event<'a> {
    Open {
        key: &'a [u8],
        line: u64,
    },
    Close,
    /// `value` still has its escapes.
    Text {
        key: &'a [u8],
        value: &'a [u8],
    },
    Oversized,
}

#[derive(Default)]
pub struct Scanner {
    key: Vec<u8>,
    /// The keys of the open objects, down to `MAX_DEPTH`.
    outer_keys: Vec<Vec<u8>>,
    depth: usize,
    string: Vec<u8>,
    state: State,
    is_oversized: bool,
    line_ends: u64,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Outside,
    InString,
    InEscape,
    /// The next character tells a key from a value.
    AfterString,
}

impl Scanner {
    pub fn push(&mut self, mut bytes: &[u8], deliver: &mut impl FnMut(Event)) {
        loop {
            if self.state == State::InString {
                let length = memchr3(b'"', b'\\', b'\n', bytes).unwrap_or(bytes.len());
                let (plain, rest) = bytes.split_at_checked(length).unwrap_or_default();
                self.extend(plain);
                bytes = rest;
            }
            let Some((&byte, rest)) = bytes.split_first() else { return };
            bytes = rest;
            self.line_ends += u64::from(byte == b'\n');
            self.state = match (self.state, byte) {
                // No string spans lines, so a stray quote spoils only its own.
                (State::InString | State::InEscape, b'\n') => State::Outside,
                (State::InString, b'"') => State::AfterString,
                (State::InString | State::InEscape, _) => {
                    self.extend(&[byte]);
                    if self.state == State::InString { State::InEscape } else { State::InString }
                }
                (state, b' ' | b'\t' | b'\r' | b'\n') => state,
                _ => self.punctuation(byte, deliver),
            };
        }
    }

    fn extend(&mut self, bytes: &[u8]) {
        let kept = bytes.get(..MAX_STRING - self.string.len()).unwrap_or(bytes);
        self.is_oversized |= kept.len() < bytes.len();
        self.string.extend_from_slice(kept);
    }

    fn punctuation(&mut self, byte: u8, deliver: &mut impl FnMut(Event)) -> State {
        if self.state == State::AfterString {
            if byte == b':' {
                self.string.truncate(MAX_KEY);
                self.key.clone_from(&self.string);
            } else {
                deliver(Event::Text { key: &self.key, value: &self.string });
            }
            if std::mem::take(&mut self.is_oversized) {
                deliver(Event::Oversized);
            }
        }
        match byte {
            b'"' => {
                self.string.clear();
                return State::InString;
            }
            b'{' => {
                deliver(Event::Open { key: &self.key, line: self.line_ends + 1 });
                self.depth = self.depth.saturating_add(1);
                if self.depth <= MAX_DEPTH {
                    self.outer_keys.push(std::mem::take(&mut self.key));
                }
            }
            b'}' => {
                deliver(Event::Close);
                if self.depth <= MAX_DEPTH {
                    self.key = self.outer_keys.pop().unwrap_or_default();
                }
                self.depth = self.depth.saturating_sub(1);
            }
            _ => {}
        }
        State::Outside
    }
}
