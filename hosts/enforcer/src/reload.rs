//! Loading a policy, and bringing a new one to every worker.

use std::io::Read;
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Release};

use rph_core::text::printable;
use rph_core::{Engine, MAX_POLICY_BYTES};
use rph_harness::Instance;

use crate::counters::Event;
use crate::{Enforcer, Error, Host, Level};

/// What a policy asks of its host.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub dry_run: bool,
    pub logs_changes: bool,
    pub logs_all: bool,
    pub rejects_on_failure: bool,
    pub sheds: bool,
    pub has_pools: bool,
    pub skips_plain_responses: bool,
    pub skips_plain_endings: bool,
}

/// Reads a policy file, but no more of it than the component needs to see that it is too large.
pub fn read_policy(path: &Path) -> Result<Vec<u8>, Error> {
    let mut text = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(MAX_POLICY_BYTES as u64 + 1).read_to_end(&mut text));
    let name = || printable(path.as_os_str().as_encoded_bytes());
    read.map(|_| text).map_err(|error| Error::Policy(format!("cannot read {}: {error}", name())))
}

pub(crate) fn compile(instance: &mut Instance, name: &str, text: &[u8]) -> Result<Settings, Error> {
    let refused = |errors: Vec<_>| Error::Policy(rph_core::render(&errors, name, text).trim_end().to_owned());
    instance.compile(text)?.map_err(refused)?;
    let settings = instance.settings()?;
    let is = |name, value| settings.iter().any(|setting| setting.name == name && setting.value == value);
    Ok(Settings {
        dry_run: is("dry-run", "true"),
        logs_changes: is("log", "changes") || is("log", "all"),
        logs_all: is("log", "all"),
        rejects_on_failure: is("on-failure", "reject"),
        sheds: is("sheds", "true"),
        has_pools: !instance.pools()?.is_empty(),
        skips_plain_responses: is("responses", "with-header"),
        // A log line needs the component's details.
        skips_plain_endings: is("endings", "with-header") && !is("log", "all"),
    })
}

impl Enforcer {
    /// Checks a policy file and, if it is valid, makes it every worker's from their next request
    /// on. Gives its generation: 1 for the first reload.
    pub fn reload(&mut self, host: &dyn Host, path: &Path) -> Result<u64, Error> {
        let shared = self.shared.clone();
        let published = shared.reloading.with(|()| {
            let (text, mut instance) = (read_policy(path)?, self.instance.sibling());
            let settings = compile(&mut instance, &path.to_string_lossy(), &text)?;
            if read_policy(path)? != text {
                return Err(Error::Policy("the policy file is still being written".into()));
            }
            self.generation = shared.policy_text.with(|published| {
                *published = published.allocator().copy(&text)?;
                Ok::<_, Error>(shared.generation.fetch_add(1, Release) + 1)
            })?;
            (self.instance, self.settings) = (instance, settings);
            Ok::<_, Error>(self.generation)
        });
        match &published {
            Ok(generation) => {
                host.count(Event::Reloads as usize);
                host.log(Level::Notice, &format!("event=reload generation={generation}"));
                // A pool may have grown.
                host.wake();
            }
            Err(error) => {
                host.count(Event::ReloadErrors as usize);
                host.log(Level::Error, "the policy is not reloaded, and the old one stays:");
                error.to_string().lines().for_each(|line| host.log(Level::Error, line));
            }
        }
        published
    }

    #[inline]
    pub(crate) fn is_behind(&self) -> bool {
        self.shared.generation.load(Acquire) != self.generation
    }

    #[inline]
    pub(crate) fn refresh(&mut self, host: &dyn Host) {
        if self.is_behind() {
            self.adopt(host);
        }
    }

    #[cold]
    fn adopt(&mut self, host: &dyn Host) {
        let shared = &self.shared;
        let (generation, text) = shared.policy_text.with(|text| (shared.generation.load(Acquire), text.to_vec()));
        // Not tried again: a failing compilation at each request would be worse than an old policy.
        self.generation = generation;
        let mut instance = self.instance.sibling();
        match compile(&mut instance, "policy", &text) {
            Ok(settings) => (self.instance, self.settings) = (instance, settings),
            Err(error) => {
                host.count(Event::ReloadErrors as usize);
                host.log(Level::Error, &printable(format!("this worker keeps the old policy: {error}").as_bytes()));
            }
        }
    }
}
