//! A message's way through the component: decide, shed, count, log, and hold back in a dry run.

use rph_core::message::{Head, is_exempt, remove_priority};
use rph_core::{Action, Decision, Engine, Fact, Reply, Request};
use rph_harness::{Fault, Instance};

use crate::counters::Event;
use crate::log::Line;
use crate::{Enforcer, Host, Level, UNKNOWN_CALL};

impl Enforcer {
    /// What to do with a request. It always answers: if the component fails, as the policy says.
    ///
    /// `earlier` holds the values with which this very request has already been let through. They
    /// stay valid; the request is not shed, and is counted and logged only if something changes.
    ///
    /// With the hint [`Request::COUNTS_CALLS`], see [`quota_ticket`](crate::quota_ticket).
    pub fn enforce(&mut self, host: &dyn Host, request: &Request, earlier: Option<&str>) -> Decision {
        self.refresh(host);
        if earlier.is_none() && self.settings.skips_request(request.message) {
            host.count(Event::Forwarded as usize);
            return Decision::ordinary("no-header");
        }
        if self.settings.has_pools && earlier.is_none() && request.facts.iter().any(|fact| fact.name == UNKNOWN_CALL) {
            let refusal = Decision::refusal("unknown-call", Reply::new(481, "Call/Transaction Does Not Exist"));
            self.record(host, request, &refusal);
            return self.applied(refusal);
        }
        // Otherwise nobody reads the details of a request that goes on unchanged.
        let is_traced = request.hints & (Request::TRACE | Request::EXPLAIN) != 0
            || self.settings.logs_all
            || self.settings.logs_changes && self.settings.sheds;
        let trace = if self.settings.logs_changes { Request::TRACE } else { 0 };
        let request = &Request { hints: request.hints | trace | Request::COUNTS_REQUESTS, ..*request };
        let mut verified = if earlier.is_none() && self.verifies() { self.verify(host, request) } else { None };
        let facts = earlier.map(|values| [request.facts, &[Fact::new(Fact::DIALOG_VALUES, values)]].concat());
        let facts = facts.or_else(|| verified.as_ref().map(|verified| [request.facts, &verified.facts].concat()));
        let request = &Request { facts: facts.as_deref().unwrap_or(request.facts), ..*request };
        let mut charges = Vec::new();
        let guessed = verified.as_mut().and_then(|verified| verified.decision.take());
        let mut decided = match guessed {
            Some(decision) => Ok(decision),
            None if is_traced => self.instance.evaluate(request),
            None => self.instance.decide(request),
        };
        if self.settings.needs & Request::COUNTS_REQUESTS != 0 {
            decided = decided.and_then(|decision| self.keep_within_quotas(host, request, decision, &mut charges));
        }
        let sheds = self.settings.sheds && earlier.is_none();
        let checked = decided.as_mut().map_err(|fault| fault.clone()).and_then(|decision| {
            check(decision, request.message)?;
            if sheds && decision.action == Action::Forward { self.shed(request, decision) } else { Ok(()) }
        });
        let mut decision = checked.and(decided).unwrap_or_else(|fault| self.fall_back(host, request.message, &fault));
        if !charges.is_empty() {
            self.settle_charges(&charges, &mut decision);
        }
        if earlier.is_none() && self.verifies() {
            self.settle_tokens(host, verified.as_ref(), &decision);
        }
        if earlier.is_none() || decision.action != Action::Forward || earlier != Some(&decision.values) {
            self.record(host, request, &decision);
        }
        self.applied(decision)
    }

    /// The edits for a response whose request left with `request_values`.
    pub fn enforce_response(&mut self, host: &dyn Host, message: &[u8], request_values: &str) -> Decision {
        self.refresh(host);
        self.judge_response(host, message, |engine| engine.evaluate_response(message, request_values))
    }

    pub(crate) fn judge_response(
        &mut self,
        host: &dyn Host,
        message: &[u8],
        ask: impl FnOnce(&mut Instance) -> Result<Decision, Fault>,
    ) -> Decision {
        if self.settings.skips_response(message) {
            return Decision::ordinary("no-header");
        }
        let decided = ask(&mut self.instance).and_then(|it| check(&it, message).map(|()| it));
        let decision = decided.unwrap_or_else(|fault| self.fall_back(host, message, &fault));
        if !decision.edits.is_empty() {
            host.count(Event::ResponsesChanged as usize);
        }
        self.applied(decision)
    }

    /// The answer to an OPTIONS request.
    pub fn answer_options(&mut self, host: &dyn Host, request: &Request) -> Result<Reply, Fault> {
        let reply = self.engine(host).answer_options(request).and_then(|reply| check_reply(&reply).map(|()| reply));
        reply.inspect_err(|fault| self.report(host, fault))
    }

    #[cold]
    fn fall_back(&self, host: &dyn Host, message: &[u8], fault: &Fault) -> Decision {
        self.report(host, fault);
        let head = Head::new(message);
        if self.settings.rejects_on_failure && head.method().is_some_and(|method| !is_exempt(method)) {
            return Decision::refusal("failure", unavailable());
        }
        Decision { edits: remove_priority(&head), ..Decision::ordinary("failure") }
    }

    /// Counts and logs a failure, such as an order that the host could not carry out.
    #[cold]
    pub fn report(&self, host: &dyn Host, cause: &dyn std::error::Error) {
        host.count(Event::Failures as usize);
        let line = || Line::new("failure", self.settings.dry_run).text("cause", cause.to_string());
        self.shared.log_limiter.write(host, Level::Error, line);
    }

    #[inline]
    pub(crate) fn record(&self, host: &dyn Host, request: &Request, decision: &Decision) {
        let changed = !decision.edits.is_empty();
        if decision.action == Action::Forward {
            host.count(Event::Forwarded as usize);
            decision.selected.iter().for_each(|value| host.count(self.counters.forwarded(value)));
            if changed {
                host.count(Event::Changed as usize);
            }
            if self.settings.logs_all || (changed && self.settings.logs_changes) {
                self.describe(request, decision).write(host, Level::Notice);
            }
            return;
        }
        host.count(match decision.action {
            Action::Challenge => Event::Challenged,
            _ if decision.reason == "shed" => Event::Shed,
            _ => Event::Rejected,
        } as usize);
        if decision.action == Action::Reject {
            Head::new(request.message).claims().iter().for_each(|value| host.count(self.counters.refused(value)));
        }
        if self.settings.logs_changes {
            self.shared.log_limiter.write(host, Level::Notice, || self.describe(request, decision));
        }
    }

    #[cold]
    fn describe(&self, request: &Request, decision: &Decision) -> Line {
        let head = Head::new(request.message);
        let detail = |name| Vec::from_iter(decision.details_named(name)).join(", ");
        let mut rules = Vec::from_iter(decision.details_named("grant").chain(decision.details_named("mark")));
        rules.dedup();
        let line = Line::new("decision", self.settings.dry_run)
            .text("call_id", head.values("Call-ID").next().unwrap_or_default())
            .text("method", head.method().unwrap_or_default())
            .word("source", request.source)
            .text("identity", detail("identity"))
            .text("claimed", head.claims().join(", "))
            .word("action", Some(decision.action.name()))
            .word("status", decision.reply.as_ref().map(|reply| reply.status))
            .text("reason", &decision.reason)
            .text("values", &decision.values)
            .text("rule", rules.join(", "));
        if self.verifies() { line.text("signer", decision.signers().join(", ")) } else { line }
    }

    #[inline]
    pub(crate) fn applied(&self, mut decision: Decision) -> Decision {
        if self.settings.dry_run {
            (decision.action, decision.edits, decision.reply) = (Action::Forward, Vec::new(), None);
            decision.details.retain(|detail| detail.name != "response-header");
        }
        decision
    }
}

pub(crate) fn unavailable() -> Reply {
    Reply::new(503, "Service Unavailable")
}

/// The component can be anyone's build, and the C adapters index the message by these offsets.
#[inline]
pub(crate) fn check(decision: &Decision, message: &[u8]) -> Result<(), Fault> {
    let end =
        decision.edits.iter().try_fold(0, |at, edit| (at <= edit.start && edit.start <= edit.end).then_some(edit.end));
    if end.is_none_or(|end| end as usize > message.len()) {
        return Err(Fault::Trap("its edits overlap, or lie outside the message".into()));
    }
    if decision.details_named("response-header").any(|line| line.bytes().any(|byte| byte.is_ascii_control())) {
        return Err(Fault::Trap("a header for its responses is not valid SIP".into()));
    }
    match &decision.reply {
        Some(reply) => check_reply(reply),
        None if decision.action != Action::Forward => Err(Fault::Trap("it refuses without a reply".into())),
        None => Ok(()),
    }
}

pub(crate) fn check_reply(reply: &Reply) -> Result<(), Fault> {
    let mut texts = reply.headers.iter().flat_map(|header| [&header.name, &header.value]).chain([&reply.phrase]);
    let sound = (100..700).contains(&reply.status) && texts.all(|text| !text.bytes().any(|b| b.is_ascii_control()));
    if sound { Ok(()) } else { Err(Fault::Trap("its reply is not valid SIP".into())) }
}
