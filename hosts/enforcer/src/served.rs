//! The calls that were served last, so that their later requests and retransmissions count as work under way.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rph_core::message::Head;
use rustc_hash::FxBuildHasher;

/// The newest first. With several places, a call is hardly ever forgotten while its INVITE may still come again.
type Bucket = [AtomicU32; 4];

/// Hashes of Call-IDs. Whoever guesses one gains no more than with a made-up To tag.
pub(crate) struct ServedCalls([Bucket; 1 << 13]);

impl ServedCalls {
    pub(crate) const fn new() -> Self {
        Self([const { [const { AtomicU32::new(0) }; _] }; _])
    }

    pub(crate) fn note(&self, request: &Head) {
        let Some((bucket, hash)) = self.place_of(request).filter(|(bucket, hash)| !holds(bucket, *hash)) else {
            return;
        };
        bucket.iter().fold(hash, |newer, place| place.swap(newer, Relaxed));
    }

    /// Whether a request is inside a call, or follows one that was served, as the answer to a challenge does.
    pub(crate) fn is_continued_by(&self, request: &Head) -> bool {
        self.place_of(request).is_some_and(|(bucket, hash)| holds(bucket, hash)) || request.tag("To").is_some()
    }

    fn place_of(&self, request: &Head) -> Option<(&Bucket, u32)> {
        let hash = FxBuildHasher.hash_one(request.values("Call-ID").next()?);
        Some((self.0.get(hash as usize % self.0.len())?, (hash >> 32) as u32 | 1))
    }
}

fn holds(bucket: &Bucket, hash: u32) -> bool {
    bucket.iter().any(|place| place.load(Relaxed) == hash)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nearly_all_of_the_last_thousands_of_calls_are_known() {
        let requests = Vec::from_iter((0..5000).map(|number| format!("INVITE sip:a SIP/2.0\r\ni: {number}@a\r\n\r\n")));
        let (served, heads) = (ServedCalls::new(), Vec::from_iter(requests.iter().map(|it| Head::new(it.as_bytes()))));
        let (noted, others) = heads.split_at(2500);
        noted.iter().for_each(|head| served.note(head));
        let known = |heads: &[Head]| heads.iter().filter(|head| served.is_continued_by(head)).count();
        assert!(known(noted) >= 2498 && known(others) == 0, "{} and {}", known(noted), known(others));
    }
}
