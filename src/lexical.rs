//! SIP's tokens and separators (RFC 3261 §25.1), which messages, names and patterns share.

/// RFC 3261's `token`.
#[inline]
pub(crate) fn is_token(byte: u8) -> bool {
    #[allow(clippy::indexing_slicing, reason = "evaluated at compile time")]
    static TOKEN: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0);
        while byte < 128u8 {
            table[byte as usize] = byte.is_ascii_alphanumeric()
                || matches!(byte, b'-' | b'.' | b'!' | b'%' | b'*' | b'_' | b'+' | b'`' | b'\'' | b'~');
            byte += 1;
        }
        table
    };
    TOKEN.get(usize::from(byte)) == Some(&true)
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
