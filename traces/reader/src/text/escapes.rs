//! Messages whose line ends are spelled out, or lost.

use super::header;

/// Spellings of a line end, with the form that uses each. One that contains another comes first.
const SPELLINGS: [(&str, &str); 10] = [
    ("\\\\r\\\\n", "escaped"),
    ("\\r\\n", "escaped"),
    ("\\u000d\\u000a", "escaped"),
    ("\\x0d\\x0a", "escaped"),
    ("\\n", "escaped"),
    ("#015#012", "syslog"),
    ("#012", "syslog"),
    ("^M^J", "syslog"),
    ("<CR><LF>", "escaped"),
    ("&#13;&#10;", "escaped"),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LineEnd {
    Spelled {
        spelling: &'static str,
        form: &'static str,
    },
    /// ngrep without `-W byline`.
    Dots,
    /// HTML or a spreadsheet left only a space.
    Space,
}

impl LineEnd {
    /// Looks at what follows a request's version or a response's status code.
    pub fn detect(rest: &str) -> Option<Self> {
        let before_header = |separator: &str, is_header: fn(&str) -> bool| {
            let mut ends = rest.match_indices(separator).take(32).map(|(at, _)| at + separator.len());
            ends.find(|&end| rest.get(end..).is_some_and(is_header))
        };
        let dots = before_header("..", |next| header::name(next).is_some());
        let space = before_header(" ", header::is_common);
        let candidates = [Self::find_spelled(rest), dots.zip(Some(Self::Dots)), space.zip(Some(Self::Space))];
        candidates.into_iter().flatten().min_by_key(|&(at, _)| at).map(|(_, first)| first)
    }

    pub fn spelled(text: &str) -> Option<Self> {
        Self::find_spelled(text).map(|(_, line_end)| line_end)
    }

    fn find_spelled(text: &str) -> Option<(usize, Self)> {
        let found = SPELLINGS.iter().filter_map(|it| Some((text.find(it.0)?, it)));
        let (at, &(spelling, form)) = found.min_by_key(|&(at, _)| at)?;
        Some((at, Self::Spelled { spelling, form }))
    }

    pub fn form(self) -> &'static str {
        match self {
            Self::Spelled { form, .. } => form,
            Self::Dots => "ngrep-wrapped",
            Self::Space => "one-line",
        }
    }

    /// Splits a line. `prefix` is what came before the message, and shows whether it is quoted.
    pub fn split(self, prefix: &str, text: &str) -> Vec<String> {
        match self {
            Self::Spelled { spelling, .. } => split_spelled(spelling, prefix, text),
            Self::Dots => split_at_dots(text),
            Self::Space => split_at_names(text),
        }
    }
}

fn split_spelled(spelling: &str, prefix: &str, text: &str) -> Vec<String> {
    let quote = prefix.chars().next_back().filter(|c| matches!(c, '"' | '\''));
    let mut pieces: Vec<&str> = text.split(spelling).collect();
    // After the last line end comes the rest of the string literal, or an unterminated line.
    let last = pieces.pop().unwrap_or_default();
    let last = quote.map_or(last, |quote| before_closing(quote, last));
    pieces.extend(Some(last).filter(|last| last.contains(char::is_alphanumeric)));
    let decode = |piece: &str| match spelling {
        "\\\\r\\\\n" => unescape(&unescape(piece)),
        _ if spelling.starts_with('\\') => unescape(piece),
        _ => piece.replace("#011", "\t"),
    };
    pieces.into_iter().map(decode).collect()
}

fn before_closing(quote: char, text: &str) -> &str {
    let mut candidates = text.match_indices(quote).filter_map(|(at, _)| text.get(..at));
    candidates.find(|before| !before.ends_with('\\')).unwrap_or(text)
}

/// Undoes the escapes of JSON and C. An unknown one stays as it is.
pub fn unescape(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, escape)) = rest.split_once('\\') {
        let (character, length) = escaped_character(escape).unwrap_or(('\\', 0));
        plain.push_str(before);
        plain.push(character);
        rest = escape.get(length..).unwrap_or_default();
    }
    plain + rest
}

fn escaped_character(escape: &str) -> Option<(char, usize)> {
    let number = |digits: std::ops::Range<usize>, radix| {
        let code = u32::from_str_radix(escape.get(digits.clone())?, radix).ok()?;
        Some((char::from_u32(code)?, digits.end))
    };
    match escape.chars().next()? {
        't' => Some(('\t', 1)),
        'r' => Some(('\r', 1)),
        'n' => Some(('\n', 1)),
        'u' => number(1..5, 16),
        'x' => number(1..3, 16),
        '0'..='3' => number(0..3, 8),
        literal @ ('"' | '\'' | '\\' | '/') => Some((literal, 1)),
        _ => None,
    }
}

/// In a head, two dots end a line only before a header, so `dsn..flash` stays a fault.
fn split_at_dots(text: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let mut line = String::new();
    let mut is_in_head = true;
    let mut rest = text.trim_end();
    while let Some((before, run)) = rest.find("..").and_then(|at| rest.split_at_checked(at)) {
        rest = run.trim_start_matches('.');
        let dots = run.len() - rest.len();
        line.push_str(before);
        is_in_head |= line.ends_with(" SIP/2.0") || line.starts_with("SIP/2.0 ");
        let ends_line = !is_in_head
            || rest.is_empty()
            || header::name(rest).is_some_and(|name| !name.contains('.'))
            || header::is_folded(rest);
        let (line_ends, next) = match dots {
            // Bytes outside ASCII at the end of a header.
            5.. if is_in_head && header::is_convincing(rest) => (1, ""),
            4.. => (dots / 2, ""),
            _ if ends_line => (1, ""),
            3 => (1, "\t"),
            _ => (0, ""),
        };
        line.push_str(&".".repeat(dots - 2 * line_ends - next.len()));
        if line_ends > 0 {
            lines.push(std::mem::replace(&mut line, next.to_owned()));
        }
        if line_ends > 1 {
            lines.resize(lines.len() + line_ends - 1, String::new());
            is_in_head = false;
        }
    }
    lines.extend(Some(line + rest).filter(|last| !last.is_empty()));
    lines
}

fn split_at_names(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    let mut is_in_quotes = false;
    let mut is_in_body = false;
    for word in text.split(' ') {
        let is_name = word.ends_with(':') && header::name(word).is_some() || header::is_common(word);
        if word == "v=0" && !is_in_body {
            is_in_body = true;
            lines.push(String::new());
        }
        let starts_line = if is_in_body { word.get(1..2) == Some("=") } else { is_name };
        match lines.last_mut() {
            Some(line) if is_in_quotes || !starts_line => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
        is_in_quotes ^= word.matches('"').count() % 2 == 1;
    }
    lines.iter().map(|line| line.trim_end().to_owned()).collect()
}
