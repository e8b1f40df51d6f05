//! One filter configuration: what becomes of a request, on any of Envoy's threads.

use std::borrow::Cow;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rph_core::message::{Head, apply_edits, write_reply};
use rph_core::{Fact, Request};
use rph_enforcer::{CompiledPolicy, Enforcer, Error, Host, Limitation, Memory, RefusalTags, SignatureSettings, now};

/// Microseconds after a refusal: twice RFC 3261's timer H.
const LATEST_ACK: u64 = 64_000_000;

pub struct Gate {
    /// It never runs: it is there to make siblings.
    template: Mutex<Enforcer>,
    /// At most one for each thread.
    idle: Mutex<Vec<Enforcer>>,
    is_dry_run: AtomicBool,
    tags: RefusalTags,
    hasher: RandomState,
    /// Refused re-INVITEs, whose ACKs carry no tag of ours. A newer one may take an older one's place.
    refused: Box<[AtomicU64]>,
    /// Later, no ACK can be for a refusal, so none needs to be read.
    awaits_acks_until: AtomicU64,
}

/// Who is at the other end.
#[derive(Default)]
pub struct Peer {
    pub address: Option<IpAddr>,
    /// The names in its certificate.
    pub names: Vec<Fact>,
    pub is_datagram: bool,
}

pub enum Verdict<'a> {
    Forward(Cow<'a, [u8]>),
    Refuse(Vec<u8>),
    Drop,
}

/// A filter sees neither where Envoy sends a request, nor when a call ends, nor how busy the next hop is.
pub fn enforceable(policy: CompiledPolicy) -> Result<CompiledPolicy, Error> {
    let advice =
        "Envoy knows neither a request's next hop nor when a call ends; leave that rule to Kamailio or OpenSIPS";
    Limitation::new(Request::COUNTS_CALLS | Request::APPLIES_EGRESS, advice).check(&policy)?;
    let advice = "Envoy cannot see the load of the servers behind it; give a `rate` and no `max-delay`";
    Limitation::new(Request::MEASURES_BACKLOG, advice).check(&policy).map(|()| policy)
}

impl Gate {
    /// `host` only logs.
    pub fn new(host: &dyn Host, policy: CompiledPolicy, signatures: SignatureSettings) -> Result<Self, Error> {
        let mut first = Enforcer::with_policy(policy, Memory::PRIVATE)?;
        first.use_signatures(host, signatures)?;
        let refused = (0..4096).map(|_| AtomicU64::new(0)).collect();
        Ok(Self {
            is_dry_run: first.is_dry_run().into(),
            template: first.sibling().into(),
            idle: vec![first].into(),
            tags: RefusalTags::default(),
            hasher: RandomState::new(),
            refused,
            awaits_acks_until: AtomicU64::new(0),
        })
    }

    pub fn counter_names(&self) -> Vec<String> {
        lock(&self.template).counters().names().to_vec()
    }

    pub fn is_dry_run(&self) -> bool {
        self.is_dry_run.load(Relaxed)
    }

    /// Makes it the policy of each later request. No lock that a request takes is held meanwhile.
    pub fn replace_policy(&self, host: &dyn Host, policy: CompiledPolicy) {
        let mut next = self.sibling();
        if next.replace_policy(host, policy).is_ok() {
            self.is_dry_run.store(next.is_dry_run(), Relaxed);
            std::mem::swap(&mut *lock(&self.template), &mut next);
            // An enforcer that is seldom needed would keep the old policy in memory.
            let stale = std::mem::take(&mut *lock(&self.idle));
            drop((stale, next));
        }
    }

    pub fn report_bad_policy(&self, host: &dyn Host, cause: &Error) {
        self.sibling().report_bad_policy(host, cause);
    }

    fn sibling(&self) -> Enforcer {
        lock(&self.template).sibling()
    }

    /// `message` is a request, or only its head.
    pub fn decide<'a>(&self, host: &dyn Host, peer: &Peer, message: &'a [u8]) -> Verdict<'a> {
        if message.starts_with(b"ACK ")
            && now() < self.awaits_acks_until.load(Relaxed)
            && self.acknowledges_refusal(&Head::new(message))
        {
            return Verdict::Drop;
        }
        let hints = Request::NO_CHALLENGE | if peer.is_datagram { Request::DATAGRAM } else { 0 };
        let request = Request { message, source: peer.address, user: None, hints, facts: &peer.names };
        let idle = lock(&self.idle).pop();
        let mut enforcer = idle.unwrap_or_else(|| self.sibling());
        let decision = enforcer.enforce(host, &request, None);
        lock(&self.idle).push(enforcer);

        let Some(reply) = decision.reply else {
            let edited =
                || apply_edits(message, &decision.edits).map_or(Verdict::Drop, |it| Verdict::Forward(it.into()));
            return if decision.edits.is_empty() { Verdict::Forward(message.into()) } else { edited() };
        };
        let head = Head::new(message);
        if head.method().is_none() || head.values("Via").next().is_none() {
            return Verdict::Drop;
        }
        if head.method() == Some(b"INVITE") && head.tag("To").is_some() {
            let (slot, key) = self.slot(&head);
            slot.inspect(|slot| slot.store(key, Relaxed));
        }
        self.awaits_acks_until.fetch_max(now() + LATEST_ACK, Relaxed);
        Verdict::Refuse(write_reply(&head, &reply, &self.tags.tag_for(&head)))
    }

    fn acknowledges_refusal(&self, ack: &Head) -> bool {
        self.tags.is_own(ack) || matches!(self.slot(ack), (Some(slot), key) if slot.load(Relaxed) == key)
    }

    fn slot(&self, head: &Head) -> (Option<&AtomicU64>, u64) {
        // RFC 2543's phones send no branch.
        let number = head.values("CSeq").next().and_then(|cseq| cseq.split(u8::is_ascii_whitespace).next());
        let key = self.hasher.hash_one((head.values("Call-ID").next(), number, head.branch()));
        (self.refused.get(key as usize % self.refused.len()), key)
    }
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
