//! A policy that is compiled once, for any number of workers.

use rph_core::Engine;
use rph_harness::{Fault, Image, Instance, Plugin};

use crate::Error;

/// A valid policy, ready for [`Enforcer::with_policy`](crate::Enforcer::with_policy) or
/// [`Enforcer::replace_policy`](crate::Enforcer::replace_policy). Cloning it is cheap.
pub struct CompiledPolicy {
    pub(crate) instance: Instance,
    pub(crate) settings: Settings,
    /// Without one, each worker compiles the text.
    pub(crate) image: Result<Image, Fault>,
}

/// What a policy asks of its host.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub dry_run: bool,
    pub logs_changes: bool,
    pub logs_all: bool,
    pub rejects_on_failure: bool,
    pub sheds: bool,
    pub has_overload_rate: bool,
    pub has_pools: bool,
    /// The hints that its rules need.
    pub needs: u32,
    pub skips_plain_responses: bool,
    pub skips_plain_endings: bool,
}

impl CompiledPolicy {
    /// Compiles a policy. `name` stands in its diagnostics.
    pub fn new(plugin: &Plugin, name: &str, text: &[u8]) -> Result<Self, Error> {
        Self::in_instance(plugin.instance(), name, text)
    }

    pub(crate) fn in_instance(mut instance: Instance, name: &str, text: &[u8]) -> Result<Self, Error> {
        let settings = compile(&mut instance, name, text)?;
        let image = instance.make_image();
        // A failed attempt may have spent the running component, and no request should pay for that.
        instance.start()?;
        Ok(Self { instance, settings, image })
    }
}

impl Clone for CompiledPolicy {
    fn clone(&self) -> Self {
        Self { instance: self.instance.sibling(), image: self.image.clone(), ..*self }
    }
}

pub(crate) fn compile(instance: &mut Instance, name: &str, text: &[u8]) -> Result<Settings, Error> {
    let refused = |errors: Vec<_>| Error::Policy(rph_core::render(&errors, name, text).trim_end().to_owned());
    instance.compile(text)?.map_err(refused)?;
    settings_of(instance)
}

pub(crate) fn settings_of(instance: &mut Instance) -> Result<Settings, Error> {
    let settings = instance.settings()?;
    let is = |name, value| settings.iter().any(|setting| setting.name == name && setting.value == value);
    Ok(Settings {
        dry_run: is("dry-run", "true"),
        logs_changes: is("log", "changes") || is("log", "all"),
        logs_all: is("log", "all"),
        rejects_on_failure: is("on-failure", "reject"),
        sheds: is("sheds", "true"),
        has_overload_rate: settings.iter().any(|setting| setting.name == "overload-rate"),
        needs: crate::needs::needs_of(&settings)?,
        has_pools: !instance.pools()?.is_empty(),
        skips_plain_responses: is("responses", "with-header"),
        // A log line needs the component's details.
        skips_plain_endings: is("endings", "with-header") && !is("log", "all"),
    })
}
