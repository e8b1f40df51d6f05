//! What the reader reports.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use serde::Serialize;

/// One thing found in the input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item<'a> {
    /// A SIP message, or header lines on their own.
    Message(Message<'a>),
    /// Something that could not be read, or had to be guessed.
    Notice(Notice),
}

/// A SIP message and where it was found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message<'a> {
    /// From a capture or its JSON, the bytes on the wire; if some are missing, a notice comes first
    /// and the message stops after its last whole header, or inside its body. From text, the
    /// cleaned message in UTF-8, with CRLF line ends and the blank line that ends the head.
    pub bytes: &'a [u8],
    /// What the first line is.
    pub kind: Kind,
    /// The line on which the message starts, or the frame that completes it.
    pub place: Place,
    /// A stable code for the form of the input, such as `pcap`, `ngrep` or `plain`.
    pub form: &'static str,
    /// The sender, if the packet or the banner names it.
    pub source: Option<SocketAddr>,
    /// The receiver, if the packet or the banner names it.
    pub destination: Option<SocketAddr>,
    /// Time since the Unix epoch, if the packet or the banner has a date and a time. A banner that
    /// names no time zone is taken to be in UTC.
    pub time: Option<Duration>,
}

impl Message<'_> {
    /// The same message with other bytes, such as a copy that outlasts the reader's buffer.
    pub fn with_bytes<'b>(&self, bytes: &'b [u8]) -> Message<'b> {
        let Self { kind, place, form, source, destination, time, .. } = *self;
        Message { bytes, kind, place, form, source, destination, time }
    }
}

/// What a message starts with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A request line.
    Request,
    /// A status line.
    Response,
    /// A header. A bare value is given as a `Resource-Priority` header.
    Headers,
}

/// A position in the input, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Place {
    /// A packet of a capture, numbered as Wireshark does.
    Frame(u64),
    /// A line of text.
    Line(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Frame(number) => write!(formatter, "frame {number}"),
            Self::Line(number) => write!(formatter, "line {number}"),
        }
    }
}

/// A remark about the input, never about the SIP in it.
///
/// A code appears at most twice: where it first applies, and at the end with a count of the rest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Notice {
    /// A stable code, such as `tls` or `truncated-file`.
    pub code: &'static str,
    /// Where it applies, unless that is the whole input.
    pub place: Option<Place>,
    /// What happened and what to do about it. It quotes no text from the input.
    pub text: String,
    /// Whether messages may be missing altogether because of it, so that a count is incomplete.
    pub loses_messages: bool,
}
