//! Puts a call's messages in order, although they come from machines whose clocks differ.

use std::time::Duration;

use super::event::Event;

const MOST_SIGHTINGS: usize = 32;
const MOST_MOVES: usize = 16;

/// One message as two inputs show it, each with its own time.
#[derive(Default)]
pub(super) struct Clocks(Vec<[(u32, Duration); 2]>);

impl Clocks {
    pub(super) fn note(&mut self, one: &Event, other: &Event) {
        let sighting = |event: &Event| Some((event.origin.input, event.time?));
        let Some((one, other)) = sighting(one).zip(sighting(other)) else { return };
        let is_known = |known: &[(u32, Duration); 2]| known.iter().all(|(input, _)| [one.0, other.0].contains(input));
        if self.0.len() < MOST_SIGHTINGS && !self.0.iter().any(is_known) {
            self.0.push([one, other]);
        }
    }

    /// Sets all times by the clock of the first event's input, and sorts the events.
    pub(super) fn arrange(&self, events: &mut [Event]) {
        let leads = self.leads_over(events.first().map_or(0, |first| first.origin.input));
        for event in &mut *events {
            let lead = leads.iter().find(|(input, _)| *input == event.origin.input).map_or(0, |(_, lead)| *lead);
            let corrected = |time: Duration| u64::try_from(nanoseconds(time) - lead).map_or(time, Duration::from_nanos);
            event.time = event.time.map(corrected);
        }
        if events.iter().all(|event| event.time.is_some()) {
            events.sort_by_key(|event| event.time);
        }
        put_causes_first(events);
    }

    /// How far each input's clock is ahead of one input's, in nanoseconds.
    fn leads_over(&self, reference: u32) -> Vec<(u32, i128)> {
        let mut leads = vec![(reference, 0)];
        for _ in &self.0 {
            for [known, new] in self.0.iter().flat_map(|[one, other]| [[one, other], [other, one]]) {
                let lead_of = |wanted| leads.iter().find(|(input, _)| *input == wanted).map(|(_, lead)| *lead);
                if let (Some(lead), None) = (lead_of(known.0), lead_of(new.0)) {
                    leads.push((new.0, lead + nanoseconds(new.1) - nanoseconds(known.1)));
                }
            }
        }
        leads
    }
}

/// Inputs may share no message, or have been merged by another tool. Vias and addresses still tell the hops' order.
fn put_causes_first(events: &mut [Event]) {
    let passes_on = |hop: &Event, cause: &Event| {
        let is_next_leg = hop.leg != cause.leg && hop.origin.input != cause.origin.input && hop.source.is_some();
        hop.earlier_branches().contains(&cause.branch)
            || is_next_leg && hop.source.map(|it| it.ip()) == cause.destination.map(|it| it.ip())
    };
    // Bounded, since causes may form a ring.
    for _ in 0..MOST_MOVES {
        let hops = || events.iter().enumerate().filter(|(_, event)| event.is_hop());
        let first_cause = |hop: &Event| hops().find(|(_, cause)| passes_on(hop, cause)).map(|(cause, _)| cause);
        let late = hops().find_map(|(place, hop)| Some(place..=first_cause(hop).filter(|cause| *cause > place)?));
        let Some(span) = late.and_then(|span| events.get_mut(span)) else { return };
        span.rotate_right(1);
    }
}

fn nanoseconds(time: Duration) -> i128 {
    time.as_nanos().cast_signed()
}
