//! Fetches and validates certificates, in a process or thread that is no SIP worker.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use rph_trust::{Failure, Fetcher, Trust};

use super::settings::{self, SignatureSettings};
use super::{Signatures, refused, unix_time};
use crate::counters::Event;
use crate::log::Line;
use crate::{Enforcer, Error, Host, Level, now};

const MOST_IN_FLIGHT: usize = 8;
/// It outlasts a request's wait, so that a slow server's certificate serves the next call.
const LONGEST_FETCH: Duration = Duration::from_secs(5);
const LONGEST_SLEEP: Duration = Duration::from_millis(250);

type Fetch = (String, Result<Vec<u8>, Failure>);

/// Serves the workers of one server. Make it after any fork.
pub struct CertificateFetcher {
    signatures: Arc<Signatures>,
    client: Arc<Fetcher>,
    /// With the generation of its files.
    trust: Option<(u64, Trust)>,
    finished: (Sender<Fetch>, Receiver<Fetch>),
    in_flight: usize,
}

pub(super) fn client(settings: &SignatureSettings) -> Result<Option<Fetcher>, Error> {
    let Some(hosts) = settings.hosts.clone() else { return Ok(None) };
    let roots = settings::read("certificate_tls_roots", &settings.tls_roots)?;
    let client = Fetcher::new(hosts, settings.tls_roots.as_ref().map(|_| &*roots));
    client.map(Some).map_err(|error| settings::wrong("certificate_tls_roots", error))
}

impl CertificateFetcher {
    /// An error unless `certificate_hosts` is set.
    pub fn new(enforcer: &Enforcer) -> Result<Self, Error> {
        let unset = || Error::Signatures("`certificate_hosts` is not set".into());
        let signatures = enforcer.signatures.clone().ok_or_else(unset)?;
        let client = client(&signatures.settings)?.ok_or_else(unset)?.into();
        Ok(Self { signatures, client, trust: None, finished: channel(), in_flight: 0 })
    }

    /// Call it in a loop. It gives the parcel of a request that [`Enforcer::hold`] has kept and that must now be
    /// received again; or it sleeps until there is work, for a quarter of a second at most. It starts threads.
    pub fn work(&mut self, enforcer: &Enforcer, host: &dyn Host) -> Option<Vec<u8>> {
        let rings = self.signatures.bell.rings();
        while let Ok(fetch) = self.finished.1.try_recv() {
            self.in_flight -= 1;
            let line = self.keep(host, fetch);
            enforcer.shared.log_limiter.write(host, Level::Notice, || line);
        }
        while self.in_flight < MOST_IN_FLIGHT
            && let Some(url) = self.signatures.state.with(|state| state.certificates.start())
        {
            self.start(url);
        }
        let due = self.signatures.state.with(|state| state.take_due(now()));
        let sleep = |until: u64| Duration::from_micros(until.saturating_sub(now())).min(LONGEST_SLEEP);
        due.inspect_err(|until| self.signatures.bell.wait(rings, until.map_or(LONGEST_SLEEP, sleep))).ok()
    }

    /// The thread touches nothing of the server's, whose allocator and log may not be made for threads.
    fn start(&mut self, url: String) {
        let (signatures, client, finished) = (self.signatures.clone(), self.client.clone(), self.finished.0.clone());
        let (limit, own) = (LONGEST_FETCH.max(signatures.settings.wait()), url.clone());
        let started = rph_harness::spawn_thread("rph-fetch", move || {
            let fetched = std::panic::catch_unwind(AssertUnwindSafe(|| client.fetch(&own, limit)));
            let chain = fetched.unwrap_or_else(|_| Err(Failure::Unavailable("the HTTP client has failed".into())));
            let _ = finished.send((own, chain));
            signatures.bell.ring();
        });
        self.in_flight += 1;
        if let Err(error) = started {
            let _ =
                self.finished.0.send((url, Err(Failure::Unavailable(format!("no thread can be started: {error}")))));
        }
    }

    fn keep(&mut self, host: &dyn Host, (url, fetched): Fetch) -> Line {
        let signatures = self.signatures.clone();
        let outcome = loop {
            let (generation, trust) = self.current_trust();
            let validate = |chain| trust.map_err(Failure::Unavailable)?.validate(chain, unix_time());
            let outcome = fetched.as_deref().map_err(Failure::clone).and_then(validate);
            // A page that says "down for maintenance" is an outage, and no new chain.
            let chain = fetched.as_deref().ok().filter(|_| !matches!(outcome, Err(Failure::Unsupported(_))));
            let outcome = outcome.map_err(Into::into);
            // A reload may have revoked it meanwhile.
            let is_kept = signatures.state.with(|state| {
                let is_current = state.generation == generation;
                is_current.then(|| state.certificates.finish(&url, chain, outcome, now())).is_some()
            });
            if is_kept {
                break outcome;
            }
        };
        host.count(if outcome.is_ok() { Event::CertificatesFetched } else { Event::CertificateErrors } as usize);
        match outcome {
            Ok(credential) => {
                let signers = Vec::from_iter(credential.providers()).join(", ");
                Line::new("certificate", false).long_text("url", &url).text("signer", signers)
            }
            Err(refusal) => refused(("url", &url), refusal.code, &refusal.cause()),
        }
    }

    fn current_trust(&mut self) -> (u64, Result<&Trust, String>) {
        let known = self.trust.as_ref().map(|(generation, _)| *generation);
        let (generation, files) = self.signatures.state.with(|state| {
            let [anchors, crls, _] = &state.files;
            (state.generation, (known != Some(state.generation)).then(|| (anchors.to_vec(), crls.to_vec())))
        });
        if let Some((anchors, crls)) = files {
            self.trust = Trust::new(&anchors, &crls).ok().map(|trust| (generation, trust));
        }
        (generation, self.trust.as_ref().map(|(_, trust)| trust).ok_or_else(|| "the anchors cannot be loaded".into()))
    }
}
