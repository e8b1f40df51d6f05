//! An order on its way from one of a server's processes to another.

use rph_core::{Fate, Pair, Reply};

use super::{Holder, Order};
use crate::memory::SharedVec;
use crate::{Error, Memory};

pub(super) struct StoredOrder {
    pub id: u64,
    pub holder: Holder,
    pub fate: Fate,
    pub age: u64,
    status: Option<u16>,
    /// The reason, the phrase, then each header's name and value, one to a line.
    texts: SharedVec<u8>,
}

impl StoredOrder {
    pub(super) fn new(order: &Order, memory: Memory) -> Result<Self, Error> {
        let Order { id, holder, fate, age, .. } = *order;
        let mut texts = vec![order.reason.as_str()];
        if let Some(reply) = &order.reply {
            texts.push(&reply.phrase);
            texts.extend(reply.headers.iter().flat_map(|header| [&*header.name, &header.value]));
        }
        let status = order.reply.as_ref().map(|reply| reply.status);
        Ok(Self { id, holder, fate, age, status, texts: memory.copy(texts.join("\n").as_bytes())? })
    }

    pub(super) fn read(&self) -> Order {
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
