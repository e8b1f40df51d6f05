//! Finds lines of a message head by their first letters, 64 bytes at a step.

use wide::u8x16;

/// Where a head's first line and the head itself end, and whether its line breaks are the RFC's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct HeadLayout {
    /// Offset after the first LF, or the length of a message that has none.
    pub second_line: usize,
    /// Offset of the empty line, even one cut off after its CR, or the length of a message that has none.
    pub end: usize,
    /// Some CR or LF of the head is not part of a CRLF.
    pub irregular: bool,
}

/// One bit for each byte of a block that is a CR, an LF, or one of the letters.
struct Masks {
    returns: u64,
    feeds: u64,
    letters: u64,
}

/// Calls `line` with the offset of each header line that starts with one of the lower-case
/// `letters`, in either case.
#[inline]
pub(super) fn scan<const N: usize>(bytes: &[u8], letters: [u8; N], mut line: impl FnMut(usize)) -> HeadLayout {
    let (mut second_line, mut strays) = (usize::MAX, 0);
    let (mut base, mut after_return, mut after_feed) = (0, 0, 0);
    while let Some(rest) = bytes.get(base..) {
        let Masks { returns, feeds, letters } = match (rest.first_chunk(), bytes.last_chunk()) {
            (Some(block), _) => masks(block, letters),
            (None, Some(block)) => masks(block, letters).without_first(64 - rest.len() as u32),
            (None, None) => masks(&std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)), letters),
        };
        if second_line == usize::MAX && feeds != 0 {
            second_line = base + feeds.trailing_zeros() as usize + 1;
        }
        // In a regular head, each LF is one bit above a CR.
        let unpaired = feeds ^ (returns << 1 | after_return);
        let mut starts = (feeds << 1 | after_feed) & (letters | returns | feeds);
        while starts != 0 {
            let (bit, at) = (starts & starts.wrapping_neg(), base + starts.trailing_zeros() as usize);
            starts ^= bit;
            if letters & bit != 0 {
                line(at);
            } else if feeds & bit != 0 || matches!(bytes.get(at + 1), Some(b'\n') | None) {
                let irregular = strays | unpaired & (bit | (bit - 1)) != 0;
                return HeadLayout { second_line, end: at, irregular };
            }
        }
        (base, after_return, after_feed, strays) = (base + 64, returns >> 63, feeds >> 63, strays | unpaired);
    }
    HeadLayout { second_line: second_line.min(bytes.len()), end: bytes.len(), irregular: strays != 0 }
}

impl Masks {
    #[inline]
    fn without_first(self, count: u32) -> Self {
        let shift = |mask: u64| mask.checked_shr(count).unwrap_or(0);
        Self { returns: shift(self.returns), feeds: shift(self.feeds), letters: shift(self.letters) }
    }
}

#[inline(always)]
fn masks<const N: usize>(block: &[u8; 64], letters: [u8; N]) -> Masks {
    let mut masks = Masks { returns: 0, feeds: 0, letters: 0 };
    for (index, lanes) in block.as_chunks().0.iter().copied().map(u8x16::from_array).enumerate() {
        let bits = |lanes: u8x16, byte| u64::from(lanes.simd_eq(u8x16::splat(byte)).to_bitmask()) << (16 * index);
        masks.returns |= bits(lanes, b'\r');
        masks.feeds |= bits(lanes, b'\n');
        masks.letters |= letters.iter().fold(0, |mask, letter| mask | bits(lanes | u8x16::splat(0x20), *letter));
    }
    masks
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn plain_scan(bytes: &[u8]) -> (Vec<usize>, HeadLayout) {
        let starts = (1..bytes.len()).filter(|&at| bytes[at - 1] == b'\n');
        let empty = |&at: &usize| matches!(bytes[at..], [b'\n', ..] | [b'\r', b'\n', ..] | [b'\r']);
        let end = starts.clone().find(empty).unwrap_or(bytes.len());
        let irregular = (0..bytes.len().min(end + 1)).any(|at| match bytes[at] {
            b'\r' => at < end && bytes.get(at + 1) != Some(&b'\n'),
            b'\n' => !bytes[..at].ends_with(b"\r"),
            _ => false,
        });
        let second_line = starts.clone().next().unwrap_or(bytes.len());
        (
            starts.filter(|&at| at < end && b"rR".contains(&bytes[at])).collect(),
            HeadLayout { second_line, end, irregular },
        )
    }

    proptest! {
        #![proptest_config(crate::seeded(5000))]
        #[test]
        fn agrees_with_a_byte_by_byte_scan(text in "([rRx]{0,70}(\r\n|\r\n|\r\n|\r\n|\r|\n)){0,8}[r\r]{0,2}") {
            let mut starts = Vec::new();
            let layout = scan(text.as_bytes(), [b'r'], |at| starts.push(at));
            prop_assert_eq!((starts, layout), plain_scan(text.as_bytes()));
        }
    }
}
