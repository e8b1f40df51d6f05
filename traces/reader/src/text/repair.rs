//! Undoes damage done to a whole message by copying.
//!
//! Each repair needs evidence from more than the line that it changes, so that a fault of the
//! message itself is left alone. The first line is the start line, and margins are gone.

use std::ops::RangeInclusive;

use super::{Line, header};

/// What tools and markup leave at the end of every line.
const LINE_END_MARKS: [&str; 10] = ["^M$", "^M", "#015", "\\r", "<br>", "<br/>", "␍", "$", "\\", "."];
const MAIL_WIDTHS: RangeInclusive<usize> = 70..=80;

/// Removes one mark from each line if the start line and the next both have it.
pub(super) fn strip_line_end_marks(lines: &mut [Line]) -> Option<&'static str> {
    let mut first_two = lines.iter().filter(|line| !line.is_blank()).map(|line| &line.text);
    let first = first_two.next()?.trim_end();
    let second = first_two.next().map_or("", |second| second.trim_end());
    let is_marked = |mark: &&str| {
        first.strip_suffix(*mark).is_some_and(|rest| second.ends_with(*mark) || rest.ends_with(" SIP/2.0"))
    };
    let mark = LINE_END_MARKS.into_iter().find(is_marked)?;
    for line in lines {
        if let Some(rest) = line.text.trim_end().strip_suffix(mark) {
            line.text.truncate(rest.len());
        }
    }
    Some(mark)
}

/// The mark that a start line ends in, for use before the other lines are at hand.
pub(super) fn line_end_mark(start: &str) -> Option<&'static str> {
    LINE_END_MARKS.into_iter().find(|mark| start.trim_end().ends_with(mark))
}

/// Turns dots back into tabs where only white space makes sense. Returns whether it did.
pub(super) fn restore_tabs(head: &mut [Line]) -> bool {
    let mut is_changed = false;
    let mut is_in_priority = false;
    for line in head.iter_mut().skip(1) {
        let rest = line.text.trim_start_matches('.');
        let mut text = "\t".repeat(line.text.len() - rest.len()) + rest;
        if !header::is_folded(&text) {
            is_in_priority = header::is_priority(&text);
        }
        if is_in_priority {
            text = text.replacen(":.", ":\t", 1).replace(",.", ",\t");
        }
        is_changed |= text != line.text;
        line.text = text;
    }
    is_changed
}

pub(super) fn restore_spaces(lines: &mut [Line]) {
    if lines.first().is_some_and(|start| start.text.ends_with('\u{a0}')) {
        lines.iter_mut().for_each(|line| line.text = line.text.replace('\u{a0}', " "));
    }
}

/// Removes the padding of a terminal, or Markdown's two spaces, if the start line has it.
pub(super) fn trim_padding(lines: &mut [Line]) {
    if lines.first().is_some_and(|start| start.text.ends_with([' ', '\t'])) {
        let is_bare_status = lines.first().is_some_and(|start| start.text.len() == 12);
        for line in lines.iter_mut().skip(usize::from(is_bare_status)) {
            line.text.truncate(line.text.trim_end().len());
        }
    }
}

pub(super) fn undo_double_spacing(lines: &mut Vec<Line>) {
    if let [_, gap, first, rest @ ..] = lines.as_slice()
        && gap.is_blank()
        && header::name(&first.text).is_some()
        && rest.first().is_none_or(Line::is_blank)
    {
        let mut follows_kept_line = false;
        lines.retain(|line| {
            follows_kept_line = !(follows_kept_line && line.is_blank());
            follows_kept_line
        });
    }
}

/// Removes Markdown emphasis from around a header, its name or its value.
pub fn strip_emphasis(text: &mut String) {
    for mark in ["**", "`"] {
        let surrounds = |part: &str| {
            let inner = part.trim().strip_prefix(mark).and_then(|rest| rest.strip_suffix(mark));
            inner.is_some_and(|inner| inner.contains(char::is_alphanumeric))
        };
        let opens_line = text.strip_prefix(mark).is_some_and(|rest| rest.contains(mark));
        if opens_line || header::split(text).is_some_and(|(_, value)| surrounds(value)) {
            *text = text.replacen(mark, "", 2);
        }
    }
}

/// Decodes quoted-printable if every `=` in the head is an escape: `tag=3D4F` alone is not.
pub(super) fn decode_quoted_printable(lines: &mut Vec<Line>) {
    let head = lines.iter().take_while(|line| !line.is_blank());
    let escapes = || head.clone().flat_map(|line| line.text.split('=').skip(1));
    let is_escape = |after: &str| after.is_empty() || hex_byte(after).is_some();
    let is_proof = |after: &str| after.starts_with("3Dz9hG4bK") || after == "0D";
    let equal_signs = escapes().filter(|after| after.starts_with("3D")).count();
    if !escapes().all(is_escape) || !(equal_signs > 1 || escapes().any(is_proof)) {
        return;
    }
    let mut bytes = Vec::new();
    let mut first_number = None;
    let count = lines.len();
    for (index, line) in std::mem::take(lines).into_iter().enumerate() {
        let number = *first_number.get_or_insert(line.number);
        let continued = line.text.strip_suffix('=');
        let mut parts = continued.unwrap_or(&line.text).split('=');
        bytes.extend(parts.next().unwrap_or_default().bytes());
        for part in parts {
            match hex_byte(part) {
                Some(byte) => bytes.extend([byte].into_iter().chain(part.bytes().skip(2))),
                None => bytes.extend([b'='].into_iter().chain(part.bytes())),
            }
        }
        if continued.is_none() || index + 1 == count {
            lines.push(Line::new(number, String::from_utf8_lossy(&bytes).trim_end_matches('\r')));
            bytes.clear();
            first_number = None;
        }
    }
}

fn hex_byte(text: &str) -> Option<u8> {
    let is_digit = |byte| matches!(byte, b'0'..=b'9' | b'A'..=b'F');
    u8::from_str_radix(text.get(..2).filter(|digits| digits.bytes().all(is_digit))?, 16).ok()
}

/// Joins header lines that a terminal, a mail program or syslog broke. Returns whether it did.
pub(super) fn unwrap_lines(lines: &mut Vec<Line>, margin: &str) -> bool {
    let width_of = |line: &Line| margin.len() + line.text.chars().count();
    let head_length = lines.iter().take_while(|line| !line.is_blank()).count();
    let widths = || lines.iter().take(head_length).skip(1).map(width_of);
    let widest = widths().max().unwrap_or(0);
    let is_screen_width = matches!(widest, 72 | 76 | 78..=80 | 100 | 120 | 132)
        || (widest >= 40 && widths().filter(|&width| width == widest).count() > 1);
    // Cisco's syslog numbers each piece, and cuts anywhere.
    let is_numbered_syslog = margin.strip_suffix(": ").is_some_and(|rest| rest.ends_with(|c: char| c.is_ascii_digit()));
    let count = lines.len();
    let mut previous_width = 0;
    for (index, line) in std::mem::take(lines).into_iter().enumerate() {
        let width = std::mem::replace(&mut previous_width, width_of(&line));
        let is_rest = (1..head_length).contains(&index)
            && !header::is_convincing(&line.text)
            && !header::is_priority(&line.text)
            && !header::is_folded(&line.text);
        let first_word = line.text.split(' ').next().unwrap_or_default();
        let overflows = width + 1 + first_word.len() > *MAIL_WIDTHS.start()
            && widest <= *MAIL_WIDTHS.end()
            && header::name(&line.text).is_none();
        match lines.last_mut() {
            Some(last) if is_rest && (is_numbered_syslog || (is_screen_width && width == widest)) => {
                last.text.push_str(&line.text);
            }
            Some(last) if is_rest && overflows && last.text.ends_with([',', ';', ':', ' ']) => {
                last.text.truncate(last.text.trim_end().len());
                last.text.extend([" ", &line.text]);
            }
            _ => lines.push(line),
        }
    }
    lines.len() < count
}
