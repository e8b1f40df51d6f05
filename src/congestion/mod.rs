//! Who gets the line when there are not enough (§4.5), over occupancy that the host passes in.

mod preempt;
mod queue;
mod shed;

pub(crate) use preempt::generalize_reason;

use crate::ordering::Value;
use crate::policy::PoolKind;
use crate::policy::pool::Pool;
use crate::registry::Algorithm;
use crate::{Admission, Call, Fate, Group, Policy, Progress, Reply, Step};

impl Policy {
    /// Decides on a call with the `values` of its decision. None: there is no such pool.
    pub fn admit(&self, pool: &str, values: &str, call: Call, groups: &[Group]) -> Option<Admission> {
        let state = State::new(self, pool, groups)?;
        let mut understood = Vec::from_iter(self.ordering.find_all(values.as_bytes()));
        understood.sort_unstable();
        let class = self.ordering.join(understood);
        let steps = state.admit(&state.class(&class), call);
        Some(Admission { class, steps })
    }

    /// Whether a pool lets a call with some values end one with others.
    pub(crate) fn may_preempt(&self, pool: &str, newcomer: &str, victim: &str) -> bool {
        State::new(self, pool, &[]).is_some_and(|state| {
            let newcomer = state.class(newcomer);
            self.ordering.algorithm(newcomer.value) == Some(Algorithm::Preemption)
                && state.may_preempt(&newcomer, &state.class(victim))
        })
    }

    /// Says which waiter starts or gives up next.
    pub fn advance(&self, pool: &str, groups: &[Group], now: u64) -> Progress {
        if let Some(state) = State::new(self, pool, groups) {
            return state.advance(now);
        }
        // A reload has removed the pool, and its limit with it.
        let first = groups.iter().filter_map(|group| group.first_waiter).min_by_key(|call| call.id);
        Progress { step: first.map(|call| step(call, Fate::Start, "dequeued", None)), wake_at: None }
    }
}

/// A pool with its calls, ranked by the present policy.
struct State<'a> {
    policy: &'a Policy,
    pool: &'a Pool,
    groups: Vec<(Class, &'a Group)>,
}

/// What a call's values mean in one pool.
#[derive(Clone, Copy)]
struct Class {
    /// The selected value, whose algorithm applies (§8.1).
    value: Option<Value>,
    rank: u32,
    /// Any of its values can protect a call, also one that is not selected.
    protected: bool,
}

impl<'a> State<'a> {
    fn new(policy: &'a Policy, name: &str, groups: &'a [Group]) -> Option<Self> {
        let mut state = Self { policy, pool: policy.pool(name)?, groups: Vec::new() };
        state.groups = groups.iter().map(|group| (state.class(&group.class), group)).collect();
        Some(state)
    }

    fn class(&self, values: &str) -> Class {
        let (mut value, mut protected) = (None, false);
        for found in self.policy.ordering.find_all(values.as_bytes()) {
            value = Some(found.min(value.unwrap_or(found)));
            protected |= self.pool.protected.contains(&found);
        }
        Class { value, rank: self.policy.ordering.rank(value), protected }
    }

    fn admit(&self, class: &Class, call: Call) -> Vec<Step> {
        if !self.could_ever_fit(class, call) {
            return vec![self.refuse(call, "call-too-large")];
        }
        let room = self.room(class.rank);
        let behind_waiter = self.has_waiter_ahead(class, room);
        // Free units are the waiters' first.
        let usable = if behind_waiter { room.min(0) } else { room };
        let Ok(missing @ 1..) = u64::try_from(i64::from(call.units) - usable) else {
            return vec![step(call, Fate::Start, "admitted", None)];
        };
        match self.policy.ordering.algorithm(class.value) {
            Some(Algorithm::Preemption) => self.preempt(class, call, missing),
            Some(Algorithm::Queue) => self.enqueue(class, call),
            None if self.pool.queue_ordinary => self.enqueue(class, call),
            None => vec![self.refuse(call, "pool-full")],
        }
    }

    fn could_ever_fit(&self, class: &Class, call: Call) -> bool {
        call.units <= self.pool.capacity.saturating_sub(self.pool.reserved_above(class.rank))
    }

    /// The units that a call of this rank may take. Negative if the pool has shrunk.
    ///
    /// The calls below a reserve together hold no more than the units outside it.
    fn room(&self, rank: u32) -> i64 {
        let ceilings = self.pool.reserves.iter().map(|reserve| reserve.rank).filter(|ceiling| *ceiling > rank);
        let room_below = |ceiling: u32| {
            let below = self.groups.iter().filter(|(class, _)| class.rank < ceiling);
            let held = below.fold(0u64, |sum, (_, group)| sum.saturating_add(group.held));
            let share = self.pool.capacity.saturating_sub(self.pool.reserved_above(ceiling - 1));
            i64::from(share) - held.min(1 << 62) as i64
        };
        ceilings.map(room_below).fold(room_below(u32::MAX), i64::min)
    }

    /// §4.6.5 and §4.6.6.
    fn refuse(&self, call: Call, reason: &str) -> Step {
        step(call, Fate::Refuse, reason, Some(self.busy()))
    }

    fn busy(&self) -> Reply {
        match self.pool.kind {
            PoolKind::Trunk => {
                Reply::new(488, "Not Acceptable Here").with("Warning", "370 rph \"Insufficient Bandwidth\"")
            }
            PoolKind::Lines => Reply::new(486, "Busy Here"),
            PoolKind::Signalling => Reply::new(503, "Service Unavailable"),
        }
    }
}

fn step(call: Call, fate: Fate, reason: &str, reply: Option<Reply>) -> Step {
    Step { id: call.id, fate, reason: reason.to_owned(), reply, repeat_after: None }
}
