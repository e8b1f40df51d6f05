//! What all workers know of certificates. A chain is validated once, elsewhere, and they read only the result.

use rph_trust::{Credential, Failure};

use crate::digest::{Digest, digest};
use crate::memory::{SharedMap, SharedVec};
use crate::{Error, Memory};

const SECOND: u64 = 1_000_000;
const MOST_FETCHED: usize = 1024;
/// Beyond so many that are being fetched or wait for that, a new URL is not fetched.
const MOST_WANTED: usize = 32;
const CHAIN_LASTS: u64 = 24 * 3600 * SECOND;
const FAILURE_LASTS: u64 = 10 * SECOND;

pub(super) type Outcome = Result<Credential, Refusal>;

/// A [`Failure`] without pointers into one process's heap.
#[derive(Clone, Copy)]
pub(super) struct Refusal {
    pub code: &'static str,
    cause: [u8; 160],
}

pub(super) enum Found {
    Known(Outcome),
    /// It has been wanted since then.
    Pending(u64),
}

pub(super) struct Certificates {
    /// By the digest of their names in the folder.
    folder: SharedMap<Digest, Outcome>,
    /// By the digest of their URLs.
    fetched: SharedMap<Digest, Fetched>,
    wanted: usize,
    memory: Memory,
}

struct Fetched {
    url: SharedVec<u8>,
    /// Kept whole, to be validated again under new anchors or CRLs.
    chain: SharedVec<u8>,
    outcome: Option<Outcome>,
    due_at: u64,
    wanted_since: Option<u64>,
    is_running: bool,
    /// When a rule last believed its signer. A stranger's URLs are never so, and make room first.
    believed_at: u64,
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        let mut cause = [0; _];
        cause.iter_mut().zip(failure.to_string().bytes()).for_each(|(place, byte)| *place = byte);
        Self { code: failure.code(), cause }
    }
}

impl Refusal {
    pub(super) fn cause(&self) -> String {
        String::from_utf8_lossy(self.cause.split(|byte| *byte == 0).next().unwrap_or_default()).into_owned()
    }
}

impl Certificates {
    pub(super) fn new(memory: Memory) -> Self {
        Self { folder: map(memory), fetched: map(memory), wanted: 0, memory }
    }

    pub(super) fn in_folder(&self, names: &[Digest]) -> Option<Outcome> {
        names.iter().find_map(|name| self.folder.get(name).copied())
    }

    /// What has been fetched from a URL. With `true`, a fetch is newly wanted: the old chain serves meanwhile.
    pub(super) fn want(&mut self, url: &str, key: Digest, now: u64) -> (Found, bool) {
        let has_room = self.wanted < MOST_WANTED;
        if !self.fetched.contains_key(&key) && (!has_room || self.add(url, key).is_none()) {
            let cause = "too many certificates are being fetched".into();
            return (Found::Known(Err(Failure::Unavailable(cause).into())), false);
        }
        let Some(entry) = self.fetched.get_mut(&key) else { return (Found::Pending(0), false) };
        let is_new = has_room && entry.wanted_since.is_none() && entry.due_at <= now;
        if is_new {
            (entry.wanted_since, self.wanted) = (Some(now), self.wanted + 1);
        }
        match (entry.outcome, entry.wanted_since) {
            (Some(Err(_)) | None, Some(since)) => (Found::Pending(since), is_new),
            (outcome, _) => (outcome.map_or(Found::Pending(0), Found::Known), is_new),
        }
    }

    fn add(&mut self, url: &str, key: Digest) -> Option<()> {
        if self.fetched.len() >= MOST_FETCHED {
            let idle = self.fetched.iter().filter(|(_, entry)| entry.wanted_since.is_none());
            let (least, _) = idle.min_by_key(|(_, entry)| (entry.believed_at, entry.due_at))?;
            self.fetched.remove(&{ *least });
        }
        self.fetched.try_reserve(1).ok()?;
        let (url, chain) = (self.memory.copy(url.as_bytes()).ok()?, SharedVec::new_in(self.memory));
        let entry =
            Fetched { url, chain, outcome: None, due_at: 0, wanted_since: None, is_running: false, believed_at: 0 };
        self.fetched.insert(key, entry);
        Some(())
    }

    pub(super) fn is_pending(&self, url: &Digest) -> bool {
        self.fetched.get(url).is_some_and(|entry| entry.wanted_since.is_some())
    }

    pub(super) fn note_believed(&mut self, url: &Digest, now: u64) {
        self.fetched.get_mut(url).into_iter().for_each(|entry| entry.believed_at = now);
    }

    /// The URL that has been wanted longest. It must be given to [`Self::finish`].
    pub(super) fn start(&mut self) -> Option<String> {
        let waiting = self.fetched.values_mut().take_while(|_| self.wanted > 0).filter(|entry| !entry.is_running);
        let entry = waiting.filter(|entry| entry.wanted_since.is_some()).min_by_key(|entry| entry.wanted_since)?;
        entry.is_running = true;
        Some(String::from_utf8_lossy(&entry.url).into_owned())
    }

    /// `chain` is None if the fetch has failed. A good chain then stays: its server's outage must cost no call.
    pub(super) fn finish(&mut self, url: &str, chain: Option<&[u8]>, outcome: Outcome, now: u64) {
        let Some(entry) = self.fetched.get_mut(&digest([url.as_bytes()])) else { return };
        self.wanted -= usize::from(entry.wanted_since.take().is_some());
        entry.is_running = false;
        entry.due_at = now + FAILURE_LASTS;
        if chain.is_none() && matches!(entry.outcome, Some(Ok(_))) {
            return;
        }
        let kept = chain.filter(|_| outcome.is_ok()).and_then(|chain| self.memory.copy(chain).ok());
        entry.due_at = if kept.is_some() { now + CHAIN_LASTS } else { entry.due_at };
        (entry.chain, entry.outcome) = (kept.unwrap_or_else(|| SharedVec::new_in(self.memory)), Some(outcome));
    }

    /// A certificate that has run out may have been renewed at the same URL.
    pub(super) fn doubt(&mut self, url: &Digest, now: u64) {
        self.fetched.get_mut(url).into_iter().for_each(|entry| entry.due_at = entry.due_at.min(now + FAILURE_LASTS));
    }

    pub(super) fn urls(&self) -> Vec<Digest> {
        self.fetched.keys().copied().collect()
    }

    pub(super) fn chain(&self, url: &Digest) -> Option<Vec<u8>> {
        self.fetched.get(url).map(|entry| entry.chain.to_vec()).filter(|chain| !chain.is_empty())
    }

    /// Takes the results under new anchors. What has no result there, or has changed since, must be fetched again.
    pub(super) fn replace(&mut self, folder: &mut SharedMap<Digest, Outcome>, again: &Revalidated) {
        std::mem::swap(&mut self.folder, folder);
        for (url, entry) in &mut self.fetched {
            entry.outcome = again.get(url).filter(|(chain, _)| *chain == *entry.chain).map(|(_, outcome)| *outcome);
            if !matches!(entry.outcome, Some(Ok(_))) {
                entry.due_at = 0;
            }
        }
    }
}

pub(super) type Revalidated = rustc_hash::FxHashMap<Digest, (Vec<u8>, Outcome)>;

pub(super) fn map<V>(memory: Memory) -> SharedMap<Digest, V> {
    SharedMap::with_hasher_in(rustc_hash::FxBuildHasher, memory)
}

pub(super) fn shared_folder(files: &[(Digest, Outcome)], memory: Memory) -> Result<SharedMap<Digest, Outcome>, Error> {
    let mut folder = map(memory);
    folder.try_reserve(files.len()).map_err(|_| Error::OutOfMemory)?;
    folder.extend(files.iter().copied());
    Ok(folder)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn want(table: &mut Certificates, url: &str, now: u64) -> (Found, bool) {
        table.want(url, digest([url.as_bytes()]), now)
    }

    fn fail(table: &mut Certificates, now: u64) {
        let url = table.start().unwrap();
        table.finish(&url, None, Err(Failure::Unavailable("down".into()).into()), now);
    }

    #[test]
    fn one_fetch_serves_all_and_a_failure_is_kept_briefly() {
        let mut table = Certificates::new(Memory::PRIVATE);
        assert!(matches!(want(&mut table, "a", 5), (Found::Pending(5), true)));
        assert!(matches!(want(&mut table, "a", 9), (Found::Pending(5), false)));
        fail(&mut table, 10);
        assert_eq!(table.start(), None);
        assert!(
            matches!(want(&mut table, "a", FAILURE_LASTS), (Found::Known(Err(it)), false) if it.cause().contains("down"))
        );
        assert!(matches!(want(&mut table, "a", FAILURE_LASTS + 10), (Found::Pending(_), true)));
    }

    #[test]
    fn a_flood_of_urls_is_bounded_and_displaces_no_believed_signer() {
        let mut table = Certificates::new(Memory::PRIVATE);
        want(&mut table, "ours", 1);
        fail(&mut table, 1);
        table.note_believed(&digest([b"ours"]), 2);
        for number in 0..3 * MOST_FETCHED {
            want(&mut table, &number.to_string(), 3);
            fail(&mut table, 3);
        }
        assert_eq!((table.urls().len(), table.urls().contains(&digest([b"ours"]))), (MOST_FETCHED, true));
        assert_eq!((0..100).filter(|number| want(&mut table, &format!("new{number}"), 4).1).count(), MOST_WANTED);
    }
}
