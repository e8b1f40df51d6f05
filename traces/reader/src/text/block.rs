//! Turns the lines from one start line to the next banner into a message.

use super::ahead::Ahead;
use super::banner::Banner;
use super::opening::Opening;
use super::{Line, body, header, join_head, margin, repair, stray, wireshark};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE};
use crate::{Kind, Place};

pub(super) struct Block {
    pub banner: Banner,
    pub kind: Kind,
    /// What stood before the start line.
    pub prefix: String,
    start: Line,
    following: Vec<Line>,
    size: usize,
    pub opening: Opening,
    /// Set if there is proof of where the body ends.
    body: Option<String>,
}

pub(super) struct Cleaned {
    pub message: String,
    /// Whether the start line was only mentioned, as in a summary line or a sentence.
    pub is_only_mentioned: bool,
    pub place: Place,
    /// The lines that turned out not to be part of the message.
    pub rest: Vec<Line>,
}

impl Block {
    pub fn new(banner: Banner, kind: Kind, prefix: &str, start: Line) -> Self {
        let opening = Opening::new(prefix, &start.text);
        Self { banner, kind, prefix: prefix.to_owned(), start, following: Vec::new(), size: 0, opening, body: None }
    }

    pub fn push(&mut self, line: Line) {
        self.opening.push(&self.prefix, &line);
        self.size += line.size();
        self.following.push(line);
    }

    /// Takes the text before the next start line as the end of a body with no last line end.
    pub fn push_body_end(&mut self, number: u64, prefix: &str) {
        let is_joined = !prefix.ends_with(char::is_whitespace) && !self.opening.content(prefix).is_empty();
        if self.opening.is_past_head() && is_joined {
            self.push(Line::new(number, prefix));
        }
    }

    /// Takes from `ahead` what belongs to the body. Returns whether that completes the message.
    pub fn take_body(&mut self, ahead: &mut Ahead, output: &mut Output) -> bool {
        self.body = self.opening.take_body(ahead, output);
        self.body.is_some()
    }

    pub fn is_full(&self) -> bool {
        self.size > MAX_MESSAGE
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
            return Cleaned { message: join_head(&head), is_only_mentioned: false, place, rest: Vec::new() };
        }
        let margin = margin::find(&self.prefix, &following);
        let (mut head, mut foreign) = self.without_margin(start, following, &margin);
        let mut rest = self.repair(&mut head, &margin, output);
        let is_only_mentioned = head.len() == 1 && self.prefix.contains(char::is_alphanumeric);
        let mut message = join_head(&head);
        if let Some(place) = holds_second_message(&head) {
            output.notice(place, Problem::UnreadStartLine);
        }
        if let Some(body) = &self.body {
            message.push_str(body);
        } else if let Some((_, following)) = rest.split_first().filter(|(gap, _)| gap.is_blank()) {
            let count = body::append(&mut message, following);
            rest.drain(..=count);
        }
        rest.append(&mut foreign);
        Cleaned { message, is_only_mentioned, place, rest }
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
        stray::close_markup(&self.prefix, margin, lines);
        stray::strip_after_returns(lines);
        for line in lines.iter_mut().take_while(|line| !matches!(line.text.trim(), "" | "." | "^M")) {
            if stray::strip_arrow(line) {
                output.notice(line.place(), Problem::Remark);
            }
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

/// Whether a start line that looked like a header's value has a head of its own below it.
fn holds_second_message(head: &[Line]) -> Option<Place> {
    let is_repeated = |name: &str| {
        let names = head.iter().filter_map(|line| header::name(&line.text));
        names.filter(|it| it.eq_ignore_ascii_case(name)).count() > 1
    };
    let start = head.iter().skip(1).find(|line| sip::find_start(line.text.as_bytes()).is_some())?;
    (is_repeated("cseq") || is_repeated("call-id")).then(|| start.place())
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
