//! The functions for signed priority, bound by hand because an older component lacks them.

use rph_core::Request;
use wasmtime::Store;
use wasmtime::component::{ComponentType, Instance, Lift, Lower, ResourceAny, TypedFunc};

use crate::bindings::{Twin, extension, wit, with_request};

type Tokens<'a> = TypedFunc<(ResourceAny, wit::Request<'a>), (Vec<Token>,)>;
type TokensAndDecision<'a> = TypedFunc<(ResourceAny, wit::Request<'a>), ((Vec<Token>, wit::Decision),)>;
type Claims<'a> = TypedFunc<(ResourceAny, wit::Request<'a>, Signing), (Result<String, wit::Pair>,)>;

#[derive(Clone, Copy)]
pub(crate) struct Signatures {
    tokens: Tokens<'static>,
    tokens_and_decision: TokensAndDecision<'static>,
    claims: Claims<'static>,
}

#[allow(unsafe_code, reason = "the derived code lifts and lowers the records")]
mod records {
    use super::{ComponentType, Lift, Lower};

    #[derive(ComponentType, Lift)]
    #[component(record)]
    pub struct Token {
        pub number: u32,
        pub url: String,
        pub signed: String,
        pub signature: Vec<u8>,
        pub expires: u64,
        #[component(name = "may-wait")]
        pub may_wait: bool,
    }

    #[derive(ComponentType, Lower)]
    #[component(record)]
    pub struct Signing {
        pub url: String,
        pub values: Option<String>,
        #[component(name = "is-callback")]
        pub is_callback: bool,
    }
}
use records::{Signing, Token};

impl Twin<rph_core::Token> for Token {
    fn twin(self) -> rph_core::Token {
        let Self { number, url, signed, signature, expires, may_wait } = self;
        rph_core::Token { number, url, signed, signature, expires, may_wait }
    }
}

impl Signatures {
    /// None if the component has no such interface.
    pub(crate) fn bind<T>(store: &mut Store<T>, instance: Instance) -> wasmtime::Result<Option<Self>> {
        let found =
            ["tokens", "tokens-and-decision", "claims"].map(|name| extension(store, instance, "signatures", name));
        let [Some(tokens), Some(both), Some(claims)] = found else { return Ok(None) };
        Ok(Some(Self {
            tokens: tokens.typed(&*store)?,
            tokens_and_decision: both.typed(&*store)?,
            claims: claims.typed(&*store)?,
        }))
    }

    pub(crate) fn tokens<T>(
        self,
        store: &mut Store<T>,
        policy: ResourceAny,
        request: &Request,
    ) -> wasmtime::Result<Vec<Token>> {
        with_request(request, |request| {
            let tokens: Tokens = self.tokens;
            Ok(tokens.call(store, (policy, request))?.0)
        })
    }

    pub(crate) fn tokens_and_decision<T>(
        self,
        store: &mut Store<T>,
        policy: ResourceAny,
        request: &Request,
    ) -> wasmtime::Result<(Vec<Token>, wit::Decision)> {
        with_request(request, |request| {
            let both: TokensAndDecision = self.tokens_and_decision;
            Ok(both.call(store, (policy, request))?.0)
        })
    }

    pub(crate) fn claims<T>(
        self,
        store: &mut Store<T>,
        policy: ResourceAny,
        request: &Request,
        signing: &rph_core::Signing,
    ) -> wasmtime::Result<Result<String, wit::Pair>> {
        let rph_core::Signing { url, values, is_callback } = signing.clone();
        with_request(request, |request| {
            let claims: Claims = self.claims;
            Ok(claims.call(store, (policy, request, Signing { url, values, is_callback }))?.0)
        })
    }
}
