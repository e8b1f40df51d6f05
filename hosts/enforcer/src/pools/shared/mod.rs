//! One pool across several servers.
//!
//! Each server's ledger stays the truth about its own calls. Its [`Keeper`] writes a summary of them,
//! the server's part, to a [`SharedStore`], and reads the others' parts. Workers hand new calls to the
//! keeper, which asks the component about the whole pool, and lets a call in only once the store has
//! taken the new part on the condition that the pool still has room. Only a call's own server can end
//! it, so the others send it letters. While the store is down, workers decide alone, within a share.

mod keeper;
mod link;
mod part;
mod requests;
mod roster;
mod store;
mod survey;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

pub use keeper::Keeper;
pub(crate) use link::Link;
pub(super) use link::{Claim, LOWEST_ID, Notice};
use requests::Outcome;
use rph_core::text::brief;
pub use store::{Amendment, Condition, Letter, Offer, OnNews, Record, SharedStore, Snapshot, Stamp, Tallies};
pub use survey::{ServerPart, SharedPool, Usage};

use super::Arrival;
use crate::counters::Event;
use crate::log::Line;
use crate::{Enforcer, Error, Host, Level, Memory};

const LONGEST_NAME: usize = 64;
/// If the last answer came within this time, a worker stays awake for its own: going to sleep and being
/// woken would take a good part of it.
const SHORT_WAIT: Duration = Duration::from_micros(150);

/// How a server shares its pools.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Sharing {
    /// How long the calls of a silent server stay counted.
    pub grace: Duration,
    /// The least number of servers to reckon with when the store is down.
    pub servers: u32,
    /// How long a call waits for the store.
    pub patience: Duration,
}

impl Default for Sharing {
    fn default() -> Self {
        // A worker needs a moment to wake up and decide, and must be done within 50 ms.
        Self { grace: Duration::from_secs(300), servers: 1, patience: Duration::from_millis(45) }
    }
}

/// A server's place among others.
#[derive(Clone)]
pub(crate) struct Seat {
    memory: Memory,
    /// Its name, `~`, and what tells this run from others of that name.
    member: Arc<str>,
    pub(super) started_at: u64,
    link: Option<Link>,
}

impl Seat {
    pub(crate) fn new(memory: Memory) -> Self {
        Self { memory, member: new_member("rph"), started_at: crate::now(), link: None }
    }

    pub(super) fn link(&self) -> Option<&Link> {
        self.link.as_ref()
    }

    pub(super) fn member(&self) -> &str {
        &self.member
    }

    /// Has the keeper look at the table of quotas.
    pub(crate) fn announce_tallies(&self) {
        self.link.iter().for_each(|link| link.work.ring());
    }

    /// Waits until the keeper has brought the store's answer, with the patience that is left since `began`.
    /// None if there is no store, or it is down.
    pub(crate) fn await_tally<T>(&self, host: &dyn Host, began: Instant, answer: impl Fn() -> Option<T>) -> Option<T> {
        let link = self.link.as_ref()?;
        link.work.ring();
        while link.is_usable() {
            let (rings, patience) = (link.answers.rings(), link.settings.patience);
            match (answer(), patience.checked_sub(began.elapsed())) {
                (Some(answer), _) => return Some(answer),
                (None, Some(left)) => link.answers.wait(rings, left),
                (None, None) => {
                    _ = give_up_on_store(host, link, &format!("no answer within {} ms", patience.as_millis()))
                }
            }
        }
        None
    }
}

fn new_member(name: &str) -> Arc<str> {
    // Two containers that start together may have the same clock and process numbers, but not these keys.
    let run = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
    format!("{name}~{:012x}", run >> 16).into()
}

pub(super) fn name_of(member: &str) -> &str {
    member.split_once('~').map_or(member, |(name, _)| name)
}

impl Enforcer {
    /// Gives the server the name by which it knows its calls again after a restart, and by which
    /// others show it. Call it before any fork, sibling or [`Self::share`].
    pub fn set_name(&mut self, name: &str) -> Result<(), Error> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".:-_[]/@".contains(&byte);
        if !(1..=LONGEST_NAME).contains(&name.len()) || !name.bytes().all(is_allowed) {
            let rule = format!("a server's name has 1 to {LONGEST_NAME} letters, digits and signs of .:-_[]/@");
            return Err(Error::Sharing(format!("{rule}, which `{}` has not", brief(name))));
        }
        self.seat.member = new_member(name);
        Ok(())
    }

    /// Shares all pools with other servers. Call it before any fork or sibling; then run one [`Keeper`].
    pub fn share(&mut self, settings: Sharing) -> Result<(), Error> {
        if !self.instance.can_share()? {
            return Err(Error::Sharing("this component cannot share a pool: use that of release 1.1 or later".into()));
        }
        self.seat.link = Some(Link::new(settings, self.seat.memory)?);
        Ok(())
    }

    /// Whether new calls are decided with the store. None if the pools are not shared.
    pub fn is_store_up(&self) -> Option<bool> {
        self.seat.link().map(Link::is_usable)
    }

    /// Says that a preemption from [`Self::collect`] is carried out. The call that it makes room for,
    /// on another server, goes on when this is said.
    pub fn carried_out(&mut self, host: &dyn Host, dialog: u64) {
        let Some(link) = self.seat.link() else { return };
        for pool in link.pools() {
            link.notify(&pool, &Notice::Finished(dialog)).unwrap_or_else(|error| self.report(host, &error));
        }
    }

    pub(super) fn ask_keeper(&self, host: &dyn Host, pool: &str, arrival: &Arrival, now: u64) -> Outcome {
        let link = self.seat.link().filter(|link| link.is_usable() && arrival.holder.dialog != 0);
        let Some(link) = link else { return Outcome::default() };
        let Ok(ticket) = link.requests.with(|requests| requests.add(pool, arrival, now)) else {
            return Outcome::default();
        };
        let (began, patience) = (Instant::now(), link.settings.patience);
        link.work.ring();
        loop {
            let rings = link.answers.rings();
            if let Some(outcome) = link.requests.with(|requests| requests.take(ticket, false)) {
                link.is_quick.store(began.elapsed() < SHORT_WAIT, Relaxed);
                return outcome;
            }
            match patience.checked_sub(began.elapsed()) {
                Some(_) if began.elapsed() < SHORT_WAIT && link.is_quick.load(Relaxed) => {
                    while link.answers.rings() == rings && began.elapsed() < SHORT_WAIT {
                        std::thread::yield_now();
                    }
                }
                Some(left) if link.is_usable() => link.answers.wait(rings, left),
                _ => break,
            }
        }
        // With the ledger's lock, so that the keeper has entered the call with its answer, or does neither.
        let (mut outcome, withdraw) = (None, || link.requests.with(|requests| requests.take(ticket, true)));
        let _ = self.store.transact(&mut |_| outcome = withdraw());
        let outcome = outcome.or_else(withdraw).unwrap_or_default();
        if outcome.is_unanswered && began.elapsed() >= patience {
            give_up_on_store(host, link, &format!("no answer within {} ms", patience.as_millis()));
        }
        outcome
    }
}

/// False if that had happened already.
fn give_up_on_store(host: &dyn Host, link: &Link, cause: &str) -> bool {
    let has_changed = link.set_usable(false);
    if has_changed {
        host.count(Event::StoreDown as usize);
        report_store_down(host, cause);
        // The queues are now the workers' to serve.
        host.wake();
    }
    has_changed
}

fn report_store_down(host: &dyn Host, cause: &str) {
    Line::new("store", false).word("state", Some("down")).long_text("cause", cause).write(host, Level::Error);
}
