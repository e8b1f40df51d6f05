//! Looks ahead for proof of where a body ends, so that its lines are not taken for messages.
//!
//! Content-Length is proof only if it fits exactly, because people edit what they paste.

use super::{banner, header};
use crate::sip;

/// What a head says about its body.
#[derive(Default)]
pub struct Declared {
    pub length: Option<usize>,
    /// In lower case.
    pub content_type: Option<String>,
}

pub struct Extent {
    pub text: String,
    /// How many lines it takes up.
    pub lines: usize,
    /// The length of what follows it on its last line.
    pub tail: usize,
    /// Whether it holds what could as well be the next message.
    pub is_doubtful: bool,
}

impl Declared {
    /// SDP needs no proof, as each of its lines shows what it is.
    pub fn is_free_form(&self) -> bool {
        match &self.content_type {
            Some(content_type) => self.length != Some(0) && !content_type.starts_with("application/sdp"),
            None => self.length.is_some_and(|length| length > 0),
        }
    }

    pub fn is_message(&self) -> bool {
        self.content_type.as_ref().is_some_and(|it| it.starts_with("message/sip"))
    }

    /// `lines` are those after the head, without their margins and marks.
    pub fn measure(&self, lines: &[&str]) -> Option<Extent> {
        if lines.first()?.starts_with("v=") && !self.is_message() {
            return None;
        }
        let by_length = [2, 1].into_iter().find_map(|line_end| self.by_length(lines, line_end));
        by_length.or_else(|| self.by_boundary(lines))
    }

    /// `line_end` is 2 for a body that was sent with CRLF, and 1 for LF.
    fn by_length(&self, lines: &[&str], line_end: usize) -> Option<Extent> {
        let mut remaining = self.length?;
        let last = lines.iter().position(|line| {
            let is_last = remaining <= line.len() + line_end;
            remaining -= if is_last { 0 } else { line.len() + line_end };
            is_last
        })?;
        let (&last_line, above) = lines.get(..=last)?.split_last()?;
        let has_line_end = remaining == last_line.len() + line_end;
        let (end, tail) = if has_line_end { (last_line, "") } else { last_line.split_at_checked(remaining)? };
        let body = [above, &[end]].concat();
        let has_start = body.iter().any(|line| sip::find_start(line.as_bytes()).is_some());
        let goes_on = |next: &&str| header::is_common(next) || (has_start && header::name(next).is_some());
        let is_cut_cleanly = match tail {
            "" => !lines.get(last + 1).is_some_and(goes_on),
            _ => tail == banner::SIPDUMP_END || starts_after(last_line, tail),
        };
        let has_banner = body.iter().any(|line| banner::is_known(line));
        if !is_cut_cleanly || has_banner || (has_start && self.content_type.is_none()) {
            return None;
        }
        let is_doubtful = has_start && !self.is_message() && self.by_boundary(&body).is_none() && has_head(&body);
        let text = body.join("\r\n") + if has_line_end { "\r\n" } else { "" };
        Some(Extent { text, lines: last + 1, tail: tail.len(), is_doubtful })
    }

    fn by_boundary(&self, lines: &[&str]) -> Option<Extent> {
        self.content_type.as_ref().filter(|it| it.starts_with("multipart/"))?;
        let delimiter = lines.iter().take(4).map(|line| line.trim_end()).find(|line| line.starts_with("--"))?;
        let boundary = delimiter.get(2..).filter(|it| !it.is_empty())?;
        let last = lines.iter().position(|line| line.trim_end().strip_prefix(delimiter) == Some("--"))?;
        let body = lines.get(..=last)?;
        // If this body was cut short, that delimiter closes a later message's, whose head names it.
        let is_foreign =
            |line: &&str| banner::is_known(line) || (line.contains("boundary=") && line.contains(boundary));
        let text = body.join("\r\n") + "\r\n";
        (!body.iter().any(is_foreign)).then_some(Extent { text, lines: last + 1, tail: 0, is_doubtful: false })
    }

    /// Whether a start line where a message/sipfrag body should be is rather the next message,
    /// the body having been left out. `None` if nothing suggests that.
    pub fn is_left_out(&self, lines: &[&str]) -> Option<bool> {
        let head = lines.get(..lines.iter().take_while(|line| !line.is_empty()).count())?;
        let length: usize = head.iter().map(|line| line.len() + 2).sum();
        (self.is_message() && is_start_line(head.first()?) && has_head(head))
            .then(|| self.length.is_some_and(|declared| declared < length / 2))
    }
}

/// Whether a message starts at `tail`, the end of `line`. Half a method looks like a method too.
pub fn starts_after(line: &str, tail: &str) -> bool {
    let is_known = |text: &str| sip::starts_with_method(text.as_bytes()) || text.starts_with(sip::VERSION);
    let cuts_method = is_known(line) && line.strip_suffix(tail).is_some_and(|before| !before.contains(' '));
    is_start_line(tail) && is_known(tail) && !cuts_method
}

fn is_start_line(line: &str) -> bool {
    sip::find_start(line.as_bytes()).is_some_and(|start| start.at == 0)
}

/// Whether there are headers that a real message has and a mere quotation seldom does.
fn has_head(lines: &[&str]) -> bool {
    let mut names = lines.iter().filter_map(|line| header::name(line));
    names.any(|name| ["via", "v", "cseq", "call-id"].iter().any(|it| it.eq_ignore_ascii_case(name)))
}
