//! Reading a SIP message's head in place, and writing what follows from a decision.

mod scan;
mod wire;

use memchr::{memchr, memchr_iter, memrchr};
use smallvec::SmallVec;
pub use wire::{add_headers, apply_edits, remove_priority, write_reply, write_reply_to, write_request};

use crate::Header;
use crate::diagnostics::Span;
use crate::lexical::{TOKEN, is_token, same_letters, split_once, split_outside_quotes};
use crate::name::{Name, WRAPPED, uri_of};

/// The longest head that a request may have.
pub const MAX_HEAD_BYTES: usize = 64 * 1024;

/// Where a call is an emergency call in any network.
pub(crate) const EMERGENCY_ADDRESSES: [&str; 3] = ["urn:service:sos", "911", "112"];

/// A message's first line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StartLine<'a> {
    /// A request line.
    Request {
        /// The method as written.
        method: &'a [u8],
        /// The Request-URI as written.
        uri: &'a [u8],
    },
    /// A status line, with its code.
    Response(u16),
    /// Neither: the text may be header lines alone.
    Missing,
}

/// One header line with its continuation lines.
#[derive(Clone, Debug)]
pub(crate) struct Field {
    /// From the name to after the last line break.
    pub line: Span,
    /// From after the colon to before the last line break.
    pub value: Span,
    pub flaw: Option<Flaw>,
}

/// Why some parsers would read a line as this header and others would not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    /// Something other than a colon follows the name.
    NoColon,
    /// The name, at this offset, starts a line only by some ways to count line breaks.
    Hidden(usize),
}

pub(crate) type Fields = SmallVec<[Field; 2]>;

/// The head of a SIP message.
#[derive(Debug)]
pub struct Head<'a> {
    pub(crate) bytes: &'a [u8],
    start_line: StartLine<'a>,
    /// Offset of the first line, after any keep-alive line breaks.
    start: usize,
    /// Offset of the first header line.
    fields_start: usize,
    layout: scan::HeadLayout,
    /// Every line that any parser could take for `Resource-Priority`.
    pub(crate) priority: Fields,
}

impl<'a> Head<'a> {
    /// Finds the head of any bytes. They need not be a valid message.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        let start = bytes.iter().position(|byte| *byte > b' ').unwrap_or(bytes.len());
        let rest = bytes.get(start..).unwrap_or_default();
        let (name, mut priority) = (Header::ResourcePriority.name(), Fields::new());
        let mut layout = scan::scan(rest, [b'r'], |at| {
            if starts_with_name(rest, at, name) {
                priority.push(field_at(bytes, start + at, name.len()));
            }
        });
        let first_line = rest.get(..layout.second_line).unwrap_or_default();
        let start_line = start_line(first_line, layout.irregular);
        layout.end += start;
        let fields_start = start + if start_line == StartLine::Missing { 0 } else { first_line.len() };
        let mut head = Self { bytes, start_line, start, fields_start, layout, priority };
        if layout.irregular || start_line == StartLine::Missing || is_blank(bytes.get(fields_start)) {
            head.add_doubtful_priority_lines();
        }
        head
    }

    /// The first line.
    pub fn start_line(&self) -> StartLine<'a> {
        self.start_line
    }

    /// The method of a request.
    pub fn method(&self) -> Option<&'a [u8]> {
        match self.start_line {
            StartLine::Request { method, .. } => Some(method),
            _ => None,
        }
    }

    /// Offset of the empty line that ends the head, or the length of a message that has none.
    pub fn end(&self) -> usize {
        self.layout.end
    }

    /// The trimmed values of a header, by its full name. Its compact form is found too.
    pub fn values(&self, name: &str) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let bytes = self.bytes;
        let sound = self.fields(name).into_iter().filter(|field| field.flaw.is_none());
        sound.filter_map(move |field| Some(bytes.get(field.value)?.trim_ascii()))
    }

    /// Whether all parsers would agree on where the head ends, and on the lines of one header.
    pub fn is_unambiguous(&self, name: &str) -> bool {
        !self.layout.irregular
            && !is_blank(self.bytes.get(self.fields_start))
            && self.fields(name).iter().all(|field| field.flaw.is_none())
    }

    /// Whether parsers could split the head into different lines.
    pub(crate) fn mixes_line_breaks(&self) -> bool {
        self.layout.irregular && memchr(b'\r', self.text(&(self.start..self.layout.end))).is_some()
    }

    /// The `tag` parameter of `To` or `From`.
    pub fn tag(&self, header: &str) -> Option<&'a [u8]> {
        parameter(self.values(header).next()?, b"tag")
    }

    /// The Call-ID, From tag and To tag of the dialog that a `Replaces` header names (RFC 3891 §6.1). A
    /// request with two such headers names none (§3).
    pub fn replaces(&self) -> Option<[&'a [u8]; 3]> {
        let mut headers = self.values("Replaces");
        let header = headers.next().filter(|_| headers.next().is_none())?;
        // A Call-ID may hold a quote, but no semicolon.
        let (call_id, parameters) = header.split_at_checked(memchr(b';', header)?)?;
        let parts = [call_id.trim_ascii(), parameter(parameters, b"from-tag")?, parameter(parameters, b"to-tag")?];
        parts.iter().all(|part| !part.is_empty()).then_some(parts)
    }

    /// Whether a request's URI or `To` header is `urn:service:sos`, one of its sub-services, 911 or 112.
    pub fn is_emergency(&self) -> bool {
        let StartLine::Request { uri, .. } = self.start_line else { return false };
        let to = self.values("To").next().and_then(|to| uri_of(split_outside_quotes(to, b';').next()?));
        let names = [uri].into_iter().chain(to).flat_map(|uri| [Name::from_uri(uri), Name::from_wrapped_urn(uri)]);
        names.flatten().any(|name| {
            let user = name.user.strip_prefix(WRAPPED).unwrap_or(&name.user);
            let is_it = |address: &&str| {
                matches!((user.strip_prefix(address.as_bytes()), name.is_urn), (Some([]), _) | (Some([b'.', ..]), true))
            };
            EMERGENCY_ADDRESSES.iter().any(is_it)
        })
    }

    /// The `branch` parameter of the top `Via`.
    pub fn branch(&self) -> Option<&'a [u8]> {
        parameter(self.top_via()?, b"branch")
    }

    /// Whether the responses to a datagram go back to the port that it came from (RFC 3261 §18.2.2, RFC 3581 §4).
    pub fn expects_responses_at(&self, source_port: u16) -> bool {
        let mut parts = split_outside_quotes(self.top_via().unwrap_or_default(), b';').map(<[u8]>::trim_ascii);
        let Some(sent_by) = parts.next().filter(|it| !it.is_empty()) else { return false };
        let port = match memrchr(b':', sent_by).filter(|_| !sent_by.ends_with(b"]")) {
            Some(colon) => str::from_utf8(sent_by.get(colon + 1..).unwrap_or_default()).unwrap_or_default().trim(),
            None => "5060",
        };
        source_port != 0 && (parts.any(is_rport) || port.parse() == Ok(source_port))
    }

    fn top_via(&self) -> Option<&'a [u8]> {
        split_outside_quotes(self.values("Via").next()?, b',').next()
    }

    /// What stands between the commas of `Resource-Priority`, sound or not: in lower case and safe to show.
    pub fn claims(&self) -> Vec<String> {
        self.claims_as_written().map(|item| crate::text::brief(item.to_ascii_lowercase())).collect()
    }

    /// Whether one of its claims is this value, in any letter case and however long.
    pub(crate) fn has_claim(&self, value: &[u8]) -> bool {
        self.claims_as_written().any(|item| item.eq_ignore_ascii_case(value))
    }

    fn claims_as_written(&self) -> impl Iterator<Item = &'a [u8]> {
        let items = self.priority.iter().flat_map(|field| self.text(&field.value).split(|byte| *byte == b','));
        items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty()).take(256)
    }

    /// Whether a comma-separated header lists `token`, in any letter case.
    pub(crate) fn lists(&self, name: &str, token: &str) -> bool {
        let mut items = self.values(name).flat_map(|value| value.split(|byte| *byte == b','));
        items.any(|item| item.trim_ascii().eq_ignore_ascii_case(token.as_bytes()))
    }

    pub(crate) fn fields(&self, name: &str) -> Fields {
        const COMPACT: [(&str, &str); 7] = [
            ("Call-ID", "i"),
            ("Contact", "m"),
            ("Content-Length", "l"),
            ("From", "f"),
            ("Identity", "y"),
            ("To", "t"),
            ("Via", "v"),
        ];
        let compact = COMPACT.iter().find(|(full, _)| full.eq_ignore_ascii_case(name));
        let names = [name, compact.map_or(name, |pair| pair.1)];
        let letters = names.map(|name| name.bytes().next().unwrap_or_default() | 0x20);
        let mut fields = Fields::new();
        let mut consider = |at| {
            if let Some(name) = names.iter().find(|name| starts_with_name(self.bytes, at, name)) {
                fields.push(field_at(self.bytes, at, name.len()));
            }
        };
        if self.start_line == StartLine::Missing {
            consider(self.start);
        }
        scan::scan(self.bytes.get(self.start..).unwrap_or_default(), letters, |at| consider(self.start + at));
        fields
    }

    pub(crate) fn text(&self, span: &Span) -> &'a [u8] {
        self.bytes.get(span.clone()).unwrap_or_default()
    }

    /// The line break that the message itself uses.
    pub(crate) fn line_break(&self) -> &'static str {
        match self.text(&(self.start..self.fields_start)) {
            [.., before, b'\n'] if *before != b'\r' => "\n",
            _ => "\r\n",
        }
    }

    /// Parsers disagree on bare CRs, on bare LFs among CRLFs, and on an indented first header. A
    /// priority that any of them could see must not pass unseen.
    #[cold]
    fn add_doubtful_priority_lines(&mut self) {
        let (bytes, name) = (self.bytes, Header::ResourcePriority.name());
        if self.start_line == StartLine::Missing && starts_with_name(bytes, self.start, name) {
            self.priority.insert(0, field_at(bytes, self.start, name.len()));
        }
        let head = self.text(&(0..bytes.len().min(self.layout.end + 1)));
        let bare_feed = |at: usize| at > self.start && bytes.get(at - 1) != Some(&b'\r');
        // Some parsers split lines at any LF, but end the head only at an empty line with a CR.
        let ends_later = || bytes.windows(3).skip(self.layout.end).any(|three| three == b"\n\r\n");
        let mixed = memchr_iter(b'\n', head).any(bare_feed) && (self.line_break() == "\r\n" || ends_later());
        let searched = if mixed { bytes } else { head };

        let indent = bytes.iter().skip(self.fields_start).take_while(|b| is_blank(Some(b))).count();
        let indented = (indent > 0).then_some(self.fields_start + indent);
        let after_breaks = memchr::memchr2_iter(b'\r', b'\n', searched)
            .filter_map(|at| (bytes.get(at) == Some(&b'\r') || (mixed && at >= self.layout.end)).then_some(at + 1));
        let mut covered = 0;
        for at in indented.into_iter().chain(after_breaks) {
            if at > self.fields_start && at >= covered && starts_with_name(bytes, at, name) {
                let line = line_start(bytes, at, self.fields_start.max(covered))..line_end(bytes, at);
                covered = line.end;
                self.priority.push(Field { line, value: at..at, flaw: Some(Flaw::Hidden(at)) });
            }
        }
        self.priority.sort_by_key(|field| (field.line.start, field.flaw.is_none()));
        self.priority.dedup_by_key(|field| field.line.start);
    }
}

/// Whether a request must never be refused, challenged or shed: it ends something.
pub fn is_exempt(method: &[u8]) -> bool {
    [&b"ACK"[..], b"BYE", b"CANCEL"].iter().any(|exempt| method.eq_ignore_ascii_case(exempt))
}

/// The value of a parameter that follows a semicolon in a header's value, such as the `tag` of `To`.
pub fn parameter<'a>(value: &'a [u8], wanted: &[u8]) -> Option<&'a [u8]> {
    split_outside_quotes(value, b';').skip(1).find_map(|parameter| {
        let (name, value) = split_once(parameter, b'=')?;
        name.trim_ascii().eq_ignore_ascii_case(wanted).then(|| value.trim_ascii())
    })
}

fn is_rport(parameter: &[u8]) -> bool {
    parameter.trim_ascii().eq_ignore_ascii_case(b"rport")
}

#[inline]
fn start_line(line: &[u8], irregular: bool) -> StartLine<'_> {
    let line = line.trim_ascii_end();
    let is_version = |word: &[u8]| match word {
        [s, i, p, b'/', b'0'..=b'9', b'.', b'0'..=b'9'] => [s | 0x20, i | 0x20, p | 0x20] == *b"sip",
        _ => false,
    };
    let parsed = || {
        let (first, rest) = TOKEN.split_run(line);
        if is_blank(rest.first()) {
            let (uri, version) = rest.split_last_chunk::<7>()?;
            let separate = is_blank(uri.last()) && is_version(version);
            let uri = uri.trim_ascii();
            return (separate && !uri.is_empty()).then_some(StartLine::Request { method: first, uri });
        }
        let (version, rest) = line.split_first_chunk::<7>()?;
        let code = rest.trim_ascii_start().first_chunk::<3>().filter(|_| is_version(version))?;
        str::from_utf8(code).ok()?.parse().ok().map(StartLine::Response)
    };
    if irregular && memchr(b'\r', line).is_some() {
        return StartLine::Missing;
    }
    parsed().unwrap_or(StartLine::Missing)
}

#[inline]
fn starts_with_name(bytes: &[u8], at: usize, name: &str) -> bool {
    let end = at + name.len();
    bytes.get(at..end).is_some_and(|text| same_letters(text, name.as_bytes()))
        && !bytes.get(end).is_some_and(|byte| is_token(*byte))
}

fn field_at(bytes: &[u8], start: usize, name_length: usize) -> Field {
    let mut colon = start + name_length;
    while is_blank(bytes.get(colon)) {
        colon += 1;
    }
    let end = line_end(bytes, colon);
    let value_end = match bytes.get(colon..end) {
        Some([.., b'\r', b'\n']) => end - 2,
        Some([.., b'\n']) => end - 1,
        _ => end,
    };
    match bytes.get(colon) {
        Some(b':') => Field { line: start..end, value: colon + 1..value_end, flaw: None },
        _ => Field { line: start..end, value: colon..value_end, flaw: Some(Flaw::NoColon) },
    }
}

/// The offset after the line that holds `at`, with its continuation lines.
fn line_end(bytes: &[u8], mut at: usize) -> usize {
    while let Some(feed) = bytes.get(at..).and_then(|rest| memchr(b'\n', rest)) {
        at += feed + 1;
        if !is_blank(bytes.get(at)) {
            return at;
        }
    }
    bytes.len()
}

/// The start of the line that holds `at`, or of the one that it continues; at least `floor`.
fn line_start(bytes: &[u8], mut at: usize, floor: usize) -> usize {
    while let Some(feed) = bytes.get(floor..at).and_then(|before| memrchr(b'\n', before)) {
        at = floor + feed;
        if !is_blank(bytes.get(at + 1)) {
            return at + 1;
        }
    }
    floor
}

fn is_blank(byte: Option<&u8>) -> bool {
    matches!(byte, Some(b' ' | b'\t'))
}
