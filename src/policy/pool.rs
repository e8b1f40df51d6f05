//! A pool's settings, as the policy holds them.

use super::PoolKind;
use crate::diagnostics::Span;
use crate::ordering::Value;

#[derive(Debug)]
pub(crate) struct Pool {
    pub name: String,
    pub capacity: u32,
    pub kind: PoolKind,
    pub protected: Vec<Value>,
    pub preempt_within_namespace: bool,
    pub cause: u32,
    pub reserves: Vec<Reserve>,
    /// The limits of a value that has a queue to itself.
    pub limits: Limits,
    pub queues: Vec<Queue>,
    pub total_depth: Option<u32>,
    pub queue_ordinary: bool,
    /// In microseconds.
    pub repeat_182: u64,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) struct Reserve {
    pub units: u32,
    pub at_least: Value,
    pub rank: u32,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    pub depth: u32,
    /// In microseconds.
    pub max_wait: u64,
}

#[derive(Debug)]
pub(crate) struct Queue {
    /// The highest first. Only values of queueing namespaces.
    pub values: Vec<Value>,
    pub limits: Limits,
    pub span: Span,
}

impl Pool {
    /// The units that calls of this rank may not take.
    pub(crate) fn reserved_above(&self, rank: u32) -> u32 {
        let above = self.reserves.iter().filter(|reserve| reserve.rank > rank);
        above.fold(0, |sum, reserve| sum.saturating_add(reserve.units))
    }
}
