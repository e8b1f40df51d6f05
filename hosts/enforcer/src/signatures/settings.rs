//! The host's configuration for signed priority, and the files that it names.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rph_core::text::{brief, printable};
use rph_trust::{Hosts, SigningKey, Trust};

use crate::Error;

const LONGEST_WAIT_MS: u64 = 10_000;

/// Where a server finds what it trusts, and what it signs with.
#[derive(Clone, Debug, Default)]
pub struct SignatureSettings {
    trust: Option<PathBuf>,
    crl: Option<PathBuf>,
    pub(super) certificates: Option<PathBuf>,
    pub(super) hosts: Option<Hosts>,
    pub(super) tls_roots: Option<PathBuf>,
    wait: Option<Duration>,
    key: Option<PathBuf>,
    pub(super) url: Option<String>,
}

/// The files as they were at one moment, all of them valid.
#[derive(Default)]
pub(super) struct Files {
    pub anchors: Vec<u8>,
    pub crls: Vec<u8>,
    pub trust: Option<Trust>,
    pub key: Vec<u8>,
}

impl SignatureSettings {
    /// Sets `trust`, `crl`, `certificates`, `certificate_hosts`, `certificate_tls_roots`, `certificate_wait`,
    /// `signing_key` or `signing_url`. An empty text leaves it unset.
    pub fn set(&mut self, name: &str, text: &str) -> Result<(), Error> {
        if text.is_empty() {
            return Ok(());
        }
        // A daemon may change its directory before a reload.
        let path = || std::path::absolute(text).map(Some).map_err(|error| wrong(name, error));
        match name {
            "trust" => self.trust = path()?,
            "crl" => self.crl = path()?,
            "certificates" => self.certificates = path()?,
            "certificate_tls_roots" => self.tls_roots = path()?,
            "signing_key" => self.key = path()?,
            "certificate_hosts" => self.hosts = Some(Hosts::parse(text).map_err(|error| wrong(name, error))?),
            "certificate_wait" => {
                let wait = text.parse().ok().filter(|ms| *ms <= LONGEST_WAIT_MS).map(Duration::from_millis);
                self.wait = Some(wait.ok_or_else(|| wrong(name, "give milliseconds from 0 to 10000"))?);
            }
            "signing_url" if rph_core::passport::is_url(text) => self.url = Some(text.into()),
            "signing_url" => return Err(wrong(name, "give one whole URL, such as https://cr.example.net/a.pem")),
            _ => return Err(wrong(&brief(name), "there is no such setting")),
        }
        Ok(())
    }

    pub(super) fn verifies(&self) -> bool {
        self.trust.is_some()
    }

    /// Longer, and the caller's proxy would try its next route.
    pub(super) fn wait(&self) -> Duration {
        self.wait.unwrap_or(Duration::from_secs(1))
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let has_source = self.certificates.is_some() || self.hosts.is_some();
        let cause = match (self.verifies(), self.key.is_some(), self.url.is_some()) {
            (true, ..) if !has_source => {
                "`trust` needs a source of certificates: set `certificates` or `certificate_hosts`"
            }
            (false, ..) if has_source || self.crl.is_some() => "certificates need `trust`, the file of trust anchors",
            (_, true, false) => "`signing_key` needs `signing_url`, where verifiers find its certificate",
            (_, false, true) => "`signing_url` needs `signing_key`",
            _ => return Ok(()),
        };
        Err(Error::Signatures(cause.into()))
    }

    pub(super) fn read(&self) -> Result<Files, Error> {
        let (anchors, crls) = (read("trust", &self.trust)?, read("crl", &self.crl)?);
        let trust = self.verifies().then(|| Trust::new(&anchors, &crls)).transpose();
        let names = if self.crl.is_some() { "trust` or `crl" } else { "trust" };
        let (trust, key) = (trust.map_err(|error| wrong(names, error))?, read("signing_key", &self.key)?);
        self.key
            .as_ref()
            .map(|_| SigningKey::from_pem(&key))
            .transpose()
            .map_err(|error| wrong("signing_key", error))?;
        Ok(Files { anchors, crls, trust, key })
    }
}

/// Empty for a setting that is not set. An empty file is an error, since it may be half written.
pub(super) fn read(name: &str, path: &Option<PathBuf>) -> Result<Vec<u8>, Error> {
    let Some(path) = path else { return Ok(Vec::new()) };
    let unreadable = |cause: &dyn std::fmt::Display| wrong(name, format_args!("cannot read {}: {cause}", shown(path)));
    // Opening a pipe could take for ever.
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(unreadable(&"it is not a regular file"));
    }
    let bytes = std::fs::read(path).map_err(|error| unreadable(&error))?;
    if bytes.is_empty() { Err(unreadable(&"it is empty")) } else { Ok(bytes) }
}

fn shown(path: &Path) -> String {
    printable(path.as_os_str().as_encoded_bytes())
}

pub(super) fn wrong(name: &str, cause: impl std::fmt::Display) -> Error {
    Error::Signatures(format!("`{name}`: {cause}"))
}
