//! Headers and values that come without a start line.

use super::escapes::LineEnd;
use super::{Line, Origin, banner, header, join_head, margin, repair, stray};
use crate::Kind;
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::MAX_MESSAGE;

/// Gathers runs of header lines, and reports those that concern priority.
#[derive(Default)]
pub struct LooseHeaders {
    margin: String,
    lines: Vec<Line>,
    size: usize,
    /// Whether a backtick before an earlier header has not been closed.
    is_in_code: bool,
}

impl LooseHeaders {
    pub(super) fn line(&mut self, line: Line, output: &mut Output) {
        let (prefix, text) = split_prefix(&line.text);
        let is_fold = |text: &&str| header::is_folded(text) && !header::is_common(text.trim_start());
        let fold = margin::strip(&self.margin, &line.text).filter(is_fold);
        if let Some(fold) = fold.filter(|fold| !self.lines.is_empty() && !fold.trim().is_empty()) {
            return self.push(Line::new(line.number, fold), output);
        }
        let mut text = text.to_owned();
        repair::strip_emphasis(&mut text);
        let opens_code = text.starts_with('`') && text.matches('`').count() == 1;
        if opens_code {
            text.remove(0);
        } else if let Some(end) = stray::closing_mark("`", &text).filter(|_| self.is_in_code) {
            text.truncate(end);
            self.is_in_code = false;
        }
        let is_header = header::name(&text).is_some();
        self.is_in_code = is_header && (self.is_in_code || opens_code);
        // Lines picked out of a log, as by grep, come from different messages.
        if !is_header || prefix.contains(char::is_alphanumeric) {
            self.flush(output);
        }
        if !is_header {
            return;
        }
        prefix.clone_into(&mut self.margin);
        let pieces = match LineEnd::spelled(&text) {
            Some(line_end) => line_end.split(prefix, &text),
            None => vec![without_closing_mark(prefix, &text).to_owned()],
        };
        for piece in pieces.iter().flat_map(|piece| piece.lines()).take_while(|it| !it.is_empty()) {
            self.push(Line::new(line.number, piece), output);
        }
    }

    pub fn flush(&mut self, output: &mut Output) {
        let mut lines = std::mem::take(&mut self.lines);
        self.size = 0;
        if !lines.iter().any(|line| concerns_priority(&line.text)) {
            return;
        }
        stray::strip_after_returns(&mut lines);
        for line in &mut lines {
            if stray::strip_arrow(line) {
                output.notice(line.place(), Problem::Remark);
            }
        }
        // With no start line to go by, ngrep's dots show only on headers that never end in one.
        let has_dots = lines.iter().all(|line| line.text.ends_with('.'))
            && lines.iter().any(|line| header::is_common(&line.text) && !header::is_priority(&line.text));
        let is_marked = has_dots || lines.iter().all(|line| line.text.ends_with("^M"));
        for line in lines.iter_mut().filter(|_| is_marked) {
            line.text.truncate(line.text.len() - if has_dots { 1 } else { 2 });
        }
        report(&lines, if has_dots { "ngrep" } else { "plain" }, output);
    }

    fn push(&mut self, line: Line, output: &mut Output) {
        if self.size > MAX_MESSAGE {
            if self.lines.iter().any(|line| concerns_priority(&line.text)) {
                output.notice(line.place(), Problem::Oversized);
            }
            self.flush(output);
        }
        self.size += line.size();
        self.lines.push(line);
    }
}

fn concerns_priority(line: &str) -> bool {
    header::split(line).is_some_and(|(name, value)| {
        let lists_options =
            ["require", "proxy-require", "supported", "unsupported"].iter().any(|it| it.eq_ignore_ascii_case(name));
        header::is_priority(name) || (lists_options && header::find_priority(value).is_some())
    })
}

/// Splits a line where its header starts: after decoration, or after any text if it is ours.
fn split_prefix(line: &str) -> (&str, &str) {
    let text = margin::undecorated(line);
    let is_marked_up = text.starts_with("**") || text.starts_with('`');
    let inner = header::find_priority(text)
        .filter(|_| !header::is_common(text) && !is_marked_up)
        .and_then(|at| text.split_at_checked(at))
        .filter(|(before, _)| !before.ends_with(|c: char| c.is_ascii_alphabetic() || c == '-'))
        .and_then(|(_, inner)| header::name(inner).map(|_| inner));
    let text = inner.unwrap_or(text);
    (line.strip_suffix(text).unwrap_or_default(), text)
}

fn without_closing_mark<'a>(prefix: &str, text: &'a str) -> &'a str {
    let mark = ["**", "`", "\"", "'"].into_iter().find(|mark| prefix.ends_with(mark));
    mark.and_then(|mark| text.split_once(mark)).map_or(text, |(inside, _)| inside)
}

fn report(head: &[Line], form: &'static str, output: &mut Output) {
    if let Some(first) = head.first() {
        output.message(Origin::of_form(form).message(&join_head(head), Kind::Headers, first.place()));
    }
}

/// Keeps a short input, to read it as bare values or other headers if nothing else is in it.
#[derive(Default)]
pub struct Fallback {
    lines: Vec<Line>,
    size: usize,
}

impl Fallback {
    pub(super) fn line(&mut self, line: &Line) {
        if self.size > MAX_MESSAGE {
            return;
        }
        let text = margin::undecorated(&line.text).trim_end_matches([' ', '\t']);
        if !text.is_empty() && !banner::is_fence(text) {
            self.size += line.size();
            self.lines.push(Line::new(line.number, text));
        }
    }

    pub fn finish(mut self, output: &mut Output) {
        if self.size > MAX_MESSAGE {
            return;
        }
        self.lines.iter_mut().for_each(|line| repair::strip_emphasis(&mut line.text));
        let all = |test: fn(&str) -> bool| self.lines.iter().all(|line| test(&line.text));
        if all(|text| header::is_convincing(text) || header::is_priority(text)) {
            report(&self.lines, "plain", output);
        } else if all(may_be_value) && (self.lines.len() == 1 || all(|text| text.contains('.'))) {
            // A line that ends in a comma goes on; any other is a value of its own.
            for value in self.lines.chunk_by_mut(|above, _| above.text.ends_with(',')) {
                for (index, line) in value.iter_mut().enumerate() {
                    let lead = if index == 0 { "Resource-Priority: " } else { " " };
                    line.text = [lead, unquoted(&line.text)].concat();
                }
                report(value, "value", output);
            }
        }
    }
}

/// A malformed value has to pass, so that it can be explained; prose and binary data do not.
fn may_be_value(text: &str) -> bool {
    let plain_words = text.split_whitespace().filter(|word| !word.contains(['.', ','])).count();
    plain_words <= 2 && !text.contains('\0') && !text.contains("SIP/2.0")
}

fn unquoted(text: &str) -> &str {
    let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or(inside('\'')).unwrap_or(text)
}
