//! Compares a token with the request that carries it.

use super::party::Party;
use super::{CALLBACK, Content, Failure, Fault};
use crate::message::Head;
use crate::policy::TokenCaller;
use crate::text::brief;
use crate::{Fact, Request};

/// The policy's table `[tokens]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Options {
    /// In seconds, either way.
    pub max_age: u32,
    pub caller: TokenCaller,
}

impl Default for Options {
    /// RFC 8224 §6.2.
    fn default() -> Self {
        Self { max_age: 60, caller: TokenCaller::From }
    }
}

/// What a token must agree with.
pub(crate) struct Circumstances<'a> {
    pub(super) callers: Vec<Party>,
    pub(super) callees: Vec<Party>,
    pub(super) time: Option<u64>,
    head: &'a Head<'a>,
    max_age: u64,
}

type Comparison = fn(&Circumstances, &Content) -> Result<(), Failure>;

/// Each with its name for a person.
pub(super) const COMPARISONS: [(&str, Comparison); 5] = [
    ("method", |it, _| it.method()),
    ("caller", |it, token| it.caller(token)),
    ("callee", |it, token| it.callee(token)),
    ("sph", |it, token| it.sph(token)),
    ("time", |it, token| it.freshness(token)),
];

impl<'a> Circumstances<'a> {
    pub(crate) fn new(head: &'a Head<'a>, request: &Request, options: Options) -> Self {
        let asserted = (options.caller == TokenCaller::Asserted).then(|| Party::asserted(head));
        let time = request.facts_named(Fact::TIME).next().and_then(|it| str::from_utf8(it).ok()?.trim().parse().ok());
        Self {
            callers: asserted.filter(|it| !it.is_empty()).unwrap_or_else(|| Party::of_header(head, "From")),
            callees: Party::of_header(head, "To"),
            max_age: options.max_age.into(),
            time,
            head,
        }
    }

    pub(crate) fn check(&self, token: &Content) -> Result<(), Failure> {
        COMPARISONS.iter().try_for_each(|(_, compare)| compare(self, token))
    }

    pub(super) fn claims_callback(&self) -> bool {
        self.head.claims_callback()
    }

    /// RFC 8443 §7.1.
    pub(super) fn method(&self) -> Result<(), Failure> {
        let is_invite = self.head.method() == Some(b"INVITE");
        is_invite.then_some(()).ok_or_else(|| Failure::new(Fault::Unsupported, "a token counts only on an INVITE"))
    }

    fn caller(&self, token: &Content) -> Result<(), Failure> {
        let cause = || format!("its `orig` is {}, but the caller is {}", token.caller, first(&self.callers));
        self.callers.contains(&token.caller).then_some(()).ok_or_else(|| Failure::new(Fault::WrongCaller, cause()))
    }

    fn callee(&self, token: &Content) -> Result<(), Failure> {
        let cause = || format!("its `dest` is {}, but `To` is {}", first(&token.callees), first(&self.callees));
        let is_named = token.callees.iter().any(|callee| self.callees.contains(callee));
        is_named.then_some(()).ok_or_else(|| Failure::new(Fault::WrongCallee, cause()))
    }

    /// RFC 9027 §4.
    fn sph(&self, token: &Content) -> Result<(), Failure> {
        let cause = match token.sph.as_deref() {
            None => return Ok(()),
            Some(other) if other != CALLBACK => format!("its `sph` is `{}`, and only {CALLBACK} exists", brief(other)),
            _ if !token.values.iter().any(|value| is_esnet(value)) => "it has an `sph`, but no esnet value".into(),
            _ if !self.head.claims_callback() => format!("its `sph` is {CALLBACK}, but the Priority header is not"),
            _ => return Ok(()),
        };
        Err(Failure::new(Fault::WrongSph, cause))
    }

    /// `Date` is not asked for: the full form has the time itself (RFC 8224 §6.2, step 4).
    fn freshness(&self, token: &Content) -> Result<(), Failure> {
        let now = self.time.ok_or_else(|| Failure::new(Fault::Unchecked, "the time is not known"))?;
        let (apart, most) = (now.abs_diff(token.issued_at), self.max_age);
        match (apart > most, token.issued_at < now) {
            (false, _) => Ok(()),
            (true, true) => Err(Failure::new(Fault::Stale, format!("it is {apart} s old, and {most} s are allowed"))),
            (true, false) => Err(Failure::new(Fault::FromFuture, format!("its `iat` is {apart} s in the future"))),
        }
    }
}

pub(super) fn is_esnet(value: &str) -> bool {
    value.starts_with("esnet.")
}

fn first(parties: &[Party]) -> String {
    parties.first().map_or("unreadable".into(), Party::to_string)
}

impl Head<'_> {
    /// Whether it says that a PSAP is calling back (RFC 7090). Anyone can say so.
    pub(crate) fn claims_callback(&self) -> bool {
        self.values("Priority").next().is_some_and(|value| value.eq_ignore_ascii_case(CALLBACK.as_bytes()))
    }
}
