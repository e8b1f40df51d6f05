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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const MESSAGE: &[u8] = b"INVITE sip:a@b SIP/2.0\r\nContent-Length: 3\r\n\r\nabc\r\n";

    fn pass(direction: &mut Direction, mut input: &[u8], is_dry_run: bool, output: &mut Vec<u8>) -> bool {
        loop {
            match direction.next(&mut input, is_dry_run, output) {
                Ok(Some((Frame::KeepAlive(bytes) | Frame::Head(bytes, _) | Frame::Body(bytes), gone))) => {
                    output.extend(&bytes[gone..]);
                }
                end => return end.is_ok(),
            }
        }
    }

    proptest! {
        #[test]
        fn no_byte_is_lost_or_doubled_and_a_dry_run_holds_none(
            pieces in prop::collection::vec((1..120usize, any::<bool>()), 1..20),
        ) {
            let (mut direction, mut output, mut at) = (Direction::default(), Vec::new(), 0);
            let stream = MESSAGE.repeat(60);
            for (size, is_dry_run) in pieces {
                prop_assert!(pass(&mut direction, &stream[at..at + size], is_dry_run, &mut output));
                at += size;
                prop_assert!(stream.starts_with(&output) && (!is_dry_run || output.len() == at));
            }
            let ending = [&stream[at..], b"no SIP\r\n\r\nand more"].concat();
            prop_assert!(!pass(&mut direction, &ending, true, &mut output));
            prop_assert_eq!(output, [&stream[..at], &ending].concat());
        }
    }
}
