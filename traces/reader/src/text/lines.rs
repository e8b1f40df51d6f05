//! Decodes the input into numbered lines of UTF-8.

use std::io;

use memchr::{memchr, memchr2};

use super::{Line, header, margin};
use crate::Place;
use crate::input::Input;
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE};

const CHUNK_SIZE: usize = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// UTF-8, with any line that is not valid in it taken as Latin-1.
    Bytes,
    Utf16 {
        is_big_endian: bool,
    },
}

impl Encoding {
    pub fn detect(sample: &[u8]) -> Self {
        let pairs = sample.as_chunks::<2>().0;
        let mostly = |test: fn(&&[u8; 2]) -> bool| pairs.iter().filter(test).count() * 2 > pairs.len();
        if sample.starts_with(b"\xff\xfe") || mostly(|pair| matches!(pair, [1..=255, 0])) {
            Self::Utf16 { is_big_endian: false }
        } else if sample.starts_with(b"\xfe\xff") || mostly(|pair| matches!(pair, [0, 1..=255])) {
            Self::Utf16 { is_big_endian: true }
        } else {
            Self::Bytes
        }
    }

    /// Passes the input on in chunks, with UTF-16 turned into UTF-8.
    pub fn decode(
        self,
        input: &mut Input,
        output: &mut Output,
        mut deliver: impl FnMut(&[u8], &mut Output),
    ) -> io::Result<()> {
        while !output.is_stopped() {
            let bytes = input.peek(CHUNK_SIZE)?;
            let chunk = bytes.get(..CHUNK_SIZE).unwrap_or(bytes);
            let used = match self {
                Self::Bytes => {
                    deliver(chunk, output);
                    chunk.len()
                }
                Self::Utf16 { is_big_endian } => {
                    let (text, used) = decode_utf16(chunk, is_big_endian);
                    deliver(text.as_bytes(), output);
                    used
                }
            };
            if used == 0 {
                break;
            }
            input.consume(used);
        }
        Ok(())
    }
}

pub(super) fn read(
    encoding: Encoding,
    input: &mut Input,
    output: &mut Output,
    deliver: impl FnMut(Line, &mut Output),
) -> io::Result<()> {
    let mut splitter = Splitter { deliver, line: Vec::new(), number: 1, ends_with_cr: None };
    encoding.decode(input, output, |bytes, output| splitter.push(bytes, output))?;
    // A line cut by damage would look like a malformed header.
    if !splitter.line.is_empty() && !input.is_damaged() {
        splitter.end_line(output);
    }
    Ok(())
}

fn decode_utf16(chunk: &[u8], is_big_endian: bool) -> (String, usize) {
    let unit = if is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
    let mut units: Vec<u16> = chunk.as_chunks().0.iter().copied().map(unit).collect();
    // The other half of a surrogate pair is in the next chunk.
    units.pop_if(|last| (0xd800..0xdc00).contains(last));
    (String::from_utf16_lossy(&units), units.len() * 2)
}

struct Splitter<F> {
    deliver: F,
    line: Vec<u8>,
    number: u64,
    /// A lone CR ends lines only in text that has no LF. Elsewhere it is a fault to pass on.
    ends_with_cr: Option<bool>,
}

impl<F: FnMut(Line, &mut Output)> Splitter<F> {
    fn push(&mut self, mut bytes: &[u8], output: &mut Output) {
        if self.ends_with_cr.is_none() && memchr2(b'\r', b'\n', bytes).is_some() {
            let has_inner_cr = memchr(b'\r', bytes).is_some_and(|at| at + 1 < CHUNK_SIZE);
            self.ends_with_cr = Some(has_inner_cr && memchr(b'\n', bytes).is_none());
        }
        let terminator = if self.ends_with_cr == Some(true) { b'\r' } else { b'\n' };
        while let Some((line, rest)) = memchr(terminator, bytes).and_then(|at| bytes.split_at_checked(at)) {
            self.extend(line, output);
            self.end_line(output);
            bytes = rest.get(1..).unwrap_or_default();
        }
        self.extend(bytes, output);
    }

    fn extend(&mut self, bytes: &[u8], output: &mut Output) {
        let kept = bytes.get(..MAX_MESSAGE - self.line.len()).unwrap_or(bytes);
        if kept.len() < bytes.len() {
            output.notice(Place::Line(self.number), Problem::Oversized);
        }
        self.line.extend_from_slice(kept);
    }

    fn end_line(&mut self, output: &mut Output) {
        // Files joined with `cat` have a byte-order mark in the middle.
        let bytes = self.line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.line);
        let mut text = match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(_) => bytes.iter().copied().map(char::from).collect(),
        };
        // Inside a header an escape sequence is the message's own, and has to be reported.
        if text.split_once('\x1b').is_some_and(|(before, _)| !is_inside_header(before)) {
            text = without_colours(&text);
        }
        // 0x1a is the end-of-file mark of DOS.
        text.truncate(if text == "\x1a" { 0 } else { text.trim_end_matches('\r').len() });
        if text.contains("\u{a0}SIP/2.0") || text.contains("SIP/2.0\u{a0}") {
            text = with_plain_start_line(text);
        }
        (self.deliver)(Line { number: self.number, text }, output);
        self.line.clear();
        self.number += 1;
    }
}

/// Web pages turn spaces into no-break spaces. One is kept at the end as evidence of that.
fn with_plain_start_line(text: String) -> String {
    let plain = text.replace('\u{a0}', " ");
    if sip::find_start(plain.as_bytes()).is_some() { plain + "\u{a0}" } else { text }
}

fn is_inside_header(before: &str) -> bool {
    header::name(margin::undecorated(before)).is_some() || header::find_priority(before).is_some()
}

fn without_colours(text: &str) -> String {
    let mut parts = text.split("\x1b[");
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let command = part.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';');
        match command.strip_prefix(['m', 'K']) {
            Some(rest) => plain.push_str(rest),
            None => plain.extend(["\x1b[", part]),
        }
    }
    plain
}
