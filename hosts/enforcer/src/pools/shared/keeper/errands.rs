//! Runs the errands that other servers send.

use rph_core::{Call, Fate, Group, Reply, Share, SharedCalls, Step};

use crate::decide::check_reply;
use crate::pools::questions::{self, Calls};
use crate::pools::shared::Letter;
use crate::pools::shared::part::{Errand, Preemption};
use crate::pools::steps::{Books, step};
use crate::pools::{Arrival, Holder, Key, Standing};
use crate::{Enforcer, Host};

/// Microseconds after which a preemption would end a call for nothing: the newcomer has long gone on.
const STALE: u64 = 5_000_000;
/// Microseconds for which the host may take to send a victim's BYEs.
const FINISHING: u64 = 1_000_000;

/// This server's letters in one pool.
#[derive(Default)]
pub(super) struct Inbox {
    /// All have been obeyed, and stay until the store has removed them.
    pub letters: Vec<Letter>,
    /// A victim's dialog, its letter, and until when it is waited for.
    finishing: Vec<(u64, String, u64)>,
}

impl Inbox {
    /// `times` are this machine's and the store's.
    pub(super) fn obey(
        &mut self,
        enforcer: &mut Enforcer,
        host: &dyn Host,
        pool: &str,
        letters: Vec<Letter>,
        (now, store_time): (u64, u64),
    ) {
        let unread = letters.iter().filter(|letter| !self.letters.contains(letter));
        let read = |letter: &Letter| Some((letter.name.clone(), serde_json::from_str(&letter.text).ok()?));
        let mut errands: Vec<(String, Errand)> = unread.filter_map(read).collect();
        // Or the newest calls would be taken for those that the part did not list.
        errands.sort_by_key(|(_, errand)| matches!(errand, Errand::Preempt(Preemption { call: None, .. })));
        for (name, errand) in errands {
            match errand {
                Errand::Preempt(order) if store_time.saturating_sub(order.sent) > STALE => {}
                Errand::Preempt(order) => {
                    let newcomer = order.for_call_id.as_bytes();
                    let dialogs = enforcer.transact(host, now, newcomer, |books| preempt(books, pool, &order));
                    self.finishing.extend(dialogs.into_iter().flatten().map(|it| (it, name.clone(), now + FINISHING)));
                }
                Errand::Displace { call, reason, status, phrase } => {
                    let reply = Some(Reply::new(status, &phrase)).filter(|it| status >= 400 && check_reply(it).is_ok());
                    let refusal = step(call, Fate::Refuse, &rph_core::text::brief(reason), reply);
                    enforcer.transact(host, now, b"", |books| displace(books, pool, &refusal));
                }
                Errand::Release { owner, call, .. } => {
                    let inherited = (owner != enforcer.seat.member()).then(|| Key::of_survivor(&owner, call));
                    enforcer.transact(host, now, b"", |books| release(books, pool, call, inherited));
                }
            }
        }
        self.letters = letters;
    }

    pub(super) fn note_finished(&mut self, dialog: u64) {
        self.finishing.retain(|(victim, ..)| *victim != dialog);
    }

    pub(super) fn finishing(&mut self, now: u64) -> Vec<String> {
        self.finishing.retain(|(.., until)| now < *until);
        self.finishing.iter().map(|(_, name, _)| name.clone()).collect()
    }
}

/// An heir may have another call under the number that it inherited.
fn release(books: &mut Books, pool: &str, call: u64, inherited: Option<Key>) {
    if inherited.is_none_or(|key| books.ledger.kept(pool, call).is_some_and(|kept| kept.entry.key == key)) {
        books.forget(pool, &[call]);
    }
}

fn displace(books: &mut Books, pool: &str, refusal: &Step) {
    let waits = books.ledger.kept(pool, refusal.id).is_some_and(|kept| kept.entry.standing == Standing::Waiting);
    if waits && refusal.reply.is_some() {
        books.enter(pool, refusal);
    }
}

/// This server's own policy has the last word on its calls. If that spares the one that was chosen,
/// it may choose another. Gives the victims' dialogs.
fn preempt(books: &mut Books, pool: &str, order: &Preemption) -> Vec<u64> {
    let chosen = match order.call.map(|id| books.ledger.kept(pool, id)) {
        _ if books.settings.dry_run => return Vec::new(),
        // It has ended by itself.
        Some(None) => return Vec::new(),
        Some(Some(kept)) => {
            let (class, call) = (kept.class, kept.entry.call);
            vec![Group { class, held: call.units.into(), newest_active: vec![call], ..Group::default() }]
        }
        None => {
            books.ledger.groups(pool, order.units.into()).into_iter().filter(|it| it.class == order.class).collect()
        }
    };
    let mut steps = victims(books, pool, order, chosen);
    if steps.is_empty() {
        let all = books.ledger.groups(pool, order.units.into());
        steps = victims(books, pool, order, all);
    }
    let orders = Vec::from_iter(steps.iter().flat_map(|step| books.enter(pool, step)).flatten());
    orders.iter().for_each(|order| books.post(pool, order));
    orders.iter().map(|order| order.holder.dialog).collect()
}

/// Asks as if these calls filled the pool.
fn victims(books: &mut Books, pool: &str, order: &Preemption, mut groups: Vec<Group>) -> Vec<Step> {
    groups.iter_mut().for_each(|group| (group.waiting, group.first_waiter, group.last_waiter) = (0, None, None));
    let share = Some(Share { held: groups.iter().map(|group| group.held).sum(), held_elsewhere: u64::MAX, servers: 1 });
    let (values, units, call_id) = (order.for_values.as_str().into(), order.units, b"".into());
    let arrival = Arrival { values, units, call_id, key: Key([0; 16]), holder: Holder::default(), can_wait: true };
    let listing = |_| Calls::Shared(SharedCalls { groups: groups.clone(), stranded: Vec::new(), share });
    match questions::admit(books.engine, pool, &arrival, Call { id: 0, units, since: books.now }, listing) {
        Ok(verdict) => verdict.into_iter().flat_map(|it| it.others).filter(|it| it.fate == Fate::Preempt).collect(),
        Err(fault) => {
            books.aftermath.errors.push(fault.into());
            Vec::new()
        }
    }
}
