//! The functions for shared pools, bound by hand because an older component lacks them.

use rph_core::{Call, Group, SharedCalls};
use wasmtime::Store;
use wasmtime::component::{ComponentType, Instance, Lower, ResourceAny, TypedFunc};

use crate::bindings::{Twin, extension, wit, with_groups};

type Groups<'a> = &'a [wit::Group<'a>];
type Admit<'a> = TypedFunc<
    (ResourceAny, &'a str, &'a str, wit::Call, Groups<'a>, Groups<'a>, Option<Share>),
    (Option<wit::Admission>,),
>;
type Advance<'a> = TypedFunc<(ResourceAny, &'a str, Groups<'a>, Option<Share>, u64), (wit::Progress,)>;

#[derive(Clone, Copy)]
pub(crate) struct Sharing {
    admit: Admit<'static>,
    advance: Advance<'static>,
}

#[allow(unsafe_code, reason = "the derived code lowers the record")]
mod record {
    use super::{ComponentType, Lower};

    #[derive(Clone, Copy, ComponentType, Lower)]
    #[component(record)]
    pub struct Share {
        pub held: u64,
        #[component(name = "held-elsewhere")]
        pub held_elsewhere: u64,
        pub servers: u32,
    }
}
use record::Share;

impl Twin<Share> for rph_core::Share {
    fn twin(self) -> Share {
        Share { held: self.held, held_elsewhere: self.held_elsewhere, servers: self.servers }
    }
}

impl Sharing {
    pub(crate) fn bind<T>(store: &mut Store<T>, instance: Instance) -> wasmtime::Result<Self> {
        let mut function = |name| {
            extension(store, instance, "sharing", name).ok_or_else(|| wasmtime::Error::msg("it cannot share a pool"))
        };
        let (admit, advance) = (function("admit-shared")?, function("advance-shared")?);
        Ok(Self { admit: admit.typed(&*store)?, advance: advance.typed(&*store)? })
    }

    pub(crate) fn admit<T>(
        self,
        store: &mut Store<T>,
        policy: ResourceAny,
        pool: &str,
        values: &str,
        call: Call,
        calls: &SharedCalls,
    ) -> wasmtime::Result<Option<wit::Admission>> {
        with_groups(&calls.groups, |groups| {
            with_groups(&calls.stranded, |stranded| {
                let admit: Admit = self.admit;
                Ok(admit.call(store, (policy, pool, values, call.twin(), groups, stranded, calls.share.twin()))?.0)
            })
        })
    }

    pub(crate) fn advance<T>(
        self,
        store: &mut Store<T>,
        policy: ResourceAny,
        pool: &str,
        groups: &[Group],
        share: Option<rph_core::Share>,
        now: u64,
    ) -> wasmtime::Result<wit::Progress> {
        with_groups(groups, |groups| {
            let advance: Advance = self.advance;
            Ok(advance.call(store, (policy, pool, groups, share.twin(), now))?.0)
        })
    }
}
