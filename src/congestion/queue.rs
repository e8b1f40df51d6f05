//! Priority queueing (§4.5.2).

use std::cmp::Reverse;

use super::{Class, State, step};
use crate::ordering::Value;
use crate::policy::pool::Limits;
use crate::{Call, Fate, Progress, Reply, Step};

/// The queue in which a class waits.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Queue {
    /// Its highest value, which names it and gives it its rank.
    top: Option<Value>,
    rank: u32,
    limits: Limits,
}

impl State<'_> {
    fn queue(&self, class: &Class) -> Queue {
        let shared = class.value.and_then(|value| self.pool.queues.iter().find(|q| q.values.contains(&value)));
        let top = shared.map_or(class.value, |queue| queue.values.first().copied());
        Queue { top, rank: self.policy.ordering.rank(top), limits: shared.map_or(self.pool.limits, |q| q.limits) }
    }

    /// Whether a waiter comes before a newcomer to whom `room` units are open. One that is shut out
    /// of a reserve does not keep the newcomer from it.
    pub(super) fn has_waiter_ahead(&self, class: &Class, units: u32, room: i64) -> bool {
        let rank = self.queue(class).rank;
        let mut waiting = self.groups.iter().filter(|(_, group)| group.waiting > 0);
        waiting.any(|(other, _)| self.queue(other).rank >= rank && self.room(other.rank, units) >= room)
    }

    pub(super) fn enqueue(&self, class: &Class, call: Call) -> Vec<Step> {
        let queue = self.queue(class);
        let waiting = |only: Option<Queue>| -> u64 {
            let groups = self.groups.iter().filter(|(other, _)| only.is_none_or(|queue| self.queue(other) == queue));
            groups.map(|(_, group)| u64::from(group.waiting)).sum()
        };
        if waiting(Some(queue)) >= queue.limits.depth.into() {
            return vec![self.refuse(call, "queue-full")];
        }
        let mut steps = Vec::new();
        if self.pool.total_depth.is_some_and(|most| waiting(None) >= most.into()) {
            let last = self.groups.iter().filter_map(|(other, group)| Some((other.rank, group.last_waiter?)));
            match last.min_by_key(|(rank, call)| (*rank, Reverse(call.id))) {
                Some((rank, lowest)) if rank < class.rank => steps.push(time_out(lowest, "displaced")),
                _ => return vec![self.refuse(call, "queue-full")],
            }
        }
        let queued = step(call, Fate::Wait, "queued", Some(Reply::new(182, "Queued")));
        steps.push(Step { repeat_after: Some(self.pool.repeat_182), ..queued });
        steps
    }

    pub(super) fn advance(&self, now: u64) -> Progress {
        let firsts =
            self.groups.iter().filter_map(|(class, group)| Some((self.queue(class), class, group.first_waiter?)));
        let mut firsts = Vec::from_iter(firsts);
        firsts.sort_by_key(|(queue, _, call)| (Reverse(queue.rank), call.id));
        let deadline = |queue: &Queue, call: &Call| call.since.saturating_add(queue.limits.max_wait);
        // The units open to a waiter that needs more are kept for it, or it could wait forever.
        let mut kept = 0;
        let step = firsts.iter().find_map(|(queue, class, call)| {
            let room = self.room(class.rank, call.units);
            if deadline(queue, call) <= now {
                Some(time_out(*call, "waited-too-long"))
            } else if !self.could_ever_fit(class, *call) {
                Some(self.refuse(*call, "call-too-large"))
            } else if room > kept && room >= call.units.into() {
                Some(step(*call, Fate::Start, "dequeued", None))
            } else {
                kept = kept.max(room);
                None
            }
        });
        let wake_at = firsts.iter().map(|(queue, _, call)| deadline(queue, call)).min();
        Progress { wake_at: wake_at.filter(|_| step.is_none()), step }
    }
}

fn time_out(call: Call, reason: &str) -> Step {
    step(call, Fate::Refuse, reason, Some(Reply::new(408, "Request Timeout")))
}
