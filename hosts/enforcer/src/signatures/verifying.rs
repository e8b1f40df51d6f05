//! Turns a request's tokens into facts.

use rph_core::passport::{has_token, urls};
use rph_core::text::brief;
use rph_core::{Action, Decision, Engine, Fact, Request, Token};
use rph_trust::{Credential, Failure};
use rustc_hash::FxHashMap;

use super::certificates::Found;
use super::replays::Sighting;
use super::{Signatures, refused, unix_time};
use crate::counters::Event;
use crate::digest::{Digest, digest};
use crate::{Enforcer, Host, Level, now};

const MOST_GUESSES: usize = 256;

/// The certificates that this worker last found at some URLs. They serve only to guess a token's signer.
pub(crate) type Guesses = FxHashMap<Box<[u8]>, Credential>;

/// What is known about a request's tokens before its decision.
pub(crate) struct Verified {
    pub facts: Vec<Fact>,
    /// The decision with these facts, if they were guessed right.
    pub decision: Option<Decision>,
    valid: Vec<Valid>,
}

struct Valid {
    number: u32,
    url: Digest,
    sighting: Sighting,
    credential: Credential,
}

impl Enforcer {
    /// Whether the policy has a rule with `signed-by`.
    #[inline]
    pub(crate) fn verifies(&self) -> bool {
        self.settings.needs & Request::VERIFIES_TOKENS != 0
    }

    /// The tokens that could change a decision.
    pub(super) fn tokens_of(&mut self, host: &dyn Host, request: &Request) -> Vec<Token> {
        if !self.verifies() || self.signatures.is_none() || !has_token(request.message) {
            return Vec::new();
        }
        let facts = &[request.facts, &[Fact::time(unix_time())]].concat();
        let hints = request.hints | Request::COUNTS_REQUESTS;
        let tokens = self.instance.tokens(&Request { facts, hints, ..*request });
        tokens.inspect_err(|fault| self.report(host, fault)).unwrap_or_default()
    }

    /// It never waits: a certificate that is not at hand is asked for, and fails meanwhile.
    pub(crate) fn verify(&mut self, host: &dyn Host, request: &Request) -> Option<Verified> {
        let urls = Some(urls(request.message)).filter(|urls| !urls.is_empty())?;
        let (signatures, time) = (self.signatures.as_ref()?, unix_time());
        let known = (1..).zip(urls).filter_map(|(number, url)| Some((number, self.guesses.get(url)?)));
        let signers = known.flat_map(|(number, it)| it.providers().map(move |code| Fact::signer(number, code)));
        let facts = &Vec::from_iter(request.facts.iter().cloned().chain([Fact::time(time)]).chain(signers));
        let answer = self.instance.tokens_and_decision(&Request { facts, ..*request });
        let (tokens, decision) = answer.inspect_err(|fault| self.report(host, fault)).ok()?;
        let mut verified = Verified { facts: vec![Fact::time(time)], decision: None, valid: Vec::new() };
        for token in &tokens {
            match signatures.check(token, request.message, time, &mut verified.facts) {
                Ok(valid) => {
                    if self.guesses.len() == MOST_GUESSES {
                        self.guesses.clear();
                    }
                    self.guesses.insert(token.url.as_bytes().into(), valid.credential);
                    verified.valid.push(valid);
                }
                Err((code, cause)) => {
                    if code.starts_with("certificate-") {
                        let line = || refused(("url", &brief(&token.url)), code, &cause);
                        self.shared.log_limiter.write(host, Level::Notice, line);
                    }
                    verified.facts.push(token.fault(code, &cause));
                }
            }
        }
        verified.decision = (facts.get(request.facts.len()..) == Some(&verified.facts)).then_some(decision);
        Some(verified)
    }

    /// Anyone with a certificate can make valid tokens, so only those that a rule has believed take up room.
    pub(crate) fn settle_tokens(&self, host: &dyn Host, verified: Option<&Verified>, decision: &Decision) {
        let Some(signatures) = &self.signatures else { return };
        for valid in verified.iter().flat_map(|verified| &verified.valid) {
            let is_believed = decision.action == Action::Forward && decision.has_believed(valid.number);
            signatures.state.with(|state| {
                if is_believed {
                    state.certificates.note_believed(&valid.url, now());
                } else {
                    state.replays.forget(&valid.sighting);
                }
            });
            if is_believed {
                host.count(Event::TokensBelieved as usize);
            }
        }
        let is_refused = ["token-", "certificate-"].iter().any(|kind| decision.reason.starts_with(kind));
        if is_refused || decision.details_named("response-header").next().is_some() {
            host.count(Event::TokensFailed as usize);
        }
    }
}

impl Signatures {
    /// Adds the facts of a valid token. The error is a reason code and a cause.
    fn check(&self, token: &Token, message: &[u8], time: u64, facts: &mut Vec<Fact>) -> Result<Valid, (&str, String)> {
        let failed = |failure: Failure| (failure.code(), failure.to_string());
        let url = digest([token.url.as_bytes()]);
        let credential = match self.find(&token.url, url) {
            Found::Known(outcome) => outcome.map_err(|refusal| (refusal.code, refusal.cause()))?,
            Found::Pending(_) => return Err(failed(Failure::Unavailable("it is still being fetched".into()))),
        };
        let checked = credential.verify(token.signed.as_bytes(), &token.signature, time);
        if matches!(checked, Err(Failure::Expired | Failure::BadSignature)) {
            self.state.with(|state| state.certificates.doubt(&url, now()));
        }
        checked.map_err(failed)?;
        let sighting = Sighting::new(token, message, &[]);
        let seen = self.state.with(|state| state.replays.see(&sighting, time));
        seen.map_err(|(code, cause)| (code, cause.to_owned()))?;
        facts.extend(credential.providers().map(|code| token.signer(code)));
        Ok(Valid { number: token.number, url, sighting, credential })
    }

    /// The folder comes first, so that an operator can pin a certificate.
    pub(super) fn find(&self, url: &str, key: Digest) -> Found {
        if self.settings.certificates.is_some() {
            let names = Vec::from_iter(rph_trust::names_for(url).iter().map(|name| digest([name.as_bytes()])));
            if let Some(outcome) = self.state.with(|state| state.certificates.in_folder(&names)) {
                return Found::Known(outcome);
            }
        }
        let absent = || Err(Failure::Unavailable("the folder of certificates has no file for its URL".into()));
        if let Err(failure) = self.settings.hosts.as_ref().map_or_else(absent, |hosts| hosts.check(url)) {
            return Found::Known(Err(failure.into()));
        }
        let (found, is_newly_wanted) = self.state.with(|state| state.certificates.want(url, key, now()));
        if is_newly_wanted {
            self.bell.ring();
        }
        found
    }
}
