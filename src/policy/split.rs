//! Cuts the `[[grant]]` and `[[mark]]` tables out of a policy, to be parsed one at a time.
//!
//! A TOML tree takes some twenty times the room of its text, and a wasm memory never shrinks. Parsed
//! whole, a large policy would cost every worker hundreds of megabytes for good.

use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use crate::diagnostics::Span;

/// A policy's text in parts.
pub(super) struct Parts {
    /// The text with the rules blanked out, so that offsets still hold.
    pub rest: String,
    /// Each rule's table with its heading.
    pub rules: Vec<Span>,
}

pub(super) fn split(text: &str) -> Parts {
    let mut parts = Parts { rest: String::new(), rules: Vec::new() };
    let mut headings = headings(text).peekable();
    let mut copied = 0;
    while let Some(heading) = headings.next() {
        let end = headings.peek().map_or(text.len(), |next| next.start);
        let name = text.get(heading.clone()).and_then(|text| text.strip_prefix("[[")?.strip_suffix("]]"));
        let name = name.map(|name| name.trim().trim_matches(['"', '\'']));
        if matches!(name, Some("grant" | "mark")) {
            parts.rules.push(heading.start..end);
        } else {
            parts.keep(text, copied, heading.start..end);
            copied = end;
        }
    }
    parts
}

impl Parts {
    fn keep(&mut self, text: &str, copied: usize, kept: Span) {
        self.rest.extend(std::iter::repeat_n(' ', kept.start - copied));
        self.rest += text.get(kept).unwrap_or_default();
    }
}

/// The start of the text, then each table heading.
fn headings(text: &str) -> impl Iterator<Item = Span> {
    let (mut depth, mut at_line_start, mut open) = (0usize, true, None);
    let found = Source::new(text).lex().filter_map(move |token| {
        let starts_line = std::mem::take(&mut at_line_start);
        match token.kind() {
            TokenKind::Newline => (at_line_start, open) = (true, None),
            TokenKind::Whitespace => at_line_start = starts_line,
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => {
                if starts_line && depth == 0 {
                    open = Some(token.span().start());
                }
                depth += 1;
            }
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                depth = depth.saturating_sub(1);
                return Some(open.take_if(|_| depth == 0)?..token.span().end());
            }
            _ => {}
        }
        None
    });
    std::iter::once(0..0).chain(found)
}
