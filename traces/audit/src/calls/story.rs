//! Turns the messages of a call into what there is to say about it.

use super::changes::Examiner;
use super::event::{Event, Method};
use super::path::{Path, request_of};
use super::scales::Scales;
use super::{Call, Hop, Outcome, Track};

/// A call that is over, with what it takes to draw it.
pub struct Story {
    /// What there is to say about it.
    pub call: Call,
    pub(super) events: Vec<Event>,
    pub(super) path: Path,
}

impl Story {
    pub(super) fn of(track: Track, scales: &Scales) -> Option<Self> {
        let Track { mut events, legs, from, uri, parties, clocks, is_cut_short, .. } = track;
        clocks.arrange(&mut events);
        let path = Path::of(&events);
        let places = Vec::from_iter((0..events.len()).filter(|place| events.get(*place).is_some_and(Event::is_hop)));
        let is_emergency = events.iter().any(|event| event.more.as_ref().is_some_and(|more| more.is_emergency));
        let (examiner, mut findings) = (Examiner { events: &events, path: &path, scales, is_emergency }, Vec::new());
        let answers = Answers::of(&events);
        let hop = |place: &usize| {
            let (event, parent) = (events.get(*place)?, path.parent(*place));
            Some(Hop {
                origin: event.origin,
                source: event.source,
                destination: event.destination,
                leg: event.leg.into(),
                values: event.values().to_vec(),
                after: parent.and_then(|(parent, _)| places.binary_search(&parent).ok()),
                linked_by: parent.map(|(_, link)| link),
                change: examiner.examine(*place, &mut findings),
                status: answers.final_status(*place),
            })
        };
        let hops = Vec::from_iter(places.iter().filter_map(hop));
        // A challenge or a redirection sends the call back, so that try says nothing about how it arrives.
        let is_last = |(at, hop): &(usize, &Hop)| {
            hops.iter().all(|other| other.after != Some(*at)) && !matches!(hop.status, Some(300..=399 | 401 | 407))
        };
        findings.extend(
            hops.iter().enumerate().filter(is_last).filter_map(|(at, _)| examiner.examine_last(*places.get(at)?)),
        );
        let call_ids = Vec::from_iter(legs.iter().map(|leg| &*leg.call_id));
        let preemption = examiner.preemption(&call_ids, parties, &mut findings);
        // Each fork and each second try shows the same deed again.
        let mut said = Vec::new();
        findings.retain(|found| (!said.contains(&found.message)).then(|| said.push(found.message.clone())).is_some());

        let caller = places.first().map(|first| path.sender(*first));
        let tries = || {
            places.iter().copied().filter(|place| path.parent(*place).is_none() && Some(path.sender(*place)) == caller)
        };
        let is_success = |status: &u16| status / 100 == 2;
        let success = || hops.iter().filter_map(|hop| hop.status).find(is_success);
        let status = tries().filter_map(|place| answers.final_status(place)).find(is_success);
        let status = status.or_else(|| answers.final_status(tries().next_back()?)).or_else(success);
        let has_cancelled =
            events.iter().enumerate().any(|(at, it)| it.is_request(&Method::Cancel) && Some(path.sender(at)) == caller);
        let outcome = match status {
            _ if preemption.as_ref().is_some_and(|it| it.certain) => Outcome::Preempted,
            Some(200..300) => Outcome::Answered,
            Some(487) | None if has_cancelled => Outcome::Cancelled,
            Some(_) => Outcome::Refused,
            None => Outcome::Unknown,
        };
        let is_progress = |event: &&Event| matches!(event.status, Some(180 | 183 | 200..300));
        let progress = tries().find_map(|place| answers.to(place).find(is_progress));
        let wait = places.iter().rev().find_map(|place| answers.wait_at(*place, &path));
        let call = Call {
            origin: events.first()?.origin,
            call_id: legs.first()?.call_id.clone(),
            values: hops
                .iter()
                .map(|hop| &*hop.values)
                .chain(events.first().map(Event::values))
                .find(|it| !it.is_empty())
                .unwrap_or_default()
                .to_vec(),
            setup_ms: progress.and_then(|event| event.ms_since(events.get(*places.first()?)?)),
            queued: wait.is_some(),
            queued_ms: wait.flatten(),
            cut_short: is_cut_short,
            legs,
            from,
            uri,
            hops,
            outcome,
            status,
            preemption,
            findings,
        };
        Some(Self { call, events, path })
    }
}

/// The responses to the INVITEs of a call, each with the place of its request.
struct Answers<'a> {
    events: &'a [Event],
    responses: Vec<(usize, &'a Event)>,
}

impl<'a> Answers<'a> {
    fn of(events: &'a [Event]) -> Self {
        let responses =
            events.iter().enumerate().filter(|(_, event)| event.status.is_some() && event.method == Method::Invite);
        Self {
            events,
            responses: responses.filter_map(|(at, event)| Some((request_of(events, at, event)?, event))).collect(),
        }
    }

    fn to(&self, hop: usize) -> impl Iterator<Item = &'a Event> + Clone {
        self.responses.iter().filter(move |(request, _)| *request == hop).map(|(_, response)| *response)
    }

    fn final_status(&self, hop: usize) -> Option<u16> {
        self.to(hop)
            .filter_map(|response| response.status)
            .filter(|status| *status >= 200)
            .min_by_key(|status| *status >= 300)
    }

    /// If a hop got a 182: the time until its receiver passed the call on, or gave another response.
    fn wait_at(&self, hop: usize, path: &Path) -> Option<Option<f64>> {
        let mut responses = self.to(hop).skip_while(|response| response.status != Some(182));
        let queued = responses.next()?;
        let is_passed_on = |(at, event): &(usize, &Event)| {
            path.parent(*at).is_some_and(|(parent, _)| parent == hop) && event.time >= queued.time
        };
        let passed_on = self.events.iter().enumerate().find(is_passed_on).map(|(_, event)| event);
        let ends = passed_on.into_iter().chain(responses.find(|response| !matches!(response.status, Some(100 | 182))));
        Some(ends.filter_map(|end| end.ms_since(queued)).min_by(f64::total_cmp))
    }
}
