//! Tells the bytes that rph has already let through from new ones.
//!
//! All filters share one read buffer. If a later one, such as `ext_authz`, holds our output back, it
//! is still there when more arrives, and Envoy does not say how much of it. Comparing bytes would not
//! do, since a client can send the same ones again. But new bytes start at an aligned address, so our
//! output is left at an odd one, and is known by its place.

use std::ops::Range;

use crate::framer::Violation;

/// Any allocator aligns Envoy's blocks to this.
const ALIGNMENT: usize = 16;

#[derive(Default)]
pub struct Passed {
    addresses: Range<usize>,
    was_ever_held: bool,
}

impl Passed {
    /// Says where our output lies.
    pub fn note(&mut self, start: usize, length: usize) {
        self.addresses = start..start.saturating_add(length);
    }

    /// What is left of our output, and what is new, in a buffer that starts at `address`.
    pub fn split<'a>(&mut self, address: usize, buffer: &'a [u8]) -> Result<(&'a [u8], &'a [u8]), Violation> {
        let left = self.addresses.contains(&address).then(|| buffer.split_at_checked(self.addresses.end - address));
        match left.flatten() {
            Some(parts) if !address.is_multiple_of(ALIGNMENT) => {
                self.was_ever_held = true;
                Ok(parts)
            }
            // A later filter has taken just so much, or our block has been freed and used again.
            Some(_) if self.was_ever_held => Err("a later filter has left bytes that cannot be told from new ones"),
            _ => Ok((&[], buffer)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bytes_in_their_old_place_count_as_passed() {
        let (mut passed, buffer) = (Passed::default(), [b'x'; 30]);
        passed.note(4097, 20);
        let mut held = |address| passed.split(address, &buffer).map(|(held, _)| held.len());
        assert_eq!([held(4096), held(8192), held(4112)], [Ok(0); 3]);
        assert_eq!([held(4097), held(4100), held(4117)], [Ok(20), Ok(17), Ok(0)]);
        assert!(held(4112).is_err());
    }
}
