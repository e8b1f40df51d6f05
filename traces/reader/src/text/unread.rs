//! Gives notice of start lines and headers that became part of no message.

use super::{Line, header, margin};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip;

#[derive(Default)]
pub(super) struct Unread {
    /// A start line with no headers, which may be a summary of the message that follows.
    mention: Option<Line>,
    /// Whether a banner came in the middle of the last message's head.
    is_head_cut: bool,
}

impl Unread {
    /// Takes in a line that is neither a start line nor a banner.
    pub fn other(&mut self, line: &Line, is_under_banner: bool, output: &mut Output) {
        let text = margin::undecorated(&line.text);
        if resembles_start_line(text) {
            output.notice(line.place(), Problem::UnreadStartLine);
        } else if self.is_head_cut && is_under_banner && header::is_common(text) {
            output.notice(line.place(), Problem::PartialMessage);
            self.is_head_cut = false;
        }
    }

    pub fn mention(&mut self, start: Line, last_message: &str, output: &mut Output) {
        self.message(&start.text, false, output);
        self.mention = (!is_same_start(&start.text, last_message)).then_some(start);
    }

    pub fn message(&mut self, message: &str, is_head_cut: bool, output: &mut Output) {
        self.mention.take_if(|mention| is_same_start(&mention.text, message));
        self.finish(output);
        self.is_head_cut = is_head_cut;
    }

    pub fn finish(&mut self, output: &mut Output) {
        if let Some(mention) = self.mention.take() {
            output.notice(mention.place(), Problem::UnreadStartLine);
        }
    }
}

fn is_same_start(mention: &str, message: &str) -> bool {
    let start = sip::find_start(mention.as_bytes()).and_then(|start| mention.get(..start.end));
    start.is_some_and(|start| message.starts_with(start))
}

/// A start line too faulty to be found: its version, its status code or its spaces are wrong.
fn resembles_start_line(text: &str) -> bool {
    let is_version = |word: &str| {
        let number = sip::strip_prefix_ignoring_case(word.as_bytes(), b"SIP/");
        matches!(number, Some([b'0'..=b'9', b'.', rest @ ..]) if !rest.contains(&b'/'))
    };
    let is_uri = |word: &str| {
        let scheme = word.trim_start_matches('<').split_once(':');
        scheme.is_some_and(|(scheme, _)| sip::is_scheme(scheme.as_bytes()))
    };
    let mut words = text.split_whitespace();
    let (Some(first), second) = (words.next(), words.next().unwrap_or_default()) else { return false };
    if is_version(first) {
        // The value of a folded Via may have spaces around its slashes.
        return !second.starts_with('/');
    }
    if header::is_common(text) {
        return false;
    }
    let ends_in_version = text.split_whitespace().next_back().is_some_and(is_version);
    let is_method = |word: &str| sip::is_method(word.as_bytes());
    (sip::is_method(first.to_ascii_uppercase().as_bytes()) && is_uri(second) && words.nth(1).is_none())
        || (ends_in_version && text.split_whitespace().any(|word| is_method(word) || is_uri(word)))
}
