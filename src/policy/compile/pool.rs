//! Checks a pool's settings against the ordering.

use super::{Compiler, word};
use crate::lexical::is_token;
use crate::ordering::Value;
use crate::policy::lenient::Field;
use crate::policy::pool::{Limits, Pool, Queue, Reserve};
use crate::policy::{PoolKind, file};
use crate::registry::Algorithm;
use crate::text::brief;

const SECOND: u64 = 1_000_000;

impl Compiler {
    pub(super) fn pool(&mut self, name: &Field<String>, table: &Field<file::Pool>) -> Option<Pool> {
        let (label, pool) = (name.value.as_ref()?, table.value.as_ref()?);
        if label.is_empty() || label.len() > 64 || !label.bytes().all(is_token) {
            let message = format!("`{}` cannot be a pool's name", brief(label));
            self.error("bad-token", name.span(), message, "use up to 64 letters, digits, `-` and `_`");
        }
        self.require(table, &pool.capacity, "capacity", "say how many units it has: `capacity = 24`");
        let kind = pool.kind.or_default();
        let cause = pool.cause.value.unwrap_or(if kind == PoolKind::Lines { 1 } else { 2 });
        if ![1, 2, 4].contains(&cause) {
            let help = "RFC 4411 §5.3 keeps 3 for the last hop: see `generic-preemption-reason`";
            self.error("out-of-range", pool.cause.span(), "`cause` is 1, 2 or 4".into(), help);
        }
        let limits = self.limits(&pool.depth, &pool.max_wait, Limits { depth: 32, max_wait: 30 * SECOND });
        let mut compiled = Pool {
            name: label.clone(),
            capacity: pool.capacity.or_default(),
            kind,
            protected: self.values(&pool.protect),
            preempt_within_namespace: pool.preempt_within_namespace.or_default(),
            cause,
            reserves: pool.reserve.items().filter_map(|(reserve, table)| self.reserve(reserve, table)).collect(),
            limits,
            queues: Vec::new(),
            total_depth: pool.total_depth.value,
            queue_ordinary: pool.queue_ordinary.or_default(),
            // RFC 3261 §13.3.1.1: a proxy may cancel a call that is silent for longer.
            repeat_182: self.seconds(&pool.repeat_182, "repeat-182", 60).unwrap_or(60 * SECOND),
            span: name.span(),
        };
        if pool.capacity.value.is_some_and(|capacity| compiled.reserved_above(0) > capacity) {
            let message = "the reserves add up to more than the `capacity`".into();
            self.error("out-of-range", pool.capacity.span(), message, "reserves are part of the capacity");
        }
        for (queue, table) in pool.queue.items() {
            let queue = self.queue(queue, table, &compiled);
            compiled.queues.push(queue);
        }
        Some(compiled)
    }

    fn reserve(&mut self, reserve: &file::Reserve, table: &Field<file::Reserve>) -> Option<Reserve> {
        self.require(table, &reserve.units, "units", "say how many: `units = 2`");
        self.require(table, &reserve.at_least, "at-least", "say for whom: `at-least = \"dsn.flash\"`");
        let units = self.positive(&reserve.units, "units");
        let at_least = self.value(&word(&reserve.at_least)?)?;
        Some(Reserve { units: units?, at_least, rank: self.ordering.rank(Some(at_least)), span: table.span() })
    }

    fn queue(&mut self, queue: &file::Queue, table: &Field<file::Queue>, pool: &Pool) -> Queue {
        self.require(table, &queue.values, "values", "say who waits in it: `values = [\"ets\"]`");
        let mut values = self.values(&queue.values);
        let waits = |value: Value| self.ordering.algorithm(Some(value)) == Some(Algorithm::Queue);
        values.retain(|value| waits(*value));
        let taken = values.iter().find(|value| pool.queues.iter().any(|other| other.values.contains(value)));
        // A queue is served at the rank of its highest value, so its lowest would overtake these.
        let ranks = self.ordering.rank(values.last().copied()) + 1..=self.ordering.rank(values.first().copied());
        let mut others = self.ordering.entries().iter().filter(|entry| !values.contains(&entry.value));
        let overtaken = others.find(|entry| waits(entry.value) && ranks.contains(&entry.rank));
        let error = match (taken, overtaken) {
            (Some(value), _) => {
                let message = format!("`{}` is in two queues", self.ordering.text(*value));
                Some(("repeated-value", message, "a value waits in one queue"))
            }
            (None, Some(entry)) => {
                let message = format!("this queue's lower values would overtake `{}`", entry.text);
                Some(("queue-skips-rank", message, "add that value: only neighbouring ranks share a queue"))
            }
            (None, None) => None,
        };
        if let Some((code, message, help)) = error {
            self.error(code, queue.values.span(), message, help);
        }
        Queue { values, limits: self.limits(&queue.depth, &queue.max_wait, pool.limits), span: table.span() }
    }

    fn limits(&mut self, depth: &Field<u32>, max_wait: &Field<f64>, default: Limits) -> Limits {
        Limits {
            depth: depth.value.unwrap_or(default.depth),
            max_wait: self.seconds(max_wait, "max-wait", 86_400).unwrap_or(default.max_wait),
        }
    }

    /// In microseconds.
    pub(super) fn seconds(&mut self, field: &Field<f64>, key: &str, most: u32) -> Option<u64> {
        let seconds = field.value?;
        if !(0.001..=f64::from(most)).contains(&seconds) {
            let help = format!("use seconds, from 0.001 to {most}");
            self.error("out-of-range", field.span(), format!("`{key}` is out of range"), &help);
        }
        Some(((seconds * 1000.0).round() as u64).saturating_mul(1000))
    }
}
