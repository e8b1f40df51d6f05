//! Finds SIP messages in pasted traces and packet captures.
//!
//! [`read`] works out what it was given, undoes what copying did to it and leaves the message's
//! own faults alone. It holds a bounded amount of memory however long the input is.
//!
//! ```
//! use rph_reader::Item;
//! use std::ops::ControlFlow;
//!
//! let paste = "> INVITE sip:bob@example.com SIP/2.0.\n> Resource-Priority: esnet.1.\n";
//! let mut found = Vec::new();
//! rph_reader::read(paste.as_bytes(), |item| {
//!     if let Item::Message(message) = item {
//!         found.extend_from_slice(message.bytes);
//!     }
//!     ControlFlow::Continue(())
//! })?;
//! assert_eq!(found, b"INVITE sip:bob@example.com SIP/2.0\r\nResource-Priority: esnet.1\r\n\r\n");
//! # Ok::<(), std::io::Error>(())
//! ```

#![forbid(unsafe_code)]

mod capture;
mod format;
mod input;
mod item;
mod json;
mod output;
mod problem;
mod sip;
mod text;
mod time;

use std::io::{self, Read};
use std::ops::ControlFlow;

use format::Format;
use input::Input;
pub use item::{Item, Kind, Message, Notice, Place};
use output::Output;
use problem::Problem;
pub use time::read_time;

/// Passes each message in `input`, and a notice for whatever could not be read, to `sink`, until
/// the input ends or `sink` breaks. The input needs no buffering.
///
/// # Errors
///
/// Only those of `input` itself. Damaged or unknown content is a [`Notice`].
pub fn read(input: impl Read, mut sink: impl FnMut(Item<'_>) -> ControlFlow<()>) -> io::Result<()> {
    read_erased(Box::new(input), &mut Output::new(&mut sink))
}

/// Not generic, so that the reader is compiled once, with this crate's optimisation level.
fn read_erased(source: Box<dyn Read + '_>, output: &mut Output) -> io::Result<()> {
    let mut input = Input::open(source)?;
    match Format::detect(input.peek(format::SAMPLE_SIZE)?) {
        Format::Capture(container) => capture::read(container, &mut input, output)?,
        Format::Text(encoding) => text::read(encoding, &mut input, output)?,
        Format::Json(encoding) => json::read(encoding, &mut input, output)?,
        Format::Unreadable(problem) => {
            output.notice(None, problem);
            return Ok(());
        }
    }
    if input.is_damaged() {
        output.notice(None, Problem::DamagedGzip);
    }
    output.finish();
    Ok(())
}
