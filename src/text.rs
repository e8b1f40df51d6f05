//! Text as people save it, and as it is safe to show.

use std::borrow::Cow;

/// Why a file is not text, with the part before the fault.
#[derive(Debug)]
pub struct NotText {
    /// Everything that could be read before the fault.
    pub readable: String,
    /// The cause, in words.
    pub cause: &'static str,
}

/// Decodes UTF-8 or UTF-16 in either byte order, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, NotText> {
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            Err(NotText { readable: String::new(), cause: "the file is in UTF-32" })
        }
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => match str::from_utf8(bytes) {
            Ok(text) => Ok(Cow::Borrowed(text.trim_start_matches('\u{FEFF}'))),
            Err(_) => {
                let readable = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
                Err(NotText {
                    readable: readable.trim_start_matches('\u{FEFF}').to_owned(),
                    cause: "this character is in a legacy code page, not in UTF-8",
                })
            }
        },
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, NotText> {
    let (units, odd) = bytes.as_chunks();
    let mut readable = String::with_capacity(units.len());
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        match character {
            Ok(character) => readable.push(character),
            Err(_) => return Err(NotText { readable, cause: "this is not valid UTF-16" }),
        }
    }
    match odd {
        [] => Ok(Cow::Owned(readable)),
        _ => Err(NotText { readable, cause: "the UTF-16 text ends in the middle of a character" }),
    }
}

/// Escapes whatever could break a line, steer a terminal or reorder the text around it.
pub fn printable(bytes: &[u8]) -> String {
    let mut shown = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            let hidden = matches!(
                character,
                '\u{61C}' | '\u{200B}'..='\u{200F}' | '\u{2028}'..='\u{202E}'
                    | '\u{2060}'..='\u{2069}' | '\u{FEFF}'
            );
            if hidden || character.is_control() {
                shown.extend(character.escape_default());
            } else {
                shown.push(character);
            }
        }
        shown.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    shown
}

/// [`printable`], cut to a length that suits a sentence or a log line.
pub fn brief(bytes: impl AsRef<[u8]>) -> String {
    const LONGEST: usize = 120;
    match bytes.as_ref().split_at_checked(LONGEST) {
        Some((start, [_, ..])) => printable(start) + "…",
        _ => printable(bytes.as_ref()),
    }
}

/// A place on a scale in words, since the numbers run both ways: "lowest of 5".
pub fn place_in_words(from_highest: usize, count: usize) -> String {
    let place = from_highest + 1;
    let suffix = match (place % 10, place % 100) {
        (_, 11..=13) => "th",
        (1, _) => "st",
        (2, _) => "nd",
        (3, _) => "rd",
        _ => "th",
    };
    match place {
        _ if count == 1 => "only value".to_owned(),
        1 => format!("highest of {count}"),
        _ if place == count => format!("lowest of {count}"),
        _ => format!("{place}{suffix} highest of {count}"),
    }
}

/// "did you mean …?" with the candidate that `typed` most likely stands for.
pub fn suggest<S: AsRef<str>>(typed: &str, known: impl IntoIterator<Item = S>) -> Option<String> {
    let typed = Some(typed).filter(|typed| typed.len() <= 64)?.to_ascii_lowercase();
    let distance = |candidate: &S| strsim::osa_distance(&typed, candidate.as_ref());
    let (distance, nearest) = known.into_iter().map(|known| (distance(&known), known)).min_by_key(|pair| pair.0)?;
    (distance <= (typed.len() / 3).clamp(1, 3)).then(|| format!("did you mean `{}`?", nearest.as_ref()))
}

/// "`a`, `b` or `c`".
pub(crate) fn one_of<S: AsRef<str>>(choices: &[S]) -> String {
    let quoted = Vec::from_iter(choices.iter().map(|choice| format!("`{}`", choice.as_ref())));
    match quoted.split_last() {
        Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
        _ => quoted.concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_printable_can_steer_a_terminal() {
        let shown = printable(b"a\x1b[2J\r\n\xff\xe2\x80\xaeb\xc3\xa9");
        assert_eq!(shown, "a\\u{1b}[2J\\r\\n\\xff\\u{202e}b\u{e9}");
    }

    #[test]
    fn places_read_as_words() {
        let words = [(0, 5), (1, 5), (4, 5), (10, 16), (0, 1)].map(|(at, of)| place_in_words(at, of));
        let expected = "highest of 5|2nd highest of 5|lowest of 5|11th highest of 16|only value";
        assert_eq!(words.join("|"), expected);
    }
}
