//! A call as a diagram, for a terminal or a page to draw.

use super::event::Event;
use super::{Arrow, Ladder, Story};

impl Story {
    /// One column for each element, and one arrow for each message.
    pub fn ladder(&self) -> Ladder {
        let arrow = |(place, event): (usize, &Event)| {
            let (origin, method) = (event.origin, event.method.name());
            let findings = self.call.findings.iter().filter(|found| found.origin == origin);
            Arrow {
                ms: self.events.first().and_then(|first| event.ms_since(first)),
                from: self.path.sender(place),
                to: self.path.receiver(place),
                label: event.status.map_or_else(|| method.to_owned(), |status| format!("{status} ({method})")),
                values: event.values().to_vec(),
                change: self.call.hops.iter().find(|hop| hop.origin == origin).and_then(|hop| hop.change),
                findings: findings.map(|found| found.code).collect(),
                repeats: event.repeats,
                origin,
            }
        };
        Ladder { elements: self.path.names(), arrows: self.events.iter().enumerate().map(arrow).collect() }
    }
}
