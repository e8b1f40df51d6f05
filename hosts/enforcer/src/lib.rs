//! What every server needs around the component, written once: reloads, the dry run, the log,
//! counters, the answer to a failure, overload shedding, quotas, signatures and the ledger of calls. It holds
//! no rule.
//!
//! An [`Enforcer`] serves one thread. Its forks and [siblings](Enforcer::sibling) share one policy,
//! one overload meter and one ledger.

mod bell;
mod compiled;
mod counters;
mod decide;
mod digest;
mod log;
mod memory;
mod mistakes;
mod needs;
mod peers;
pub mod pools;
mod quotas;
mod reload;
mod served;
mod shedding;
mod signatures;
mod skip;
mod tags;
mod uphold;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64};

pub use compiled::CompiledPolicy;
pub use counters::Counters;
pub use memory::Memory;
use memory::{Lock, SharedBox};
pub use mistakes::Mistake;
pub use needs::Limitation;
pub use quotas::quota_ticket;
pub use reload::read_policy;
use rph_harness::{Fault, Instance, Plugin, Shelf};
pub use signatures::{CertificateFetcher, OfflineVerifier, SignatureSettings, unix_time};
pub use tags::RefusalTags;

/// The name of a fact, with any value: the request is an INVITE with a To tag, and the server, which has
/// a dialog for every call, has no answered one for it. It is refused if it could pass a pool so.
pub const UNKNOWN_CALL: &str = "unknown-call";

/// The server around an [`Enforcer`].
pub trait Host {
    /// Writes one line, which holds no control character.
    fn log(&self, level: Level, line: &str);
    /// Adds one to the counter at this place in [`Counters::names`].
    fn count(&self, counter: usize);
    /// Asks for a call of [`Enforcer::collect`] soon, in whichever process makes them.
    fn wake(&self) {}
}

/// How much a log line matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// The component or a reload failed.
    Error,
    /// A decision that the policy wants logged, or a reload.
    Notice,
}

/// Why something could not be done.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The policy cannot be read or is invalid; the text is that of `rph check`.
    #[error("{0}")]
    Policy(String),
    /// The component could not be loaded, or failed.
    #[error(transparent)]
    Component(#[from] Fault),
    /// The server's shared memory is used up.
    #[error("out of shared memory")]
    OutOfMemory,
    /// A [`pools::Store`] cannot be reached.
    #[error("the ledger failed: {0}")]
    Store(String),
    /// A setting for sharing pools is wrong.
    #[error("{0}")]
    Sharing(String),
    /// A setting for signed priority is wrong, or a call could not be signed.
    #[error("{0}")]
    Signatures(String),
    /// The server could make no dialog for a call, as for an INVITE without Contact.
    #[error("a call has no dialog, so no pool can count it")]
    NoDialog,
    /// So many requests are counted against a grant's quota that there is no room for another.
    #[error("the table of quotas has no more room for grant `{0}`, so a claim counts as over its quota")]
    QuotasFull(String),
    /// The policy has no pool of this name.
    #[error("the policy has no pool `{0}`")]
    NoSuchPool(String),
}

impl Error {
    /// Its text, without the words that [`Self::Store`] puts before the cause.
    pub fn into_cause(self) -> String {
        if let Self::Store(cause) = self { cause } else { self.to_string() }
    }
}

/// One worker's way to the component.
pub struct Enforcer {
    instance: Instance,
    settings: compiled::Settings,
    /// That of the policy in `instance`.
    generation: u64,
    shared: Arc<SharedBox<Shared>>,
    store: Arc<dyn pools::Store>,
    seat: pools::Seat,
    counters: Arc<Counters>,
    limitations: Arc<[Limitation]>,
    signatures: Option<Arc<signatures::Signatures>>,
    key: signatures::KeyCache,
    guesses: signatures::Guesses,
    load: shedding::Load,
}

/// What all workers of a server see.
struct Shared {
    generation: AtomicU64,
    published: Lock<reload::Published>,
    /// Used only while `published` is locked. None: the system had no sockets to give.
    shelf: Option<Shelf>,
    /// Held from reading a file to publishing it, so that the later of two reloads wins.
    reloading: Lock<()>,
    overload_meter: AtomicU64,
    served_calls: served::ServedCalls,
    quotas: Lock<quotas::Table>,
    transfers: pools::Transfers,
    log_limiter: log::Limiter,
    /// A bit for each kind of [`Mistake`].
    logged_mistakes: AtomicU32,
}

impl Enforcer {
    /// Compiles a policy. `name` stands in its diagnostics. What the workers share goes in `memory`.
    pub fn new(plugin: &Plugin, name: &str, policy: &[u8], memory: Memory) -> Result<Self, Error> {
        Self::with_policy(CompiledPolicy::new(plugin, name, policy)?, memory)
    }

    /// The same, for a policy that is already compiled.
    pub fn with_policy(policy: CompiledPolicy, memory: Memory) -> Result<Self, Error> {
        let CompiledPolicy { mut instance, settings, .. } = policy;
        let shared = Shared {
            generation: AtomicU64::new(0),
            published: Lock::new(reload::Published::nothing(memory), memory)?,
            shelf: Shelf::new().ok(),
            reloading: Lock::new((), memory)?,
            overload_meter: AtomicU64::new(0),
            served_calls: served::ServedCalls::new(),
            quotas: Lock::new(quotas::Table::new(memory), memory)?,
            transfers: pools::Transfers::new(memory)?,
            log_limiter: log::Limiter::default(),
            logged_mistakes: AtomicU32::new(0),
        };
        Ok(Self {
            counters: Counters::new(&rph_core::Engine::ordering(&mut instance)?).into(),
            store: Arc::new(pools::LocalStore::new(memory)?),
            seat: pools::Seat::new(memory),
            shared: memory.boxed(shared)?.into(),
            limitations: Arc::default(),
            signatures: None,
            key: None,
            load: shedding::Load::default(),
            guesses: Default::default(),
            generation: 0,
            instance,
            settings,
        })
    }

    /// Keeps the calls of pools somewhere else than in this server's memory.
    pub fn with_store(self, store: Arc<dyn pools::Store>) -> Self {
        Self { store, ..self }
    }

    /// An enforcer for another thread.
    pub fn sibling(&self) -> Self {
        Self {
            instance: self.instance.sibling(),
            settings: self.settings,
            generation: self.generation,
            shared: self.shared.clone(),
            store: self.store.clone(),
            seat: self.seat.clone(),
            counters: self.counters.clone(),
            limitations: self.limitations.clone(),
            signatures: self.signatures.clone(),
            key: self.key.clone(),
            load: self.load.sibling(),
            guesses: Default::default(),
        }
    }

    /// Whether the policy asks that nothing be changed or refused.
    pub fn is_dry_run(&self) -> bool {
        self.settings.dry_run
    }

    /// Applies decisions even in a dry run, until the next reload: for simulations.
    pub fn ignore_dry_run(&mut self) {
        self.settings.dry_run = false;
    }

    /// The counters that [`Host::count`] refers to.
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// The component with the current policy, for the functions that only answer a question.
    pub fn engine(&mut self, host: &dyn Host) -> &mut Instance {
        self.refresh(host);
        &mut self.instance
    }
}

/// Microseconds on a clock that all processes of this machine share and that never goes back.
#[allow(unsafe_code, reason = "std's Instant cannot be stored in shared memory as a number")]
pub fn now() -> u64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: it writes one timespec.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec.unsigned_abs() * 1_000_000 + time.tv_nsec.unsigned_abs() / 1000
}
