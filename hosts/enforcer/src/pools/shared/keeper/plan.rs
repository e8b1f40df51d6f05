//! Asks the component about the whole pool. What takes units is only drafted: it enters the ledger
//! once the store has taken the offer.

use rph_core::{Call, Fate, Group, SharedCalls, Step};

use super::draft::{Draft, Place};
use crate::pools::questions::{self, Calls, Verdict};
use crate::pools::shared::part::{Errand, LISTED_UNITS, Listed, Part, Preemption};
use crate::pools::shared::requests::Request;
use crate::pools::shared::{Condition, Link};
use crate::pools::steps::Books;
use crate::pools::{Order, Standing};

/// Microseconds for which a free unit is left to another server's waiter. That server's policy may
/// see no room for it.
const COURTESY: u64 = 1_000_000;

/// What waits for the store's consent.
#[derive(Default)]
pub(super) struct Moves {
    pub admissions: Vec<Admission>,
    pub dequeued: Option<Step>,
    /// A refusal rests on a snapshot from before its call came.
    pub needs_snapshot: bool,
    /// Some calls have their answers already.
    pub has_answered: bool,
}

pub(super) struct Admission {
    pub request: Request,
    verdict: Verdict,
    /// This server's victims, each with the class that it had.
    victims: Vec<(u64, String)>,
}

/// When a pool's queues must be looked at, and since when other servers' waiters could have started.
#[derive(Default)]
pub(super) struct Queues {
    pub wake_at: Option<u64>,
    given_way: Vec<(u64, u64)>,
}

pub(super) struct Planner<'a, 'b, 'c> {
    pub books: &'a mut Books<'b>,
    pub draft: &'a mut Draft<'c>,
    pub link: &'a Link,
    pub pool: &'a str,
    pub me: &'a str,
    pub store_time: u64,
    pub moves: Moves,
}

impl Planner<'_, '_, '_> {
    /// Times out this server's waiters, and drafts the start of one. `is_alone`: the policy has no such pool.
    pub(super) fn serve_queues(&mut self, queues: &mut Queues, is_alone: bool) {
        let (now, earlier) = (self.books.now, std::mem::take(queues).given_way);
        let mut passed_over = Vec::new();
        while self.books.ledger.has_waiters(self.pool) && !self.books.settings.dry_run {
            let own = self.books.ledger.groups(self.pool, 0);
            let oldest = own.iter().filter_map(|group| Some(group.first_waiter?.id)).min();
            let is_own = |id| self.books.ledger.kept(self.pool, id).is_some();
            let SharedCalls { mut groups, stranded, .. } = self.draft.calls(own.clone(), 0, is_own);
            groups.extend(stranded.into_iter().map(|group| Group { first_waiter: None, ..group }));
            groups.iter_mut().for_each(|group| _ = group.first_waiter.take_if(|call| passed_over.contains(&call.id)));
            let calls = Calls::Own(if is_alone { own } else { groups });
            let progress = questions::advance(self.books.engine, self.pool, &calls, now);
            let (step, is_failure) = match progress {
                Ok(progress) => {
                    queues.wake_at = progress.wake_at;
                    (progress.step, false)
                }
                Err(fault) => (oldest.map(|id| self.books.fall_back(id, fault.into())), true),
            };
            let Some(step) = step else { return };
            match (self.books.ledger.kept(self.pool, step.id), step.fate) {
                (Some(kept), Fate::Start) if !is_failure => {
                    self.draft.own.remove_waiter(step.id);
                    self.draft.own.add_active(&kept.class, Listed(step.id, kept.entry.call.units));
                    (self.draft.offer.condition, self.moves.dequeued) = (Condition::Unchanged, Some(step));
                    return;
                }
                (Some(_), _) => {
                    let entered = self.books.enter(self.pool, &step);
                    self.read_own_part();
                    if entered.is_none() || is_failure {
                        return queues.wake_at = Some(now);
                    }
                }
                (None, Fate::Start) => {
                    let since = earlier.iter().find(|(id, _)| *id == step.id).map_or(now, |(_, since)| *since);
                    queues.given_way.push((step.id, since));
                    if now < since + COURTESY {
                        return queues.wake_at = Some(since + COURTESY);
                    }
                    passed_over.push(step.id);
                }
                (None, _) => passed_over.push(step.id),
            }
        }
    }

    /// Drafts all calls that simply fit, or one that preempts or waits. The requests up to the ticket
    /// `fresh_through` came before the snapshot, and may be refused on it.
    pub(super) fn admit(&mut self, requests: Vec<Request>, fresh_through: u64) {
        for request in requests {
            if let Some(order) = self.books.admit_copy(self.pool, &request.arrival) {
                self.answer_now(&request, &[order]);
                continue;
            }
            let call = Call { id: self.books.next_id(), units: request.arrival.units, since: request.since };
            if let Some(verdict) = self.fit(&request, call) {
                self.draft.own.add_active(&verdict.class, Listed(call.id, call.units));
                self.moves.admissions.push(Admission { request, verdict, victims: Vec::new() });
            } else if self.moves.admissions.is_empty() {
                self.decide(request, call, fresh_through);
                if !self.moves.admissions.is_empty() {
                    return;
                }
            }
        }
    }

    /// The verdict for a call that fits. It also finds how many units the others may take meanwhile,
    /// so that servers do not get in each other's way until the pool is nearly full.
    fn fit(&mut self, request: &Request, call: Call) -> Option<Verdict> {
        let free = u64::from(self.draft.own.capacity).saturating_sub(self.draft.held());
        let free = if self.draft.has_waiters() { 0 } else { free };
        let most = if let Condition::Within(units) = self.draft.offer.condition { units } else { u64::MAX };
        let mut margins = vec![most.min(free / 2), most.min(free / 16), 0];
        margins.dedup();
        margins.into_iter().find_map(|margin| {
            let calls = self.draft.totals(margin);
            let admission = self.books.engine.admit_shared(self.pool, &request.arrival.values, call, &calls).ok()??;
            let [own] = <[Step; 1]>::try_from(admission.steps).ok()?;
            (own.id == call.id && own.fate == Fate::Start && own.reply.is_none()).then(|| {
                self.draft.offer.condition = Condition::Within(margin);
                Verdict { call, class: admission.class, others: Vec::new(), own }
            })
        })
    }

    fn decide(&mut self, request: Request, call: Call, fresh_through: u64) {
        let (ledger, draft, pool) = (&*self.books.ledger, &mut *self.draft, self.pool);
        let is_own = |id| id == call.id || ledger.kept(pool, id).is_some();
        let listing = |units| Calls::Shared(draft.calls(ledger.groups(pool, units), units, is_own));
        // The worker meets the same fault or unknown pool, and deals with it.
        let Ok(Some(verdict)) = questions::admit(self.books.engine, pool, &request.arrival, call, listing) else {
            return self.answer_now(&request, &[]);
        };
        let (listed, mut victims) = (Listed(call.id, call.units), Vec::new());
        match verdict.own.fate {
            _ if self.books.settings.dry_run => self.draft.own.add_active(&verdict.class, listed),
            Fate::Refuse if request.ticket > fresh_through => return self.moves.needs_snapshot = true,
            Fate::Refuse => {
                let orders = self.books.settle(pool, &request.arrival, verdict);
                return self.answer_now(&request, &orders);
            }
            fate => {
                victims = self.make_room(&request, &verdict);
                match fate {
                    Fate::Wait => self.draft.own.add_waiter(&verdict.class, listed),
                    _ => self.draft.own.add_active(&verdict.class, listed),
                }
            }
        }
        self.draft.offer.condition = Condition::Unchanged;
        self.moves.admissions.push(Admission { request, verdict, victims });
    }

    /// Drafts the steps for other calls. Gives those that are this server's.
    fn make_room(&mut self, request: &Request, verdict: &Verdict) -> Vec<(u64, String)> {
        let (mut own, mut elsewhere) = (Vec::new(), Vec::<(Place, u32)>::new());
        let mut names = (1..).map(|count| format!("{}-{}-{count}", self.me, verdict.call.id));
        for step in &verdict.others {
            if let Some(kept) = self.books.ledger.kept(self.pool, step.id) {
                match kept.entry.standing {
                    Standing::Active => {
                        self.draft.own.remove_active(&kept.class, kept.entry.call.units.into(), &[step.id])
                    }
                    Standing::Waiting => self.draft.own.remove_waiter(step.id),
                }
                own.push((step.id, kept.class));
            } else if step.fate == Fate::Preempt {
                let Some((place, mut units)) = self.draft.find_active(step.id) else { continue };
                // Its server then chooses all victims of the class: an unlisted large call may spare the others.
                if place.call.is_none() {
                    let is_of_class = |(it, _): &mut (Place, u32)| it.other == place.other && it.class == place.class;
                    units += elsewhere.extract_if(.., is_of_class).map(|(_, units)| units).sum::<u32>();
                }
                elsewhere.push((place, units));
            } else if let (Some((other, call)), Some(reply)) = (self.draft.find_shown(step.id), &step.reply) {
                let (reason, status, phrase) = (step.reason.clone(), reply.status, reply.phrase.clone());
                let errand = Errand::Displace { call, reason, status, phrase };
                self.draft.send(other, names.next().unwrap_or_default(), &errand);
            }
        }
        for ((Place { other, class, call }, units), name) in elsewhere.into_iter().zip(names) {
            let for_values = request.arrival.values.to_string();
            let for_call_id = String::from_utf8_lossy(&request.arrival.call_id).into_owned();
            let order = Preemption { call, class, units, for_values, for_call_id, sent: self.store_time };
            self.draft.send(other, name, &Errand::Preempt(order));
        }
        own
    }

    fn answer_now(&mut self, request: &Request, orders: &[Order]) {
        answer(self.books, self.link, request.ticket, orders, false);
        self.moves.has_answered = true;
    }

    fn read_own_part(&mut self) {
        self.draft.own.classes = Part::of(0, self.books.ledger.groups(self.pool, LISTED_UNITS)).classes;
    }
}

impl Moves {
    pub(super) fn is_empty(&self) -> bool {
        self.admissions.is_empty() && self.dequeued.is_none()
    }

    /// Enters them in the ledger, but for what workers have done to their calls during the exchange.
    pub(super) fn commit(self, books: &mut Books, link: &Link, pool: &str, holds_answers: bool) {
        let is_waiting =
            |step: &Step| books.ledger.kept(pool, step.id).is_some_and(|it| it.entry.standing == Standing::Waiting);
        if let Some(step) = self.dequeued.filter(is_waiting) {
            books.enter(pool, &step);
        }
        for Admission { request, verdict, victims } in self.admissions {
            // A spiral may have made an emergency call of a victim. The call is then decided anew.
            let has_changed =
                |(id, class): &(u64, String)| books.ledger.kept(pool, *id).is_some_and(|it| it.class != *class);
            if link.requests.with(|requests| requests.is_open(request.ticket)) && !victims.iter().any(has_changed) {
                let copy = books.admit_copy(pool, &request.arrival).map(|order| vec![order]);
                let orders = copy.unwrap_or_else(|| books.settle(pool, &request.arrival, verdict));
                answer(books, link, request.ticket, &orders, holds_answers);
            }
        }
    }
}

fn answer(books: &mut Books, link: &Link, ticket: u64, orders: &[Order], is_held: bool) {
    books.aftermath.errors.extend(link.requests.with(|requests| requests.answer(ticket, orders, is_held)).err());
}
