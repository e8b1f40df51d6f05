//! SIP's tokens and separators (RFC 3261 §25.1), which messages, names and patterns share.

/// RFC 3261's `token`.
pub(crate) static TOKEN: ByteSet = TOKEN_NODOT.with(b".");
/// RFC 4412's `token-nodot`.
pub(crate) static TOKEN_NODOT: ByteSet = DIGITS.with(LOWER_CASE).with(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ-!%*_+`'~");
pub(crate) const DIGITS: ByteSet = ByteSet([false; 256]).with(b"0123456789");
pub(crate) const LOWER_CASE: &[u8] = b"abcdefghijklmnopqrstuvwxyz";

pub(crate) struct ByteSet([bool; 256]);

impl ByteSet {
    #[allow(clippy::indexing_slicing, reason = "there is a place for each byte")]
    pub(crate) const fn with(&self, mut bytes: &[u8]) -> Self {
        let mut members = self.0;
        while let [byte, rest @ ..] = bytes {
            (members[*byte as usize], bytes) = (true, rest);
        }
        Self(members)
    }

    #[inline]
    pub(crate) fn has(&self, byte: u8) -> bool {
        self.0.get(usize::from(byte)) == Some(&true)
    }

    /// The longest start of `text` that holds only these bytes, and the rest.
    #[inline]
    pub(crate) fn split_run<'a>(&self, text: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let mut length = 0;
        loop {
            // The host checks its time limit at each turn of a loop, and the compiler unrolls this inner one.
            for _ in 0..8 {
                if !text.get(length).is_some_and(|byte| self.has(*byte)) {
                    return text.split_at_checked(length).unwrap_or_default();
                }
                length += 1;
            }
        }
    }
}

#[inline]
pub(crate) fn is_token(byte: u8) -> bool {
    TOKEN.has(byte)
}

/// `a == b` by whole words. In WebAssembly, that operator calls a function which compares byte by byte.
#[inline]
pub(crate) fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    let word = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes);
    let half = |bytes: &[u8; 4]| u32::from_le_bytes(*bytes);
    let ends = |it: &[u8]| (it.first_chunk().map(half), it.last_chunk().map(half));
    match a.len() {
        length if length != b.len() => false,
        0 => true,
        1..4 => a == b,
        4..8 => ends(a) == ends(b),
        _ => {
            a.last_chunk().map(word) == b.last_chunk().map(word)
                && a.as_chunks().0.iter().map(word).eq(b.as_chunks().0.iter().map(word))
        }
    }
}

/// `eq_ignore_ascii_case`, with a shortcut for texts that are spelt alike.
#[inline]
pub(crate) fn same_letters(a: &[u8], b: &[u8]) -> bool {
    same_bytes(a, b) || a.eq_ignore_ascii_case(b)
}

/// Splits at each `separator`, which is `,`, `;` or `<`, that is outside quoted strings and angle brackets.
pub(crate) fn split_outside_quotes(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let (mut quoted, mut escaped, mut bracketed) = (false, false, false);
    text.split(move |&byte| {
        match byte {
            // Most bytes are these, and none of them is a separator.
            b'a'..=b'z' | b'-'..=b':' => escaped = false,
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' if !bracketed => quoted = !quoted,
            _ if quoted => {}
            _ if byte == separator && !bracketed => return true,
            b'<' => bracketed = true,
            b'>' => bracketed = false,
            _ => {}
        }
        false
    })
}

#[inline]
pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|byte| *byte == separator)?;
    Some((text.get(..at)?, text.get(at + 1..)?))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(5000))]
        #[test]
        fn whole_words_compare_as_bytes_do(text in "[a-c]{0,30}", place in 0..32usize) {
            let mut other = text.clone().into_bytes();
            other.get_mut(place).into_iter().for_each(|byte| *byte ^= 0x20);
            prop_assert_eq!(same_bytes(text.as_bytes(), &other), place >= text.len());
            prop_assert_eq!(same_bytes(text.as_bytes(), &text.as_bytes()[..place.min(text.len())]), place >= text.len());
            prop_assert!(same_letters(text.as_bytes(), &other));
        }

        #[test]
        fn a_run_ends_at_its_first_stranger(run in "[a-zA-Z0-9.!%*_+`'~-]{0,30}", rest in "([^a-zA-Z0-9.!%*_+`'~-].{0,3})?") {
            let text = format!("{run}{rest}");
            prop_assert_eq!(TOKEN.split_run(text.as_bytes()), (run.as_bytes(), rest.as_bytes()));
        }
    }
}
