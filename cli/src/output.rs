//! Standard output as text or JSON, and notes on standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};
use rph_core::Request;
use rph_core::text::printable;
use serde::Serialize;

pub struct Output {
    pub is_json: bool,
    writer: BufWriter<StdoutLock<'static>>,
}

impl Output {
    pub fn new(is_json: bool) -> Self {
        Self { is_json, writer: BufWriter::with_capacity(1 << 16, io::stdout().lock()) }
    }

    /// The hints without which some keys of a decision's JSON would be empty.
    pub fn hints(&self) -> u32 {
        if self.is_json { Request::EXPLAIN } else { 0 }
    }

    /// One line of JSON.
    pub fn json(&mut self, value: &impl Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.writer, value)?;
        self.writer.write_all(b"\n")
    }

    /// Rows in columns as wide as their cells.
    pub fn table(&mut self, rows: &[Vec<String>]) -> io::Result<()> {
        let width = |column| rows.iter().filter_map(|row| Some(row.get::<usize>(column)?.chars().count())).max();
        let widths = Vec::from_iter((0..).map_while(width));
        for row in rows {
            let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  "));
            writeln!(self, "{}", printable(String::from_iter(cells).trim_end().as_bytes()))?;
        }
        Ok(())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Whether the output's reader, such as `head`, has left.
pub fn is_closed(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

pub fn note(text: impl Display) {
    for line in text.to_string().lines() {
        let _ = writeln!(io::stderr(), "{}", printable(line.as_bytes()));
    }
}

pub fn name(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { printable(path.as_os_str().as_encoded_bytes()) }
}

/// "1 error", "2 errors".
pub fn count(number: impl Display, noun: &str) -> String {
    let number = number.to_string();
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

/// A bar on standard error, if that is a terminal and the work is `long`.
pub fn progress(length: u64, long: bool) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent}% {eta} left");
    let bar = style.ok().filter(|_| long).map(|style| ProgressBar::new(length).with_style(style));
    bar.unwrap_or_else(ProgressBar::hidden).with_finish(indicatif::ProgressFinish::AndClear)
}
