//! The contract's functions, each as one call of the running component.

use rph_core::{
    Admission, Authorization, Call, Decision, Diagnostic, Engine, Group, Header, Namespace, Pair, Pool, Progress,
    RValue, Ranked, Reply, Request, Share, SharedCalls, Shedding, Signing, Token,
};

use super::{Compiled, Instance, Running, fault};
use crate::bindings::{Twin, extension, wit, with_groups, with_request};
use crate::sharing::Sharing;
use crate::{Fault, border};

/// The functions of the interface `sharing`, which a component of release 1.0 lacks.
impl Instance {
    /// Whether the component has them.
    pub fn can_share(&mut self) -> Result<bool, Fault> {
        let running = self.started()?;
        Ok(Sharing::bind(&mut running.store, running.instance).is_ok())
    }

    /// As [`Engine::admit`], for a pool that several servers share.
    pub fn admit_shared(
        &mut self,
        pool: &str,
        values: &str,
        call: Call,
        calls: &SharedCalls,
    ) -> Result<Option<Admission>, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.sharing()?.admit(&mut it.store, policy, pool, values, call, calls)
        })
    }

    /// As [`Engine::advance`], for a pool that several servers share.
    pub fn advance_shared(
        &mut self,
        pool: &str,
        groups: &[Group],
        share: Option<Share>,
        now: u64,
    ) -> Result<Progress, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.sharing()?.advance(&mut it.store, policy, pool, groups, share, now)
        })
    }
}

/// The functions of the interface `border`. A component that lacks it has no policy that needs them.
impl Instance {
    /// The edits that make a request what its peer may see.
    pub fn egress(&mut self, request: &Request) -> Result<Decision, Fault> {
        self.ask(|it| {
            let (policy, function) = (it.policy()?, it.border()?.map(|border| border.egress));
            border::decide(function, &mut it.store, policy, request)
        })
    }

    /// The attributes of a call with the `values` of its decision.
    pub fn attributes(&mut self, values: &str) -> Result<Vec<Pair>, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.border()?.map_or(Ok(Vec::new()), |border| border.attributes(&mut it.store, policy, values))
        })
    }
}

impl Instance {
    /// Both [`Engine::tokens`] and [`Engine::evaluate`], for a host that has guessed the facts `signer`.
    pub fn tokens_and_decision(&mut self, request: &Request) -> Result<(Vec<Token>, Decision), Fault> {
        self.ask(|it| {
            let (policy, signatures) = (it.policy()?, it.signatures()?);
            let signatures = signatures.ok_or_else(|| wasmtime::Error::msg("it is too old to read tokens"))?;
            signatures.tokens_and_decision(&mut it.store, policy, request)
        })
    }
}

impl Engine for Instance {
    type Fault = Fault;

    fn parse(&mut self, header: Header, value: &[u8]) -> Result<Result<Vec<RValue>, Diagnostic>, Fault> {
        self.ask(|it| it.exports.rph_policy_headers().call_parse(&mut it.store, header.twin(), value))
    }

    fn parse_message(&mut self, header: Header, text: &[u8]) -> Result<Result<Option<Vec<RValue>>, Diagnostic>, Fault> {
        self.ask(|it| it.exports.rph_policy_headers().call_parse_message(&mut it.store, header.twin(), text))
    }

    fn registry(&mut self) -> Result<Vec<Namespace>, Fault> {
        self.ask(|it| it.exports.rph_policy_orderings().call_registry(&mut it.store))
    }

    fn build_ordering(&mut self, order: &[Vec<String>], local: &[Namespace]) -> Result<Compiled<()>, Fault> {
        let entries = Vec::from_iter(order.iter().map(|entry| Vec::from_iter(entry.iter().map(String::as_str))));
        let (order, local): (_, Vec<_>) = (Vec::from_iter(entries.iter().map(Vec::as_slice)), local.twin());
        self.run(self.plugin.limits.loading, |it| {
            match it.exports.rph_policy_orderings().call_build_ordering(
                &mut it.store,
                &order,
                &Vec::from_iter(&local),
            )? {
                Ok(ordering) => it.set_ordering(Some(ordering)).map(Ok),
                Err(errors) => Ok(Err(errors)),
            }
        })
    }

    fn reset_ordering(&mut self) -> Result<(), Fault> {
        self.ask(|it| it.set_ordering(None))
    }

    fn ordering(&mut self) -> Result<Vec<Ranked>, Fault> {
        self.ask(|it| {
            let ordering = it.ordering()?;
            it.exports.rph_policy_orderings().ordering().call_values(&mut it.store, ordering)
        })
    }

    fn select_highest(&mut self, values: &[RValue]) -> Result<Option<Ranked>, Fault> {
        self.ask(|it| {
            let (ordering, values): (_, Vec<_>) = (it.ordering()?, values.twin());
            it.exports.rph_policy_orderings().call_select_highest(&mut it.store, ordering, &Vec::from_iter(&values))
        })
    }

    fn build_accept_header(&mut self) -> Result<String, Fault> {
        self.ask(|it| {
            let ordering = it.ordering()?;
            it.exports.rph_policy_orderings().call_build_accept_header(&mut it.store, ordering)
        })
    }

    /// A wasm memory never shrinks, so each policy gets a fresh one.
    fn compile(&mut self, text: &[u8]) -> Result<Compiled<()>, Fault> {
        let started = Running::start(&self.plugin, Some(text)).map_err(fault)?;
        Ok(started
            .map(|running| (self.running, self.policy_text, self.image) = (Some(running), Some(text.into()), None)))
    }

    fn pools(&mut self) -> Result<Vec<Pool>, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.exports.rph_policy_decisions().policy().call_pools(&mut it.store, policy)
        })
    }

    fn settings(&mut self) -> Result<Vec<Pair>, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.exports.rph_policy_decisions().policy().call_settings(&mut it.store, policy)
        })
    }

    fn authorize_check(&mut self, request: &Request, value: &RValue) -> Result<Authorization, Fault> {
        self.ask(|it| {
            let (policy, decisions, value) = (it.policy()?, it.exports.rph_policy_decisions(), value.clone().twin());
            with_request(request, |request| decisions.call_authorize_check(&mut it.store, policy, request, &value))
        })
    }

    fn evaluate(&mut self, request: &Request) -> Result<Decision, Fault> {
        self.ask(|it| {
            let (policy, decisions) = (it.policy()?, it.exports.rph_policy_decisions());
            with_request(request, |request| decisions.call_evaluate(&mut it.store, policy, request))
        })
    }

    #[inline]
    fn decide(&mut self, request: &Request) -> Result<Decision, Fault> {
        self.screen_or_evaluate(request)
    }

    fn evaluate_response(&mut self, message: &[u8], request_values: &str) -> Result<Decision, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.exports.rph_policy_decisions().call_evaluate_response(&mut it.store, policy, message, request_values)
        })
    }

    fn relay_response(&mut self, response: &Request) -> Result<Decision, Fault> {
        self.ask(|it| match (it.policy()?, it.border()?) {
            (policy, Some(border)) => border::decide(Some(border.relay_response), &mut it.store, policy, response),
            (policy, None) => {
                let (decisions, values) = (it.exports.rph_policy_decisions(), response.dialog_values());
                decisions.call_evaluate_response(&mut it.store, policy, response.message, &values)
            }
        })
    }

    fn tokens(&mut self, request: &Request) -> Result<Vec<Token>, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.signatures()?.map_or(Ok(Vec::new()), |signatures| signatures.tokens(&mut it.store, policy, request))
        })
    }

    fn claims(&mut self, request: &Request, signing: &Signing) -> Result<Result<String, Pair>, Fault> {
        self.ask(|it| {
            let (policy, signatures) = (it.policy()?, it.signatures()?);
            let signatures = signatures.ok_or_else(|| wasmtime::Error::msg("it is too old to sign"))?;
            signatures.claims(&mut it.store, policy, request, signing)
        })
    }

    fn answer_options(&mut self, request: &Request) -> Result<Reply, Fault> {
        self.ask(|it| {
            let (policy, decisions) = (it.policy()?, it.exports.rph_policy_decisions());
            with_request(request, |request| decisions.call_answer_options(&mut it.store, policy, request))
        })
    }

    fn admit(&mut self, pool: &str, values: &str, call: Call, groups: &[Group]) -> Result<Option<Admission>, Fault> {
        self.ask(|it| {
            let (policy, congestion) = (it.policy()?, it.exports.rph_policy_congestion());
            with_groups(groups, |groups| {
                congestion.call_admit(&mut it.store, policy, pool, values, call.twin(), groups)
            })
        })
    }

    fn advance(&mut self, pool: &str, groups: &[Group], now: u64) -> Result<Progress, Fault> {
        self.ask(|it| {
            let (policy, congestion) = (it.policy()?, it.exports.rph_policy_congestion());
            with_groups(groups, |groups| congestion.call_advance(&mut it.store, policy, pool, groups, now))
        })
    }

    fn shed(&mut self, method: &[u8], rank: u32, meter: u64, now: u64) -> Result<Shedding, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.exports.rph_policy_congestion().call_shed(&mut it.store, policy, method, rank, meter, now)
        })
    }

    fn inspect(&mut self, message: &[u8], request_values: Option<&str>) -> Result<Vec<Diagnostic>, Fault> {
        self.run(self.plugin.limits.loading, |it| {
            it.exports.rph_policy_tools().call_inspect(&mut it.store, message, it.policy, request_values)
        })
    }

    fn check(&mut self, text: &[u8]) -> Result<Vec<Diagnostic>, Fault> {
        self.run(self.plugin.limits.loading, |it| it.exports.rph_policy_tools().call_check(&mut it.store, text))
    }

    fn notes(&mut self, text: &[u8]) -> Result<Vec<Diagnostic>, Fault> {
        self.run(self.plugin.limits.loading, |it| {
            let Some(notes) = extension(&mut it.store, it.instance, "advice", "notes") else { return Ok(Vec::new()) };
            Ok(notes.typed::<(&[u8],), (Vec<wit::Diagnostic>,)>(&it.store)?.call(&mut it.store, (text,))?.0)
        })
    }

    fn rules(&mut self) -> Result<Vec<Pair>, Fault> {
        self.run(self.plugin.limits.loading, |it| {
            let policy = it.policy()?;
            it.exports.rph_policy_tools().call_rules(&mut it.store, policy)
        })
    }

    fn compare(&mut self, old: &[u8]) -> Result<Compiled<Vec<Pair>>, Fault> {
        self.run(self.plugin.limits.loading, |it| {
            let new = it.policy()?;
            let old = match it.exports.rph_policy_decisions().call_compile(&mut it.store, old)? {
                Ok(old) => old,
                Err(errors) => return Ok(Err(errors)),
            };
            let changes = it.exports.rph_policy_tools().call_compare(&mut it.store, old, new)?;
            old.resource_drop(&mut it.store).map(|()| Ok(changes))
        })
    }
}
