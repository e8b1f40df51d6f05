//! A pool as it will be if the store takes the next offer.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rph_core::{Call, Group, SharedCalls};

use crate::pools::shared::part::{Class, Errand, Listed, Part, to_json};
use crate::pools::shared::roster::{Peer, Roster};
use crate::pools::shared::{Amendment, Letter, Offer, Record};

/// A call that its part does not list stands in as calls of one unit. Their numbers hold the places
/// of the server and the class, and a count, in so many bits each. They are below all real ones.
const PLACE_BITS: u32 = 16;
const PLACES: u64 = 1 << PLACE_BITS;

pub(super) struct Draft<'a> {
    pub own: Part,
    pub others: Vec<Other<'a>>,
    pub offer: Offer,
    now: u64,
    /// For each number in the last [`Self::calls`]: the place of the call's server, and its number there.
    shown: BTreeMap<u64, (usize, u64)>,
}

pub(super) struct Other<'a> {
    pub member: &'a str,
    pub peer: &'a Peer,
    /// Owned once it is amended.
    pub part: Cow<'a, Part>,
}

/// Where another server's active call is.
pub(super) struct Place {
    pub other: usize,
    pub class: String,
    /// None for a stand-in.
    pub call: Option<u64>,
}

impl<'a> Draft<'a> {
    /// Leaves out the servers that have been silent for `grace`.
    pub(super) fn new(own: Part, roster: &'a Roster, grace: u64, now: u64) -> Self {
        let other = |(member, peer): (&'a String, &'a Peer)| {
            let is_over = !peer.is_live && peer.silence(now) >= grace;
            Other { member, peer, part: if is_over { Cow::Owned(Part::default()) } else { Cow::Borrowed(&peer.part) } }
        };
        let others = roster.peers.iter().map(other).collect();
        Self { own, others, offer: Offer::default(), now, shown: BTreeMap::new() }
    }

    pub(super) fn held(&self) -> u64 {
        self.others.iter().fold(self.own.held(), |sum, other| sum.saturating_add(other.part.held()))
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.own.has_waiters() || self.others.iter().any(|other| other.part.has_waiters())
    }

    /// All that says whether a call fits: one group for each class, and `margin` units more. Those are
    /// without priority, so they count against every reserve.
    pub(super) fn totals(&self, margin: u64) -> SharedCalls {
        let mut groups = vec![Group { held: margin, ..Group::default() }];
        for class in self.others.iter().flat_map(|other| &other.part.classes).chain(&self.own.classes) {
            match groups.iter_mut().find(|group| group.class == class.values) {
                Some(sum) => {
                    (sum.held, sum.waiting) =
                        (sum.held.saturating_add(class.held), sum.waiting.saturating_add(class.waiting));
                }
                None => groups.push(class.group(self.now)),
            }
        }
        SharedCalls { groups, ..SharedCalls::default() }
    }

    /// Adds the others' calls to this server's, with enough of each class listed to hold `units`.
    ///
    /// Two servers can give their calls the same number, and a step names its call by that alone. So
    /// another server's call is shown under the next number that is free.
    pub(super) fn calls(&mut self, groups: Vec<Group>, units: u64, is_own: impl Fn(u64) -> bool) -> SharedCalls {
        let mut calls = SharedCalls { groups, ..SharedCalls::default() };
        self.shown.clear();
        for (other, place) in self.others.iter().zip(0..PLACES) {
            let groups = if other.peer.can_end_calls() { &mut calls.groups } else { &mut calls.stranded };
            for (class, class_place) in other.part.classes.iter().zip(0..PLACES) {
                let newest_active = list(class, (place * PLACES + class_place) * PLACES, units);
                let mut group = Group { newest_active, ..class.group(self.now) };
                let listed = group.newest_active.iter_mut().take(class.newest.len());
                for call in listed.chain(&mut group.first_waiter).chain(&mut group.last_waiter) {
                    let home = (place as usize, call.id);
                    while is_own(call.id) || *self.shown.entry(call.id).or_insert(home) != home {
                        call.id = call.id.wrapping_add(1);
                    }
                }
                groups.push(group);
            }
        }
        calls
    }

    /// With the call's units.
    pub(super) fn find_active(&self, id: u64) -> Option<(Place, u32)> {
        if let Some((other, id)) = self.find_shown(id) {
            let (class, units) = self.others.get(other)?.part.find_active(id)?;
            return Some((Place { other, class: class.to_owned(), call: Some(id) }, units));
        }
        let (other, class) = (usize::try_from(id / PLACES.pow(2)).ok()?, (id / PLACES % PLACES) as usize);
        let class = self.others.get(other)?.part.classes.get(class)?.values.clone();
        Some((Place { other, class, call: None }, 1))
    }

    /// The place of a listed call's server, and the call's number there.
    pub(super) fn find_shown(&self, id: u64) -> Option<(usize, u64)> {
        self.shown.get(&id).copied()
    }

    /// Sends a server an errand or, if it cannot run one, changes its part instead.
    pub(super) fn send(&mut self, other: usize, name: String, errand: &Errand) {
        let Some(Other { member, peer, part }) = self.others.get_mut(other) else { return };
        let must_be_heard = !matches!(errand, Errand::Release { .. });
        if must_be_heard && !peer.can_end_calls() {
            return part.to_mut().anticipate(errand);
        }
        self.offer.is_barrier |= must_be_heard;
        self.offer.letters.push(Letter { to: (*member).to_owned(), name, text: to_json(errand), must_be_heard });
    }

    /// Gives the server's part, and the offer with what has to change in the others' records.
    pub(super) fn finish(mut self) -> (Part, Offer) {
        for Other { member, peer, part } in self.others {
            let is_forgotten = !peer.is_live && part.classes.is_empty();
            let has_unread_letters = !peer.is_live && !peer.letters.is_empty();
            let is_amended = matches!(part, Cow::Owned(_)) || is_forgotten || has_unread_letters;
            if is_amended || peer.is_missing {
                let before = (!peer.is_missing).then(|| peer.record.clone());
                let after = (!is_forgotten).then(|| Record { beat: peer.record.beat, part: to_json(&part) });
                self.offer.amendments.push(Amendment { member: member.to_owned(), before, after });
                self.offer.discards.extend_from_slice(&peer.letters);
            }
        }
        (self.own, self.offer)
    }
}

fn list(class: &Class, first_stand_in: u64, units: u64) -> Vec<Call> {
    let stand_ins = (0..PLACES).map(|count| Listed(first_stand_in + count, 1));
    let (mut listed, wanted) = (0, units.min(class.held));
    let is_needed = |call: &Listed| {
        let is_needed = listed < wanted;
        listed += u64::from(call.1);
        is_needed
    };
    let calls = class.newest.iter().copied().chain(stand_ins).take_while(is_needed);
    calls.map(|Listed(id, units)| Call { id, units, since: 0 }).collect()
}
