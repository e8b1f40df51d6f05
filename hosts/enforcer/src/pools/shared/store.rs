//! The seam between a server and the store through which it shares pools.
//!
//! A store understands neither parts nor letters. It keeps them, and takes an [`Offer`] whole or not at all.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::Error;

/// Takes the name of a pool that has changed. It may be called from any thread.
pub type OnNews = Arc<dyn Fn(&str) + Send + Sync>;

/// The other servers' tallies for one account, each with its age.
pub type Tallies = Vec<(Duration, String)>;

/// Where several servers tell each other what they hold.
pub trait SharedStore: Send {
    /// Says, before the first exchange, who this is and where its news goes.
    fn listen(&mut self, member: &str, on_news: OnNews);
    /// Takes or rejects an offer in one atomic step, and gives the pool as it is afterwards. It must
    /// not wait without a limit. A new connection must come after an error, never in silence.
    fn exchange(&mut self, offer: &Offer) -> Result<Snapshot, Error>;
    /// Writes this server's tally for each of some accounts of quotas, and in the same atomic step reads the
    /// other servers' tallies for that account, each with its age. A tally is one line; an empty one removes
    /// the server's own. None is kept for longer than `lifetime`. With no accounts, it still asks the store.
    fn exchange_tallies(&mut self, tallies: &[(String, String)], lifetime: Duration) -> Result<Vec<Tallies>, Error>;
}

/// What a server wants to write to one pool.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Offer {
    /// The pool's name.
    pub pool: String,
    /// The server's own part, on one line. Writing it renews its [`Record::beat`].
    pub part: String,
    /// Whether the part differs from the one that the store last took.
    pub has_changed: bool,
    /// Whether it wants news of every change, and not only of letters and amendments to itself.
    pub listens: bool,
    /// Whether the snapshot must not be brief.
    pub wants_beats: bool,
    /// What may have happened since `seen`.
    pub condition: Condition,
    /// The stamp of the snapshot that the offer rests on.
    pub seen: Stamp,
    /// What it adds to [`Stamp::taken`].
    pub takes: u64,
    /// Whether it adds to [`Stamp::barriers`]. So does any amendment, and a part that replaces an
    /// amended or missing one.
    pub is_barrier: bool,
    /// Whether the server enters the pool anew, which is news for all.
    pub is_entry: bool,
    /// The store's time after which it is rejected, since its server will have given up on it.
    pub not_after: Option<u64>,
    /// For how long from now the pool is kept. None leaves that as it is.
    pub lifetime: Option<Duration>,
    /// Letters to add. One to a server without a record is dropped.
    pub letters: Vec<Letter>,
    /// Letters to remove.
    pub discards: Vec<Letter>,
    /// Changes to other servers' records.
    pub amendments: Vec<Amendment>,
}

/// When an offer holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Condition {
    /// It only reports.
    #[default]
    Always,
    /// In the same epoch, with no barrier since, and no more than so many units taken.
    Within(u64),
    /// In the same epoch and version.
    Unchanged,
}

/// How far a pool has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stamp {
    /// It differs once the store has lost the pool.
    pub epoch: u64,
    /// Counts the changes to parts and letters.
    pub version: u64,
    /// Counts the changes that no [`Condition::Within`] outlasts.
    pub barriers: u64,
    /// Counts the units taken. It may wrap.
    pub taken: u64,
}

/// A server's part, as stored.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    /// The store's time when its server last wrote it.
    pub beat: u64,
    /// The part.
    pub part: String,
}

/// Something for another server to do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Letter {
    /// The member that it is for.
    pub to: String,
    /// What tells it from that member's other letters.
    pub name: String,
    /// Its text, on one line.
    pub text: String,
    /// Whether the offer is rejected if that member does not get the news.
    pub must_be_heard: bool,
}

/// A change to the record of a server that cannot make it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Amendment {
    /// Whose record it is.
    pub member: String,
    /// The offer is rejected unless the record is this.
    pub before: Option<Record>,
    /// What it becomes.
    pub after: Option<Record>,
}

/// A pool, as the store has it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Snapshot {
    /// Whether the offer was taken.
    pub is_accepted: bool,
    /// Records and letters are left out. A store may do so if it has taken an offer on
    /// [`Condition::Within`] that wants no beats, and nothing but that server's part has changed since `seen`.
    pub is_brief: bool,
    /// The member that did not get the news of a letter, if that is why it was not.
    pub deaf: Option<String>,
    /// Microseconds on the store's clock.
    pub time: u64,
    /// How far the pool has come.
    pub stamp: Stamp,
    /// The records, by member. That of the server which made the offer may be left out.
    pub records: BTreeMap<String, Record>,
    /// All letters.
    pub letters: Vec<Letter>,
}
