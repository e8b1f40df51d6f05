//! Runs any `rph.wasm` in wasmtime, bounded in time and memory. This is the one place that embeds it.
//!
//! ```
//! use rph_core::{Action, Engine, Request};
//!
//! let mut instance = rph_harness::Plugin::new(rph_harness::COMPONENT)?.instance();
//! instance.compile(b"version = 1\norder = ['dsn']")?.expect("a valid policy");
//! let invite = b"INVITE sip:bob@example.mil SIP/2.0\r\nResource-Priority: dsn.flash\r\n\r\n";
//! assert_eq!(instance.evaluate(&Request::new(invite))?.action, Action::Reject);
//! # Ok::<(), rph_harness::Fault>(())
//! ```

mod bindings;
mod border;
mod cache;
mod clock;
mod image;
mod instance;
mod overload;
mod restrictions;
mod screening;
mod sharing;
mod signatures;

use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;

pub use clock::{spawn_thread, stop_clock};
pub use image::{Image, ImageId, Shelf};
pub use instance::Instance;
pub use rph_cases::conformance;
use rph_core::text::printable;
use wasmtime::component::{Component, Linker};

/// The component that this release was built with.
pub const COMPONENT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/rph.wasm"));

/// A component in machine code. Cloning it is cheap.
#[derive(Clone)]
pub struct Plugin {
    linked: bindings::RphPre<instance::Bounds>,
    limits: Limits,
}

/// What one instance may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The size of its memory. The default is 1 GiB.
    pub memory_bytes: usize,
    /// The running time of one decision. The default is 100 ms.
    pub decision: Duration,
    /// The running time of compiling, checking or comparing policies. The default is 60 s.
    pub loading: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self { memory_bytes: 1 << 30, decision: Duration::from_millis(100), loading: Duration::from_secs(60) }
    }
}

/// Why the component gave no answer. An instance is usable again after any of these.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The file cannot be read, is no component, or does not fulfil the contract.
    #[error("cannot load the component: {0}")]
    Load(String),
    /// It trapped, or reached its memory limit.
    #[error("the component failed: {0}")]
    Trap(String),
    /// It reached its time limit.
    #[error("the component ran too long")]
    Timeout,
    /// No [`Image`] can be made of it. It still works.
    #[error("the compiled policy cannot be shared: {0}")]
    NoImage(String),
    /// The function needs a policy, and none has been compiled.
    #[error("no policy is loaded")]
    NoPolicy,
}

impl Plugin {
    /// Compiles a component, such as [`COMPONENT`].
    pub fn new(component: &[u8]) -> Result<Self, Fault> {
        Self::link(&compile(component)?)
    }

    /// Compiles the component in a file, or [`COMPONENT`] if none is named.
    ///
    /// With a `cache` folder, the machine code is kept there for the next process. The folder is
    /// left alone if another user could write to it.
    pub fn open(file: Option<&Path>, cache: Option<&Path>) -> Result<Self, Fault> {
        let read = |path: &Path| std::fs::read(path).map_err(|e| load_fault(format!("{}: {e}", path.display())));
        let bytes = file.map(read).transpose()?;
        let component = bytes.as_deref().unwrap_or(COMPONENT);
        match cache {
            Some(folder) => Self::link(&cache::fetch(engine()?, folder, component, compile)?),
            None => Self::new(component),
        }
    }

    /// The same for a server, whose cache is the folder that the environment variable `RPH_CACHE` names.
    pub fn open_in_server(file: Option<&Path>) -> Result<Self, Fault> {
        Self::open(file, std::env::var_os("RPH_CACHE").filter(|folder| !folder.is_empty()).as_deref().map(Path::new))
    }

    /// Sets the limits of instances made from now on.
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// An instance with no policy yet.
    pub fn instance(&self) -> Instance {
        Instance::new(self.clone())
    }

    fn link(component: &Component) -> Result<Self, Fault> {
        let mismatch = |error| load_fault(format!("it is not an import-free rph:policy@1 component: {error:#}"));
        let linked = Linker::new(engine()?).instantiate_pre(component).and_then(bindings::RphPre::new);
        Ok(Self { linked: linked.map_err(mismatch)?, limits: Limits::default() })
    }
}

fn compile(component: &[u8]) -> Result<Component, Fault> {
    if !component.starts_with(b"\0asm") {
        return Err(load_fault("it is not a WebAssembly file"));
    }
    // One that cannot take the graft still runs, but gives no image.
    let grafted = image::graft::graft(component).ok();
    Component::from_binary(engine()?, grafted.as_deref().unwrap_or(component)).map_err(|error| {
        match restrictions::forbids_machine_code() {
            true => load_fault(
                "this process may not run code that it has compiled; in a systemd unit, set MemoryDenyWriteExecute=no",
            ),
            false => load_fault(format!("{error:#}")),
        }
    })
}

fn load_fault(cause: impl AsRef<str>) -> Fault {
    Fault::Load(printable(cause.as_ref().as_bytes()))
}

fn engine() -> Result<&'static wasmtime::Engine, Fault> {
    static ENGINE: OnceLock<Result<wasmtime::Engine, Fault>> = OnceLock::new();
    let create = || {
        let mut config = wasmtime::Config::new();
        config.epoch_interruption(true).wasm_backtrace_max_frames(None).generate_address_map(false);
        // It would keep a file descriptor, which a daemonising server may close.
        config.memory_init_cow(false);
        // wasmtime reserves 4 GiB of addresses for each instance, which spares it a check at each access.
        if restrictions::addresses_are_limited() {
            config.memory_reservation(0).memory_reservation_for_growth(16 << 20).memory_guard_size(64 << 10);
        }
        wasmtime::Engine::new(&config).map_err(|error| load_fault(format!("{error:#}")))
    };
    ENGINE.get_or_init(create).as_ref().map_err(Fault::clone)
}
