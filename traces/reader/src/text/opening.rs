//! Follows a message line by line, to tell whether the next line can still be part of it.

use super::ahead::Ahead;
use super::extent::Declared;
use super::{Line, header, margin, repair, wireshark};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip;

#[derive(Default)]
pub(super) struct Opening {
    /// The best guesses so far. Cleaning decides with all the lines at hand.
    margin: String,
    line_end_mark: Option<&'static str>,
    declared: Declared,
    /// `None` until a line follows the start line.
    is_double_spaced: Option<bool>,
    is_past_head: bool,
    /// Whether the body is next, and has not been measured.
    is_at_body: bool,
    /// About how much of the body has been seen.
    body_length: usize,
    follows_blank: bool,
    expects_inner_message: bool,
    is_in_tree_body: bool,
}

impl Opening {
    pub fn new(prefix: &str, start: &str) -> Self {
        Self { margin: prefix.to_owned(), line_end_mark: repair::line_end_mark(start), ..Self::default() }
    }

    /// `prefix` is what stood before the start line.
    pub fn push(&mut self, prefix: &str, line: &Line) {
        if self.is_double_spaced.is_none() {
            self.margin = margin::find(prefix, std::slice::from_ref(line));
        }
        let is_double_spaced = *self.is_double_spaced.get_or_insert(line.is_blank());
        let text = self.content(&line.text);
        let is_blank = matches!(text.trim(), "" | "." | "^M" | "^M$");
        let content_type = header::content_type(text);
        if let Some(content_type) = &content_type {
            self.expects_inner_message = content_type.starts_with("message/sip");
        } else if self.follows_blank && !is_blank && (self.is_past_head || !is_double_spaced) {
            self.expects_inner_message = false;
        }
        if self.is_past_head {
            self.body_length += text.len() + 2;
        } else {
            self.declared.content_type = self.declared.content_type.take().or(content_type);
            self.declared.length = self.declared.length.or(header::content_length(text));
        }
        let is_tree = wireshark::labels_start_line(prefix);
        self.is_in_tree_body |= is_tree && text.starts_with("Message Body");
        let ends_head = !self.is_past_head && is_blank && (self.follows_blank || !is_double_spaced);
        self.is_at_body = ends_head && !is_double_spaced && !is_tree && self.declared.is_free_form();
        self.expects_inner_message &= !(ends_head && self.declared.length == Some(0));
        self.is_past_head |= ends_head;
        self.follows_blank = is_blank;
    }

    pub fn is_past_head(&self) -> bool {
        self.is_past_head
    }

    /// Whether the next line cannot be judged without those after it.
    pub fn needs_lines_ahead(&self) -> bool {
        self.is_at_body || self.is_in_free_body()
    }

    fn is_in_free_body(&self) -> bool {
        self.is_past_head
            && self.is_double_spaced == Some(false)
            && self.declared.content_type.is_some()
            && self.declared.is_free_form()
            && self.declared.length.map_or(self.body_length == 0 || !self.follows_blank, |it| self.body_length < it)
    }

    /// Removes the body from `ahead` and returns it, if there is proof of where it ends.
    pub fn take_body(&mut self, ahead: &mut Ahead, output: &mut Output) -> Option<String> {
        if !std::mem::take(&mut self.is_at_body) {
            return None;
        }
        let place = ahead.lines().next()?.place();
        let lines: Vec<&str> = ahead.lines().map_while(|line| self.body_line(&line.text)).collect();
        let Some(extent) = self.declared.measure(&lines) else {
            match self.declared.is_left_out(&lines) {
                Some(true) => self.expects_inner_message = false,
                Some(false) => output.notice(place, Problem::UnclearBody),
                None => {}
            }
            return None;
        };
        if extent.is_doubtful {
            output.notice(place, Problem::UnclearBody);
        }
        let last = (0..extent.lines).filter_map(|_| ahead.pop()).last()?;
        if extent.tail > 0 {
            let mark = self.line_end_mark.filter(|mark| last.text.ends_with(mark)).unwrap_or_default();
            let tail = last.text.get(last.text.len().saturating_sub(extent.tail + mark.len())..).unwrap_or_default();
            ahead.put_back(Line::new(last.number, [&self.margin, tail].concat()));
        }
        Some(extent.text)
    }

    fn body_line<'a>(&self, line: &'a str) -> Option<&'a str> {
        let text = margin::strip(&self.margin, line).or(line.trim().is_empty().then_some(""))?;
        Some(self.line_end_mark.and_then(|mark| text.strip_suffix(mark)).unwrap_or(text))
    }

    /// Whether the first of the lines ahead is text of the body that only looks like a start line.
    pub fn quotes_bare_start_line(&self, ahead: &Ahead) -> bool {
        let mut lines = ahead.lines().map(|line| line.text.as_str());
        let is_header = |line: &str| header::name(self.content(line)).is_some() || line.contains(": ");
        self.is_in_free_body()
            && lines.next().is_some_and(|line| {
                // A message on one line has its headers beside it.
                sip::find_start(line.as_bytes()).is_some_and(|it| !line.get(it.end..).unwrap_or_default().contains(':'))
            })
            && !lines.take(2).find(|line| !line.trim().is_empty()).is_some_and(is_header)
    }

    /// Whether a start line after `prefix` is only quoted: in a header, or as a sipfrag body.
    pub fn quotes_start_line(&self, own_prefix: &str, prefix: &str) -> bool {
        let depth = |prefix: &str| prefix.len() - margin::undecorated(prefix).len();
        if self.is_in_tree_body && depth(prefix) > depth(own_prefix) {
            return true;
        }
        if self.is_past_head {
            return self.expects_inner_message && self.follows_blank && self.content(prefix).is_empty();
        }
        let repeats_own_prefix = margin::strip(own_prefix, prefix) == Some("");
        !repeats_own_prefix && !wireshark::labels_start_line(prefix) && header::name(self.content(prefix)).is_some()
    }

    pub fn content<'a>(&self, line: &'a str) -> &'a str {
        margin::strip(&self.margin, line).unwrap_or(line).trim_start()
    }
}
