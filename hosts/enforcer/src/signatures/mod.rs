//! Checks and makes the signatures of tokens (RFC 8443). The component says which, and what follows from them.

#![allow(clippy::result_large_err, reason = "an outcome lies in shared memory, where it cannot hold a box")]

mod certificates;
mod fetching;
mod holding;
mod offline;
mod replays;
mod settings;
mod signing;
mod verifying;

use std::sync::Arc;
use std::time::SystemTime;

use certificates::{Certificates, Outcome, Revalidated};
pub use fetching::CertificateFetcher;
pub use offline::OfflineVerifier;
use replays::Replays;
use rph_core::Request;
pub use settings::SignatureSettings;
pub(crate) use signing::KeyCache;
pub(crate) use verifying::Guesses;

use crate::bell::Bell;
use crate::digest::{Digest, digest};
use crate::log::Line;
use crate::memory::{Lock, SharedBox, SharedMap, SharedVec};
use crate::{Enforcer, Error, Host, Level, Limitation, Memory};

/// What all workers of a server see.
pub(crate) struct Signatures {
    settings: SignatureSettings,
    /// Nothing slow is done under this lock.
    state: Lock<State>,
    /// Wakes the fetcher.
    bell: SharedBox<Bell>,
    memory: Memory,
}

struct State {
    /// How often the files have been read.
    generation: u64,
    /// The anchors, the CRLs and the signing key.
    files: [SharedVec<u8>; 3],
    certificates: Certificates,
    replays: Replays,
    held: SharedVec<holding::Held>,
}

impl State {
    fn new(memory: Memory) -> Self {
        Self {
            generation: 0,
            files: [(); 3].map(|()| SharedVec::new_in(memory)),
            certificates: Certificates::new(memory),
            replays: Replays::new(memory),
            held: SharedVec::new_in(memory),
        }
    }
}

/// The files, read and checked, for a reload that may still fail.
pub(crate) struct Staged {
    files: [SharedVec<u8>; 3],
    folder: SharedMap<Digest, Outcome>,
    revalidated: Revalidated,
    remarks: Vec<Line>,
}

impl Enforcer {
    /// Reads the trust anchors, certificates and key that the settings name; each reload reads them again. Without
    /// anchors, a policy with `signed-by` is refused. Call it before any fork or sibling: it connects to nothing.
    pub fn use_signatures(&mut self, host: &dyn Host, settings: SignatureSettings) -> Result<(), Error> {
        settings.check()?;
        if !settings.verifies() {
            self.limit(Limitation::new(Request::VERIFIES_TOKENS, "set `trust`, the file of trust anchors"))?;
            if settings.url.is_none() {
                return Ok(());
            }
        }
        fetching::client(&settings)?;
        let memory = self.memory();
        let (state, bell) = (Lock::new(State::new(memory), memory)?, memory.boxed(Bell::default())?);
        let signatures = Signatures { settings, state, bell, memory };
        signatures.install(host, signatures.stage()?);
        self.signatures = Some(Arc::new(signatures));
        Ok(())
    }
}

impl Signatures {
    pub(crate) fn stage(&self) -> Result<Staged, Error> {
        let (files, now) = (self.settings.read()?, unix_time());
        let (mut folder, mut revalidated, mut remarks) = (Vec::new(), Revalidated::default(), Vec::new());
        if let Some(trust) = &files.trust {
            let validate = |chain: &[u8]| trust.validate(chain, now).map_err(certificates::Refusal::from);
            let chains = self.settings.certificates.as_deref().map(rph_trust::read_folder).transpose();
            for (name, chain) in chains.map_err(|error| settings::wrong("certificates", error))?.unwrap_or_default() {
                let outcome = validate(&chain);
                remarks.extend(
                    outcome
                        .err()
                        .filter(|_| remarks.len() < 20)
                        .map(|it| refused(("file", &name), it.code, &it.cause())),
                );
                folder.push((digest([name.as_bytes()]), outcome));
            }
            for url in self.state.with(|state| state.certificates.urls()) {
                let Some(chain) = self.state.with(|state| state.certificates.chain(&url)) else { continue };
                let outcome = validate(&chain);
                revalidated.insert(url, (chain, outcome));
            }
            let outdated = Some(trust.outdated_crls(now)).filter(|count| *count > 0);
            remarks.extend(outdated.map(|_| Line::new("crl-outdated", false).word("count", outdated)));
        }
        let [anchors, crls, key] = [&files.anchors, &files.crls, &files.key].map(|file| self.memory.copy(file));
        let folder = certificates::shared_folder(&folder, self.memory)?;
        Ok(Staged { files: [anchors?, crls?, key?], folder, revalidated, remarks })
    }

    pub(crate) fn install(&self, host: &dyn Host, mut staged: Staged) {
        self.state.with(|state| {
            state.generation += 1;
            std::mem::swap(&mut state.files, &mut staged.files);
            state.certificates.replace(&mut staged.folder, &staged.revalidated);
        });
        staged.remarks.into_iter().for_each(|line| line.write(host, Level::Error));
    }
}

fn refused((key, name): (&str, &str), code: &str, cause: &str) -> Line {
    Line::new("certificate", false).long_text(key, name).text("reason", code).long_text("cause", cause)
}

/// Seconds since 1970.
pub fn unix_time() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs())
}
