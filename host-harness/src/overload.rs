//! The functions for shedding by load, bound by hand because an older component lacks them.

use rph_core::Request;
use wasmtime::Store;
use wasmtime::component::{ComponentType, Instance, Lift, Lower, ResourceAny, TypedFunc};

use crate::bindings::{Twin, extension, wit, with_request};

type StandingOf<'a> = TypedFunc<(ResourceAny, wit::Request<'a>), (Standing,)>;
type Regulate<'a> = TypedFunc<(ResourceAny, &'a [u8], Arrival, &'a [u32], u64), (Regulation,)>;

#[derive(Clone, Copy)]
pub(crate) struct Overload {
    standing_of: StandingOf<'static>,
    regulate: Regulate<'static>,
}

#[allow(unsafe_code, reason = "the derived code lifts and lowers the records")]
mod records {
    use super::{ComponentType, Lift, Lower, wit};

    #[derive(ComponentType, Lift, Lower)]
    #[component(record)]
    pub struct Standing {
        pub rank: u32,
        #[component(name = "possible-rank")]
        pub possible_rank: u32,
    }

    #[derive(ComponentType, Lower)]
    #[component(record)]
    pub struct Backlog {
        pub waited: u64,
        pub rested: u64,
        pub fullness: u32,
    }

    #[derive(ComponentType, Lower)]
    #[component(record)]
    pub struct Arrival {
        pub standing: Standing,
        #[component(name = "is-continuing")]
        pub is_continuing: bool,
        #[component(name = "last-took")]
        pub last_took: u64,
        pub backlog: Backlog,
    }

    #[derive(ComponentType, Lift)]
    #[component(record)]
    pub struct Regulation {
        pub meter: Vec<u32>,
        pub reply: Option<wit::Reply>,
    }
}
use records::{Arrival, Backlog, Regulation, Standing};

impl Twin<rph_core::Standing> for Standing {
    fn twin(self) -> rph_core::Standing {
        rph_core::Standing { rank: self.rank, possible_rank: self.possible_rank }
    }
}

impl Twin<Arrival> for rph_core::Arrival {
    fn twin(self) -> Arrival {
        let rph_core::Standing { rank, possible_rank } = self.standing;
        let rph_core::Backlog { waited, rested, fullness } = self.backlog;
        let (standing, backlog) = (Standing { rank, possible_rank }, Backlog { waited, rested, fullness });
        Arrival { standing, is_continuing: self.is_continuing, last_took: self.last_took, backlog }
    }
}

impl Twin<rph_core::Regulation> for Regulation {
    fn twin(self) -> rph_core::Regulation {
        rph_core::Regulation { meter: self.meter, reply: self.reply.twin() }
    }
}

impl Overload {
    /// None if the component has no such interface.
    pub(crate) fn bind<T>(store: &mut Store<T>, instance: Instance) -> wasmtime::Result<Option<Self>> {
        let found = ["standing-of", "regulate"].map(|name| extension(store, instance, "overload", name));
        let [Some(standing_of), Some(regulate)] = found else { return Ok(None) };
        Ok(Some(Self { standing_of: standing_of.typed(&*store)?, regulate: regulate.typed(&*store)? }))
    }

    pub(crate) fn standing<T>(
        self,
        store: &mut Store<T>,
        policy: ResourceAny,
        request: &Request,
    ) -> wasmtime::Result<Standing> {
        with_request(request, |request| {
            let standing_of: StandingOf = self.standing_of;
            Ok(standing_of.call(store, (policy, request))?.0)
        })
    }

    pub(crate) fn regulate<T>(
        self,
        store: &mut Store<T>,
        policy: ResourceAny,
        (method, arrival, meter, now): (&[u8], rph_core::Arrival, &[u32], u64),
    ) -> wasmtime::Result<Regulation> {
        let regulate: Regulate = self.regulate;
        Ok(regulate.call(store, (policy, method, arrival.twin(), meter, now))?.0)
    }
}
