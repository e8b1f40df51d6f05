//! One running component with its policy, replaced whenever it fails.

mod calls;
mod hot_path;

use std::sync::Arc;
use std::time::Duration;

use rph_core::text::printable;
use rph_core::{Diagnostic, Engine};
use wasmtime::component::{self, ResourceAny};
use wasmtime::{Store, StoreLimits, StoreLimitsBuilder, Trap, UpdateDeadline};

use crate::bindings::{Rph, Twin};
use crate::border::Border;
use crate::clock::Watch;
use crate::overload::Overload;
use crate::screening::Screener;
use crate::sharing::Sharing;
use crate::signatures::Signatures;
use crate::{Fault, Image, Plugin, clock};

/// The component as an [`Engine`]. After a fault, the next call gets a fresh one with the same policy.
pub struct Instance {
    plugin: Plugin,
    policy_text: Option<Arc<[u8]>>,
    /// With one, starting takes no compiling.
    image: Option<Image>,
    running: Option<Running>,
}

pub(crate) struct Bounds {
    memory: StoreLimits,
    /// Ticks are counted as the call sees them, so a process that was not scheduled loses only one.
    ticks_left: u32,
}

struct Running {
    store: Store<Bounds>,
    instance: component::Instance,
    exports: Rph,
    policy: Option<ResourceAny>,
    ordering: Option<ResourceAny>,
    sharing: Option<Sharing>,
    border: Option<Border>,
    signatures: Option<Signatures>,
    overload: Option<Overload>,
    /// None until it is needed; then none inside if the component cannot screen.
    screener: Option<Option<Screener>>,
}

type Compiled<T> = Result<T, Vec<Diagnostic>>;

impl Instance {
    pub(crate) fn new(plugin: Plugin) -> Self {
        Self { plugin, policy_text: None, image: None, running: None }
    }

    /// Another instance of the same policy, for another thread. Its first call maps the
    /// [image](Self::make_image), or compiles the policy if there is none.
    pub fn sibling(&self) -> Self {
        Self { policy_text: self.policy_text.clone(), image: self.image.clone(), ..Self::new(self.plugin.clone()) }
    }

    /// What it has compiled. None: it has no policy, or only another instance's image.
    pub fn policy_text(&self) -> Option<Arc<[u8]>> {
        self.policy_text.clone()
    }

    /// A running instance of the same component, with the policy of another one's image.
    pub fn sibling_from(&self, image: Image) -> Result<Self, Fault> {
        let running = Running::restore(&self.plugin, &image).map_err(fault)?;
        Ok(Self { image: Some(image), running: Some(running), ..Self::new(self.plugin.clone()) })
    }

    /// Makes an image of the policy, from which this instance and its siblings start from now on,
    /// also after a fault. A built ordering is reset.
    pub fn make_image(&mut self) -> Result<Image, Fault> {
        if let Some(image) = &self.image {
            return Ok(image.clone());
        }
        self.reset_ordering()?;
        let running = self.started()?;
        let policy = running.policy()?;
        if !Image::can_be_taken(&mut running.store, running.instance) {
            return Err(Fault::NoImage("the component has state outside its memory and its i32 globals".into()));
        }
        let limit = self.plugin.limits.loading;
        let mut spent = self.running.take().ok_or(Fault::NoPolicy)?;
        let taken = spent.allow(limit).and_then(|_watch| Image::take(&mut spent.store, spent.instance, policy));
        drop(spent);
        let restored = taken.and_then(|image| Ok((Running::restore(&self.plugin, &image)?, image)));
        let (running, image) = restored.map_err(|error| Fault::NoImage(printable(format!("{error:#}").as_bytes())))?;
        self.running = Some(running);
        Ok(self.image.insert(image).clone())
    }

    /// Does now what the first call, or the first after a fault, would have to do.
    pub fn start(&mut self) -> Result<(), Fault> {
        self.started().map(drop)
    }

    #[inline(always)]
    fn started(&mut self) -> Result<&mut Running, Fault> {
        match &mut self.running {
            Some(running) => Ok(running),
            stopped => {
                Ok(stopped.insert(Running::restart(&self.plugin, self.image.as_ref(), self.policy_text.as_deref())?))
            }
        }
    }

    #[inline(always)]
    fn ask<T: Twin<U>, U>(&mut self, call: impl FnOnce(&mut Running) -> wasmtime::Result<T>) -> Result<U, Fault> {
        self.run(self.plugin.limits.decision, call)
    }

    #[inline(always)]
    fn run<T: Twin<U>, U>(
        &mut self,
        limit: Duration,
        call: impl FnOnce(&mut Running) -> wasmtime::Result<T>,
    ) -> Result<U, Fault> {
        let running = self.started()?;
        match running.allow(limit).and_then(|_watch| call(running)) {
            Ok(answer) => Ok(answer.twin()),
            Err(error) => {
                self.running = None;
                Err(fault(error))
            }
        }
    }
}

#[cold]
fn fault(error: wasmtime::Error) -> Fault {
    match (error.downcast_ref::<Trap>(), error.downcast_ref::<Fault>()) {
        (Some(Trap::Interrupt), _) => Fault::Timeout,
        (_, Some(fault)) => fault.clone(),
        _ => Fault::Trap(printable(format!("{error:#}").as_bytes())),
    }
}

impl Running {
    #[cold]
    fn restart(plugin: &Plugin, image: Option<&Image>, policy_text: Option<&[u8]>) -> Result<Self, Fault> {
        match image.map(|image| Self::restore(plugin, image)) {
            Some(restored) if restored.is_ok() || policy_text.is_none() => restored.map_err(fault),
            _ => {
                let started = Self::start(plugin, policy_text).map_err(fault)?;
                started.map_err(|_| Fault::Trap("it refuses a policy that it once took".into()))
            }
        }
    }

    fn restore(plugin: &Plugin, image: &Image) -> wasmtime::Result<Self> {
        let mut running = Self::start(plugin, None)?.map_err(|_| Fault::NoPolicy)?;
        let _watch = running.allow(plugin.limits.loading)?;
        running.policy = Some(image.restore(&mut running.store, running.instance)?);
        Ok(running)
    }

    #[cold]
    fn start(plugin: &Plugin, policy_text: Option<&[u8]>) -> wasmtime::Result<Compiled<Self>> {
        let memory = StoreLimitsBuilder::new().memory_size(plugin.limits.memory_bytes).memories(1);
        let memory = memory.table_elements(1 << 20).tables(16).instances(16).trap_on_grow_failure(true).build();
        let mut store = Store::new(plugin.linked.engine(), Bounds { memory, ticks_left: 0 });
        store.limiter(|bounds| &mut bounds.memory);
        store.epoch_deadline_callback(|mut store| {
            let left = &mut store.data_mut().ticks_left;
            *left = left.checked_sub(1).ok_or(Trap::Interrupt)?;
            Ok(UpdateDeadline::Continue(1))
        });
        let _watch = allow(&mut store, plugin.limits.loading)?;
        let instance = plugin.linked.instance_pre().instantiate(&mut store)?;
        let exports = Rph::new(&mut store, &instance)?;
        let compiled = policy_text.map(|text| exports.rph_policy_decisions().call_compile(&mut store, text));
        let policy = compiled.transpose()?.transpose().map_err(Twin::twin);
        Ok(policy.map(|policy| Self {
            store,
            instance,
            exports,
            policy,
            ordering: None,
            sharing: None,
            border: None,
            signatures: None,
            overload: None,
            screener: None,
        }))
    }

    #[inline]
    fn allow(&mut self, limit: Duration) -> wasmtime::Result<Watch> {
        allow(&mut self.store, limit)
    }

    #[inline]
    fn policy(&self) -> Result<ResourceAny, Fault> {
        self.policy.ok_or(Fault::NoPolicy)
    }

    fn ordering(&mut self) -> wasmtime::Result<ResourceAny> {
        if let Some(ordering) = self.ordering {
            return Ok(ordering);
        }
        let policy = self.policy()?;
        let ordering = self.exports.rph_policy_decisions().policy().call_ordering(&mut self.store, policy)?;
        Ok(*self.ordering.insert(ordering))
    }

    fn sharing(&mut self) -> wasmtime::Result<Sharing> {
        let sharing = self.sharing.map_or_else(|| Sharing::bind(&mut self.store, self.instance), Ok)?;
        Ok(*self.sharing.insert(sharing))
    }

    fn border(&mut self) -> wasmtime::Result<Option<Border>> {
        if self.border.is_none() {
            self.border = Border::bind(&mut self.store, self.instance)?;
        }
        Ok(self.border)
    }

    fn signatures(&mut self) -> wasmtime::Result<Option<Signatures>> {
        if self.signatures.is_none() {
            self.signatures = Signatures::bind(&mut self.store, self.instance)?;
        }
        Ok(self.signatures)
    }

    fn overload(&mut self) -> wasmtime::Result<Option<Overload>> {
        if self.overload.is_none() {
            self.overload = Overload::bind(&mut self.store, self.instance)?;
        }
        Ok(self.overload)
    }

    fn set_ordering(&mut self, ordering: Option<ResourceAny>) -> wasmtime::Result<()> {
        std::mem::replace(&mut self.ordering, ordering).map_or(Ok(()), |old| old.resource_drop(&mut self.store))
    }
}

/// The limit holds for as long as the result is kept.
#[inline]
fn allow(store: &mut Store<Bounds>, limit: Duration) -> wasmtime::Result<Watch> {
    let watch = Watch::start(store.engine())?;
    let milliseconds = limit.as_secs().saturating_mul(1000).saturating_add(limit.subsec_millis().into());
    let ticks = milliseconds.div_ceil(clock::TICK.subsec_millis().into());
    store.data_mut().ticks_left = ticks.try_into().unwrap_or(u32::MAX);
    store.set_epoch_deadline(1);
    Ok(watch)
}
