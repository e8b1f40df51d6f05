//! One structured line for a decision, in which a caller's text cannot pass for anything else.

use std::fmt::{Display, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rph_core::text::{brief, printable};

use crate::{Host, Level, now};

/// Anyone can cause refusals, so a server logs no more of them a second than this.
const LINES_A_SECOND: u64 = 20;

/// `key=value` pairs, as logfmt has them.
pub(crate) struct Line(String);

impl Line {
    pub(crate) fn new(event: &str, dry_run: bool) -> Self {
        Self(format!("event={event}{}", if dry_run { " dry_run=true" } else { "" }))
    }

    /// A value of our own making.
    pub(crate) fn word(mut self, key: &str, value: Option<impl Display>) -> Self {
        if let Some(value) = value {
            let _ = write!(self.0, " {key}={value}");
        }
        self
    }

    pub(crate) fn text(self, key: &str, value: impl AsRef<[u8]>) -> Self {
        self.quoted(key, &brief(value))
    }

    /// A text that no caller chooses, and that must not be cut.
    pub(crate) fn long_text(self, key: &str, value: &str) -> Self {
        self.quoted(key, &printable(value.as_bytes()))
    }

    fn quoted(mut self, key: &str, value: &str) -> Self {
        let escaped = value.replace('\\', "\\\\").replace('"', "\\\"");
        let _ = write!(self.0, " {key}=\"{escaped}\"");
        self
    }

    pub(crate) fn write(self, host: &dyn Host, level: Level) {
        host.log(level, &self.0);
    }
}

/// Limits lines across all workers. A race at the turn of a second can let a few more through.
#[derive(Default)]
pub(crate) struct Limiter {
    second: AtomicU64,
    lines: AtomicU64,
    suppressed: AtomicU64,
}

impl Limiter {
    /// Writes the line unless there have been too many. The next one says how many were left out.
    pub(crate) fn write(&self, host: &dyn Host, level: Level, line: impl FnOnce() -> Line) {
        let second = now() / 1_000_000;
        if self.second.fetch_max(second, Relaxed) < second {
            self.lines.store(0, Relaxed);
        }
        if self.lines.fetch_add(1, Relaxed) >= LINES_A_SECOND {
            self.suppressed.fetch_add(1, Relaxed);
            return;
        }
        let suppressed = Some(self.suppressed.swap(0, Relaxed)).filter(|count| *count > 0);
        line().word("suppressed", suppressed).write(host, level);
    }
}
