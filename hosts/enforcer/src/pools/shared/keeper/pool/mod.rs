//! One pool's exchanges with the store.

mod snapshots;

use std::time::Duration;

use super::draft::Draft;
use super::errands::Inbox;
use super::estate::{Estate, Settled};
use super::plan::{Moves, Planner, Queues};
use super::{HEARTBEAT, Office};
use crate::pools::shared::part::{LISTED_UNITS, Part, to_json};
use crate::pools::shared::roster::{Roster, errands};
use crate::pools::shared::{Letter, Link, Notice, Offer, Stamp};
use crate::pools::steps::Books;
use crate::{Error, Host};

// In microseconds:
/// An offer that the store finds later than this comes from before a freeze.
const OFFER_LIFETIME: u64 = 200_000;
/// A store that rejects every offer for this long is as good as down.
const REJECTIONS: u64 = 1_000_000;
/// The longest that an answer is kept back for a victim's BYEs. A worker takes it sooner.
const LONGEST_HOLD: u64 = 1_000_000;
const SHORTEST_LIFETIME: Duration = Duration::from_secs(60);
const RENEWAL: Duration = Duration::from_secs(1);

pub(super) struct Pool {
    name: String,
    me: String,
    /// None once the policy has no such pool.
    capacity: Option<u32>,
    roster: Roster,
    inbox: Inbox,
    estate: Estate,
    queues: Queues,
    holds: Vec<Hold>,
    /// The part that the store has.
    published: Part,
    seen: Option<Seen>,
    /// None until the store has taken an offer since the last failure.
    entered_at: Option<u64>,
    rejected_since: Option<u64>,
    needs_exchange: bool,
    needs_look: bool,
    outlook_due_at: u64,
    renew_at: u64,
    pub due_at: u64,
    pub round_trip: Duration,
}

/// The last snapshot.
#[derive(Clone, Copy)]
struct Seen {
    stamp: Stamp,
    store_time: u64,
    at: u64,
    /// The last request that came before it.
    ticket: u64,
}

/// An answer that waits for other servers to end its victims.
struct Hold {
    ticket: u64,
    letters: Vec<Letter>,
    until: u64,
}

struct Plan {
    part: Part,
    offer: Offer,
    moves: Moves,
    settled: Settled,
    last_ticket: u64,
}

impl Pool {
    pub(super) fn new(name: String, me: &str) -> Self {
        Self {
            name,
            me: me.to_owned(),
            capacity: None,
            roster: Roster::new(me),
            inbox: Inbox::default(),
            estate: Estate::default(),
            queues: Queues::default(),
            holds: Vec::new(),
            published: Part::default(),
            seen: None,
            entered_at: None,
            rejected_since: None,
            needs_exchange: true,
            needs_look: false,
            outlook_due_at: 0,
            renew_at: 0,
            due_at: 0,
            round_trip: Duration::ZERO,
        }
    }

    pub(super) fn set_capacity(&mut self, capacity: Option<u32>) {
        (self.capacity, self.needs_exchange) = (capacity, true);
    }

    pub(super) fn ask_for_exchange(&mut self) {
        self.needs_exchange = true;
    }

    pub(super) fn leave(&mut self) {
        (self.entered_at, self.rejected_since, self.needs_exchange) = (None, None, true);
    }

    /// Whether the snapshot tells what all live servers hold.
    pub(super) fn is_ready(&self) -> bool {
        self.entered_at.is_some() && self.roster.peers.values().all(|peer| !peer.is_awaited)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.capacity.is_none() && !self.needs_exchange && !self.needs_look && self.published.classes.is_empty()
    }

    pub(super) fn next_turn(&self) -> u64 {
        if self.needs_exchange || self.needs_look {
            0
        } else {
            self.due_at.min(self.queues.wake_at.unwrap_or(u64::MAX))
        }
    }

    pub(super) fn tend(&mut self, office: &mut Office, host: &dyn Host) -> Result<(), Error> {
        let (now, link) = ((office.clock)(), &office.link);
        self.needs_exchange |= link.take_news(&self.name);
        let decides = self.is_ready() && link.is_usable();
        let has_calls = decides && link.requests.with(|requests| requests.has_unanswered(&self.name));
        let has_deadline = self.queues.wake_at.take_if(|at| *at <= now).is_some();
        if !(self.needs_exchange || self.needs_look || has_calls || has_deadline) {
            return Ok(());
        }
        let plan = office.enforcer.transact(host, now, b"", |books| self.plan(books, link, decides));
        let plan = plan.ok_or_else(|| Error::Store("this server cannot read its own calls".into()))?;
        if plan.moves.has_answered {
            link.answers.ring();
        }
        self.needs_look = false;
        let Offer { letters, discards, amendments, .. } = &plan.offer;
        let has_changes = plan.offer.has_changed || letters.len() + discards.len() + amendments.len() > 0;
        if self.needs_exchange || has_changes || plan.moves.needs_snapshot || !plan.moves.is_empty() {
            return self.exchange(office, host, plan);
        }
        self.estate.note_settled(plan.settled);
        Ok(())
    }

    pub(super) fn take_notices(&mut self, link: &Link) {
        for notice in link.take_notices(&self.name) {
            match notice {
                Notice::Inherited(claim) => self.estate.note_inherited(claim),
                Notice::Ended(claim) => self.estate.note_ended(claim),
                Notice::Finished(dialog) => self.inbox.note_finished(dialog),
            }
        }
    }

    fn plan(&mut self, books: &mut Books, link: &Link, decides: bool) -> Plan {
        // With the ledger's lock, so that no call is in the part while it still counts in another's.
        self.take_notices(link);
        let (pool, now) = (&*self.name, books.now);
        let (heir_of, finishing) = (self.estate.review(books, pool, &self.me, &self.roster), self.inbox.finishing(now));
        let own = Part::of(self.capacity.unwrap_or(0), books.ledger.groups(pool, LISTED_UNITS));
        let grace = link.settings.grace.as_micros().try_into().unwrap_or(u64::MAX);
        let ends_no_call = books.settings.dry_run || self.capacity.is_none();
        let mut draft = Draft::new(Part { ends_no_call, heir_of, finishing, ..own }, &self.roster, grace, now);
        let settled = if self.entered_at.is_some() { self.estate.settle(&mut draft) } else { Settled::default() };
        let store_time = self.seen.map(|seen| seen.store_time.saturating_add(now.saturating_sub(seen.at)));
        let (requests, last_ticket) = link.requests.with(|it| (it.unanswered(pool), it.last_ticket()));

        let (me, moves) = (&*self.me, Moves::default());
        let mut planner =
            Planner { books, draft: &mut draft, link, pool, me, store_time: store_time.unwrap_or(0), moves };
        if let (true, Some(seen)) = (decides, self.seen) {
            // Each waiter's start takes an exchange, and a long queue must not use up a new call's patience.
            let waited = Duration::from_micros(requests.first().map_or(0, |oldest| now.saturating_sub(oldest.since)));
            if waited < link.settings.patience / 4 {
                planner.serve_queues(&mut self.queues, self.capacity.is_none());
            } else {
                self.queues.wake_at = Some(now);
            }
            if planner.moves.is_empty() {
                planner.admit(requests, seen.ticket);
            }
        }
        let moves = planner.moves;

        let (part, offer) = draft.finish();
        // The others count on its letters being obeyed.
        let mut expected = std::borrow::Cow::Borrowed(&self.published);
        errands(&self.inbox.letters).for_each(|errand| expected.to_mut().anticipate(&errand));
        let ((takes, has_queued), is_entry) = (part.growth(&expected), self.entered_at.is_none());
        let awaits_byes = !self.holds.is_empty() || offer.letters.iter().any(|letter| letter.must_be_heard);
        let offer = Offer {
            wants_beats: now >= self.due_at,
            listens: part.has_waiters() || awaits_byes || !decides,
            seen: self.seen.map(|seen| seen.stamp).unwrap_or_default(),
            is_barrier: offer.is_barrier || has_queued || is_entry,
            not_after: store_time.map(|time| time.saturating_add(OFFER_LIFETIME)),
            has_changed: part != self.published,
            lifetime: (is_entry || now >= self.renew_at).then(|| link.settings.grace.max(SHORTEST_LIFETIME) + RENEWAL),
            discards: [offer.discards, self.inbox.letters.clone()].concat(),
            takes,
            is_entry,
            ..offer
        };
        Plan { part, offer, moves, settled, last_ticket }
    }

    fn exchange(&mut self, office: &mut Office, host: &dyn Host, plan: Plan) -> Result<(), Error> {
        let Plan { part, mut offer, moves, settled, last_ticket } = plan;
        (offer.pool, offer.part) = (self.name.clone(), to_json(&part));
        let began = (office.clock)();
        let snapshot = office.store.exchange(&offer)?;
        let now = (office.clock)();
        (self.needs_exchange, self.needs_look) = (!snapshot.is_accepted, true);
        if snapshot.is_accepted {
            offer.lifetime.inspect(|_| self.renew_at = now + RENEWAL.as_micros() as u64);
            self.commit(office, host, moves, offer.letters, now);
            self.estate.note_settled(settled);
            self.roster.set_missing(false);
            (self.published, self.rejected_since) = (part, None);
        } else if now.saturating_sub(*self.rejected_since.get_or_insert(now)) > REJECTIONS {
            return Err(Error::Store("it takes none of this server's writes in time".into()));
        }
        let seen = Some(Seen { stamp: snapshot.stamp, store_time: snapshot.time, at: now, ticket: last_ticket });
        if snapshot.is_brief {
            // It has not the others' beats, so the next heartbeat stays due.
            office.link.change_share(&self.name, |share| share.held = self.published.held());
            self.seen = seen;
            return Ok(());
        }
        self.absorb(office, host, &snapshot, now);
        self.seen = seen;
        self.round_trip = Duration::from_micros(now.saturating_sub(began));
        // A server that answers an entry changes nothing, so that makes no news.
        let awaited_for = self.entered_at.filter(|_| !self.is_ready()).map(|since| now.saturating_sub(since));
        self.due_at = now + awaited_for.map_or(HEARTBEAT, |time| (time / 2).clamp(500, HEARTBEAT));
        Ok(())
    }

    fn commit(&mut self, office: &mut Office, host: &dyn Host, moves: Moves, mut letters: Vec<Letter>, now: u64) {
        if moves.is_empty() {
            return;
        }
        letters.retain(|letter| letter.must_be_heard);
        let first = moves.admissions.first().map(|it| (it.request.ticket, it.request.arrival.call_id.to_vec()));
        let ((ticket, call_id), is_held) = (first.unwrap_or_default(), !letters.is_empty());
        office.enforcer.transact(host, now, &call_id, |books| moves.commit(books, &office.link, &self.name, is_held));
        office.link.answers.ring();
        if is_held {
            self.holds.push(Hold { ticket, letters, until: now + LONGEST_HOLD });
        }
    }
}
