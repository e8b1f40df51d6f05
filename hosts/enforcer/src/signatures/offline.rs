//! Checks tokens for a tool, which is given its certificates and the time, and fetches nothing.

use rph_core::{Engine, Fact, Request, Token};
use rph_trust::{Credential, Failure, Trust};

use super::replays::{Replays, Sighting};
use crate::{Error, Memory};

/// Gives the facts that a server would give about the tokens of one message after another.
pub struct OfflineVerifier {
    trust: Trust,
    chains: Vec<Vec<u8>>,
    /// One for each chain, made at the first token, whose time chooses among a chain's paths.
    credentials: Vec<Result<Credential, Failure>>,
    replays: Replays,
}

impl OfflineVerifier {
    /// `crls` may be empty. Each chain is one that some token's `x5u` would give.
    pub fn new(anchors: &[u8], crls: &[u8], chains: Vec<Vec<u8>>) -> Result<Self, Error> {
        let trust = Trust::new(anchors, crls).map_err(|error| Error::Signatures(error.to_string()))?;
        Ok(Self { trust, chains, credentials: Vec::new(), replays: Replays::new(Memory::PRIVATE) })
    }

    /// The facts `signer` and `token-fault`. The request must have the fact of that `time`. A token is a replay only
    /// at a `receiver` that has seen it before.
    pub fn facts<E: Engine>(
        &mut self,
        engine: &mut E,
        request: &Request,
        time: u64,
        receiver: &str,
    ) -> Result<Vec<Fact>, E::Fault> {
        let facts_of = |token: Token| match self.credential_for(&token, time) {
            Err(failure) => vec![token.fault(failure.code(), &failure.to_string())],
            Ok(credential) => {
                match self.replays.see(&Sighting::new(&token, request.message, receiver.as_bytes()), time) {
                    Err((code, cause)) => vec![token.fault(code, cause)],
                    Ok(()) => credential.providers().map(|code| token.signer(code)).collect(),
                }
            }
        };
        Ok(engine.tokens(request)?.into_iter().flat_map(facts_of).collect())
    }

    /// The one whose key has made the signature. A wrong signature is the least telling of several failures.
    fn credential_for(&mut self, token: &Token, time: u64) -> Result<Credential, Failure> {
        if self.credentials.is_empty() {
            self.credentials = self.chains.iter().map(|chain| self.trust.validate(chain, time)).collect();
        }
        let outcomes = self.credentials.iter().cloned().map(|credential| {
            credential.and_then(|it| it.verify(token.signed.as_bytes(), &token.signature, time).map(|()| it))
        });
        let best = outcomes.min_by_key(|outcome| (outcome.is_err(), *outcome == Err(Failure::BadSignature)));
        best.unwrap_or_else(|| Err(Failure::Unavailable(format!("no certificate is given for {}", token.url))))
    }
}
