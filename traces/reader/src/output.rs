//! Delivers items to the caller, merging repeated notices.

use std::ops::ControlFlow;

use crate::problem::Problem;
use crate::{Item, Message, Notice, Place};

type Sink<'s> = dyn FnMut(Item<'_>) -> ControlFlow<()> + 's;

/// Discards everything once the caller breaks, so only the outer loops need to check.
pub struct Output<'s> {
    sink: &'s mut Sink<'s>,
    stopped: bool,
    has_messages: bool,
    tallies: Vec<Tally>,
}

struct Tally {
    code: &'static str,
    first: Option<Place>,
    last: Option<Place>,
    repeats: u64,
    loses_messages: bool,
}

impl<'s> Output<'s> {
    pub fn new(sink: &'s mut Sink<'s>) -> Self {
        Self { sink, stopped: false, has_messages: false, tallies: Vec::new() }
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped
    }

    pub fn has_messages(&self) -> bool {
        self.has_messages
    }

    pub fn message(&mut self, message: Message<'_>) {
        self.has_messages = true;
        self.send(Item::Message(message));
    }

    pub fn notice(&mut self, place: impl Into<Option<Place>>, problem: Problem) {
        let (code, place, loses_messages) = (problem.code(), place.into(), problem.loses_messages());
        if let Some(tally) = self.tallies.iter_mut().find(|tally| tally.code == code) {
            tally.repeats += u64::from(!problem.is_said_once() && tally.last != place);
            tally.last = place;
        } else {
            self.tallies.push(Tally { code, first: place, last: place, repeats: 0, loses_messages });
            self.send(Item::Notice(Notice { code, place, text: problem.text(), loses_messages }));
        }
    }

    pub fn finish(&mut self) {
        for Tally { code, first, last, repeats, loses_messages } in std::mem::take(&mut self.tallies) {
            if let (Some(first), Some(last), 1..) = (first, last, repeats) {
                let text = match repeats {
                    1 => format!("The notice for {first} also applies to {last}."),
                    _ => format!("The notice for {first} applies in {repeats} more places, such as {last}."),
                };
                self.send(Item::Notice(Notice { code, place: None, text, loses_messages }));
            }
        }
        if !self.has_messages {
            self.notice(None, Problem::NoMessages);
        }
    }

    fn send(&mut self, item: Item<'_>) {
        self.stopped = self.stopped || (self.sink)(item).is_break();
    }
}
