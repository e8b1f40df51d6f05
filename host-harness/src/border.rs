//! The functions for a border, bound by hand because an older component lacks them.

use rph_core::Request;
use wasmtime::Store;
use wasmtime::component::{Instance, ResourceAny, TypedFunc};

use crate::bindings::{extension, wit, with_request};

type Decide<'a> = TypedFunc<(ResourceAny, wit::Request<'a>), (wit::Decision,)>;
type Attributes<'a> = TypedFunc<(ResourceAny, &'a str), (Vec<wit::Pair>,)>;

#[derive(Clone, Copy)]
pub(crate) struct Border {
    pub egress: Decide<'static>,
    pub relay_response: Decide<'static>,
    attributes: Attributes<'static>,
}

impl Border {
    /// None if the component has no such interface.
    pub(crate) fn bind<T>(store: &mut Store<T>, instance: Instance) -> wasmtime::Result<Option<Self>> {
        let found = ["egress", "relay-response", "attributes"].map(|name| extension(store, instance, "border", name));
        let [Some(egress), Some(relay), Some(attributes)] = found else { return Ok(None) };
        let (egress, relay_response) = (egress.typed(&*store)?, relay.typed(&*store)?);
        Ok(Some(Self { egress, relay_response, attributes: attributes.typed(&*store)? }))
    }

    pub(crate) fn attributes<T>(
        self,
        store: &mut Store<T>,
        policy: ResourceAny,
        values: &str,
    ) -> wasmtime::Result<Vec<wit::Pair>> {
        let attributes: Attributes = self.attributes;
        Ok(attributes.call(store, (policy, values))?.0)
    }
}

pub(crate) fn decide<T>(
    function: Option<Decide<'static>>,
    store: &mut Store<T>,
    policy: ResourceAny,
    message: &Request,
) -> wasmtime::Result<wit::Decision> {
    let function = function.ok_or_else(|| wasmtime::Error::msg("it has no rules for peers"))?;
    with_request(message, |message| {
        let function: Decide = function;
        Ok(function.call(store, (policy, message))?.0)
    })
}
