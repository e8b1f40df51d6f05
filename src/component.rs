//! Exports this crate as the world in `wit/`. It holds no logic.

#![allow(unsafe_code, reason = "wit-bindgen generates the canonical ABI's glue")]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use exports::rph::extensions::{advice, border, overload, screening, sharing, signatures};
use exports::rph::policy::{congestion, decisions, headers, orderings, tools, types};

use crate::*;

wit_bindgen::generate!({
    path: ["wit", "wit/extensions"],
    world: "rph:extensions/rph",
    generate_all,
    with: {
        "rph:policy/types@1.0.0/r-value": crate::RValue,
        "rph:policy/types@1.0.0/header": crate::Header,
        "rph:policy/types@1.0.0/severity": crate::Severity,
        "rph:policy/types@1.0.0/diagnostic": crate::Diagnostic,
        "rph:policy/types@1.0.0/pair": crate::Pair,
        "rph:policy/types@1.0.0/namespace": crate::Namespace,
        "rph:policy/types@1.0.0/ranked": crate::Ranked,
        "rph:policy/types@1.0.0/fact": crate::Fact,
        "rph:policy/types@1.0.0/action": crate::Action,
        "rph:policy/types@1.0.0/reply": crate::Reply,
        "rph:policy/types@1.0.0/edit": crate::Edit,
        "rph:policy/types@1.0.0/decision": crate::Decision,
        "rph:policy/types@1.0.0/authorization": crate::Authorization,
        "rph:policy/types@1.0.0/call": crate::Call,
        "rph:policy/types@1.0.0/group": crate::Group,
        "rph:policy/types@1.0.0/pool": crate::Pool,
        "rph:policy/types@1.0.0/fate": crate::Fate,
        "rph:policy/types@1.0.0/step": crate::Step,
        "rph:policy/types@1.0.0/admission": crate::Admission,
        "rph:policy/types@1.0.0/progress": crate::Progress,
        "rph:policy/types@1.0.0/shedding": crate::Shedding,
        "rph:extensions/overload@1.1.0/standing": crate::Standing,
        "rph:extensions/overload@1.1.0/backlog": crate::Backlog,
        "rph:extensions/overload@1.1.0/arrival": crate::Arrival,
        "rph:extensions/overload@1.1.0/regulation": crate::Regulation,
        "rph:extensions/sharing@1.1.0/share": crate::Share,
        "rph:extensions/signatures@1.1.0/token": crate::Token,
        "rph:extensions/signatures@1.1.0/signing": crate::Signing,
    },
});

/// Quicker than the standard allocator for the few short strings of a decision.
#[cfg(target_family = "wasm")]
#[global_allocator]
static ALLOCATOR: talc::wasm::WasmDynamicTalc = talc::wasm::new_wasm_dynamic_allocator();

struct Component;

export!(Component);

impl Header {
    /// wit-bindgen expects this of an enum that it did not generate. The host has checked the number.
    unsafe fn _lift(discriminant: u8) -> Self {
        if discriminant == 0 { Self::ResourcePriority } else { Self::AcceptResourcePriority }
    }
}

impl From<types::Address> for IpAddr {
    fn from(address: types::Address) -> Self {
        match address {
            types::Address::Ipv4(bits) => Ipv4Addr::from_bits(bits).into(),
            types::Address::Ipv6((high, low)) => Ipv6Addr::from_bits(u128::from(high) << 64 | u128::from(low)).into(),
        }
    }
}

impl types::Request {
    fn borrowed(&self) -> Request<'_> {
        let source = self.source.map(IpAddr::from);
        let (user, facts) = (self.user.as_deref(), self.facts.as_deref().unwrap_or_default());
        Request { message: &self.message, source, user, hints: self.hints, facts }
    }
}

impl headers::Guest for Component {
    fn parse(header: Header, value: Vec<u8>) -> Result<Vec<RValue>, Diagnostic> {
        parse(header, &value)
    }

    fn parse_message(header: Header, message: Vec<u8>) -> Result<Option<Vec<RValue>>, Diagnostic> {
        parse_message(header, &message)
    }
}

impl orderings::GuestOrdering for Arc<Ordering> {
    fn values(&self) -> Vec<Ranked> {
        Ordering::values(self)
    }
}

impl orderings::Guest for Component {
    type Ordering = Arc<Ordering>;

    fn registry() -> Vec<Namespace> {
        registry()
    }

    fn build_ordering(order: Vec<Vec<String>>, local: Vec<Namespace>) -> Result<orderings::Ordering, Vec<Diagnostic>> {
        Ordering::build(&order, &local).map(Arc::new).map(orderings::Ordering::new)
    }

    fn select_highest(ordering: orderings::OrderingBorrow, values: Vec<RValue>) -> Option<Ranked> {
        ordering.get::<Self::Ordering>().select_highest(&values)
    }

    fn build_accept_header(ordering: orderings::OrderingBorrow) -> String {
        ordering.get::<Self::Ordering>().accept_header()
    }
}

impl decisions::GuestPolicy for Policy {
    fn ordering(&self) -> orderings::Ordering {
        orderings::Ordering::new(Policy::ordering(self))
    }

    fn pools(&self) -> Vec<Pool> {
        Policy::pools(self)
    }

    fn settings(&self) -> Vec<Pair> {
        Policy::settings(self)
    }
}

type Handle<'a> = decisions::PolicyBorrow<'a>;

impl decisions::Guest for Component {
    type Policy = Policy;

    fn compile(text: Vec<u8>) -> Result<decisions::Policy, Vec<Diagnostic>> {
        Policy::compile(&text).map(decisions::Policy::new)
    }

    fn authorize_check(policy: Handle, request: types::Request, value: RValue) -> Authorization {
        policy.get::<Policy>().authorize_check(&request.borrowed(), &value)
    }

    fn evaluate(policy: Handle, request: types::Request) -> Decision {
        policy.get::<Policy>().evaluate(&request.borrowed())
    }

    fn evaluate_response(policy: Handle, message: Vec<u8>, request_values: String) -> Decision {
        policy.get::<Policy>().evaluate_response(&message, &request_values)
    }

    fn answer_options(policy: Handle, request: types::Request) -> Reply {
        policy.get::<Policy>().answer_options(&request.borrowed())
    }
}

impl congestion::Guest for Component {
    fn admit(policy: Handle, pool: String, values: String, call: Call, groups: Vec<Group>) -> Option<Admission> {
        policy.get::<Policy>().admit(&pool, &values, call, &groups)
    }

    fn advance(policy: Handle, pool: String, groups: Vec<Group>, now: u64) -> Progress {
        policy.get::<Policy>().advance(&pool, &groups, now)
    }

    fn shed(policy: Handle, method: Vec<u8>, rank: u32, meter: u64, now: u64) -> Shedding {
        policy.get::<Policy>().shed(&method, rank, meter, now)
    }
}

impl tools::Guest for Component {
    fn inspect(message: Vec<u8>, policy: Option<Handle>, request_values: Option<String>) -> Vec<Diagnostic> {
        inspect(&message, policy.as_ref().map(|policy| policy.get()), request_values.as_deref())
    }

    fn check(text: Vec<u8>) -> Vec<Diagnostic> {
        check(&text)
    }

    fn rules(policy: Handle) -> Vec<Pair> {
        policy.get::<Policy>().rules()
    }

    fn compare(old: Handle, new: Handle) -> Vec<Pair> {
        compare(old.get(), new.get())
    }
}

impl advice::Guest for Component {
    fn notes(text: Vec<u8>) -> Vec<Diagnostic> {
        notes(&text)
    }
}

impl border::Guest for Component {
    fn egress(policy: Handle, request: types::Request) -> Decision {
        policy.get::<Policy>().egress(&request.borrowed())
    }

    fn relay_response(policy: Handle, response: types::Request) -> Decision {
        policy.get::<Policy>().relay_response(&response.borrowed())
    }

    fn attributes(policy: Handle, values: String) -> Vec<Pair> {
        policy.get::<Policy>().attributes(&values)
    }
}

impl screening::Guest for Component {
    fn screen(policy: Handle, bytes: Vec<u8>, user_length: u32, source: Option<types::Address>, hints: u32) -> u64 {
        let Some((user, message)) = bytes.split_at_checked(user_length as usize) else { return Screening::OPEN.0 };
        let (user, source) = (Some(user).filter(|user| !user.is_empty()), source.map(IpAddr::from));
        policy.get::<Policy>().screen(&Request { message, source, user, hints, facts: &[] }).0
    }
}

impl overload::Guest for Component {
    fn standing_of(policy: Handle, request: types::Request) -> Standing {
        policy.get::<Policy>().standing(&request.borrowed())
    }

    fn regulate(policy: Handle, method: Vec<u8>, arrival: Arrival, meter: Vec<u32>, now: u64) -> Regulation {
        policy.get::<Policy>().regulate(&method, arrival, &meter, now)
    }
}

impl signatures::Guest for Component {
    fn tokens(policy: Handle, request: types::Request) -> Vec<Token> {
        policy.get::<Policy>().tokens(&request.borrowed())
    }

    fn tokens_and_decision(policy: Handle, request: types::Request) -> (Vec<Token>, Decision) {
        policy.get::<Policy>().tokens_and_decision(&request.borrowed())
    }

    fn claims(policy: Handle, request: types::Request, signing: Signing) -> Result<String, Pair> {
        policy.get::<Policy>().claims(&request.borrowed(), &signing)
    }
}

impl sharing::Guest for Component {
    fn admit_shared(
        policy: Handle,
        pool: String,
        values: String,
        call: Call,
        groups: Vec<Group>,
        stranded: Vec<Group>,
        share: Option<Share>,
    ) -> Option<Admission> {
        policy.get::<Policy>().admit_shared(&pool, &values, call, &SharedCalls { groups, stranded, share })
    }

    fn advance_shared(policy: Handle, pool: String, groups: Vec<Group>, share: Option<Share>, now: u64) -> Progress {
        policy.get::<Policy>().advance_shared(&pool, &groups, share, now)
    }
}
