//! Turns the lines from one start line to the next banner into a message.

use super::banner::Banner;
use super::{Line, body, header, join_head, margin, repair, wireshark};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::MAX_MESSAGE;
use crate::{Kind, Place};

pub(super) struct Block {
    pub banner: Banner,
    pub kind: Kind,
    /// What stood before the start line.
    pub prefix: String,
    /// The best guess so far. Cleaning decides with all the lines at hand.
    margin: String,
    start: Line,
    following: Vec<Line>,
    size: usize,
    is_past_head: bool,
    follows_blank: bool,
    expects_inner_message: bool,
}

pub(super) struct Cleaned {
    /// `None` if the start line was only mentioned, as in a summary line or a sentence.
    pub message: Option<String>,
    pub place: Place,
    /// The lines that turned out not to be part of the message.
    pub rest: Vec<Line>,
}

impl Block {
    pub fn new(banner: Banner, kind: Kind, prefix: &str, start: Line) -> Self {
        Self {
            banner,
            kind,
            prefix: prefix.to_owned(),
            margin: prefix.to_owned(),
            start,
            following: Vec::new(),
            size: 0,
            is_past_head: false,
            follows_blank: false,
            expects_inner_message: false,
        }
    }

    pub fn push(&mut self, line: Line) {
        if self.following.is_empty() {
            self.margin = margin::find(&self.prefix, std::slice::from_ref(&line));
        }
        let text = self.content(&line.text);
        let is_blank = matches!(text.trim(), "" | "." | "^M");
        if let Some(content_type) = header::content_type(text) {
            self.expects_inner_message = content_type.starts_with("message/sip");
        } else if self.follows_blank && !is_blank {
            self.expects_inner_message = false;
        }
        let is_double_spaced = self.following.first().is_none_or(Line::is_blank);
        self.is_past_head |= is_blank && (self.follows_blank || !is_double_spaced);
        self.follows_blank = is_blank;
        self.size += line.size();
        self.following.push(line);
    }

    /// Takes the text before the next start line as the end of a body with no last line end.
    pub fn push_body_end(&mut self, number: u64, prefix: &str) {
        let is_joined = !prefix.ends_with(char::is_whitespace) && !self.content(prefix).is_empty();
        if self.is_past_head && is_joined {
            self.push(Line::new(number, prefix));
        }
    }

    pub fn is_full(&self) -> bool {
        self.size > MAX_MESSAGE
    }

    pub fn is_past_head(&self) -> bool {
        self.is_past_head
    }

    /// Whether a start line after `prefix` is only quoted: in a header, or as a sipfrag body.
    pub fn quotes_start_line(&self, prefix: &str) -> bool {
        if self.is_past_head {
            return self.expects_inner_message && self.follows_blank && self.content(prefix).is_empty();
        }
        let repeats_own_prefix = margin::strip(&self.prefix, prefix) == Some("");
        !repeats_own_prefix && !wireshark::labels_start_line(prefix) && header::name(self.content(prefix)).is_some()
    }

    fn content<'a>(&self, line: &'a str) -> &'a str {
        margin::strip(&self.margin, line).unwrap_or(line).trim_start()
    }

    pub fn clean(&mut self, output: &mut Output) -> Cleaned {
        let (start, following) = (std::mem::take(&mut self.start), std::mem::take(&mut self.following));
        let place = start.place();
        if self.banner.is_truncated {
            output.notice(place, Problem::TruncatedText);
        }
        if wireshark::labels_start_line(&self.prefix) {
            self.banner.origin.form = Some("wireshark");
            let (mut head, is_incomplete) = wireshark::headers(&following);
            if is_incomplete {
                output.notice(place, Problem::WiresharkOmission);
            }
            head.insert(0, start);
            return Cleaned { message: Some(join_head(&head)), place, rest: Vec::new() };
        }
        let margin = margin::find(&self.prefix, &following);
        let (mut head, mut foreign) = self.without_margin(start, following, &margin);
        let mut rest = self.repair(&mut head, &margin, output);
        let is_only_mentioned = head.len() == 1 && self.prefix.contains(char::is_alphanumeric);
        let mut message = join_head(&head);
        if let Some((_, following)) = rest.split_first().filter(|(gap, _)| gap.is_blank()) {
            let count = body::append(&mut message, following);
            rest.drain(..=count);
        }
        rest.append(&mut foreign);
        Cleaned { message: (!is_only_mentioned).then_some(message), place, rest }
    }

    /// Returns the message's lines, and those that lack its margin and so belong to other text.
    fn without_margin(&self, start: Line, following: Vec<Line>, margin: &str) -> (Vec<Line>, Vec<Line>) {
        let (mut own, mut foreign) = (vec![start], Vec::new());
        for line in following {
            match margin::strip(margin, &line.text) {
                Some(text) => own.push(Line::new(line.number, text)),
                None if line.is_blank() => own.push(line),
                None => foreign.push(line),
            }
        }
        (own, foreign)
    }

    /// Leaves the repaired head in `lines`, and returns what follows it.
    fn repair(&mut self, lines: &mut Vec<Line>, margin: &str, output: &mut Output) -> Vec<Line> {
        let place = lines.first().map(Line::place);
        let form = &mut self.banner.origin.form;
        if let Some(start) = lines.first_mut() {
            close_markup(&self.prefix, &mut start.text);
        }
        repair::restore_spaces(lines);
        let has_dots = repair::strip_line_end_marks(lines) == Some(".");
        if has_dots {
            form.get_or_insert("ngrep");
        }
        repair::trim_padding(lines);
        lines.iter_mut().for_each(|line| repair::strip_emphasis(&mut line.text));
        repair::undo_double_spacing(lines);
        repair::decode_quoted_printable(lines);
        let has_placeholders = |line: &Line| line.text.ends_with("[call_id]") || line.text.ends_with("[len]");
        if *form == Some("sipp-scenario") || lines.iter().any(has_placeholders) {
            *form = Some("sipp-scenario");
            drop_placeholders(lines, output);
        }
        let blank = lines.iter().position(Line::is_blank).unwrap_or(lines.len());
        if (has_dots || matches!(*form, Some("tshark-follow" | "ngrep-wrapped")))
            && repair::restore_tabs(lines.get_mut(..blank).unwrap_or_default())
        {
            output.notice(place, Problem::DotsForTabs);
        }
        if repair::unwrap_lines(lines, margin) {
            output.notice(place, Problem::WrappedLines);
        }
        lines.split_off(head_length(lines))
    }
}

/// Removes the end of markup that opened just before the start line.
fn close_markup(prefix: &str, start: &mut String) {
    for mark in ["**", "`", "\"", "'"] {
        if let Some(rest) = start.trim_end().strip_suffix(mark).filter(|_| prefix.ends_with(mark)) {
            start.truncate(rest.len());
        }
    }
}

/// SIPp ignores indentation, and fills in whatever is in square brackets.
fn drop_placeholders(lines: &mut Vec<Line>, output: &mut Output) {
    lines.retain_mut(|line| {
        line.text = line.text.trim_start().to_owned();
        let hides_priority = header::is_priority(line.text.trim_start_matches("[last_")) && line.text.contains('[');
        if hides_priority {
            output.notice(line.place(), Problem::Placeholder);
        }
        !hides_priority && !line.text.starts_with('[')
    });
}

/// A line that is no header is a fault of the message if headers follow it, and otherwise the
/// start of whatever comes after a message pasted without its blank line.
fn head_length(lines: &[Line]) -> usize {
    let mut length = 1;
    for (index, line) in lines.iter().enumerate().skip(1).take_while(|(_, line)| !line.is_blank()) {
        let is_adjacent = index == length;
        let is_header = if is_adjacent {
            header::name(&line.text).is_some()
                || (index > 1 && header::is_folded(&line.text) && !is_console_output(&line.text))
        } else {
            header::is_convincing(&line.text)
        };
        let completes_list =
            is_adjacent && lines.get(index - 1).is_some_and(|above| above.text.trim_end().ends_with(','));
        if is_header || completes_list || header::is_priority(&line.text) {
            length = index + 1;
        }
    }
    length.min(lines.len())
}

/// Asterisk indents its verbose lines, which makes them look folded.
fn is_console_output(line: &str) -> bool {
    ["-- ", "== ", "> "].iter().any(|mark| line.trim_start().starts_with(mark))
}
