//! Who gets the line when there are not enough (§4.5), over occupancy that the host passes in.

mod preempt;
mod queue;
mod regulate;
mod room;
mod shed;

pub(crate) use preempt::generalize_reason;

use crate::ordering::Value;
use crate::policy::PoolKind;
use crate::policy::pool::Pool;
use crate::registry::Algorithm;
use crate::{Admission, Call, Fate, Group, Policy, Progress, Reply, Share, SharedCalls, Step};

impl Policy {
    /// Decides on a call with the `values` of its decision. None: there is no such pool.
    pub fn admit(&self, pool: &str, values: &str, call: Call, groups: &[Group]) -> Option<Admission> {
        Some(State::new(self, pool, groups)?.admission(values, call))
    }

    /// As [`Self::admit`], for a pool that several servers share.
    pub fn admit_shared(&self, pool: &str, values: &str, call: Call, calls: &SharedCalls) -> Option<Admission> {
        let mut state = State { is_shared: true, share: calls.share, ..State::new(self, pool, &calls.groups)? };
        for group in &calls.stranded {
            state.groups.push((Class { stranded: true, ..state.class(&group.class) }, group));
        }
        Some(state.admission(values, call))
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
        self.advance_shared(pool, groups, None, now)
    }

    /// As [`Self::advance`], for a pool that several servers share.
    pub fn advance_shared(&self, pool: &str, groups: &[Group], share: Option<Share>, now: u64) -> Progress {
        if let Some(state) = State::new(self, pool, groups) {
            return State { share, ..state }.advance(now);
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
    is_shared: bool,
    share: Option<Share>,
}

/// What a call's values mean in one pool.
#[derive(Clone, Copy)]
struct Class {
    /// The selected value, whose algorithm applies (§8.1).
    value: Option<Value>,
    rank: u32,
    /// Any of its values can protect a call, also one that is not selected.
    protected: bool,
    /// Its server cannot be reached.
    stranded: bool,
}

impl<'a> State<'a> {
    fn new(policy: &'a Policy, name: &str, groups: &'a [Group]) -> Option<Self> {
        let mut state = Self { policy, pool: policy.pool(name)?, groups: Vec::new(), is_shared: false, share: None };
        state.groups = groups.iter().map(|group| (state.class(&group.class), group)).collect();
        Some(state)
    }

    fn class(&self, values: &str) -> Class {
        let (mut value, mut protected) = (None, false);
        for found in self.policy.ordering.find_all(values.as_bytes()) {
            value = Some(found.min(value.unwrap_or(found)));
            protected |= self.pool.protected.contains(&found);
        }
        Class { value, rank: self.policy.ordering.rank(value), protected, stranded: false }
    }

    fn admission(&self, values: &str, call: Call) -> Admission {
        let mut understood = Vec::from_iter(self.policy.ordering.find_all(values.as_bytes()));
        understood.sort_unstable();
        let class = self.policy.ordering.join(understood);
        Admission { steps: self.admit(&self.class(&class), call), class }
    }

    fn admit(&self, class: &Class, call: Call) -> Vec<Step> {
        if !self.could_ever_fit(class, call) {
            return vec![self.refuse(call, "call-too-large")];
        }
        let room = self.room(class.rank, call.units);
        let behind_waiter = self.has_waiter_ahead(class, call.units, room);
        // An outage can leave an excess in a shared pool. No call is ended for that.
        let room = if self.is_shared { room.max(0) } else { room };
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
