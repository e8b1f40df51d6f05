//! What a server's workers and its keeper share. Whoever needs the ledger's lock too takes that first.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use rph_core::Share;
use serde::{Deserialize, Serialize};

use super::Sharing;
use super::part::to_json;
use super::requests::Requests;
use super::survey::ServerPart;
use crate::bell::Bell;
use crate::memory::{Lock, SharedBox, SharedVec, push};
use crate::{Error, Memory};

/// A call's number is a time, which orders the calls of all servers, and then its server's tag.
/// The tag is random, so it makes equal numbers on two servers rare, not impossible.
const TAG_BITS: u32 = 10;
/// The numbers below this are those of a server without a store, and of calls that no part lists.
pub(in crate::pools) const LOWEST_ID: u64 = 1 << 50;
/// So that a broken number in the store cannot use up the numbers.
const HIGHEST_TIME: u64 = 1 << 52;
/// For when the keeper cannot take them: some 100,000.
const MOST_NOTICE_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub(crate) struct Link(Arc<SharedBox<Inner>>);

pub(crate) struct Inner {
    pub(super) settings: Sharing,
    pub(super) requests: Lock<Requests>,
    /// Rung for the keeper, and for the workers that wait.
    pub(super) work: Bell,
    pub(super) answers: Bell,
    pub(super) is_quick: AtomicBool,
    /// Odd while the store counts as down.
    changes_of_state: AtomicU64,
    /// Until when the server should look for dialogs that it can take over.
    pub(in crate::pools) sweep_until: AtomicU64,
    slots: Lock<SharedVec<Slot>>,
    /// The store's clock less this machine's, wrapping.
    offset: AtomicU64,
    last_time: AtomicU64,
    tag: u64,
}

struct Slot {
    pool: SharedVec<u8>,
    has_news: bool,
    share: Share,
    /// A [`Notice`] on each line.
    notices: SharedVec<u8>,
    /// An [`Outlook`].
    outlook: SharedVec<u8>,
}

/// Something that the keeper must know, and cannot read from the ledger.
#[derive(Serialize, Deserialize)]
pub(in crate::pools) enum Notice {
    /// These calls of one class were another server's, and are now in the ledger.
    Inherited(Claim),
    /// These calls of another server have ended.
    Ended(Claim),
    /// The dialog of a call that a letter preempted has had its BYEs.
    Finished(u64),
}

#[derive(Serialize, Deserialize)]
pub(in crate::pools) struct Claim {
    pub owner: String,
    pub class: String,
    pub units: u64,
    pub calls: Vec<u64>,
}

/// What the keeper last saw of the other servers in a pool.
#[derive(Default, Serialize, Deserialize)]
pub(in crate::pools) struct Outlook {
    /// The members whose calls a live server counts, each with whether that server is surely live.
    pub spoken_for: BTreeMap<String, bool>,
    /// False while a server may have yet to enter its calls again.
    pub is_complete: bool,
    pub(super) others: Vec<ServerPart>,
    pub(super) seen_at: u64,
}

impl std::ops::Deref for Link {
    type Target = Inner;

    fn deref(&self) -> &Inner {
        &self.0
    }
}

impl Link {
    pub(super) fn new(settings: Sharing, memory: Memory) -> Result<Self, Error> {
        let inner = Inner {
            requests: Lock::new(Requests::new(memory), memory)?,
            work: Bell::default(),
            answers: Bell::default(),
            is_quick: AtomicBool::new(false),
            changes_of_state: AtomicU64::new(0),
            sweep_until: AtomicU64::new(0),
            slots: Lock::new(SharedVec::new_in(memory), memory)?,
            offset: AtomicU64::new(0),
            last_time: AtomicU64::new(LOWEST_ID >> TAG_BITS),
            tag: fastrand::u64(..1 << TAG_BITS),
            settings,
        };
        Ok(Self(memory.boxed(inner)?.into()))
    }

    /// Whether new calls go to the keeper.
    pub(crate) fn is_usable(&self) -> bool {
        self.changes_of_state().is_multiple_of(2)
    }

    pub(super) fn changes_of_state(&self) -> u64 {
        self.changes_of_state.load(SeqCst)
    }

    /// False if it was so already.
    pub(super) fn set_usable(&self, is_usable: bool) -> bool {
        let change = |count: u64| (count.is_multiple_of(2) != is_usable).then_some(count + 1);
        let has_changed = self.changes_of_state.fetch_update(SeqCst, SeqCst, change).is_ok();
        if has_changed {
            self.answers.ring();
            self.work.ring();
        }
        has_changed
    }

    pub(crate) fn next_id(&self, now: u64) -> u64 {
        let time = now.wrapping_add(self.offset.load(SeqCst)).min(HIGHEST_TIME);
        self.last_time.fetch_max(time, SeqCst);
        (self.last_time.fetch_add(1, SeqCst) + 1) << TAG_BITS | self.tag
    }

    /// Makes later numbers higher than one that this server has seen, whatever the clocks say.
    pub(crate) fn skip_ids(&self, id: u64) {
        if id >> TAG_BITS < HIGHEST_TIME {
            self.last_time.fetch_max(id >> TAG_BITS, SeqCst);
        }
    }

    pub(super) fn set_clock(&self, store_time: u64, now: u64) {
        self.offset.store(store_time.wrapping_sub(now), SeqCst);
    }

    pub(crate) fn share(&self, pool: &str) -> Share {
        self.slot(pool, |slot| slot.share).unwrap_or(self.first_share())
    }

    pub(in crate::pools) fn change_share(&self, pool: &str, change: impl FnOnce(&mut Share)) {
        self.slot(pool, |slot| change(&mut slot.share));
    }

    /// It allocates nothing, so a thread that the server does not know may call it.
    pub(crate) fn note_news(&self, pool: &str) {
        if self.slot(pool, |slot| std::mem::replace(&mut slot.has_news, true)) != Some(true) {
            self.work.ring();
        }
    }

    pub(super) fn take_news(&self, pool: &str) -> bool {
        self.slot(pool, |slot| std::mem::take(&mut slot.has_news)).unwrap_or(false)
    }

    pub(crate) fn note_ending(&self, dialog: u64, pool: Option<&str>) {
        self.requests.with(|requests| requests.note_ending(dialog, pool));
    }

    pub(in crate::pools) fn notify(&self, pool: &str, notice: &Notice) -> Result<(), Error> {
        let line = to_json(notice) + "\n";
        self.open_slot(pool)?;
        let added = self.slot(pool, |Slot { notices, .. }| {
            let fits = notices.len() < MOST_NOTICE_BYTES && notices.try_reserve(line.len()).is_ok();
            fits.then(|| notices.extend_from_slice(line.as_bytes()))
        });
        self.note_news(pool);
        added.flatten().ok_or(Error::OutOfMemory)
    }

    pub(super) fn pools(&self) -> Vec<String> {
        self.slots.with(|slots| slots.iter().map(|slot| String::from_utf8_lossy(&slot.pool).into_owned()).collect())
    }

    pub(super) fn take_notices(&self, pool: &str) -> Vec<Notice> {
        let take = |slot: &mut Slot| {
            let none = SharedVec::new_in(*slot.notices.allocator());
            std::mem::replace(&mut slot.notices, none)
        };
        let lines = self.slot(pool, take).filter(|lines| !lines.is_empty());
        lines.iter().flat_map(|lines| serde_json::Deserializer::from_slice(lines).into_iter().flatten()).collect()
    }

    /// None until the keeper has seen the pool.
    pub(in crate::pools) fn outlook(&self, pool: &str) -> Option<Outlook> {
        serde_json::from_slice(&self.slot(pool, |slot| slot.outlook.to_vec())?).ok()
    }

    pub(super) fn set_outlook(&self, pool: &str, outlook: &Outlook) -> Result<(), Error> {
        let text = to_json(outlook);
        let copy = |slot: &mut Slot| slot.outlook.allocator().copy(text.as_bytes()).map(|copy| slot.outlook = copy);
        self.slot(pool, copy).unwrap_or(Ok(()))
    }

    pub(in crate::pools) fn open_slot(&self, pool: &str) -> Result<(), Error> {
        self.slots.with(|slots| {
            if slots.iter().any(|slot| *slot.pool == *pool.as_bytes()) {
                return Ok(());
            }
            let memory = *slots.allocator();
            let (pool, notices, outlook) = (memory.copy(pool.as_bytes())?, memory.copy(b"")?, memory.copy(b"")?);
            push(slots, Slot { pool, has_news: false, share: self.first_share(), notices, outlook })
        })
    }

    fn slot<T>(&self, pool: &str, work: impl FnOnce(&mut Slot) -> T) -> Option<T> {
        self.slots.with(|slots| slots.iter_mut().find(|slot| *slot.pool == *pool.as_bytes()).map(work))
    }

    fn first_share(&self) -> Share {
        Share { held: 0, held_elsewhere: 0, servers: self.settings.servers }
    }
}
