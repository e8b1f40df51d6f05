//! One pool's exchanges with the store.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::draft::Draft;
use super::errands::Inbox;
use super::estate::{Estate, Settled};
use super::plan::{Moves, Planner, Queues};
use super::{HEARTBEAT, Office};
use crate::counters::Event;
use crate::log::Line;
use crate::pools::shared::link::Outlook;
use crate::pools::shared::part::{LISTED_UNITS, Part, to_json};
use crate::pools::shared::roster::{LEASE, Roster, errands};
use crate::pools::shared::{Letter, Link, Notice, Offer, Snapshot, Stamp, name_of};
use crate::pools::steps::Books;
use crate::{Error, Host, Level};

// In microseconds:
/// An offer that the store finds later than this comes from before a freeze.
const OFFER_LIFETIME: u64 = 200_000;
/// A store that rejects every offer for this long is as good as down.
const REJECTIONS: u64 = 1_000_000;
/// The longest that an answer is kept back for a victim's BYEs. A worker takes it sooner.
const LONGEST_HOLD: u64 = 1_000_000;
const OUTLOOK_INTERVAL: u64 = 100_000;
/// How long the server looks for dialogs to take over, once there may be some.
const SWEEP: u64 = 2 * LEASE;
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

        let moves = Moves::default();
        let mut planner = Planner { books, draft: &mut draft, link, pool, store_time: store_time.unwrap_or(0), moves };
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
        self.absorb(office, host, &snapshot, now);
        self.seen = Some(Seen { stamp: snapshot.stamp, store_time: snapshot.time, at: now, ticket: last_ticket });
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

    fn absorb(&mut self, office: &mut Office, host: &dyn Host, snapshot: &Snapshot, now: u64) {
        let (link, stamp) = (&office.link, snapshot.stamp);
        let is_emptied = self.seen.is_some_and(|seen| seen.stamp.epoch != stamp.epoch);
        if is_emptied {
            host.count(Event::StoreEmptied as usize);
            Line::new("store", false).word("state", Some("emptied")).text("pool", &self.name).write(host, Level::Error);
            self.roster.set_missing(true);
        }
        // A replica that has taken over may lack the last writes.
        let is_set_back = is_emptied || self.seen.is_some_and(|seen| stamp.version < seen.stamp.version);
        let (was_ready, is_entering) = (self.is_ready(), self.entered_at.is_none());
        if is_entering || is_set_back {
            self.roster.forgive_silence(now);
        }
        let changes = self.roster.absorb(snapshot, now);
        if is_set_back {
            self.leave();
        } else if is_entering && snapshot.is_accepted {
            self.entered_at = Some(now);
            self.roster.await_the_live();
        }
        for (member, is_live) in &changes {
            host.count(if *is_live { Event::ServerLive } else { Event::ServerSilent } as usize);
            let line = Line::new("server", false).word("state", Some(if *is_live { "live" } else { "silent" }));
            line.text("pool", &self.name).text("server", name_of(member)).write(host, Level::Notice);
        }
        link.set_clock(snapshot.time, now);
        let waiters = self.roster.peers.values().flat_map(|peer| &peer.part.classes).flat_map(|class| class.last);
        waiters.for_each(|waiter| link.skip_ids(waiter.0));
        self.release_holds(link, now);
        let has_turned = !changes.is_empty() || was_ready != self.is_ready();
        self.tell_workers(link, has_turned, now).unwrap_or_else(|error| office.enforcer.report(host, &error));
        let letters = Vec::from_iter(snapshot.letters.iter().filter(|letter| letter.to == self.me).cloned());
        self.inbox.obey(&mut office.enforcer, host, &self.name, letters, (now, snapshot.time));
    }

    fn release_holds(&mut self, link: &Link, now: u64) {
        let is_pending = |letter: &Letter| {
            let peer = self.roster.peers.get(&letter.to).filter(|peer| peer.is_live);
            peer.is_some_and(|it| {
                it.letters.iter().any(|it| it.name == letter.name) || it.part.finishing.contains(&letter.name)
            })
        };
        for hold in self.holds.extract_if(.., |hold| now >= hold.until || !hold.letters.iter().any(is_pending)) {
            link.requests.with(|requests| requests.stop_holding(hold.ticket));
            link.answers.ring();
        }
    }

    /// What they need if the store goes away, and to take over calls.
    fn tell_workers(&mut self, link: &Link, has_turned: bool, now: u64) -> Result<(), Error> {
        let (is_ready, servers) = (self.is_ready(), self.roster.live().count() as u32 + 1);
        link.change_share(&self.name, |share| {
            (share.held_elsewhere, share.servers) = (self.roster.held(), servers.max(link.settings.servers));
            // Until then the others' parts may be old, and each report would add to this one's share.
            if is_ready {
                share.held = self.published.held();
            }
        });
        if !has_turned && now < self.outlook_due_at {
            return Ok(());
        }
        self.outlook_due_at = now + OUTLOOK_INTERVAL;
        let spoken_for = self.roster.live().flat_map(|(member, peer)| {
            peer.part.heir_of.iter().chain([member]).map(|owner| (owner.clone(), peer.is_surely_live(now)))
        });
        let (spoken_for, others) = (spoken_for.collect(), self.roster.survey(now));
        link.set_outlook(&self.name, &Outlook { spoken_for, is_complete: is_ready, others, seen_at: now })?;
        if has_turned || self.roster.peers.values().any(|peer| !peer.is_live) {
            link.sweep_until.fetch_max(now + SWEEP, SeqCst);
        }
        Ok(())
    }
}
