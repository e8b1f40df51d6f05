//! As much SIP syntax as it takes to find where a message starts and ends.
//!
//! It is lenient on purpose: a faulty message must be found before it can be judged.

use std::sync::LazyLock;

use memchr::memmem::Finder;
use memchr::{memchr, memchr_iter, memrchr};

use crate::Kind;

/// The most that is kept of one message, or of one line of text.
pub const MAX_MESSAGE: usize = 1 << 20;
pub const MAX_START_LINE: usize = 4096;

pub const VERSION: &str = "SIP/2.0";
const METHODS: [&str; 14] = [
    "INVITE",
    "PRACK",
    "ACK",
    "BYE",
    "CANCEL",
    "OPTIONS",
    "REGISTER",
    "SUBSCRIBE",
    "NOTIFY",
    "PUBLISH",
    "INFO",
    "REFER",
    "MESSAGE",
    "UPDATE",
];

/// The part of the version that has no case.
static VERSION_NUMBER: LazyLock<Finder> = LazyLock::new(|| Finder::new("/2.0"));

/// A request or status line, found among other bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Start {
    pub kind: Kind,
    pub at: usize,
    /// Just after a request's version or a response's status code.
    pub end: usize,
}

/// Finds the first start line, whatever comes before or after it on its line.
pub fn find_start(bytes: &[u8]) -> Option<Start> {
    VERSION_NUMBER.find_iter(bytes).find_map(|slash| {
        let at = slash.checked_sub(3)?;
        let (before, rest) = bytes.split_at_checked(at)?;
        let end = at + VERSION.len();
        match strip_prefix_ignoring_case(rest, VERSION.as_bytes())? {
            [b' ', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', ..] => Some(Start { kind: Kind::Response, at, end: end + 4 }),
            [b'/' | b'0'..=b'9', ..] => None,
            _ => Some(Start { kind: Kind::Request, at: find_method(before)?, end }),
        }
    })
}

/// Finds the method in the bytes that lead up to a request's version.
fn find_method(before: &[u8]) -> Option<usize> {
    let window = before.len().saturating_sub(MAX_START_LINE);
    let line_start = window + memrchr(b'\n', before.get(window..)?).map_or(0, |at| at + 1);
    let line = before.get(line_start..)?.strip_suffix(b" ")?.trim_ascii_end();
    // The URI is missing.
    let last_word = line.rsplit(|byte| !byte.is_ascii_alphanumeric()).next()?;
    let before_word = line.strip_suffix(last_word)?;
    if is_method(last_word) && !before_word.split(|&byte| byte == b' ').any(is_method) && !before_word.ends_with(b":") {
        return Some(line_start + before_word.len());
    }
    let (lead, uri) = line.split_at_checked(memrchr(b' ', line)?)?;
    // A word that ends in a colon is a header's name, unless it is a URI that was cut short.
    if uri.ends_with(b":") && !uri.trim_ascii_start().split(|&byte| byte == b':').next().is_some_and(is_scheme) {
        return None;
    }
    let lead = lead.trim_ascii_end();
    let letters = lead.iter().rev().take_while(|&&byte| byte.is_ascii_alphabetic() || byte == b'-');
    let word_start = lead.len() - letters.count();
    let word = lead.get(word_start..)?;
    let is_whole_token = word_start == 0 && word.iter().all(u8::is_ascii_uppercase);
    let at = match METHODS.iter().find(|method| word.ends_with(method.as_bytes())) {
        Some(_) if is_whole_token => 0,
        Some(method) => lead.len() - method.len(),
        None if uri.contains(&b':') && lead.iter().all(|&byte| is_token(byte)) => 0,
        None if uri.contains(&b':') && word.len() > 1 => word_start,
        // A space inside the URI.
        None => starts_with_method(line).then_some(0)?,
    };
    (!lead.is_empty()).then_some(line_start + at)
}

pub fn is_method(word: &[u8]) -> bool {
    METHODS.iter().any(|method| method.as_bytes() == word)
}

pub fn is_scheme(word: &[u8]) -> bool {
    ["sip", "sips", "tel", "urn"].iter().any(|scheme| scheme.as_bytes().eq_ignore_ascii_case(word))
}

/// Whether more bytes could make a start line of `text`.
pub fn may_begin_start_line(text: &str) -> bool {
    let (word, rest) = text.split_once(' ').unwrap_or((text, ""));
    let is_name = !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'-');
    text.len() < MAX_START_LINE
        && ((is_name && rest.matches(' ').count() < 2) || (!word.is_empty() && VERSION.starts_with(word)))
}

pub fn starts_with_method(bytes: &[u8]) -> bool {
    let rest = |method: &&str| bytes.strip_prefix(method.as_bytes());
    METHODS.iter().filter_map(rest).any(|rest| rest.starts_with(b" "))
}

/// Whether `word` is what remains of a known method after losing its first letters.
pub fn is_end_of_method(word: &[u8]) -> bool {
    METHODS.iter().all(|method| method.as_bytes() != word)
        && METHODS.iter().any(|method| method.as_bytes().ends_with(word))
}

/// The kind of message that begins at the first byte, if one does.
pub fn kind_at_start(bytes: &[u8]) -> Option<Kind> {
    if !is_token(*bytes.first()?) {
        return None;
    }
    let window = bytes.get(..MAX_START_LINE).unwrap_or(bytes);
    let line = window.get(..memchr(b'\n', window)?)?;
    let start = find_start(line).filter(|start| start.at == 0)?;
    let ends_line = line.get(start.end..)?.trim_ascii().is_empty();
    (start.kind == Kind::Response || ends_line).then_some(start.kind)
}

/// The length of the head with its blank line, searching from offset `from`.
pub fn head_length(bytes: &[u8], from: usize) -> Option<usize> {
    memchr_iter(b'\n', bytes.get(from..)?).find_map(|at| {
        let next = from + at + 1;
        match bytes.get(next..)? {
            [b'\n', ..] => Some(next + 1),
            [b'\r', b'\n', ..] => Some(next + 2),
            _ => None,
        }
    })
}

/// What can be trusted of a message whose end is missing: a cut header would look malformed.
pub fn without_cut_header(bytes: &[u8]) -> &[u8] {
    if head_length(bytes, 0).is_some() {
        return bytes;
    }
    let starts_header = |&at: &usize| !matches!(bytes.get(at + 1), None | Some(b' ' | b'\t'));
    let end = memchr_iter(b'\n', bytes).rev().find(starts_header).or(memchr(b'\n', bytes));
    end.and_then(|end| bytes.get(..=end)).unwrap_or_default()
}

pub fn content_length(head: &[u8]) -> Option<usize> {
    memchr_iter(b'\n', head).find_map(|at| {
        let line = head.get(at + 1..)?;
        let rest =
            strip_prefix_ignoring_case(line, b"content-length").or_else(|| strip_prefix_ignoring_case(line, b"l"))?;
        let value = rest.trim_ascii_start().strip_prefix(b":")?.trim_ascii_start();
        let mut digits = value.iter().take_while(|byte| byte.is_ascii_digit()).peekable();
        digits.peek()?;
        Some(digits.fold(0, |length: usize, digit| length.saturating_mul(10).saturating_add(usize::from(digit - b'0'))))
    })
}

pub fn is_token(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(&byte)
}

pub fn strip_prefix_ignoring_case<'a>(bytes: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = bytes.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn start_lines_are_found_after_other_text() {
        for (line, at) in [
            ("INVITE sip:a SIP/2.0", Some(0)),
            ("X-PING2 sip:a sip/2.0", Some(0)),
            ("INVITE sip:a b SIP/2.0", Some(0)),
            ("</xml>PRACK sip:a SIP/2.0", Some(6)),
            ("got: SIP/2.0 200 OK", Some(5)),
            ("Via: SIP/2.0/UDP host", None),
            ("log Via: SIP/2.0 /UDP host", None),
            ("INVITE  SIP/2.0", Some(0)),
            ("got: BYE SIP/2.0", Some(5)),
            ("INVITE sip: SIP/2.0", Some(0)),
            ("INVITE sip:a;method=BYE SIP/2.0", Some(0)),
            ("we all speak SIP/2.0", None),
        ] {
            assert_eq!(find_start(line.as_bytes()).map(|start| start.at), at, "{line}");
        }
    }

    #[test]
    fn content_length_may_be_compact_folded_or_huge() {
        assert_eq!(content_length(b"x\r\nL : 12\r\n"), Some(12));
        assert_eq!(content_length(b"x\r\nLocation: 1\r\ncontent-length:\r\n 3\r\n"), Some(3));
        assert_eq!(content_length(b"x\r\nl: 99999999999999999999999\r\n"), Some(usize::MAX));
        assert_eq!(content_length(b"x\r\nl: -1\r\n"), None);
    }

    #[test]
    fn a_header_that_may_continue_is_not_trusted() {
        assert_eq!(without_cut_header(b"x\r\nA: 1\r\nB: 2"), b"x\r\nA: 1\r\n");
        assert_eq!(without_cut_header(b"x\r\nA: 1\r\nB: 2,\r\n"), b"x\r\nA: 1\r\n");
        assert_eq!(without_cut_header(b"x\r\nA: 1,\r\n 2"), b"x\r\n");
    }
}
