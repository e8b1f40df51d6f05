//! The calls that workers have handed to the keeper, and its answers.

use crate::memory::{SharedVec, push};
use crate::pools::stored_order::StoredOrder;
use crate::pools::{Arrival, Holder, Key, Order};
use crate::{Error, Memory};

pub(super) struct Requests {
    open: SharedVec<Stored>,
    last_ticket: u64,
}

struct Stored {
    ticket: u64,
    since: u64,
    pool: SharedVec<u8>,
    values: SharedVec<u8>,
    call_id: SharedVec<u8>,
    units: u32,
    key: Key,
    holder: Holder,
    can_wait: bool,
    has_ended: bool,
    /// Empty if the keeper leaves the call to its worker.
    answer: Option<SharedVec<StoredOrder>>,
    /// Its answer waits for another server to end a call.
    is_held: bool,
}

/// A call that the keeper has yet to answer.
pub(super) struct Request {
    pub ticket: u64,
    pub since: u64,
    pub arrival: Arrival<'static>,
}

/// What came of asking the keeper.
#[derive(Default)]
pub(in crate::pools) struct Outcome {
    /// None: the worker must decide by itself.
    pub orders: Option<Vec<Order>>,
    /// The call was released in the meantime, when the ledger did not have it yet.
    pub has_ended: bool,
    /// The keeper had not come to it.
    pub(super) is_unanswered: bool,
}

impl Requests {
    pub(super) fn new(memory: Memory) -> Self {
        Self { open: SharedVec::new_in(memory), last_ticket: 0 }
    }

    pub(super) fn add(&mut self, pool: &str, arrival: &Arrival, since: u64) -> Result<u64, Error> {
        let (memory, ticket) = (*self.open.allocator(), self.last_ticket + 1);
        let Arrival { units, key, holder, can_wait, .. } = *arrival;
        let stored = Stored {
            pool: memory.copy(pool.as_bytes())?,
            values: memory.copy(arrival.values.as_bytes())?,
            call_id: memory.copy(&arrival.call_id)?,
            has_ended: false,
            answer: None,
            is_held: false,
            ticket,
            since,
            units,
            key,
            holder,
            can_wait,
        };
        push(&mut self.open, stored)?;
        self.last_ticket = ticket;
        Ok(ticket)
    }

    /// Removes a request whose answer is ready or, with `gives_up`, in any case.
    pub(super) fn take(&mut self, ticket: u64, gives_up: bool) -> Option<Outcome> {
        let is_ready = |it: &Stored| gives_up || it.answer.is_some() && !it.is_held;
        let place = self.open.iter().position(|it| it.ticket == ticket && is_ready(it))?;
        let Stored { answer, has_ended, .. } = self.open.remove(place);
        let orders = answer.iter().flatten().map(StoredOrder::read);
        let orders = Some(Vec::from_iter(orders)).filter(|orders| !orders.is_empty());
        Some(Outcome { orders, has_ended, is_unanswered: answer.is_none() })
    }

    pub(super) fn note_ending(&mut self, dialog: u64, pool: Option<&str>) {
        let is_meant = |it: &Stored| it.holder.dialog == dialog && pool.is_none_or(|pool| *it.pool == *pool.as_bytes());
        self.open.iter_mut().for_each(|it| it.has_ended |= is_meant(it));
    }

    pub(super) fn last_ticket(&self) -> u64 {
        self.last_ticket
    }

    pub(super) fn is_open(&self, ticket: u64) -> bool {
        self.open.iter().any(|it| it.ticket == ticket)
    }

    pub(super) fn has_unanswered(&self, pool: &str) -> bool {
        self.open.iter().any(|it| it.answer.is_none() && *it.pool == *pool.as_bytes())
    }

    /// The oldest first.
    pub(super) fn unanswered(&self, pool: &str) -> Vec<Request> {
        let read = |it: &Stored| {
            let Stored { ticket, since, units, key, holder, can_wait, .. } = *it;
            let (values, call_id) = (String::from_utf8_lossy(&it.values).into_owned(), it.call_id.to_vec());
            let arrival = Arrival { values: values.into(), units, call_id: call_id.into(), key, holder, can_wait };
            Request { ticket, since, arrival }
        };
        self.open.iter().filter(|it| it.answer.is_none() && *it.pool == *pool.as_bytes()).map(read).collect()
    }

    /// With no orders, or no memory for them, the call is left to its worker.
    pub(super) fn answer(&mut self, ticket: u64, orders: &[Order], is_held: bool) -> Result<(), Error> {
        let memory = *self.open.allocator();
        let Some(request) = self.open.iter_mut().find(|it| it.ticket == ticket) else { return Ok(()) };
        let (answer, mut stored) = (request.answer.insert(SharedVec::new_in(memory)), SharedVec::new_in(memory));
        orders.iter().try_for_each(|order| push(&mut stored, StoredOrder::new(order, memory)?))?;
        (*answer, request.is_held) = (stored, is_held);
        Ok(())
    }

    pub(super) fn stop_holding(&mut self, ticket: u64) {
        self.open.iter_mut().filter(|it| it.ticket == ticket).for_each(|it| it.is_held = false);
    }

    /// Leaves to their workers the calls for other pools than the known ones. False if there are none.
    pub(super) fn decline_unless(&mut self, is_known: impl Fn(&str) -> bool) -> bool {
        let (memory, mut has_declined) = (*self.open.allocator(), false);
        for it in self.open.iter_mut().filter(|it| it.answer.is_none()) {
            if !str::from_utf8(&it.pool).is_ok_and(&is_known) {
                (it.answer, has_declined) = (Some(SharedVec::new_in(memory)), true);
            }
        }
        has_declined
    }
}
