//! One direction of a connection, whose policy may enter or leave a dry run at any byte.

use crate::framer::{Frame, Framer, Violation};

/// A dry run holds nothing back, not even part of a head or what cannot be framed.
#[derive(Default)]
pub struct Direction {
    framer: Framer,
    /// So much of the unfinished head has already gone on.
    gone: usize,
}

impl Direction {
    /// The next frame of `input`, and how many of its bytes have already gone on. What a dry run
    /// passes outside any frame is added to `output`.
    pub fn next<'a, 'i: 'a>(
        &'a mut self,
        input: &mut &'i [u8],
        is_dry_run: bool,
        output: &mut Vec<u8>,
    ) -> Result<Option<(Frame<'a>, usize)>, Violation> {
        if is_dry_run {
            let held = self.framer.unfinished_head().get(self.gone..).unwrap_or_default();
            output.extend_from_slice(held);
            self.gone += held.len();
        }
        let rest = *input;
        let frame = self.framer.next(input);
        if is_dry_run && !matches!(frame, Ok(Some(_))) {
            output.extend_from_slice(rest);
            self.gone += rest.len();
        }
        Ok(frame?.map(|frame| (frame, std::mem::take(&mut self.gone))))
    }

    /// Whether some of a message has gone on, and some is still to come.
    pub fn is_within_message(&self) -> bool {
        self.gone > 0 || self.framer.is_within_body()
    }
}
