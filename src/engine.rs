//! The contract as a trait, so that one tool can drive the component or this crate directly.

use std::sync::Arc;

use crate::{
    Admission, Authorization, Call, Decision, Diagnostic, Group, Header, Namespace, Ordering, Pair, Policy, Pool,
    Progress, RValue, Ranked, Reply, Request, Shedding, Signing, Token,
};

/// The functions in `wit/`, over one current policy and one current ordering.
///
/// The outer result says whether the engine ran; an inner one is the function's own answer.
#[allow(missing_docs, reason = "each is documented once, in the WIT")]
pub trait Engine {
    /// Why the engine could not answer.
    type Fault: std::error::Error + Send + Sync + 'static;

    fn parse(&mut self, header: Header, value: &[u8]) -> Result<Result<Vec<RValue>, Diagnostic>, Self::Fault>;
    #[allow(clippy::type_complexity, reason = "it mirrors the WIT")]
    fn parse_message(
        &mut self,
        header: Header,
        message: &[u8],
    ) -> Result<Result<Option<Vec<RValue>>, Diagnostic>, Self::Fault>;
    fn registry(&mut self) -> Result<Vec<Namespace>, Self::Fault>;

    /// On success, the result is the current ordering until the next call of this or of `compile`.
    fn build_ordering(
        &mut self,
        order: &[Vec<String>],
        local: &[Namespace],
    ) -> Result<Result<(), Vec<Diagnostic>>, Self::Fault>;
    /// Makes the current policy's ordering the current one again.
    fn reset_ordering(&mut self) -> Result<(), Self::Fault>;
    fn ordering(&mut self) -> Result<Vec<Ranked>, Self::Fault>;
    fn select_highest(&mut self, values: &[RValue]) -> Result<Option<Ranked>, Self::Fault>;
    fn build_accept_header(&mut self) -> Result<String, Self::Fault>;

    /// On success, the result is the current policy and its ordering the current one.
    fn compile(&mut self, text: &[u8]) -> Result<Result<(), Vec<Diagnostic>>, Self::Fault>;
    fn pools(&mut self) -> Result<Vec<Pool>, Self::Fault>;
    fn settings(&mut self) -> Result<Vec<Pair>, Self::Fault>;
    fn authorize_check(&mut self, request: &Request, value: &RValue) -> Result<Authorization, Self::Fault>;
    fn evaluate(&mut self, request: &Request) -> Result<Decision, Self::Fault>;
    /// As `evaluate`, by way of `screen` where the engine has it. A request that goes on unchanged may then lack the
    /// details that [`Request::TRACE`] and [`Request::EXPLAIN`] ask for.
    fn decide(&mut self, request: &Request) -> Result<Decision, Self::Fault> {
        self.evaluate(request)
    }
    fn evaluate_response(&mut self, message: &[u8], request_values: &str) -> Result<Decision, Self::Fault>;
    /// An engine of release 1.0 knows no peers, and only caps.
    fn relay_response(&mut self, response: &Request) -> Result<Decision, Self::Fault> {
        self.evaluate_response(response.message, &response.dialog_values())
    }
    fn answer_options(&mut self, request: &Request) -> Result<Reply, Self::Fault>;
    /// An engine of release 1.0 has no policy that needs any.
    fn tokens(&mut self, _request: &Request) -> Result<Vec<Token>, Self::Fault> {
        Ok(Vec::new())
    }
    /// The inner error has a code and a cause.
    fn claims(&mut self, _request: &Request, _signing: &Signing) -> Result<Result<String, Pair>, Self::Fault> {
        Ok(Err(Pair::new("unsupported", "this engine cannot write tokens")))
    }

    fn admit(
        &mut self,
        pool: &str,
        values: &str,
        call: Call,
        groups: &[Group],
    ) -> Result<Option<Admission>, Self::Fault>;
    fn advance(&mut self, pool: &str, groups: &[Group], now: u64) -> Result<Progress, Self::Fault>;
    fn shed(&mut self, method: &[u8], rank: u32, meter: u64, now: u64) -> Result<Shedding, Self::Fault>;

    /// Knows the current policy's namespaces, if there is one.
    fn inspect(&mut self, message: &[u8], request_values: Option<&str>) -> Result<Vec<Diagnostic>, Self::Fault>;
    fn check(&mut self, text: &[u8]) -> Result<Vec<Diagnostic>, Self::Fault>;
    /// An engine of release 1.0 has none.
    fn notes(&mut self, _text: &[u8]) -> Result<Vec<Diagnostic>, Self::Fault> {
        Ok(Vec::new())
    }
    fn rules(&mut self) -> Result<Vec<Pair>, Self::Fault>;
    /// Compares the policy file `old` with the current policy.
    fn compare(&mut self, old: &[u8]) -> Result<Result<Vec<Pair>, Vec<Diagnostic>>, Self::Fault>;
}

/// This crate as an [`Engine`], for where there is no wasmtime: in a browser.
#[derive(Debug, Default)]
pub struct Native {
    policy: Option<Policy>,
    ordering: Option<Arc<Ordering>>,
}

/// A function needs a policy or an ordering, and none has been compiled.
#[derive(Debug)]
pub struct NoPolicy;

impl std::fmt::Display for NoPolicy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("no policy is loaded")
    }
}

impl std::error::Error for NoPolicy {}

impl Native {
    /// The current policy.
    pub fn policy(&self) -> Result<&Policy, NoPolicy> {
        self.policy.as_ref().ok_or(NoPolicy)
    }

    fn current_ordering(&self) -> Result<&Ordering, NoPolicy> {
        self.ordering.as_deref().ok_or(NoPolicy)
    }
}

impl Engine for Native {
    type Fault = NoPolicy;

    fn parse(&mut self, header: Header, value: &[u8]) -> Result<Result<Vec<RValue>, Diagnostic>, NoPolicy> {
        Ok(crate::parse(header, value))
    }

    fn parse_message(
        &mut self,
        header: Header,
        message: &[u8],
    ) -> Result<Result<Option<Vec<RValue>>, Diagnostic>, NoPolicy> {
        Ok(crate::parse_message(header, message))
    }

    fn registry(&mut self) -> Result<Vec<Namespace>, NoPolicy> {
        Ok(crate::registry())
    }

    fn build_ordering(
        &mut self,
        order: &[Vec<String>],
        local: &[Namespace],
    ) -> Result<Result<(), Vec<Diagnostic>>, NoPolicy> {
        Ok(Ordering::build(order, local).map(|ordering| self.ordering = Some(ordering.into())))
    }

    fn reset_ordering(&mut self) -> Result<(), NoPolicy> {
        self.ordering = self.policy.as_ref().map(Policy::ordering);
        Ok(())
    }

    fn ordering(&mut self) -> Result<Vec<Ranked>, NoPolicy> {
        Ok(self.current_ordering()?.values())
    }

    fn select_highest(&mut self, values: &[RValue]) -> Result<Option<Ranked>, NoPolicy> {
        Ok(self.current_ordering()?.select_highest(values))
    }

    fn build_accept_header(&mut self) -> Result<String, NoPolicy> {
        Ok(self.current_ordering()?.accept_header())
    }

    fn compile(&mut self, text: &[u8]) -> Result<Result<(), Vec<Diagnostic>>, NoPolicy> {
        let adopt = |policy: Policy| *self = Self { ordering: Some(policy.ordering()), policy: Some(policy) };
        Ok(Policy::compile(text).map(adopt))
    }

    fn pools(&mut self) -> Result<Vec<Pool>, NoPolicy> {
        Ok(self.policy()?.pools())
    }

    fn settings(&mut self) -> Result<Vec<Pair>, NoPolicy> {
        Ok(self.policy()?.settings())
    }

    fn authorize_check(&mut self, request: &Request, value: &RValue) -> Result<Authorization, NoPolicy> {
        Ok(self.policy()?.authorize_check(request, value))
    }

    fn evaluate(&mut self, request: &Request) -> Result<Decision, NoPolicy> {
        Ok(self.policy()?.evaluate(request))
    }

    fn evaluate_response(&mut self, message: &[u8], request_values: &str) -> Result<Decision, NoPolicy> {
        Ok(self.policy()?.evaluate_response(message, request_values))
    }

    fn relay_response(&mut self, response: &Request) -> Result<Decision, NoPolicy> {
        Ok(self.policy()?.relay_response(response))
    }

    fn tokens(&mut self, request: &Request) -> Result<Vec<Token>, NoPolicy> {
        Ok(self.policy()?.tokens(request))
    }

    fn claims(&mut self, request: &Request, signing: &Signing) -> Result<Result<String, Pair>, NoPolicy> {
        Ok(self.policy()?.claims(request, signing))
    }

    fn answer_options(&mut self, request: &Request) -> Result<Reply, NoPolicy> {
        Ok(self.policy()?.answer_options(request))
    }

    fn admit(&mut self, pool: &str, values: &str, call: Call, groups: &[Group]) -> Result<Option<Admission>, NoPolicy> {
        Ok(self.policy()?.admit(pool, values, call, groups))
    }

    fn advance(&mut self, pool: &str, groups: &[Group], now: u64) -> Result<Progress, NoPolicy> {
        Ok(self.policy()?.advance(pool, groups, now))
    }

    fn shed(&mut self, method: &[u8], rank: u32, meter: u64, now: u64) -> Result<Shedding, NoPolicy> {
        Ok(self.policy()?.shed(method, rank, meter, now))
    }

    fn inspect(&mut self, message: &[u8], request_values: Option<&str>) -> Result<Vec<Diagnostic>, NoPolicy> {
        Ok(crate::inspect(message, self.policy.as_ref(), request_values))
    }

    fn check(&mut self, text: &[u8]) -> Result<Vec<Diagnostic>, NoPolicy> {
        Ok(crate::check(text))
    }

    fn notes(&mut self, text: &[u8]) -> Result<Vec<Diagnostic>, NoPolicy> {
        Ok(crate::notes(text))
    }

    fn rules(&mut self) -> Result<Vec<Pair>, NoPolicy> {
        Ok(self.policy()?.rules())
    }

    fn compare(&mut self, old: &[u8]) -> Result<Result<Vec<Pair>, Vec<Diagnostic>>, NoPolicy> {
        let new = self.policy()?;
        Ok(Policy::compile(old).map(|old| crate::compare(&old, new)))
    }
}
