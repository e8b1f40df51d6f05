//! Bytes as JavaScript text, and byte offsets as offsets into that text.

use rph_core::Diagnostic;
use rph_core::text::printable;
use serde::Serialize;

/// Enough for the largest head that a server accepts.
const SHOWN_BYTES: usize = 72 * 1024;

/// A message as text, cut to a size that a page can show.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Excerpt {
    pub text: String,
    is_cut: bool,
}

impl Excerpt {
    pub fn new(bytes: &[u8]) -> Self {
        Self { text: as_text(prefix(bytes, SHOWN_BYTES)), is_cut: bytes.len() > SHOWN_BYTES }
    }
}

/// Bytes that are not UTF-8 are spelled out, as `\xff`. The page does the same for control characters.
pub fn as_text(bytes: &[u8]) -> String {
    bytes.utf8_chunks().map(|chunk| chunk.valid().to_owned() + &printable(chunk.invalid())).collect()
}

/// A byte offset in the UTF-16 units of [`as_text`]. One inside a character moves to its end.
pub fn text_offset(bytes: &[u8], offset: usize) -> u32 {
    let continuation = bytes.iter().skip(offset).take(3).take_while(|&&byte| byte & 0xC0 == 0x80).count();
    let units = as_text(prefix(bytes, offset.saturating_add(continuation))).encode_utf16().count();
    u32::try_from(units).unwrap_or(u32::MAX)
}

/// The diagnostic with its span in the units of [`text_offset`]. Its offsets count from `origin`.
pub fn in_text_units(found: Diagnostic, bytes: &[u8], origin: usize) -> Diagnostic {
    let [start, end] = [found.start, found.end].map(|at| text_offset(bytes, origin.saturating_add(at as usize)));
    Diagnostic { start, end, ..found }
}

fn prefix(bytes: &[u8], length: usize) -> &[u8] {
    bytes.get(..length).unwrap_or(bytes)
}
