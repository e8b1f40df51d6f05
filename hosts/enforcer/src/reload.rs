//! Bringing a new policy to every worker.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use rph_core::MAX_POLICY_BYTES;
use rph_core::text::printable;
use rph_harness::{Image, ImageId, Instance, Shelf};

pub(crate) use crate::compiled::Settings;
use crate::compiled::{self, CompiledPolicy};
use crate::counters::Event;
use crate::log::Line;
use crate::memory::SharedVec;
use crate::{Enforcer, Error, Host, Level, Memory, Shared};

/// The policy of the last reload. Workers wait for its lock, so nothing slow is done under it.
pub(crate) struct Published {
    /// For a worker that cannot have the image.
    text: Text,
    /// Which image on the shelf is this policy's.
    image: Option<ImageId>,
    memory: Memory,
}

enum Text {
    /// Threads need no copy.
    OnHeap(Arc<[u8]>),
    Copied(SharedVec<u8>),
}

impl Text {
    fn new(text: Arc<[u8]>, memory: Memory) -> Result<Self, Error> {
        if memory.is_private { Ok(Self::OnHeap(text)) } else { memory.copy(&text).map(Self::Copied) }
    }

    fn bytes(&self) -> Arc<[u8]> {
        match self {
            Self::OnHeap(text) => text.clone(),
            Self::Copied(text) => text.as_slice().into(),
        }
    }
}

impl Published {
    pub(crate) fn nothing(memory: Memory) -> Self {
        Self { text: Text::Copied(SharedVec::new_in(memory)), image: None, memory }
    }
}

/// Reads a policy file, but no more of it than the component needs to see that it is too large.
pub fn read_policy(path: &Path) -> Result<Vec<u8>, Error> {
    let most = MAX_POLICY_BYTES as u64 + 1;
    // A buffer that grows step by step leaves the allocator with megabytes that it keeps.
    let mut text = Vec::with_capacity(path.metadata().map_or(0, |found| found.len().min(most)) as usize);
    let read = std::fs::File::open(path).and_then(|file| file.take(most).read_to_end(&mut text));
    let name = || printable(path.as_os_str().as_encoded_bytes());
    read.map(|_| text).map_err(|error| Error::Policy(format!("cannot read {}: {error}", name())))
}

impl Enforcer {
    pub(crate) fn memory(&self) -> Memory {
        self.shared.published.with(|published| published.memory)
    }

    /// Checks a policy file and, if it is valid, makes it every worker's from their next request
    /// on. Gives its generation: 1 for the first reload. Only the caller waits for the compiling.
    pub fn reload(&mut self, host: &dyn Host, path: &Path) -> Result<u64, Error> {
        let shared = self.shared.clone();
        let published = shared.reloading.with(|()| {
            let text = read_policy(path)?;
            let policy = CompiledPolicy::in_instance(self.instance.sibling(), &path.to_string_lossy(), &text)?;
            if read_policy(path)? != text {
                return Err(Error::Policy("the policy file is still being written".into()));
            }
            self.publish(host, policy)
        });
        published.inspect_err(|error| self.report_bad_policy(host, error))
    }

    /// As [`Self::reload`], for a host that reads the policy itself. It must have been compiled
    /// with this enforcer's plugin.
    pub fn replace_policy(&mut self, host: &dyn Host, policy: CompiledPolicy) -> Result<u64, Error> {
        let shared = self.shared.clone();
        let published = shared.reloading.with(|()| self.publish(host, policy));
        published.inspect_err(|error| self.report_bad_policy(host, error))
    }

    /// Counts and logs that a new policy was not taken.
    pub fn report_bad_policy(&self, host: &dyn Host, cause: &Error) {
        host.count(Event::ReloadErrors as usize);
        host.log(Level::Error, "the policy is not reloaded, and the old one stays:");
        cause.to_string().lines().for_each(|line| host.log(Level::Error, line));
    }

    fn publish(&mut self, host: &dyn Host, policy: CompiledPolicy) -> Result<u64, Error> {
        self.limitations.iter().try_for_each(|limitation| limitation.check(&policy))?;
        let staged = self.signatures.as_ref().map(|signatures| signatures.stage()).transpose()?;
        let CompiledPolicy { instance, settings, image } = policy;
        let (shared, memory) = (&self.shared, self.memory());
        let text = Text::new(instance.policy_text().unwrap_or_default(), memory)?;
        let (generation, shelved, _old) = shared.published.with(|published| {
            let shelved = image.map_err(|fault| fault.to_string()).and_then(|image| {
                let put = shared.shelf().and_then(|shelf| shelf.put(&image));
                put.map(|()| image.id()).map_err(|error| format!("the compiled policy cannot be passed on: {error}"))
            });
            // In this order, a process that is killed at any step leaves all workers on one policy:
            // the old image stays first on the shelf for as long as `published` names it.
            let generation = shared.generation.fetch_add(1, Release) + 1;
            let old = std::mem::replace(published, Published { text, image: shelved.as_ref().ok().copied(), memory });
            shared.shelf.iter().for_each(|shelf| shelf.clear_up_to(published.image));
            (generation, shelved, old)
        });
        (self.instance, self.settings, self.generation) = (instance, settings, generation);
        self.signatures.iter().zip(staged).for_each(|(signatures, staged)| signatures.install(host, staged));
        let line = Line::new("reload", false).word("generation", Some(generation));
        match shelved {
            Ok(_) => line.write(host, Level::Notice),
            Err(cause) => line.word("each_worker_compiles", Some(true)).text("cause", cause).write(host, Level::Notice),
        }
        host.count(Event::Reloads as usize);
        // A pool may have grown.
        host.wake();
        Ok(generation)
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
        match self.map_published().map_or_else(|| self.compile_published(), Ok) {
            Ok(adopted) => (self.instance, self.settings) = adopted,
            Err(error) => {
                host.count(Event::ReloadErrors as usize);
                host.log(Level::Error, &printable(format!("this worker keeps the old policy: {error}").as_bytes()));
            }
        }
    }

    fn map_published(&mut self) -> Option<(Instance, Settings)> {
        let shared = &self.shared;
        let (generation, image) = shared.published.with(|it| (shared.generation.load(Acquire), shared.image(it)));
        self.generation = generation;
        let mut instance = self.instance.sibling_from(image?).ok()?;
        let settings = compiled::settings_of(&mut instance).ok()?;
        Some((instance, settings))
    }

    fn compile_published(&mut self) -> Result<(Instance, Settings), Error> {
        let shared = &self.shared;
        let (generation, text) = shared.published.with(|it| (shared.generation.load(Acquire), it.text.bytes()));
        // Not tried again: a failing compilation at each request would be worse than an old policy.
        self.generation = generation;
        let mut instance = self.instance.sibling();
        let settings = compiled::compile(&mut instance, "policy", &text)?;
        Ok((instance, settings))
    }
}

impl Shared {
    fn shelf(&self) -> io::Result<&Shelf> {
        self.shelf.as_ref().ok_or_else(|| io::Error::other("no sockets could be made at start-up"))
    }

    fn image(&self, published: &Published) -> Option<Image> {
        self.shelf.as_ref()?.fetch(published.image?).ok()
    }
}
