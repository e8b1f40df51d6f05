//! Text: lines, then the reads or packets of tools that print those, then messages.

mod address;
mod ahead;
mod banner;
mod block;
mod body;
mod collector;
mod escapes;
mod extent;
mod header;
mod lines;
mod loose;
mod margin;
mod opening;
mod packets;
mod reads;
mod repair;
mod stray;
mod stream;
mod unread;
mod wireshark;

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

pub use escapes::unescape;
pub use lines::Encoding;

use crate::input::Input;
use crate::output::Output;
use crate::{Kind, Message, Place, time};

pub fn read(encoding: Encoding, input: &mut Input, output: &mut Output) -> io::Result<()> {
    let mut reads = reads::Reads::default();
    let mut fallback = loose::Fallback::default();
    lines::read(encoding, input, output, |line, output| {
        fallback.line(&line);
        reads.line(line, output);
    })?;
    reads.finish(output);
    if !output.has_messages() {
        fallback.finish(output);
    }
    Ok(())
}

#[derive(Clone, Debug, Default)]
struct Line {
    number: u64,
    /// Without its line end.
    text: String,
}

impl Line {
    fn new(number: u64, text: impl Into<String>) -> Self {
        Self { number, text: text.into() }
    }

    fn place(&self) -> Place {
        Place::Line(self.number)
    }

    fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }

    /// What it costs to hold, so that limits bound empty lines too.
    fn size(&self) -> usize {
        self.text.len() + size_of::<Self>()
    }
}

/// What the text around a message says about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Origin {
    form: Option<&'static str>,
    source: Option<SocketAddr>,
    destination: Option<SocketAddr>,
    time: Option<Duration>,
}

impl Origin {
    fn of_form(form: &'static str) -> Self {
        Self { form: Some(form), ..Self::default() }
    }

    fn of_banner(form: &'static str, line: &str) -> Self {
        Self { form: Some(form), time: time::find(line), ..address::route(line) }
    }

    fn message(self, text: &str, kind: Kind, place: Place) -> Message<'_> {
        let Self { form, source, destination, time } = self;
        let (bytes, form) = (text.as_bytes(), form.unwrap_or("plain"));
        Message { bytes, kind, place, form, source, destination, time }
    }
}

/// Joins a head's lines with CRLF and adds the blank line that ends it.
fn join_head(lines: &[Line]) -> String {
    lines.iter().flat_map(|line| [&line.text, "\r\n"]).chain(["\r\n"]).collect()
}
