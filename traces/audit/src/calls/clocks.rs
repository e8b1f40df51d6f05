//! Puts a call's messages in order, although they come from machines whose clocks differ.

use std::time::Duration;

use super::event::Event;

const MOST_SIGHTINGS: usize = 32;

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
        // Inputs may share no message, or have been merged by another tool. The Vias still tell the order of the hops.
        let hops = || events.iter().enumerate().filter(|(_, event)| event.is_hop());
        let is_before_its_cause = |(place, hop): (usize, &Event)| {
            let is_cause = |other: &Event| hop.earlier_branches().contains(&other.branch);
            hops().filter(|(_, other)| is_cause(other)).any(|(cause, other)| {
                cause > place && !hops().any(|(at, copy)| at < place && copy.branch == other.branch)
            })
        };
        if hops().any(is_before_its_cause) {
            events.sort_by_key(|event| if event.is_hop() { (event.leg, event.via_count) } else { (u8::MAX, 0) });
        }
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

fn nanoseconds(time: Duration) -> i128 {
    time.as_nanos().cast_signed()
}
