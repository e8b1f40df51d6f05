//! What a dialog keeps about its calls, so that they can be counted again after a restart or by
//! another server: `1;MEMBER;POOL,NUMBER,UNITS,CLASS;...`, where 1 is the version of this format.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering::SeqCst;

use rph_core::Call;

use super::shared::{Claim, LOWEST_ID, Notice, name_of};
use super::steps::{Books, MOST_COPIES};
use super::{Entry, Holder, Key, Standing, brief_call_id};
use crate::counters::Event;
use crate::log::Line;
use crate::{Enforcer, Host, Level};

const VERSION: &str = "1";
/// Calls that are entered while other workers wait for the ledger.
const BATCH: usize = 256;
/// Microseconds after a start in which dialogs may still be coming from another server.
const SYNCHRONIZATION: u64 = 60_000_000;

/// An answered dialog that may hold units which this server does not count.
#[derive(Clone, Copy, Debug)]
pub struct Survivor<'a> {
    /// Its number on this server.
    pub dialog: u64,
    /// What [`Enforcer::receipt`] gave for it.
    pub receipt: &'a str,
    /// Its Call-ID, for the log.
    pub call_id: &'a [u8],
}

/// What became of the dialogs that were offered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restoration {
    /// This server counts them from now on, and must release each when it ends.
    pub restored: BTreeSet<u64>,
    /// A live server counts them.
    pub counted_elsewhere: BTreeSet<u64>,
}

/// One call of a receipt.
#[derive(Clone, Copy)]
struct Item<'a> {
    owner: &'a str,
    pool: &'a str,
    id: u64,
    units: u32,
    class: &'a str,
}

/// Nothing, if it is not a receipt of this format.
fn read(receipt: &str) -> impl Iterator<Item = Item<'_>> {
    let mut fields = receipt.split(';');
    let owner = fields.next().filter(|version| *version == VERSION).and_then(|_| fields.next());
    fields.filter_map(move |field| {
        let mut words = field.splitn(4, ',');
        let (pool, id, units) = (words.next()?, words.next()?.parse().ok()?, words.next()?.parse().ok()?);
        Some(Item { owner: owner?, pool, id, units, class: words.next()? }).filter(|_| units > 0 && id < 1 << 63)
    })
}

fn write<'a>(items: impl Iterator<Item = Item<'a>>) -> String {
    items.fold(String::new(), |receipt, Item { owner, pool, id, units, class }| {
        let receipt = if receipt.is_empty() { format!("{VERSION};{owner}") } else { receipt };
        format!("{receipt};{pool},{id},{units},{class}")
    })
}

impl Item<'_> {
    fn claim(&self, units: u64, calls: Vec<u64>) -> Claim {
        Claim { owner: self.owner.to_owned(), class: self.class.to_owned(), units, calls }
    }
}

impl Key {
    /// No INVITE has this key: a Call-ID is not empty.
    pub(super) fn of_survivor(owner: &str, id: u64) -> Self {
        Self::new(b"", format!("{owner} {id}").as_bytes(), 0)
    }
}

impl Enforcer {
    /// A line of text to keep with a dialog wherever the dialog is stored or replicated. Empty if the
    /// dialog has no call.
    pub fn receipt(&mut self, host: &dyn Host, dialog: u64) -> String {
        let mut calls = Vec::new();
        let read = self.store.transact(&mut |ledger| {
            for pool in ledger.pools() {
                let kept = ledger.calls_of(&pool, dialog).into_iter().filter_map(|id| ledger.kept(&pool, id));
                calls.extend(kept.map(|kept| (pool.clone(), kept.entry.call, kept.class)));
            }
        });
        read.unwrap_or_else(|error| self.report(host, &error));
        let owner = self.seat.member();
        write(calls.iter().map(|(pool, call, class)| Item { owner, pool, id: call.id, units: call.units, class }))
    }

    /// As [`Self::release`], also for a call that another server counts. Say it on one server only,
    /// and once. Gives what is left of the receipt.
    pub fn release_receipt(
        &mut self,
        host: &dyn Host,
        dialog: u64,
        receipt: &str,
        pool: Option<&str>,
        now: u64,
    ) -> String {
        let is_meant = |item: &Item| pool.is_none_or(|pool| pool == item.pool);
        let me = self.seat.member();
        let mut foreign = Vec::from_iter(read(receipt).filter(|item| is_meant(item) && item.owner != me));
        if let Some(link) = self.seat.link().filter(|_| !foreign.is_empty()) {
            let told =
                self.store.transact(&mut |ledger| foreign.retain(|item| ledger.calls_of(item.pool, dialog).is_empty()));
            let tell =
                |item: &Item| link.notify(item.pool, &Notice::Ended(item.claim(item.units.into(), vec![item.id])));
            told.and_then(|()| foreign.iter().try_for_each(tell)).unwrap_or_else(|error| self.report(host, &error));
        }
        self.release(host, dialog, pool, now);
        write(read(receipt).filter(|item| !is_meant(item)))
    }

    /// Whether the server should offer its dialogs to [`Self::restore`] now. Ask about once a second.
    pub fn wants_survivors(&self, now: u64) -> bool {
        now < self.seat.started_at + SYNCHRONIZATION
            || self.seat.link().is_some_and(|link| now < link.sweep_until.load(SeqCst))
    }

    /// Counts the calls of this server's earlier runs, and of silent servers that nobody else has taken
    /// over, even beyond a pool's capacity.
    ///
    /// A dialog may be offered any number of times. But if this server would not learn of its end elsewhere,
    /// as with a copy from a database, stop offering it once it has been in the result.
    pub fn restore(&mut self, host: &dyn Host, survivors: &[Survivor], now: u64) -> Restoration {
        let (seat, mut outlooks, mut result) = (self.seat.clone(), BTreeMap::new(), Restoration::default());
        let mut is_orphan = |item: &Item<'_>, dialog| {
            let is_namesake = name_of(item.owner) == name_of(seat.member());
            let Some(link) = seat.link() else { return is_namesake };
            match outlooks.entry(item.pool.to_owned()).or_insert_with(|| link.outlook(item.pool)) {
                Some(outlook) if outlook.spoken_for.contains_key(item.owner) => {
                    result
                        .counted_elsewhere
                        .extend((outlook.spoken_for.get(item.owner) == Some(&true)).then_some(dialog));
                    false
                }
                outlook => is_namesake || link.is_usable() && outlook.as_ref().is_some_and(|it| it.is_complete),
            }
        };
        let items = survivors.iter().flat_map(|survivor| read(survivor.receipt).map(move |item| (item, survivor)));
        let items = items.filter(|(item, survivor)| item.owner != seat.member() && is_orphan(item, survivor.dialog));
        let mut orphans = Vec::from_iter(items);
        // The newest call is preempted first, and the ledger knows that from the order of entry.
        orphans.sort_by_key(|(item, _)| (item.pool, item.id));
        for of_pool in orphans.chunk_by(|(one, _), (other, _)| one.pool == other.pool) {
            let batches =
                of_pool.chunks(BATCH).map(|batch| self.transact(host, now, b"", |books| books.restore(batch)));
            let restored = Vec::from_iter(batches.flatten().flatten());
            restored.iter().for_each(|_| host.count(Event::PoolRestored as usize));
            if let Some((item, _)) = of_pool.first().filter(|_| !restored.is_empty()) {
                let line = Line::new("restore", false).text("pool", item.pool).word("calls", Some(restored.len()));
                line.write(host, Level::Notice);
            }
            result.restored.extend(restored);
        }
        result
    }
}

impl Books<'_> {
    /// The calls are of one pool. Gives the dialogs that are new to it.
    fn restore(&mut self, orphans: &[(Item, &Survivor)]) -> Vec<u64> {
        let (mut dialogs, mut claims) = (Vec::new(), BTreeMap::<_, Claim>::new());
        for (item, survivor) in orphans {
            if survivor.dialog == 0 || !self.ledger.calls_of(item.pool, survivor.dialog).is_empty() {
                continue;
            }
            match self.enter_survivor(item, survivor) {
                Ok(None) => {}
                Ok(Some(id)) => {
                    let claim = claims.entry((item.owner, item.class)).or_insert_with(|| item.claim(0, Vec::new()));
                    claim.units += u64::from(item.units);
                    claim.calls.push(id);
                }
                Err(error) => {
                    self.aftermath.errors.push(error);
                    break;
                }
            }
            dialogs.push(survivor.dialog);
        }
        if let (Some(link), Some((Item { pool, .. }, _))) = (self.link, orphans.first()) {
            for claim in claims.into_values() {
                let units = claim.units;
                self.aftermath.errors.extend(link.notify(pool, &Notice::Inherited(claim)).err());
                link.change_share(pool, |share| {
                    (share.held, share.held_elsewhere) =
                        (share.held + units, share.held_elsewhere.saturating_sub(units));
                });
            }
        }
        dialogs
    }

    /// Gives the call's number, unless it has joined a call that is there, as a spiral's second dialog does.
    fn enter_survivor(&mut self, item: &Item, survivor: &Survivor) -> Result<Option<u64>, crate::Error> {
        let key = Key::of_survivor(item.owner, item.id);
        let (pool, holder) = (item.pool, Holder { dialog: survivor.dialog, transaction: 0 });
        let known = self.ledger.kept(pool, item.id);
        if known.as_ref().is_some_and(|kept| kept.entry.key == key) {
            self.ledger.join(pool, item.id, item.class, holder, MOST_COPIES)?;
            self.rank_anew(pool, item.id);
            return Ok(None);
        }
        self.ledger.skip_ids(item.id);
        self.link.inspect(|link| link.skip_ids(item.id));
        let keeps_number = known.is_none() && (self.link.is_none() || item.id >= LOWEST_ID);
        let call = Call { id: if keeps_number { item.id } else { self.next_id() }, units: item.units, since: self.now };
        self.ledger.insert(pool, item.class, Entry { call, key, standing: Standing::Active }, holder)?;
        self.ledger.set_call_id(pool, call.id, brief_call_id(survivor.call_id));
        self.ledger.forget_keys(survivor.dialog);
        Ok(Some(call.id))
    }
}
