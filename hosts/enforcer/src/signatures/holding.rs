//! Keeps a request back until its certificate has come. To the server, it then arrives a little late.

use rph_core::Request;
use rph_core::message::Head;

use super::State;
use super::certificates::Found;
use crate::counters::Event;
use crate::digest::{Digest, digest};
use crate::memory::{SharedVec, push};
use crate::{Enforcer, Host, now};

const MOST_HELD: usize = 512;
const MOST_HELD_BYTES: usize = 2 << 20;
/// Microseconds after its release in which an INVITE may not have its transaction yet.
const RECEIVING_LASTS: u64 = 1_000_000;

pub(super) struct Held {
    /// Whatever the host needs to receive it again. Empty for an INVITE that has just been given back.
    parcel: SharedVec<u8>,
    /// Its Call-ID and its top Via's branch, which its CANCEL has too.
    transaction: Digest,
    is_cancel: bool,
    urls: [Option<Digest>; 3],
    until: u64,
}

impl Enforcer {
    /// Call it for a request that has just arrived. If it must wait for a certificate, this keeps `parcel` and gives
    /// true. The host then drops the request, and receives it again when a
    /// [`CertificateFetcher`](super::CertificateFetcher) gives the parcel back; that time, without asking here.
    pub fn hold(&mut self, host: &dyn Host, request: &Request, parcel: &[&[u8]]) -> bool {
        let is_cancel = request.message.starts_with(b"CANCEL ");
        let Some(signatures) = self.signatures.clone().filter(|it| it.settings.hosts.is_some()) else { return false };
        self.refresh(host);
        let (mut urls, mut until) = ([None; 3], 0);
        let tokens = self.tokens_of(host, request);
        for (token, url) in tokens.iter().zip(&mut urls).filter(|(token, _)| token.may_wait) {
            let key = digest([token.url.as_bytes()]);
            if let Found::Pending(since) = signatures.find(&token.url, key) {
                // Counted from the fetch's start, so that a server which hangs delays calls only once.
                (*url, until) = (Some(key), until.max(since + signatures.settings.wait().as_micros() as u64));
            }
        }
        if until <= now() && (!is_cancel || signatures.state.with(|state| state.held.is_empty())) {
            return false;
        }
        let head = Head::new(request.message);
        let transaction = digest([head.values("Call-ID").next(), head.branch()].map(Option::unwrap_or_default));
        let Ok(parcel) = signatures.memory.copy(&parcel.concat()) else { return false };
        let is_new = signatures.state.with(|state| state.keep(Held { parcel, transaction, is_cancel, urls, until }));
        if is_new == Some(true) {
            if !is_cancel {
                host.count(Event::CertificateWaits as usize);
            }
            signatures.bell.ring();
        }
        is_new.is_some()
    }
}

impl State {
    /// False for a retransmission, which the first copy stands for. None if the request must go on.
    fn keep(&mut self, mut new: Held) -> Option<bool> {
        let mut same = self.held.iter().filter(|held| held.transaction == new.transaction);
        if same.clone().any(|held| held.is_cancel == new.is_cancel && !held.parcel.is_empty()) {
            return Some(false);
        }
        // A CANCEL must not overtake its INVITE.
        if new.is_cancel {
            (new.urls, new.until) = same.next_back().map(|invite| (invite.urls, invite.until))?;
        }
        let bytes: usize = self.held.iter().chain([&new]).map(|held| held.parcel.len()).sum();
        let has_room =
            new.is_cancel && bytes <= 2 * MOST_HELD_BYTES || self.held.len() < MOST_HELD && bytes <= MOST_HELD_BYTES;
        (has_room && push(&mut self.held, new).is_ok()).then_some(true)
    }

    /// The oldest parcel that need wait no longer; or else when to look again.
    pub(super) fn take_due(&mut self, now: u64) -> Result<Vec<u8>, Option<u64>> {
        self.held.retain(|held| !held.parcel.is_empty() || held.until > now);
        let waits =
            |held: &Held| held.until > now && held.urls.iter().flatten().any(|it| self.certificates.is_pending(it));
        let kept = || self.held.iter().enumerate().filter(|(_, held)| !held.parcel.is_empty());
        let due = kept().find(|(_, held)| !waits(held)).map(|(place, _)| place);
        let due = due.ok_or_else(|| kept().map(|(_, held)| held.until).min())?;
        let mut held = self.held.remove(due);
        let parcel = held.parcel.to_vec();
        if !held.is_cancel {
            held.parcel = SharedVec::new_in(*held.parcel.allocator());
            // It takes the room that it has just left.
            self.held.push(Held { urls: [None; 3], until: now + RECEIVING_LASTS, ..held });
        }
        Ok(parcel)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Memory;

    fn held(text: &str, until: u64) -> Held {
        let parcel = Memory::PRIVATE.copy(text.as_bytes()).unwrap();
        Held { parcel, transaction: [1; 16], is_cancel: text == "CANCEL", urls: [None; 3], until }
    }

    #[test]
    fn a_cancel_follows_an_invite_that_has_just_been_given_back() {
        let mut state = State::new(Memory::PRIVATE);
        assert_eq!([state.keep(held("INVITE", 9)), state.keep(held("INVITE", 9))], [Some(true), Some(false)]);
        assert_eq!(state.take_due(10), Ok(b"INVITE".to_vec()));
        assert_eq!(state.keep(held("CANCEL", 0)), Some(true));
        assert_eq!([state.take_due(11), state.take_due(11)], [Ok(b"CANCEL".to_vec()), Err(None)]);
        assert_eq!(state.take_due(10 + RECEIVING_LASTS), Err(None));
        assert_eq!(state.keep(held("CANCEL", 0)), None);
    }
}
