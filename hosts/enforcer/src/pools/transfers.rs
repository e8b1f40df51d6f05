//! A call that replaces another (RFC 3891) shares that one's units until either of the two ends.

use rph_core::{Call, Engine, Fate};

use super::steps::{Books, MOST_COPIES, step};
use super::{Arrival, Entry, Holder, Key, Newcomer, Order, Standing};
use crate::memory::{Lock, SharedVec, push};
use crate::{Enforcer, Error, Host, Memory};

pub(super) const TRANSFERRED: &str = "transferred";
/// Microseconds for which both calls may be answered. The replaced one should get its BYE at once. If
/// it stays, there are two lines, and the new call gets units of its own even in a full pool.
const OVERLAP: u64 = 10_000_000;

/// The transfers under way. Whoever needs the ledger's lock too takes that first.
pub(crate) struct Transfers(Lock<SharedVec<Transfer>>);

struct Transfer {
    pool: SharedVec<u8>,
    /// The ledger's number for the call whose units both have.
    id: u64,
    replaced: u64,
    holder: Holder,
    key: Key,
    units: u32,
    class: SharedVec<u8>,
    call_id: SharedVec<u8>,
    is_answered: bool,
    part_at: Option<u64>,
}

impl Transfers {
    pub(crate) fn new(memory: Memory) -> Result<Self, Error> {
        Lock::new(SharedVec::new_in(memory), memory).map(Self)
    }

    /// False if the dialog replaces no other.
    pub(super) fn note_answer(&self, dialog: u64) -> bool {
        self.0.with(|all| {
            all.iter_mut().filter(|it| it.holder.dialog == dialog).map(|it| it.is_answered = true).count() > 0
        })
    }
}

impl Enforcer {
    /// As [`Self::admit`], for a call whose `Replaces` header names the dialog `replaced`. If that holds
    /// enough units of the pool on this server, the call takes them over.
    pub fn admit_replacing(
        &mut self,
        host: &dyn Host,
        pool: &str,
        call: &Newcomer,
        replaced: u64,
        now: u64,
    ) -> Result<Vec<Order>, Error> {
        let taken =
            self.transact(host, now, call.call_id, |books| books.take_over(pool, &Arrival::from(call), replaced));
        let Some(order) = taken.flatten() else { return self.admit(host, pool, call, now) };
        self.record_order(host, pool, &order, (call.call_id, false), b"");
        Ok(vec![order])
    }
}

impl Books<'_> {
    fn take_over(&mut self, pool: &str, newcomer: &Arrival, replaced: u64) -> Option<Order> {
        let &Arrival { holder, key, units, .. } = newcomer;
        let id = *self.ledger.calls_of(pool, replaced).first()?;
        let Entry { call, standing, .. } = self.ledger.kept(pool, id)?.entry;
        if standing != Standing::Active
            || units > call.units
            || [0, replaced].contains(&holder.dialog)
            || self.ledger.find(pool, key).is_some()
        {
            return None;
        }
        // Calls that have not replaced each other after all may have made an excess, which must not grow.
        let held = self.ledger.groups(pool, 0).iter().map(|group| group.held).sum::<u64>();
        let capacity = self.engine.pools().ok()?.iter().find(|it| it.name == pool)?.capacity;
        if held + self.link.map_or(0, |link| link.share(pool).held_elsewhere) > capacity.into() {
            return None;
        }
        let class = self.class_of(pool, &newcomer.values).ok()??;
        self.transfers.0.with(|all| {
            let memory = *all.allocator();
            let is_for_call = |it: &&Transfer| it.id == id && *it.pool == *pool.as_bytes();
            // Or one call's units could carry any number of others.
            if all.iter().filter(is_for_call).any(|other| other.key != key) {
                return None;
            }
            let [name, own_class, call_id] =
                [pool.as_bytes(), class.as_bytes(), &newcomer.call_id].map(|text| memory.copy(text).ok());
            if all.iter().filter(is_for_call).all(|other| other.holder.dialog != holder.dialog) {
                let (pool, class, call_id) = (name?, own_class?, call_id?);
                push(
                    all,
                    Transfer {
                        pool,
                        id,
                        replaced,
                        holder,
                        key,
                        units,
                        class,
                        call_id,
                        is_answered: false,
                        part_at: None,
                    },
                )
                .ok()?;
            }
            self.ledger.join(pool, id, &class, holder, MOST_COPIES).ok().filter(|has_joined| *has_joined)
        })?;
        self.rank_anew(pool, id);
        Some(self.order(&step(id, Fate::Start, TRANSFERRED, None), call, holder))
    }

    /// Concludes the transfers of which one call has ended, or neither. Gives the time to look again.
    pub(super) fn settle_transfers(&mut self) -> Option<u64> {
        let transfers = self.transfers;
        transfers.0.with(|all| {
            all.retain_mut(|transfer| !self.conclude(transfer));
            all.iter().filter_map(|transfer| transfer.part_at).min()
        })
    }

    fn conclude(&mut self, transfer: &mut Transfer) -> bool {
        let (pool, id) = (&*String::from_utf8_lossy(&transfer.pool).into_owned(), transfer.id);
        let Some(kept) = self.ledger.kept(pool, id).filter(|kept| kept.holders.contains(&transfer.holder)) else {
            return true;
        };
        let has_old_call = kept.holders.iter().any(|holder| holder.dialog == transfer.replaced);
        if has_old_call && !(transfer.is_answered && self.now >= *transfer.part_at.get_or_insert(self.now + OVERLAP)) {
            return false;
        }
        if !has_old_call && (kept.holders.len() > 1 || kept.entry.call.units == transfer.units) {
            self.ledger.set_call_id(pool, id, &transfer.call_id);
            return true;
        }
        self.ledger.leave(pool, transfer.holder.dialog);
        let call = Call { id: if has_old_call { self.next_id() } else { id }, units: transfer.units, since: self.now };
        let entry = Entry { call, key: transfer.key, standing: Standing::Active };
        let entered = self.ledger.insert(pool, &String::from_utf8_lossy(&transfer.class), entry, transfer.holder);
        self.aftermath.errors.extend(entered.err());
        self.ledger.set_call_id(pool, call.id, &transfer.call_id);
        if transfer.is_answered {
            self.ledger.forget_keys(transfer.holder.dialog);
        }
        self.rank_anew(pool, id);
        true
    }
}
