//! Works out which element sent and which received each message of a call, and which request each passes on.

use std::net::SocketAddr;

use super::Link;
use super::event::{Event, Method};

/// Places are those in the call's list of events.
pub(super) struct Path {
    /// For each request, the one that its sender passed on.
    pub parents: Vec<Option<(usize, Link)>>,
    /// For each event, its sender and its receiver among the elements.
    pub ends: Vec<(usize, usize)>,
    elements: Vec<Element>,
}

#[derive(Default)]
struct Element {
    /// The one at which it takes requests comes first, if that is known.
    addresses: Vec<SocketAddr>,
    name_in_via: String,
}

fn is_same_host(one: Option<SocketAddr>, other: Option<SocketAddr>) -> bool {
    one.zip(other).is_some_and(|(one, other)| one.ip() == other.ip())
}

impl Path {
    pub(super) fn of(events: &[Event]) -> Self {
        let all = || events.iter().enumerate();
        let answers = Vec::from_iter(all().map(|(place, event)| answer_to(events, place, event)));
        let parents = Vec::from_iter(all().map(|(place, event)| parent_of(events, &answers, place, event)));
        let mut path = Self { parents, ends: vec![(0, 0); events.len()], elements: Vec::new() };
        let mut placed = vec![None; events.len()];
        // The INVITE's way gives the elements their order, and the other messages then keep to those.
        for hops_only in [true, false] {
            for (place, event) in events.iter().enumerate().filter(|(_, event)| event.is_hop() == hops_only) {
                let ends = path.place(events, place, event, &placed);
                placed.get_mut(place).into_iter().for_each(|it| *it = Some(ends));
            }
        }
        path.ends = placed.into_iter().map(Option::unwrap_or_default).collect();
        path
    }

    pub(super) fn parent(&self, place: usize) -> Option<(usize, Link)> {
        *self.parents.get(place)?
    }

    pub(super) fn sender(&self, place: usize) -> usize {
        self.ends.get(place).map_or(0, |ends| ends.0)
    }

    pub(super) fn receiver(&self, place: usize) -> usize {
        self.ends.get(place).map_or(0, |ends| ends.1)
    }

    pub(super) fn has_address(&self, element: usize, address: Option<SocketAddr>) -> bool {
        self.elements
            .get(element)
            .is_some_and(|it| address.map_or(it.addresses.is_empty(), |own| it.addresses.contains(&own)))
    }

    pub(super) fn name(&self, element: usize) -> String {
        match self.elements.get(element).map(|it| (it.addresses.first(), &it.name_in_via)) {
            Some((Some(address), _)) if address.port() == 0 => address.ip().to_string(),
            Some((Some(address), _)) => address.to_string(),
            Some((None, name)) if !name.is_empty() => name.clone(),
            _ => format!("element {}", element + 1),
        }
    }

    pub(super) fn names(&self) -> Vec<String> {
        (0..self.elements.len()).map(|element| self.name(element)).collect()
    }

    fn place(
        &mut self,
        events: &[Event],
        place: usize,
        event: &Event,
        placed: &[Option<(usize, usize)>],
    ) -> (usize, usize) {
        let ends_of = |place: usize| placed.get(place).copied().flatten();
        if let Some((from, to)) = request_of(events, place, event).and_then(ends_of) {
            return if event.status.is_some() { (to, from) } else { (from, to) };
        }
        let parent = self.parent(place).filter(|(_, link)| *link != Link::DistantVia);
        let sent_by = event.more.as_ref().map_or("", |more| &more.sent_by);
        let named = || self.elements.iter().position(|it| !sent_by.is_empty() && it.name_in_via == sent_by);
        let from = parent.and_then(|(parent, _)| ends_of(parent)).map(|(_, to)| to).or_else(named);
        let from = from.or_else(|| self.find(event.source, event.is_hop(), None));
        // A second try may come from another port, as when credentials make it too large for UDP.
        let is_first_try = |(at, it): &(usize, &Event)| {
            it.is_hop() && self.parent(*at).is_none() && it.leg == event.leg && is_same_host(it.source, event.source)
        };
        let first_try = || events.iter().enumerate().take(place).find(is_first_try).and_then(|(at, _)| ends_of(at));
        let from =
            from.or_else(|| first_try().filter(|_| event.is_hop() && self.parent(place).is_none()).map(|it| it.0));
        // Without addresses, a request inside a call goes along the INVITE's way, away from whoever began it.
        let from = from.or((!event.is_hop() && event.source.is_none()).then(|| self.elements.len().saturating_sub(1)));
        let from = self.extend(from.filter(|from| *from < self.elements.len()), event.source);
        self.elements
            .get_mut(from)
            .filter(|it| it.name_in_via.is_empty())
            .into_iter()
            .for_each(|it| it.name_in_via = sent_by.into());
        let came_from = parent.and_then(|(parent, _)| ends_of(parent)).map(|(from, _)| from);
        let goes_back = came_from.map_or(from > 0, |came_from| came_from > from);
        let along =
            || Some(if goes_back { from.checked_sub(1)? } else { from + 1 }).filter(|to| *to < self.elements.len());
        let to = match event.destination {
            None if !event.is_hop() => along(),
            // A second try goes where the first one went.
            None => (0..place)
                .filter(|_| parent.is_none())
                .filter_map(ends_of)
                .find(|ends| ends.0 == from)
                .map(|ends| ends.1),
            known => self.find(known, event.is_hop(), Some(from)),
        };
        (from, self.extend(to, event.destination))
    }

    /// An element sends from any port, so for later messages its host is enough, if no other shares that.
    fn find(&self, address: Option<SocketAddr>, is_exact: bool, other_than: Option<usize>) -> Option<usize> {
        let address = address?;
        let exact = self.elements.iter().position(|it| it.addresses.contains(&address));
        let on_host = |(place, it): &(usize, &Element)| {
            Some(*place) != other_than && it.addresses.iter().any(|own| own.ip() == address.ip())
        };
        let mut hosts = self.elements.iter().enumerate().filter(on_host).map(|(place, _)| place);
        exact.or_else(|| hosts.next().filter(|_| !is_exact && hosts.next().is_none()))
    }

    fn extend(&mut self, element: Option<usize>, address: Option<SocketAddr>) -> usize {
        let place = element.unwrap_or_else(|| {
            self.elements.push(Element::default());
            self.elements.len() - 1
        });
        let is_new = |address: &SocketAddr| self.elements.iter().all(|it| !it.addresses.contains(address));
        if let Some(address) = address.filter(is_new) {
            self.elements.get_mut(place).into_iter().for_each(|it| it.addresses.push(address));
        }
        place
    }
}

/// The request that a response answers, or the INVITE whose way a CANCEL or the ACK of a refusal takes.
pub(super) fn request_of(events: &[Event], place: usize, event: &Event) -> Option<usize> {
    let is_it = |other: &Event| match (event.status, &event.method) {
        (Some(_), _) => other.status.is_none() && other.shares_transaction(event),
        (None, Method::Ack | Method::Cancel) => {
            other.is_hop() && (other.branch, other.cseq, other.leg) == (event.branch, event.cseq, event.leg)
        }
        _ => false,
    };
    // Where several hops share a Via, the addresses tell them apart.
    let fit = |other: &Event| {
        let (near, far) =
            if event.status.is_some() { (event.destination, event.source) } else { (event.source, event.destination) };
        let score = |one, other| u8::from(is_same_host(one, other)) + u8::from(one == other);
        score(near, other.source) + score(far, other.destination)
    };
    let candidates = events.iter().enumerate().take(place).filter(|(_, other)| is_it(other));
    candidates.max_by_key(|(place, other)| (fit(other), std::cmp::Reverse(*place))).map(|(place, _)| place)
}

fn parent_of(events: &[Event], answers: &[Option<usize>], place: usize, event: &Event) -> Option<(usize, Link)> {
    if event.status.is_some() {
        return None;
    }
    let is_like =
        |other: &Event| other.status.is_none() && other.method == event.method && other.is_hop() == event.is_hop();
    let earlier = || events.iter().enumerate().take(place).rev().filter(|(_, other)| is_like(other));
    let reaches = |other: &Event| is_same_host(other.destination, event.source);
    // A relay such as Envoy adds no Via of its own.
    let is_relayed = |other: &Event| {
        other.shares_transaction(event)
            && reaches(other)
            && (other.source, other.destination) != (event.source, event.destination)
    };
    if let Some((parent, _)) = earlier().find(|(_, other)| is_relayed(other)) {
        return Some((parent, Link::Via));
    }
    for (depth, branch) in event.earlier_branches().iter().enumerate() {
        let with_via = || earlier().filter(|(_, other)| other.branch == *branch);
        if let Some((parent, _)) = with_via().find(|(_, other)| reaches(other)).or_else(|| with_via().next()) {
            return Some((parent, if depth == 0 { Link::Via } else { Link::DistantVia }));
        }
    }
    // Whoever hides the Vias, or begins a new leg, does so before it answers.
    let is_pending = |at: usize| !event.is_hop() || answers.get(at).copied().flatten().is_none_or(|it| it > place);
    let is_other_way =
        |other: &Event| other.branch != event.branch && (other.source.is_none() || other.source != event.source);
    // Between two inputs, the order of an answer and a hop may be that of their clocks alone.
    let is_elsewhere = |other: &Event| other.leg != event.leg && other.origin.input != event.origin.input;
    let pending = || earlier().filter(|(at, other)| is_other_way(other) && (is_pending(*at) || is_elsewhere(other)));
    let exactly = pending().find(|(_, other)| other.destination.is_some() && other.destination == event.source);
    if exactly.is_some() || !event.is_hop() {
        return exactly.map(|(parent, _)| (parent, Link::Address));
    }
    let on_host = || pending().filter(|(_, other)| reaches(other));
    if let Some((parent, latest)) = on_host().next() {
        // Several elements may share a host.
        let is_sole = on_host().all(|(_, other)| other.destination == latest.destination);
        return Some((parent, if is_sole { Link::Address } else { Link::Order }));
    }
    // A border controller may keep the Call-ID, and send from an address of its other side.
    let may_hide = |other: &Event| {
        event.earlier_branches().is_empty()
            && other.destination != event.destination
            && event.source.is_some()
            && !is_same_host(other.source, event.source)
    };
    pending().find(|(_, other)| other.leg != event.leg || may_hide(other)).map(|(parent, _)| (parent, Link::Order))
}

/// The place of a hop's first final response.
fn answer_to(events: &[Event], place: usize, hop: &Event) -> Option<usize> {
    let is_final = |(_, it): &(usize, &Event)| it.status >= Some(200) && it.shares_transaction(hop);
    events.iter().enumerate().skip(place).take_while(|_| hop.is_hop()).find(is_final).map(|(at, _)| at)
}
