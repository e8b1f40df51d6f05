//! Finds the line breaks of a message head, 64 bytes at a step.

/// Where a head ends, and whether its line breaks are the RFC's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    /// Offset of the empty line, or the length of a message that has none.
    pub end: usize,
    /// Some CR or LF of the head is not part of a CRLF.
    pub irregular: bool,
}

/// Calls `line` with the offset and first byte of each line after the first, up to the empty one.
#[inline]
pub(super) fn scan(bytes: &[u8], mut line: impl FnMut(usize, u8)) -> Shape {
    let (blocks, rest) = bytes.as_chunks::<64>();
    let (mut base, mut carry, mut strays) = (0, 0, 0);
    let (mut blocks, mut last) = (blocks.iter(), [0; 64]);
    while base <= bytes.len() {
        let block = match blocks.next() {
            Some(block) => block,
            None => {
                if let Some(start) = last.get_mut(..rest.len()) {
                    start.copy_from_slice(rest);
                }
                &last
            }
        };
        let (returns, mut feeds) = breaks(block);
        // In a regular head, each LF is one bit above a CR.
        let unpaired = feeds ^ (returns << 1 | carry);
        while feeds != 0 {
            let bit = feeds.trailing_zeros();
            feeds &= feeds - 1;
            let next = base + bit as usize + 1;
            let Some(&first) = bytes.get(next) else { break };
            if first == b'\n' || (first == b'\r' && bytes.get(next + 1) == Some(&b'\n')) {
                let irregular = strays | unpaired << (63 - bit) != 0 || first == b'\n';
                return Shape { end: next, irregular };
            }
            line(next, first);
        }
        (base, carry, strays) = (base + 64, returns >> 63, strays | unpaired);
    }
    Shape { end: bytes.len(), irregular: strays != 0 }
}

/// One bit for each CR, and one for each LF.
#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
#[inline]
fn breaks(block: &[u8; 64]) -> (u64, u64) {
    use std::arch::wasm32::{u8x16_bitmask, u8x16_eq, u8x16_splat, u64x2};
    let (mut returns, mut feeds) = (0, 0);
    for (index, [low, high]) in block.as_chunks::<8>().0.as_chunks::<2>().0.iter().enumerate() {
        let lanes = u64x2(u64::from_le_bytes(*low), u64::from_le_bytes(*high));
        let bits = |byte| u64::from(u8x16_bitmask(u8x16_eq(lanes, u8x16_splat(byte))));
        returns |= bits(b'\r') << (16 * index);
        feeds |= bits(b'\n') << (16 * index);
    }
    (returns, feeds)
}

/// One bit for each CR, and one for each LF.
#[cfg(not(all(target_arch = "wasm32", target_feature = "simd128")))]
#[inline]
fn breaks(block: &[u8; 64]) -> (u64, u64) {
    let (mut returns, mut feeds) = (0, 0);
    for at in memchr::memchr2_iter(b'\r', b'\n', block) {
        *(if block.get(at) == Some(&b'\r') { &mut returns } else { &mut feeds }) |= 1 << at;
    }
    (returns, feeds)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn plain_scan(bytes: &[u8]) -> (Vec<usize>, Shape) {
        let starts = (1..bytes.len()).filter(|&at| bytes[at - 1] == b'\n');
        let empty = |&at: &usize| bytes[at] == b'\n' || bytes[at..].starts_with(b"\r\n");
        let end = starts.clone().find(empty).unwrap_or(bytes.len());
        let irregular = (0..bytes.len().min(end + 1)).any(|at| match bytes[at] {
            b'\r' => bytes.get(at + 1) != Some(&b'\n'),
            b'\n' => !bytes[..at].ends_with(b"\r"),
            _ => false,
        });
        (starts.filter(|&at| at < end).collect(), Shape { end, irregular })
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn agrees_with_a_byte_by_byte_scan(text in "(x{0,70}(\r\n|\r\n|\r\n|\r\n|\r|\n)){0,8}x{0,2}") {
            let mut starts = Vec::new();
            let shape = scan(text.as_bytes(), |at, _| starts.push(at));
            prop_assert_eq!((starts, shape), plain_scan(text.as_bytes()));
        }
    }
}
