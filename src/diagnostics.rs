//! Collecting diagnostics, placing them in their text, and showing them.

use std::fmt::Write;
use std::ops::Range;

use crate::text::{NotText, decode, printable};
use crate::{Diagnostic, Severity};

pub(crate) type Span = Range<usize>;

/// More than this helps nobody, and suggestions for each would make a bad file slow.
const MOST: usize = 1000;

pub(crate) fn offset(at: usize) -> u32 {
    u32::try_from(at).unwrap_or(u32::MAX)
}

impl Diagnostic {
    /// An error about some bytes of a text. Control characters in `message` are escaped.
    pub fn error(code: &str, span: &Span, message: impl AsRef<str>) -> Self {
        Self {
            severity: Severity::Error,
            code: code.to_owned(),
            message: printable(message.as_ref().as_bytes()),
            help: None,
            basis: None,
            start: offset(span.start),
            end: offset(span.end),
            line: 0,
            column: 0,
        }
    }

    /// A TOML syntax error, with help if its `line` shows the work of a word processor.
    pub fn bad_toml(span: &Span, message: &str, line: &str) -> Self {
        let error = Self::error("bad-toml", span, message);
        if line.contains(['\u{201C}', '\u{201D}', '\u{2018}', '\u{2019}']) {
            error.help("use straight quotes (\"); a word processor has made these curly")
        } else if line.contains(['\u{A0}', '\u{200B}', '\u{FEFF}']) {
            error.help("this line holds a no-break or zero-width space; type it again")
        } else {
            error
        }
    }

    pub(crate) fn warning(code: &str, span: &Span, message: impl AsRef<str>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(code, span, message) }
    }

    pub(crate) fn help(self, help: impl AsRef<str>) -> Self {
        Self { help: Some(printable(help.as_ref().as_bytes())), ..self }
    }

    pub(crate) fn basis(self, basis: &str) -> Self {
        Self { basis: Some(basis.to_owned()), ..self }
    }

    /// Fills in the line and column.
    pub fn located(mut self, text: &[u8]) -> Self {
        locate(std::slice::from_mut(&mut self), text);
        self
    }
}

impl NotText {
    /// The fault as an error at its place.
    pub fn diagnostic(&self) -> Diagnostic {
        let at = self.readable.len();
        let error = Diagnostic::error("bad-encoding", &(at..at + 1), self.cause);
        error.help("save the file as UTF-8").located(self.readable.as_bytes())
    }
}

/// The diagnostics of one text.
#[derive(Default)]
pub(crate) struct Problems {
    found: Vec<Diagnostic>,
    left_out: usize,
}

impl Problems {
    /// Takes a closure so that nothing is spent on diagnostics beyond the limit.
    pub(crate) fn add(&mut self, diagnostic: impl FnOnce() -> Diagnostic) {
        if self.found.len() >= MOST {
            self.left_out += 1;
            return;
        }
        self.found.push(diagnostic());
    }

    pub(crate) fn count(&self) -> usize {
        self.found.len() + self.left_out
    }

    /// The diagnostics as they were found, for input that is not a text.
    pub(crate) fn into_unplaced(self) -> Vec<Diagnostic> {
        self.found
    }

    /// The diagnostics in the order of `text`, with their lines and columns.
    pub(crate) fn finish(mut self, text: &[u8]) -> Vec<Diagnostic> {
        self.found.sort_by_key(|diagnostic| diagnostic.start);
        locate(&mut self.found, text);
        if let (Some(last), 1..) = (self.found.last(), self.left_out) {
            let message = format!("{} more are not shown", self.left_out);
            let more = Diagnostic::error("more-not-shown", &(0..0), message);
            self.found.push(Diagnostic { severity: last.severity, ..more });
        }
        self.found
    }
}

fn locate(sorted: &mut [Diagnostic], text: &[u8]) {
    let (mut at, mut line, mut column) = (0, 1, 1);
    for diagnostic in sorted {
        for byte in text.get(at..diagnostic.start as usize).unwrap_or_default() {
            match byte {
                b'\n' => (line, column) = (line + 1, 1),
                0x80..=0xBF => {}
                _ => column += 1,
            }
        }
        at = diagnostic.start as usize;
        (diagnostic.line, diagnostic.column) = (line, column);
    }
}

/// Shows diagnostics with the lines of `source` that they point at. `name` is the file's.
pub fn render(diagnostics: &[Diagnostic], name: &str, source: &[u8]) -> String {
    render_as(diagnostics, name, source, |severity| match severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
    })
}

/// The same for what [`notes`](crate::notes) gives.
pub fn render_notes(notes: &[Diagnostic], name: &str, source: &[u8]) -> String {
    render_as(notes, name, source, |_| "note")
}

fn render_as(diagnostics: &[Diagnostic], name: &str, source: &[u8], label: fn(Severity) -> &'static str) -> String {
    let decoded = decode(source);
    let source = decoded.as_ref().map_or(source, |text| text.as_bytes());
    let mut shown = String::new();
    for diagnostic in diagnostics {
        let Diagnostic { code, message, line, column, .. } = diagnostic;
        let severity = label(diagnostic.severity);
        shown += &printable(name.as_bytes());
        if *line > 0 {
            let _ = write!(shown, ":{line}:{column}");
        }
        let _ = writeln!(shown, ": {severity}: {} [{code}]", printable(message.as_bytes()));
        shown += &excerpt(diagnostic, source).unwrap_or_default();
        for (label, text) in [("help", &diagnostic.help), ("see", &diagnostic.basis)] {
            if let Some(text) = text {
                let _ = writeln!(shown, "    {label}: {}", printable(text.as_bytes()));
            }
        }
    }
    shown
}

fn excerpt(diagnostic: &Diagnostic, source: &[u8]) -> Option<String> {
    const CONTEXT: usize = 72;
    let (before, after) = source.split_at_checked(diagnostic.start as usize)?;
    let before = before.get(before.len().saturating_sub(CONTEXT)..)?;
    let before = before.rsplit(|byte| *byte == b'\n').next()?;
    let after = after.get(..CONTEXT).unwrap_or(after).split(|byte| *byte == b'\n').next()?;
    let after = after.strip_suffix(b"\r").unwrap_or(after);
    let length = diagnostic.end.saturating_sub(diagnostic.start) as usize;
    let show =
        |bytes: &[u8]| printable(&Vec::from_iter(bytes.iter().map(|&byte| if byte == b'\t' { b' ' } else { byte })));
    let indent = " ".repeat(show(before).chars().count());
    let carets = "^".repeat(show(after.get(..length).unwrap_or(after)).chars().count().max(1));
    (diagnostic.line > 0 && before.len() + after.len() > 0)
        .then(|| format!("    {}{}\n    {indent}{carets}\n", show(before), show(after)))
}
