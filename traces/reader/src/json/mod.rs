//! The output of `tshark -T json`, `jsonraw` and `ek`.

mod frame;
mod route;
mod scanner;

use std::io;

use frame::Frame;
use scanner::{Event, Scanner};

use crate::input::Input;
use crate::output::Output;
use crate::problem::Problem;
use crate::sip;
use crate::text::Encoding;

/// Whether the start of a text is tshark's JSON, perhaps under a prompt or a warning.
pub fn is_tshark(sample: &[u8]) -> bool {
    // Dropping zeros makes UTF-16 look like ASCII.
    let is_kept = |byte: &u8| *byte != 0 && !byte.is_ascii_whitespace();
    let compact: String = sample.iter().copied().filter(is_kept).map(char::from).collect();
    let marks = [r#""_index":"packets-"#, r#""layers":{"frame"#, r#""_source":{"layers":{"#];
    let before = marks.iter().filter_map(|mark| compact.split_once(mark)).map(|(before, _)| before).min();
    before.is_some_and(|before| !before.contains(sip::VERSION))
}

pub fn read(encoding: Encoding, input: &mut Input, output: &mut Output) -> io::Result<()> {
    let mut scanner = Scanner::default();
    let mut frame = None;
    encoding
        .decode(input, output, |bytes, output| scanner.push(bytes, &mut |event| take(event, &mut frame, output)))?;
    if let Some(frame) = frame {
        output.notice(frame.place(), Problem::TruncatedFile);
        frame.report(output);
    }
    Ok(())
}

fn take(event: Event, current: &mut Option<Frame>, output: &mut Output) {
    if let Event::Open { key: b"layers", line } = event {
        // The frame before is still open if someone cut lines out of it.
        if let Some(unclosed) = current.replace(Frame::new(line)) {
            unclosed.report(output);
        }
        return;
    }
    let Some(frame) = current else {
        if matches!(event, Event::Open { key: b"sip", .. }) {
            output.notice(None, Problem::TsharkOmission);
        }
        return;
    };
    match event {
        Event::Open { key, .. } => frame.open(key),
        Event::Close => frame.close(),
        Event::Text { key, value } => frame.field(key, value),
        Event::Oversized => output.notice(frame.place(), Problem::Oversized),
    }
    if let Some(frame) = current.take_if(|frame| frame.is_closed()) {
        frame.report(output);
    }
}

/// Reads `4d45` or `4d:45`.
fn from_hex(text: &[u8]) -> Vec<u8> {
    let mut digits = text.iter().filter_map(|&byte| char::from(byte).to_digit(16));
    std::iter::from_fn(|| u8::try_from(digits.next()? << 4 | digits.next()?).ok()).collect()
}
