//! Remembers the tokens that are still fresh, since a token does not cover Call-ID (RFC 8224 §12.1).

use rph_core::Token;
use rph_core::message::Head;

use super::certificates::map;
use crate::Memory;
use crate::digest::{Digest, digest};
use crate::memory::SharedMap;

const MOST_TOKENS: usize = 57_000;
/// Retransmissions, forks, spirals and retries all repeat a token with its call's identifiers. So could a
/// thief, so their number is bounded.
const MOST_SIGHTINGS: u8 = 64;

pub(super) struct Replays {
    seen: SharedMap<Digest, Seen>,
    swept_at: u64,
}

struct Seen {
    call: Digest,
    expires: u64,
    sightings: u8,
}

/// One arrival of a valid token.
#[derive(Clone, Copy)]
pub(super) struct Sighting {
    token: Digest,
    call: Digest,
    expires: u64,
}

impl Sighting {
    /// `receiver` tells the servers in a capture apart.
    pub(super) fn new(token: &Token, message: &[u8], receiver: &[u8]) -> Self {
        let head = Head::new(message);
        // Anyone can turn a signature's second half into another valid one.
        let first_half = token.signature.get(..32).unwrap_or_default();
        Self {
            token: digest([token.signed.as_bytes(), first_half, receiver]),
            call: digest([head.values("Call-ID").next(), head.tag("From")].map(Option::unwrap_or_default)),
            expires: token.expires,
        }
    }
}

impl Replays {
    pub(super) fn new(memory: Memory) -> Self {
        Self { seen: map(memory), swept_at: 0 }
    }

    /// The error is a reason code and a cause.
    pub(super) fn see(&mut self, sighting: &Sighting, time: u64) -> Result<(), (&'static str, &'static str)> {
        if let Some(seen) = self.seen.get_mut(&sighting.token) {
            if seen.call != sighting.call {
                return Err(("token-replayed", "another call has used it"));
            }
            seen.sightings = seen.sightings.saturating_add(1);
            let is_plausible = seen.sightings <= MOST_SIGHTINGS;
            return is_plausible.then_some(()).ok_or(("token-replayed", "too many requests have used it"));
        }
        if self.seen.len() >= self.seen.capacity().min(MOST_TOKENS)
            && std::mem::replace(&mut self.swept_at, time) != time
        {
            self.seen.retain(|_, seen| seen.expires >= time);
        }
        if self.seen.len() >= MOST_TOKENS || self.seen.try_reserve(1).is_err() {
            return Err(("token-unchecked", "there is no room to remember it, so a replay would go unnoticed"));
        }
        self.seen.insert(sighting.token, Seen { call: sighting.call, expires: sighting.expires, sightings: 1 });
        Ok(())
    }

    /// Gives up the room of a token that no rule has believed, unless another request has shown it too.
    pub(super) fn forget(&mut self, sighting: &Sighting) {
        if self.seen.get(&sighting.token).is_some_and(|seen| seen.sightings == 1) {
            self.seen.remove(&sighting.token);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sighting(number: usize, second_half: u8, call: &str, expires: u64) -> Sighting {
        let signature = [[1; 32], [second_half; 32]].concat();
        let token = Token { number: 1, url: "".into(), signed: number.to_string(), signature, expires, may_wait: true };
        Sighting::new(&token, format!("INVITE sip:a@example.net SIP/2.0\r\n{call}\r\n\r\n").as_bytes(), b"")
    }

    #[test]
    fn a_token_belongs_to_its_first_call_however_its_signature_is_turned() {
        let (mut replays, own) = (Replays::new(Memory::PRIVATE), "i: a\r\nFrom: <sip:a@b>;tag=1");
        assert_eq!(replays.see(&sighting(0, 2, own, 60), 0), Ok(()));
        for other in ["i: b\r\nFrom: <sip:a@b>;tag=1", "i: a\r\nFrom: <sip:a@b>;tag=2"] {
            assert_eq!(replays.see(&sighting(0, 3, other, 60), 1), Err(("token-replayed", "another call has used it")));
        }
        let repeats = (0..300).filter(|_| replays.see(&sighting(0, 2, own, 60), 2) == Ok(()));
        assert_eq!(repeats.count(), usize::from(MOST_SIGHTINGS) - 1);
    }

    #[test]
    fn a_full_table_forgets_no_fresh_token_and_empties_with_time() {
        let mut replays = Replays::new(Memory::PRIVATE);
        let taken = (0..MOST_TOKENS + 9).filter(|number| replays.see(&sighting(*number, 2, "i: a", 60), 1).is_ok());
        assert_eq!(taken.count(), MOST_TOKENS);
        assert_eq!(replays.see(&sighting(usize::MAX, 2, "i: a", 120), 60).unwrap_err().0, "token-unchecked");
        assert_eq!(replays.see(&sighting(0, 2, "i: b", 60), 60).unwrap_err().0, "token-replayed");
        assert_eq!(replays.see(&sighting(usize::MAX, 2, "i: a", 121), 61), Ok(()));
        assert_eq!(replays.seen.len(), 1);
    }
}
