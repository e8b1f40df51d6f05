//! The seam between admission and wherever the calls are kept.

use rph_core::{Call, Fate, Group, Reply};
use sha2::{Digest, Sha256};

use crate::Error;

/// How a server finds a call again. The numbers are its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Holder {
    /// Its dialog, by which it is released; 0 if the server could make none, which is a failure.
    pub dialog: u64,
    /// Its INVITE transaction.
    pub transaction: u64,
}

/// What the retransmissions, forks and spirals of one INVITE share (RFC 3261 §8.2.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key(pub [u8; 16]);

impl Key {
    /// A caller chooses all three, so the digest must resist collisions.
    pub(super) fn new(call_id: &[u8], from_tag: &[u8], cseq: u32) -> Self {
        let numbers = [call_id.len() as u64, cseq.into()].map(u64::to_le_bytes);
        let digest = Sha256::new_with_prefix(numbers.as_flattened()).chain_update(call_id).chain_update(from_tag);
        Self(digest.finalize().first_chunk().copied().unwrap_or_default())
    }
}

/// Whether a call holds its units yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It holds them.
    Active,
    /// It waits for them.
    Waiting,
}

/// A call in a pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// What the component sees of it.
    pub call: Call,
    /// What makes it count once.
    pub key: Key,
    /// Whether it holds its units.
    pub standing: Standing,
}

/// A call with all that a ledger keeps of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Kept {
    /// The call.
    pub entry: Entry,
    /// The class that it is filed under.
    pub class: String,
    /// Its present dialogs.
    pub holders: Vec<Holder>,
}

/// What a log line says about a call that is not the one in hand.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Label {
    /// The start of its Call-ID.
    pub call_id: Vec<u8>,
    /// Whether [`Ledger::forget_keys`] has been called for it.
    pub is_answered: bool,
}

/// What has happened in a pool since the server started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct History {
    /// The most units that were in use at one time.
    pub peak: u64,
    /// How many calls have left a queue, served or not.
    pub waits: u64,
    /// The microseconds that those calls had waited.
    pub waited: u64,
}

/// A class lists its values with the highest first.
pub(super) fn selected_of(class: &str) -> &str {
    class.split(", ").next().unwrap_or_default()
}

/// Something for a server to do to a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    /// The ledger's number for the call.
    pub id: u64,
    /// How the server finds it.
    pub holder: Holder,
    /// What becomes of it.
    pub fate: Fate,
    /// Why, as a stable code.
    pub reason: String,
    /// The response to send.
    pub reply: Option<Reply>,
    /// Microseconds from its arrival to this order.
    pub age: u64,
}

/// Where one server keeps its calls: by default in a [`LocalStore`](super::LocalStore). What several
/// servers tell each other goes through a [`SharedStore`](super::shared::SharedStore).
pub trait Store: Send + Sync {
    /// Runs `work` once, while nobody else can see or change the ledger. On an error, a new call
    /// gets what the policy's `on.failure` says.
    fn transact(&self, work: &mut dyn FnMut(&mut dyn Ledger)) -> Result<(), Error>;
}

/// The calls of all pools. No operation on a call may cost more when more calls are active.
pub trait Ledger {
    /// The pools that have calls.
    fn pools(&self) -> Vec<String>;
    /// Whether calls wait in a pool.
    fn has_waiters(&self, pool: &str) -> bool;
    /// A pool's classes, each listing enough of its newest active calls to hold `units`.
    fn groups(&self, pool: &str, units: u64) -> Vec<Group>;
    /// A number above that of every call so far.
    fn next_id(&mut self) -> u64;
    /// Makes all later numbers higher than `id`, which a restored call has.
    fn skip_ids(&mut self, _id: u64) {}
    /// The call with this number. Without it, a ledger's calls are neither restored nor shared.
    fn kept(&self, _pool: &str, _id: u64) -> Option<Kept> {
        None
    }
    /// The calls that a dialog holds. Without it, they get no receipt.
    fn calls_of(&self, _pool: &str, _dialog: u64) -> Vec<u64> {
        Vec::new()
    }
    /// The call with this key.
    fn find(&self, pool: &str, key: Key) -> Option<Entry>;
    /// Adds a call as the newest of its class. On an error, nothing has changed.
    fn insert(&mut self, pool: &str, class: &str, entry: Entry, holder: Holder) -> Result<(), Error>;
    /// Keeps a call's Call-ID for the log. A ledger need not.
    fn set_call_id(&mut self, _pool: &str, _id: u64, _call_id: &[u8]) {}
    /// What the ledger knows about a call, for the log.
    fn label(&self, _pool: &str, _id: u64) -> Label {
        Label::default()
    }
    /// The history of a pool, or of its calls with one selected value, which is empty for no priority.
    fn history(&self, _pool: &str, _value: Option<&str>) -> History {
        History::default()
    }
    /// Adds to the history that a call, if it waits, is about to leave its queue.
    fn note_wait(&mut self, _pool: &str, _id: u64, _now: u64) {}
    /// Adds a further dialog, with its own class, to a call, which stays until the last has left.
    /// False if it has `most` already.
    fn join(&mut self, pool: &str, id: u64, class: &str, holder: Holder, most: usize) -> Result<bool, Error>;
    /// The calls that a dialog holds together with others.
    fn shared_calls(&self, pool: &str, dialog: u64) -> Vec<u64>;
    /// The classes that a call's present dialogs came with.
    fn own_classes(&self, pool: &str, id: u64) -> Vec<String>;
    /// Makes a call the newest of a class, unless it is of that class already.
    fn move_to_class(&mut self, pool: &str, id: u64, class: &str) -> Result<(), Error>;
    /// Makes a dialog's calls no longer found by their keys.
    fn forget_keys(&mut self, dialog: u64);
    /// Makes a waiting call active. Gives it as it was.
    fn start(&mut self, pool: &str, id: u64) -> Option<(Entry, Vec<Holder>)>;
    /// Removes a call.
    fn remove(&mut self, pool: &str, id: u64) -> Option<(Entry, Vec<Holder>)>;
    /// Takes a dialog off its calls, and gives those that this removed.
    fn leave(&mut self, pool: &str, dialog: u64) -> Vec<(Entry, Holder)>;
    /// Keeps an order until `due`. With `repeat`, it comes at that interval while its call waits.
    fn post(&mut self, pool: &str, order: &Order, due: u64, repeat: Option<u64>) -> Result<(), Error>;
    /// Lets orders for a new waiter be collected.
    fn park(&mut self, holder: Holder);
    /// The orders that are due, and when the next one is. One that starts a call which has since
    /// been removed comes as a refusal without a reply.
    fn collect(&mut self, now: u64) -> (Vec<Order>, Option<u64>);
}
