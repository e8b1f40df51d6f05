//! Orders for waiting calls, kept until the process that carries them out collects them.

use rph_core::Fate;

use crate::memory::{SharedVec, push};
use crate::pools::steps::ENDED;
use crate::pools::stored_order::StoredOrder;
use crate::pools::{Holder, Order, Standing};
use crate::{Error, Memory};

pub(super) struct Outbox {
    posted: SharedVec<Posted>,
    /// Waiters that their workers have not suspended yet.
    unparked: SharedVec<Holder>,
}

struct Posted {
    pool: usize,
    due: u64,
    repeat: Option<u64>,
    order: StoredOrder,
}

impl Outbox {
    pub(super) fn new(memory: Memory) -> Self {
        Self { posted: SharedVec::new_in(memory), unparked: SharedVec::new_in(memory) }
    }

    pub(super) fn hold_back(&mut self, holder: Holder) -> Result<(), Error> {
        push(&mut self.unparked, holder)
    }

    pub(super) fn park(&mut self, holder: Holder) {
        self.unparked.retain(|other| *other != holder);
    }

    pub(super) fn post(&mut self, pool: usize, order: &Order, due: u64, repeat: Option<u64>) -> Result<(), Error> {
        let order = StoredOrder::new(order, *self.posted.allocator())?;
        push(&mut self.posted, Posted { pool, due, repeat, order })
    }

    pub(super) fn collect(
        &mut self,
        now: u64,
        standing: impl Fn(usize, u64) -> Option<Standing>,
    ) -> (Vec<Order>, Option<u64>) {
        let (mut orders, mut next_due) = (Vec::new(), None::<u64>);
        self.posted.retain_mut(|posted| {
            let standing = standing(posted.pool, posted.order.id);
            if self.unparked.contains(&posted.order.holder) {
                return true;
            }
            match posted.repeat {
                None if posted.order.fate == Fate::Start && standing.is_none() => {
                    orders.push(Order { fate: Fate::Refuse, reason: ENDED.into(), ..posted.order.read() });
                }
                None => orders.push(posted.order.read()),
                Some(_) if standing != Some(Standing::Waiting) => {}
                Some(interval) => {
                    if posted.due <= now {
                        posted.order.age += interval;
                        posted.due = now.saturating_add(interval);
                        orders.push(posted.order.read());
                    }
                    next_due = Some(next_due.map_or(posted.due, |due| due.min(posted.due)));
                    return true;
                }
            }
            false
        });
        (orders, next_due)
    }
}
