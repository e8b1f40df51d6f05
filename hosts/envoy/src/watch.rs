//! One thread for each policy file, which compiles its changes for all filters that name it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use rph_core::text::printable;
use rph_enforcer::{CompiledPolicy, Error, Host, Level, read_policy};
use rph_harness::Plugin;

use crate::changes::Changes;
use crate::gate::{Gate, enforceable, lock};

const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
/// A writer that keeps the file open, and is silent for this long, is reported.
const PATIENCE: Duration = Duration::from_secs(2);

static FILES: Mutex<Vec<Weak<Watched>>> = Mutex::new(Vec::new());

struct Watched {
    path: PathBuf,
    state: Mutex<State>,
}

struct State {
    /// The last good one. A new filter starts with it, even while the file is bad.
    policy: CompiledPolicy,
    followers: Vec<Follower>,
}

/// A filter configuration.
pub struct Follower {
    pub gate: Arc<Gate>,
    /// Its counters, and the log. Only used while its [`Subscription`] lives.
    pub host: Box<dyn Host + Send>,
}

/// Keeps a gate's policy that of a file. The thread ends after the file's last subscription.
pub struct Subscription {
    file: Arc<Watched>,
    pub gate: Arc<Gate>,
}

impl Subscription {
    /// `follow` is given the file's policy.
    pub fn new(
        plugin: &Plugin,
        path: &Path,
        follow: impl FnOnce(CompiledPolicy) -> Result<Follower, Error>,
    ) -> Result<Self, Error> {
        let mut files = lock(&FILES);
        files.retain(|file| file.strong_count() > 0);
        let file = match files.iter().filter_map(Weak::upgrade).find(|file| file.path == path) {
            Some(file) => file,
            None => Watched::start(plugin, path).inspect(|file| files.push(Arc::downgrade(file)))?,
        };
        let mut state = lock(&file.state);
        let follower = follow(state.policy.clone())?;
        let gate = follower.gate.clone();
        state.followers.push(follower);
        drop(state);
        Ok(Self { file, gate })
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        lock(&self.file.state).followers.retain(|follower| !Arc::ptr_eq(&follower.gate, &self.gate));
    }
}

impl Watched {
    fn start(plugin: &Plugin, path: &Path) -> Result<Arc<Self>, Error> {
        // Before the reading, so that no change is missed.
        let changes = Changes::of(path, Instant::now());
        let policy = compile(plugin, path, &read(path)?)?.clone();
        let file = Arc::new(Self { path: path.into(), state: State { policy, followers: Vec::new() }.into() });
        let mut watcher = Watcher::new(Arc::downgrade(&file), plugin.clone(), changes);
        rph_harness::spawn_thread("rph-watch", move || while watcher.step().is_some() {})
            .map_err(|error| Error::Policy(format!("cannot watch {}: {error}", name(path))))?;
        Ok(file)
    }

    fn deliver(&self, outcome: Result<CompiledPolicy, Error>) {
        let mut state = lock(&self.state);
        for (place, Follower { gate, host }) in state.followers.iter().enumerate() {
            let host = Reporter { host: &**host, path: &self.path, logs: place == 0 };
            match &outcome {
                Ok(policy) => gate.replace_policy(&host, policy.clone()),
                Err(error) => gate.report_bad_policy(&host, error),
            }
        }
        if let Ok(policy) = &outcome {
            state.policy = policy.clone();
        }
    }
}

struct Watcher {
    file: Weak<Watched>,
    plugin: Plugin,
    changes: Changes,
    /// The file as it is now has still to be taken or refused.
    is_due: bool,
    /// It is compiled while it rests, so that the two times do not add up.
    candidate: Option<Result<CompiledPolicy, Error>>,
    /// It could not be read, which is said once, and tried again.
    has_complained: bool,
}

impl Watcher {
    fn new(file: Weak<Watched>, plugin: Plugin, changes: Changes) -> Self {
        Self { file, plugin, changes, is_due: false, candidate: None, has_complained: false }
    }

    /// None: no filter names the file any more.
    fn step(&mut self) -> Option<()> {
        std::thread::sleep(BETWEEN_LOOKS);
        let (file, now) = (self.file.upgrade()?, Instant::now());
        if self.changes.look(now) {
            (self.is_due, self.candidate, self.has_complained) = (true, None, false);
        } else if self.is_due {
            self.advance(&file, now);
        }
        Some(())
    }

    /// A candidate is delivered only in a later step, whose look has shown that it is still the file's text.
    fn advance(&mut self, file: &Watched, now: Instant) {
        let is_whole = self.changes.is_whole(now);
        if self.changes.is_being_written() {
            if self.changes.unchanged_for(now) >= PATIENCE {
                self.complain(file, Error::Policy(format!("{} is still open for writing", name(&file.path))));
            }
        } else if let Some(outcome) = self.candidate.take_if(|_| is_whole) {
            self.is_due = false;
            file.deliver(outcome);
        } else if self.candidate.is_none() {
            match read(&file.path) {
                Ok(text) => self.candidate = Some(compile(&self.plugin, &file.path, &text)),
                Err(error) if is_whole => self.complain(file, error),
                Err(_) => {}
            }
        }
    }

    fn complain(&mut self, file: &Watched, error: Error) {
        if !std::mem::replace(&mut self.has_complained, true) {
            file.deliver(Err(error));
        }
    }
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    // Opening a pipe could take for ever.
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err(Error::Policy(format!("cannot read {}: it is not a regular file", name(path))));
    }
    read_policy(path)
}

fn compile(plugin: &Plugin, path: &Path, text: &[u8]) -> Result<CompiledPolicy, Error> {
    CompiledPolicy::new(plugin, &path.to_string_lossy(), text).and_then(enforceable).map_err(|error| match error {
        Error::Policy(_) => error,
        _ => Error::Policy(format!("{}: {error}", name(path))),
    })
}

fn name(path: &Path) -> String {
    printable(path.as_os_str().as_encoded_bytes())
}

/// Each filter counts a change, but only one logs it.
struct Reporter<'a> {
    host: &'a dyn Host,
    path: &'a Path,
    logs: bool,
}

impl Host for Reporter<'_> {
    fn log(&self, level: Level, line: &str) {
        match level {
            _ if !self.logs => {}
            Level::Notice => self.host.log(level, &format!("{line} file={:?}", name(self.path))),
            Level::Error => self.host.log(level, line),
        }
    }

    fn count(&self, counter: usize) {
        self.host.count(counter);
    }
}
