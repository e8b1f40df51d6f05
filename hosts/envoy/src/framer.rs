//! Finds SIP messages in a byte stream (RFC 3261 §18.3). Only a head is ever buffered.

use rph_core::message::{Head, MAX_HEAD_BYTES, StartLine};

/// More than the component takes, so that a somewhat larger head still gets its 513.
const LONGEST_HEAD: usize = 2 * MAX_HEAD_BYTES;

/// The next stretch of a stream.
#[derive(Debug)]
pub enum Frame<'a> {
    /// Line breaks between messages (RFC 5626 §3.5.1).
    KeepAlive(&'a [u8]),
    /// A whole head with its empty line, and whether it is a request's.
    Head(&'a [u8], bool),
    /// Some of the last head's body.
    Body(&'a [u8]),
}

/// Why a stream cannot be followed further: the next hop might see other messages in it than we do.
pub type Violation = &'static str;

#[derive(Debug, Default)]
pub struct Framer {
    /// The start of a head that has come in parts.
    partial: Vec<u8>,
    /// `partial` has been given out as a whole head.
    spent: bool,
    body_left: u64,
}

impl Framer {
    /// Takes the next frame off `input`. None: it is used up.
    pub fn next<'a, 'i: 'a>(&'a mut self, input: &mut &'i [u8]) -> Result<Option<Frame<'a>>, Violation> {
        if std::mem::take(&mut self.spent) {
            self.partial = Vec::new();
        }
        let breaks = || input.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
        if input.is_empty() {
            return Ok(None);
        } else if self.body_left > 0 {
            let body = take(input, self.body_left.try_into().unwrap_or(usize::MAX));
            self.body_left -= body.len() as u64;
            return Ok(Some(Frame::Body(body)));
        } else if let (true, breaks @ 1..) = (self.partial.is_empty(), breaks()) {
            return Ok(Some(Frame::KeepAlive(take(input, breaks))));
        }
        let end = head_end(&self.partial, input);
        if self.partial.len() + end.unwrap_or(input.len()) > LONGEST_HEAD {
            return Err("a head is longer than 128 KiB");
        }
        let mut bytes = take(input, end.unwrap_or(usize::MAX));
        if end.is_none() || !self.partial.is_empty() {
            self.partial.extend_from_slice(bytes);
            (bytes, self.spent) = (&self.partial, end.is_some());
        }
        if end.is_none() {
            return Ok(None);
        }
        let head = Head::new(bytes);
        self.body_left = body_length(&head)?;
        Ok(Some(Frame::Head(bytes, head.method().is_some())))
    }

    /// What has come of a head whose end has not.
    pub fn unfinished_head(&self) -> &[u8] {
        if self.spent { &[] } else { &self.partial }
    }

    /// Whether some of a message has been given out, and some is still to come.
    pub fn is_within_body(&self) -> bool {
        self.body_left > 0
    }
}

fn take<'a>(input: &mut &'a [u8], most: usize) -> &'a [u8] {
    input.split_off(..most.min(input.len())).unwrap_or_default()
}

/// The offset in `input` after the first empty line of `before` and `input` together.
fn head_end(before: &[u8], input: &[u8]) -> Option<usize> {
    memchr::memchr_iter(b'\n', input).find_map(|at| {
        let mut earlier = input.get(..at)?.iter().rev().chain(before.iter().rev());
        matches!((earlier.next(), earlier.next()), (Some(b'\n'), _) | (Some(b'\r'), Some(b'\n'))).then_some(at + 1)
    })
}

fn body_length(head: &Head) -> Result<u64, Violation> {
    let mut known = None;
    if head.start_line() == StartLine::Missing {
        return Err("a message has no SIP start line");
    } else if !head.is_unambiguous("Content-Length") {
        return Err("a head has line ends other than CRLF, or lines that parsers read differently");
    }
    for value in head.values("Content-Length") {
        let digits = str::from_utf8(value).ok().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
        // Beyond this, a next hop's 32-bit number could wrap.
        let length = digits.and_then(|text| text.parse::<i32>().ok()).ok_or("a Content-Length is not a number")?;
        if *known.get_or_insert(length) != length {
            return Err("a message has two different Content-Lengths");
        }
    }
    known.map(|length| length.unsigned_abs().into()).ok_or("a message has no Content-Length")
}

/// The heads of a stream that comes in pieces of `size`, and all that was given out.
#[cfg(any(test, fuzzing))]
pub fn frame_in_pieces(stream: &[u8], size: usize) -> Result<(Vec<Vec<u8>>, Vec<u8>), Violation> {
    let (mut framer, mut heads, mut all) = (Framer::default(), Vec::new(), Vec::new());
    for mut piece in stream.chunks(size) {
        while let Some(frame) = framer.next(&mut piece)? {
            let (Frame::KeepAlive(bytes) | Frame::Head(bytes, _) | Frame::Body(bytes)) = frame;
            heads.extend(matches!(frame, Frame::Head(..)).then(|| bytes.to_vec()));
            all.extend(bytes);
        }
    }
    Ok((heads, all))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]
        #[test]
        fn any_split_gives_the_same_messages(
            parts in prop::collection::vec(("(\r\n){0,2}", "l|Content-Length ", "(x|\r\n|l: 1){0,20}"), 1..5),
            size in 1..200usize,
        ) {
            let head = |(_, name, body): &(String, String, String)| {
                format!("BYE sip:a@example.net SIP/2.0\r\n{name}: {}\r\n\r\n", body.len())
            };
            let stream: String = parts.iter().map(|part| format!("{}{}{}", part.0, head(part), part.2)).collect();
            let heads = parts.iter().map(|part| head(part).into_bytes()).collect();
            prop_assert_eq!(frame_in_pieces(stream.as_bytes(), size), Ok((heads, stream.clone().into_bytes())));
        }
    }

    #[test]
    fn doubtful_framing_is_a_violation() {
        for (lines, cause) in [
            ("Via: x\r\n", "no Content-Length"),
            ("l: 1\r\nContent-Length: 2\r\n", "two different"),
            ("l: +1\r\n", "not a number"),
            ("l: 4294967297\r\n", "not a number"),
            ("l: 0\r\nX: y\rl: 9\r\n", "CRLF"),
            ("l: 0\n", "CRLF"),
            ("l: 0\r\nContent-Length\r\n : 9\r\n", "differently"),
            (" l: 9\r\nl: 0\r\n", "differently"),
            (&"X: y\r\n".repeat(30_000), "longer"),
        ] {
            let violation =
                frame_in_pieces(format!("BYE sip:a@example.net SIP/2.0\r\n{lines}\r\n").as_bytes(), 1000).unwrap_err();
            assert!(violation.contains(cause), "{violation}");
        }
        // A next hop that ends a head only at CRLF would take some of this one's body for it.
        assert!(
            frame_in_pieces(b"BYE sip:a@example.net SIP/2.0\nl: 4\n\n\r\n\r\n", 1000).unwrap_err().contains("CRLF")
        );
    }
}
