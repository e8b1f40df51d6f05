//! What stands to the left of every line: indentation, quoting, line numbers, log prefixes.

use super::{Line, header};

const MAX_MARGIN: usize = 256;

/// The line without indentation, mail quoting or a comment mark.
pub fn undecorated(line: &str) -> &str {
    let line = line.trim_start_matches(|c: char| c.is_whitespace() || c == '>');
    let is_comment = |rest: &&str| rest.is_empty() || rest.starts_with(' ');
    line.strip_prefix("//").or(line.strip_prefix('#')).filter(is_comment).unwrap_or(line).trim_start()
}

/// Works out the margin of a message's headers from what precedes its start line.
///
/// A log may put its whole prefix on every line, part of it, or none; and a selection often
/// misses the first line's indentation.
pub(super) fn find(prefix: &str, following: &[Line]) -> String {
    let cuts = || (0..=prefix.len().min(MAX_MARGIN)).rev().filter_map(|end| prefix.get(..end));
    let of_line = |line: &Line| {
        cuts().filter(|cut| ends_between_words(prefix, cut.len())).find_map(|cut| {
            let rest = strip_like(cut, &line.text)?.trim_start();
            header::name(rest.trim_start_matches("**"))?;
            line.text.strip_suffix(rest).map(str::to_owned)
        })
    };
    following.iter().take(4).find_map(of_line).unwrap_or_else(|| prefix.to_owned())
}

fn ends_between_words(prefix: &str, at: usize) -> bool {
    let is_word = |at: usize| prefix.as_bytes().get(at).is_some_and(u8::is_ascii_alphanumeric);
    at == 0 || !(is_word(at - 1) && is_word(at))
}

/// Removes the margin, or returns `None` for a line that does not have it.
pub fn strip<'a>(margin: &str, line: &'a str) -> Option<&'a str> {
    // Editors trim the margin of an empty line, and indent unevenly.
    strip_like(margin, line).or_else(|| Some(strip_like(margin.trim_end(), line)?.trim_start()))
}

/// Strips a prefix that equals `pattern`, except in its numbers and their padding.
fn strip_like<'a>(mut pattern: &str, mut line: &'a str) -> Option<&'a str> {
    while let Some(expected) = pattern.chars().next() {
        if let Some(after) = after_number(pattern) {
            (pattern, line) = (after, after_number(line)?);
        } else {
            pattern = pattern.strip_prefix(expected)?;
            // grep marks a matching line with a colon and its context with a hyphen.
            let alike: &[char] = match expected {
                ':' | '-' => &[':', '-'],
                ' ' | '\u{a0}' => &[' ', '\u{a0}'],
                _ => &[expected],
            };
            line = line.strip_prefix(alike)?;
        }
    }
    Some(line)
}

fn after_number(text: &str) -> Option<&str> {
    let padding = text.bytes().take(8).take_while(|&byte| byte == b' ').count();
    let number = text.get(padding..)?;
    let rest = number.trim_start_matches(|c: char| c.is_ascii_digit());
    (rest.len() < number.len()).then_some(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_margin_is_removed_but_folding_is_not() {
        assert_eq!(strip(" 9  ", "10   wps.3"), Some(" wps.3"));
        assert_eq!(strip("> ", ">"), Some(""));
        assert_eq!(strip("    ", "  Via: x"), Some("Via: x"));
        assert_eq!(strip("> ", "Thanks"), None);
    }
}
