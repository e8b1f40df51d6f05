//! Joins the reads of one connection, and follows where in a message they have got to.

use super::packets::Packets;
use super::{Line, Origin, extent, header};
use crate::output::Output;
use crate::problem::Problem;
use crate::{Kind, Place, sip};

/// The text of one read.
pub(super) struct Piece {
    pub origin: Origin,
    /// The last is the text after the last line end, and so is often empty.
    pub lines: Vec<Line>,
    /// Whether it is as long as its banner says, which shows that nobody edited it.
    pub is_counted: bool,
    /// Whether it is certain where it ends.
    pub is_delimited: bool,
}

#[derive(Default)]
pub(super) struct Stream {
    origin: Origin,
    lines: Vec<Line>,
    /// How many of `lines` come before the unfinished message.
    whole: usize,
    /// What follows the last line end.
    partial: Line,
    part: Part,
    size: usize,
    is_counted: bool,
    is_delimited: bool,
    /// The first line of a message whose start is not in the log.
    headless: Option<Place>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Part {
    #[default]
    Between,
    Head {
        body_length: usize,
    },
    Body {
        remaining: usize,
    },
}

impl Stream {
    pub fn is_continued_by(&self, piece: &Piece) -> bool {
        let Some(first) = piece.lines.first().map(|line| line.text.as_bytes()) else { return true };
        let Some(start) = sip::find_start(first).filter(|start| start.at == 0) else { return true };
        match self.part {
            // What is left of a cut method looks like a method too.
            Part::Between if start.kind == Kind::Request => {
                let is_cut_method = !self.partial.text.contains(' ');
                let joined = [self.partial.text.as_bytes(), first].concat();
                is_cut_method && (sip::starts_with_method(&joined) || !sip::starts_with_method(first))
            }
            Part::Body { remaining } => self.is_counted && piece.is_counted && first.len() <= remaining,
            _ => false,
        }
    }

    pub fn push(&mut self, piece: Piece, output: &mut Output) {
        let is_guess = self.is_cut() && !self.is_delimited;
        let mut lines = piece.lines.into_iter();
        let Some(first) = lines.next() else { return };
        self.size += first.size();
        if is_guess {
            output.notice(first.place(), Problem::JoinedReads);
        }
        if self.partial.text.is_empty() || (is_guess && header::is_common(&first.text)) {
            let last = std::mem::replace(&mut self.partial, first);
            if !last.text.is_empty() {
                self.push_line(last);
            }
        } else {
            self.partial.text.push_str(&first.text);
        }
        for line in lines {
            self.size += line.size();
            let whole_line = std::mem::replace(&mut self.partial, line);
            self.push_line(whole_line);
        }
        (self.origin, self.is_counted, self.is_delimited) = (piece.origin, piece.is_counted, piece.is_delimited);
        self.settle_partial();
    }

    /// Decides whether the text after the last line end is still waiting for more.
    fn settle_partial(&mut self) {
        let partial = std::mem::take(&mut self.partial);
        self.partial = self.after_body(partial, |_, rest| rest.is_empty() || sip::may_begin_start_line(rest));
        let is_finished = match self.part {
            Part::Between => !self.partial.text.is_empty() && !sip::may_begin_start_line(&self.partial.text),
            // In a paste, the last empty line is the one that ends the head.
            Part::Head { body_length } => {
                !self.is_delimited && self.partial.is_blank() && body_length == 0 && self.has_length()
            }
            Part::Body { remaining } => remaining < self.partial.text.len(),
        };
        if is_finished {
            self.lines.push(std::mem::take(&mut self.partial));
            self.part = Part::Between;
        }
        if self.part == Part::Between {
            self.whole = self.lines.len();
        }
    }

    fn has_length(&self) -> bool {
        self.lines.last().is_some_and(|last| header::content_length(&last.text).is_some())
    }

    /// Ends a body that stops inside `line`, if what follows it passes `is_next`, and returns that.
    fn after_body(&mut self, line: Line, is_next: fn(&str, &str) -> bool) -> Line {
        let Part::Body { remaining } = self.part else { return line };
        let Some((end, rest)) = line.text.split_at_checked(remaining).filter(|(_, rest)| is_next(&line.text, rest))
        else {
            return line;
        };
        self.lines.push(Line::new(line.number, end));
        self.part = Part::Between;
        Line::new(line.number, rest)
    }

    fn push_line(&mut self, line: Line) {
        let line = self.after_body(line, extent::starts_after);
        let body = |remaining| if remaining == 0 { Part::Between } else { Part::Body { remaining } };
        self.part = match self.part {
            Part::Between if sip::find_start(line.text.as_bytes()).is_some() => {
                // Linphone does not log a short read at the start of a message.
                if line.text.split_once(' ').is_some_and(|(word, _)| is_cut_method(word)) {
                    self.headless.get_or_insert(line.place());
                }
                self.whole = self.lines.len();
                Part::Head { body_length: 0 }
            }
            Part::Between => {
                if header::is_common(&line.text) && self.lines.iter().rev().take(2).all(|it| !it.is_blank()) {
                    self.headless.get_or_insert(line.place());
                }
                Part::Between
            }
            Part::Head { body_length } if line.is_blank() => body(body_length),
            Part::Head { body_length } => {
                Part::Head { body_length: header::content_length(&line.text).unwrap_or(body_length) }
            }
            Part::Body { remaining } => body(remaining.saturating_sub(line.text.len() + 2)),
        };
        self.lines.push(line);
    }

    pub fn is_cut(&self) -> bool {
        self.part != Part::Between || !self.partial.text.is_empty()
    }

    /// A body that is short may only have been edited, and then waiting would spoil the order.
    pub fn can_wait(&self) -> bool {
        self.is_counted || (self.is_delimited && !matches!(self.part, Part::Body { .. }))
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn place(&self) -> Place {
        self.lines.first().unwrap_or(&self.partial).place()
    }

    /// Passes on the messages that are complete.
    pub fn release_whole(&mut self, packets: &mut Packets, output: &mut Output) {
        if let Some(place) = self.headless.take() {
            output.notice(place, Problem::PartialMessage);
        }
        if self.whole > 0 {
            let unfinished = self.lines.split_off(std::mem::take(&mut self.whole));
            packets.whole(self.origin, std::mem::replace(&mut self.lines, unfinished), output);
            self.size = self.lines.iter().map(Line::size).sum::<usize>() + self.partial.size();
        }
    }

    /// Passes on what there is of a message whose rest never came.
    pub fn give_up(mut self, packets: &mut Packets, output: &mut Output) {
        let is_in_body = matches!(self.part, Part::Body { .. });
        if self.is_cut() && self.is_delimited && !is_in_body {
            // Half a header would look malformed.
            output.notice(self.place(), Problem::PartialMessage);
        } else {
            self.lines.push(self.partial);
        }
        packets.whole(self.origin, self.lines, output);
    }
}

fn is_cut_method(word: &str) -> bool {
    !word.is_empty() && sip::is_end_of_method(word.as_bytes())
}
