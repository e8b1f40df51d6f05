//! Prints what the reader finds in standard input: `list_messages < FILE`.

use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;

use rph_reader::Item;

fn main() -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    rph_reader::read(io::stdin().lock(), |item| {
        let written = match item {
            Item::Message(message) => {
                let [source, destination] =
                    [message.source, message.destination].map(|end| end.map_or("-".to_owned(), |end| end.to_string()));
                let (place, form, text) = (message.place, message.form, message.bytes.escape_ascii());
                writeln!(out, "{place}\t{form}\t{source}\t{destination}\t{text}")
            }
            Item::Notice(notice) => {
                let place = notice.place.map_or("-".to_owned(), |place| place.to_string());
                writeln!(out, "{place}\tnotice\t{}\t{}", notice.code, notice.text)
            }
        };
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    out.flush()
}
