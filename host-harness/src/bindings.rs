//! The contract as wasmtime sees it, and its types turned into the core's.

use std::net::IpAddr;

pub(crate) use generated::exports::rph::policy::types as wit;
pub(crate) use generated::{Rph, RphPre};
use wasmtime::Store;
use wasmtime::component::{Func, Instance};

mod generated {
    #![allow(clippy::all, clippy::restriction, unsafe_code, reason = "generated")]
    wasmtime::component::bindgen!({ path: "../wit", ownership: Borrowing { duplicate_if_necessary: false } });
}

/// A function of `wit/extensions`, which an older component lacks.
pub(crate) fn extension<T>(store: &mut Store<T>, instance: Instance, interface: &str, name: &str) -> Option<Func> {
    let interface = instance.get_export_index(&mut *store, None, &format!("rph:extensions/{interface}@1.1.0"))?;
    let function = instance.get_export_index(&mut *store, Some(&interface), name)?;
    instance.get_func(store, function)
}

/// Turns a value into its twin on the other side of the contract.
pub(crate) trait Twin<T> {
    fn twin(self) -> T;
}

macro_rules! same {
    ($($name:ty),*) => {$(
        impl Twin<$name> for $name {
            #[inline]
            fn twin(self) -> Self {
                self
            }
        }
    )*};
}

macro_rules! records {
    ($from:ident => $to:ident: $($name:ident { $($field:ident),* })*) => {$(
        impl Twin<$to::$name> for $from::$name {
            #[inline(always)]
            fn twin(self) -> $to::$name {
                $to::$name { $($field: self.$field.twin()),* }
            }
        }
    )*};
}

macro_rules! enums {
    ($from:ident => $to:ident: $($name:ident { $($case:ident),* })*) => {$(
        impl Twin<$to::$name> for $from::$name {
            #[inline]
            fn twin(self) -> $to::$name {
                match self { $(Self::$case => $to::$name::$case),* }
            }
        }
    )*};
}

same!((), u16, u32, u64, String, rph_core::Screening);

impl Twin<wit::Address> for IpAddr {
    #[inline]
    fn twin(self) -> wit::Address {
        match self {
            Self::V4(v4) => wit::Address::Ipv4(v4.to_bits()),
            Self::V6(v6) => wit::Address::Ipv6(((v6.to_bits() >> 64) as u64, v6.to_bits() as u64)),
        }
    }
}

records! { wit => rph_core:
    RValue { namespace, priority }
    Diagnostic { severity, code, message, help, basis, start, end, line, column }
    Pair { name, value }
    Namespace { name, highest_first, algorithm, reference }
    Ranked { value, rank }
    Reply { status, phrase, headers }
    Edit { start, end, text }
    Decision { action, reason, selected, rank, values, edits, reply, details }
    Authorization { action, reason, highest_granted, details }
    Pool { name, capacity }
    Step { id, fate, reason, reply, repeat_after }
    Admission { class, steps }
    Progress { step, wake_at }
    Shedding { meter, reply }
}

records! { rph_core => wit:
    RValue { namespace, priority }
    Namespace { name, highest_first, algorithm, reference }
    Call { id, units, since }
}

enums! { wit => rph_core:
    Severity { Error, Warning }
    Action { Forward, Reject, Challenge }
    Fate { Start, Wait, Refuse, Preempt }
}

enums! { rph_core => wit: Header { ResourcePriority, AcceptResourcePriority } }

impl<A: Twin<B>, B> Twin<Vec<B>> for Vec<A> {
    #[inline]
    fn twin(self) -> Vec<B> {
        self.into_iter().map(A::twin).collect()
    }
}

impl<A: Twin<B> + Clone, B> Twin<Vec<B>> for &[A] {
    fn twin(self) -> Vec<B> {
        self.iter().cloned().map(A::twin).collect()
    }
}

impl<A: Twin<B>, B> Twin<Option<B>> for Option<A> {
    #[inline]
    fn twin(self) -> Option<B> {
        self.map(A::twin)
    }
}

impl<A: Twin<B>, B, C: Twin<D>, D> Twin<(B, D)> for (A, C) {
    fn twin(self) -> (B, D) {
        (self.0.twin(), self.1.twin())
    }
}

impl<A: Twin<B>, B, E: Twin<F>, F> Twin<Result<B, F>> for Result<A, E> {
    fn twin(self) -> Result<B, F> {
        self.map(A::twin).map_err(E::twin)
    }
}

/// Lends a request to `call` without copying its bytes.
#[inline(always)]
pub(crate) fn with_request<T>(request: &rph_core::Request, call: impl FnOnce(wit::Request) -> T) -> T {
    let facts = Vec::from_iter(request.facts.iter().map(|fact| wit::Fact { name: &fact.name, value: &fact.value }));
    let rph_core::Request { message, source, user, hints, .. } = *request;
    call(wit::Request { message, source: source.twin(), user, hints, facts: (!facts.is_empty()).then_some(&facts) })
}

/// Lends a pool's groups to `call`.
pub(crate) fn with_groups<T>(groups: &[rph_core::Group], call: impl FnOnce(&[wit::Group]) -> T) -> T {
    let active: Vec<Vec<wit::Call>> = groups.iter().map(|group| group.newest_active.as_slice().twin()).collect();
    let lent = groups.iter().zip(&active).map(|(group, newest_active)| wit::Group {
        class: &group.class,
        held: group.held,
        newest_active,
        waiting: group.waiting,
        first_waiter: group.first_waiter.twin(),
        last_waiter: group.last_waiter.twin(),
    });
    call(&Vec::from_iter(lent))
}
