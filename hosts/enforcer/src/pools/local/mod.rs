//! The ledger of one server, in the memory that its workers share.

mod calls;
mod history;
mod outbox;

use calls::Calls;
use outbox::Outbox;
use rph_core::Group;

use super::{Entry, History, Holder, Kept, Key, Label, Ledger, Order, Standing, Store};
use crate::memory::{Lock, SharedVec, push};
use crate::{Error, Memory};

/// A [`Store`] for the workers of one server.
pub struct LocalStore(Lock<Local>);

struct Local {
    last_id: u64,
    /// A pool keeps its place, by which the outbox refers to it.
    pools: SharedVec<(SharedVec<u8>, Calls)>,
    outbox: Outbox,
}

impl LocalStore {
    /// An empty ledger.
    pub fn new(memory: Memory) -> Result<Self, Error> {
        let local = Local { last_id: 0, pools: SharedVec::new_in(memory), outbox: Outbox::new(memory) };
        Lock::new(local, memory).map(Self)
    }
}

impl Store for LocalStore {
    fn transact(&self, work: &mut dyn FnMut(&mut dyn Ledger)) -> Result<(), Error> {
        self.0.with(|local| {
            work(local);
            // Not sooner: a newcomer is entered before its victims are taken out.
            local.pools.iter_mut().for_each(|(_, calls)| calls.note_peaks());
        });
        Ok(())
    }
}

impl Local {
    fn place(&self, pool: &str) -> Option<usize> {
        self.pools.iter().position(|(name, _)| **name == *pool.as_bytes())
    }

    fn calls(&self, pool: &str) -> Option<&Calls> {
        Some(&self.pools.get(self.place(pool)?)?.1)
    }

    fn calls_mut(&mut self, pool: &str) -> Option<&mut Calls> {
        let place = self.place(pool)?;
        Some(&mut self.pools.get_mut(place)?.1)
    }
}

impl Ledger for Local {
    fn pools(&self) -> Vec<String> {
        let in_use = self.pools.iter().filter(|(_, calls)| !calls.is_empty());
        in_use.map(|(name, _)| String::from_utf8_lossy(name).into_owned()).collect()
    }

    fn has_waiters(&self, pool: &str) -> bool {
        self.calls(pool).is_some_and(Calls::has_waiters)
    }

    fn groups(&self, pool: &str, units: u64) -> Vec<Group> {
        self.calls(pool).map(|calls| calls.groups(units)).unwrap_or_default()
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn skip_ids(&mut self, id: u64) {
        self.last_id = self.last_id.max(id);
    }

    fn kept(&self, pool: &str, id: u64) -> Option<Kept> {
        self.calls(pool)?.kept(id)
    }

    fn calls_of(&self, pool: &str, dialog: u64) -> Vec<u64> {
        self.calls(pool).into_iter().flat_map(|calls| calls.of(dialog)).collect()
    }

    fn find(&self, pool: &str, key: Key) -> Option<Entry> {
        self.calls(pool)?.find(key)
    }

    fn insert(&mut self, pool: &str, class: &str, entry: Entry, holder: Holder) -> Result<(), Error> {
        let memory = *self.pools.allocator();
        if self.place(pool).is_none() {
            push(&mut self.pools, (memory.copy(pool.as_bytes())?, Calls::new(memory)))?;
        }
        if entry.standing == Standing::Waiting {
            self.outbox.hold_back(holder)?;
        }
        let inserted = self.calls_mut(pool).map_or(Ok(()), |calls| calls.insert(class, entry, holder));
        inserted.inspect_err(|_| self.outbox.park(holder))
    }

    fn set_call_id(&mut self, pool: &str, id: u64, call_id: &[u8]) {
        self.calls_mut(pool).into_iter().for_each(|calls| calls.set_call_id(id, call_id));
    }

    fn label(&self, pool: &str, id: u64) -> Label {
        self.calls(pool).and_then(|calls| calls.label(id)).unwrap_or_default()
    }

    fn history(&self, pool: &str, value: Option<&str>) -> History {
        self.calls(pool).map(|calls| calls.histories.of(value)).unwrap_or_default()
    }

    fn note_wait(&mut self, pool: &str, id: u64, now: u64) {
        self.calls_mut(pool).into_iter().for_each(|calls| calls.note_wait(id, now));
    }

    fn join(&mut self, pool: &str, id: u64, class: &str, holder: Holder, most: usize) -> Result<bool, Error> {
        self.calls_mut(pool).map_or(Ok(false), |calls| calls.join(id, class, holder, most))
    }

    fn shared_calls(&self, pool: &str, dialog: u64) -> Vec<u64> {
        self.calls(pool).map(|calls| calls.shared(dialog)).unwrap_or_default()
    }

    fn own_classes(&self, pool: &str, id: u64) -> Vec<String> {
        self.calls(pool).map(|calls| calls.own_classes(id)).unwrap_or_default()
    }

    fn move_to_class(&mut self, pool: &str, id: u64, class: &str) -> Result<(), Error> {
        self.calls_mut(pool).map_or(Ok(()), |calls| calls.move_to_class(id, class))
    }

    fn forget_keys(&mut self, dialog: u64) {
        self.pools.iter_mut().for_each(|(_, calls)| calls.forget_keys(dialog));
    }

    fn start(&mut self, pool: &str, id: u64) -> Option<(Entry, Vec<Holder>)> {
        self.calls_mut(pool)?.start(id)
    }

    fn remove(&mut self, pool: &str, id: u64) -> Option<(Entry, Vec<Holder>)> {
        self.calls_mut(pool)?.remove(id)
    }

    fn leave(&mut self, pool: &str, dialog: u64) -> Vec<(Entry, Holder)> {
        self.calls_mut(pool).map(|calls| calls.leave(dialog)).unwrap_or_default()
    }

    fn post(&mut self, pool: &str, order: &Order, due: u64, repeat: Option<u64>) -> Result<(), Error> {
        self.outbox.post(self.place(pool).unwrap_or(usize::MAX), order, due, repeat)
    }

    fn park(&mut self, holder: Holder) {
        self.outbox.park(holder);
    }

    fn collect(&mut self, now: u64) -> (Vec<Order>, Option<u64>) {
        self.outbox.collect(now, |pool, id| self.pools.get(pool)?.1.standing(id))
    }
}
