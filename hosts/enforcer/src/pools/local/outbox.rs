//! Orders for waiting calls, kept until the process that carries them out collects them.

use rph_core::{Fate, Pair, Reply};

use crate::memory::{SharedVec, push};
use crate::pools::steps::ENDED;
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
    id: u64,
    holder: Holder,
    fate: Fate,
    age: u64,
    status: Option<u16>,
    /// The reason, the phrase, then each header's name and value, one to a line.
    texts: SharedVec<u8>,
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
        let Order { id, holder, fate, age, .. } = *order;
        let mut texts = vec![order.reason.as_str()];
        if let Some(reply) = &order.reply {
            texts.push(&reply.phrase);
            texts.extend(reply.headers.iter().flat_map(|header| [&*header.name, &header.value]));
        }
        let texts = self.posted.allocator().copy(texts.join("\n").as_bytes())?;
        let status = order.reply.as_ref().map(|reply| reply.status);
        push(&mut self.posted, Posted { pool, due, repeat, id, holder, fate, age, status, texts })
    }

    pub(super) fn collect(
        &mut self,
        now: u64,
        standing: impl Fn(usize, u64) -> Option<Standing>,
    ) -> (Vec<Order>, Option<u64>) {
        let (mut orders, mut next_due) = (Vec::new(), None::<u64>);
        self.posted.retain_mut(|posted| {
            let standing = standing(posted.pool, posted.id);
            if self.unparked.contains(&posted.holder) {
                return true;
            }
            match posted.repeat {
                None if posted.fate == Fate::Start && standing.is_none() => {
                    orders.push(Order { fate: Fate::Refuse, reason: ENDED.into(), ..posted.order() });
                }
                None => orders.push(posted.order()),
                Some(_) if standing != Some(Standing::Waiting) => {}
                Some(interval) => {
                    if posted.due <= now {
                        posted.age += interval;
                        posted.due = now.saturating_add(interval);
                        orders.push(posted.order());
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

impl Posted {
    fn order(&self) -> Order {
        let texts = String::from_utf8_lossy(&self.texts);
        let mut lines = texts.split('\n');
        let reason = lines.next().unwrap_or_default().to_owned();
        let reply = self.status.map(|status| Reply {
            status,
            phrase: lines.next().unwrap_or_default().to_owned(),
            headers: std::iter::from_fn(|| Some(Pair::new(lines.next()?, lines.next()?))).collect(),
        });
        Order { id: self.id, holder: self.holder, fate: self.fate, reason, reply, age: self.age }
    }
}
