//! The lines that wait while the end of a body is looked for.

use std::collections::VecDeque;

use super::Line;
use crate::sip::MAX_MESSAGE;

const MAX_LINES: usize = 512;

#[derive(Default)]
pub(super) struct Ahead {
    lines: VecDeque<Line>,
    size: usize,
}

impl Ahead {
    pub fn push(&mut self, line: Line) {
        self.size += line.size();
        self.lines.push_back(line);
    }

    pub fn put_back(&mut self, line: Line) {
        self.size += line.size();
        self.lines.push_front(line);
    }

    pub fn pop(&mut self) -> Option<Line> {
        self.lines.pop_front().inspect(|line| self.size -= line.size())
    }

    pub fn lines(&self) -> impl Iterator<Item = &Line> {
        self.lines.iter().take(MAX_LINES)
    }

    pub fn is_full(&self) -> bool {
        self.lines.len() >= MAX_LINES || self.size > MAX_MESSAGE
    }
}
