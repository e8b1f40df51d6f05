//! Who sends a request and where to, worked out only when a rule asks.

use std::cell::OnceCell;
use std::ops::ControlFlow;

use smallvec::SmallVec;

use crate::lexical::{split_once, split_outside_quotes};
use crate::message::{Head, StartLine};
use crate::name::{Name, parameters_of, uri_of};
use crate::ordering::Value;
use crate::policy::keys::{KeyIds, Keys, MatchKey};
use crate::policy::pattern::{Network, Pattern, PatternKind};
use crate::policy::rules::{Condition, Rule, Subject};
use crate::policy::{Grant, Mark, OnUnauthenticated, OnUnauthorized, raise};
use crate::{Fact, Policy, Request};

/// No real `Contact` has more.
const MOST_CONTACT_PARAMETERS: usize = 64;

pub(super) type Marks<'a> = SmallVec<[&'a Rule<Mark>; 2]>;

/// A request as a policy sees it.
pub(super) struct Caller<'a> {
    pub policy: &'a Policy,
    pub request: &'a Request<'a>,
    pub head: &'a Head<'a>,
    identity: OnceCell<Identity<'a>>,
    destination: OnceCell<Destination<'a>>,
    to_header: OnceCell<Destination<'a>>,
}

/// What a URI names: itself, and any URN that it wraps.
pub(super) type Destination<'a> = [Option<Name<'a>>; 2];

/// Whom a request is known to come from. `From` proves nothing.
#[derive(Default)]
pub(super) struct Identity<'a> {
    pub names: SmallVec<[Name<'a>; 2]>,
    pub proof: Option<Proof>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Proof {
    Authenticated,
    Asserted,
}

/// Why a caller may use a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Right {
    Granted,
    /// A mark would put this very value on the request, so claiming it gains nothing.
    Marked,
    Dialog,
}

impl Right {
    pub(super) const fn reason(self) -> &'static str {
        match self {
            Self::Granted => "granted",
            Self::Marked => "marked",
            Self::Dialog => "dialog",
        }
    }
}

impl<'a> Caller<'a> {
    #[inline]
    pub(super) fn new(policy: &'a Policy, request: &'a Request<'a>, head: &'a Head<'a>) -> Self {
        Self {
            policy,
            request,
            head,
            identity: OnceCell::new(),
            destination: OnceCell::new(),
            to_header: OnceCell::new(),
        }
    }

    /// What the host authenticated, else what a trusted peer asserts (§5, RFC 3325). Among mixed line
    /// breaks, the peer may have passed on a caller's own assertion without seeing it.
    pub(super) fn identity(&self) -> &Identity<'a> {
        self.identity.get_or_init(|| {
            let mut identity = Identity::default();
            for user in self.request.user.into_iter().chain(self.request.facts_named(Fact::USER)) {
                if !user.is_empty() {
                    identity.proof = Some(Proof::Authenticated);
                    identity.names.extend(Name::from_identity(user));
                }
            }
            if identity.proof.is_none() && self.is_trusted_peer() && !self.head.mixes_line_breaks() {
                identity.names.extend(Name::from_asserted(self.head.values("P-Asserted-Identity")));
                identity.proof = identity.names.first().map(|_| Proof::Asserted);
            }
            identity
        })
    }

    pub(super) fn is_trusted_peer(&self) -> bool {
        let peers = &self.policy.trusted_peers;
        !peers.is_empty() && self.request.source.is_some_and(|from| peers.covers(MatchKey::Network(Network::of(from))))
    }

    pub(super) fn destination(&self) -> &Destination<'a> {
        self.destination.get_or_init(|| match self.head.start_line() {
            StartLine::Request { uri, .. } => names_of(Some(uri)),
            _ => names_of(None),
        })
    }

    pub(super) fn to_header(&self) -> &Destination<'a> {
        let uri = || {
            // Without angle brackets, what follows a semicolon belongs to the header (RFC 3261 §20.10).
            uri_of(split_outside_quotes(self.head.values("To").next()?, b';').next()?)
        };
        self.to_header.get_or_init(|| names_of(uri()))
    }

    /// The first matching mark of each namespace, and the first that repairs.
    #[inline]
    pub(super) fn marks(&self) -> (Marks<'a>, Option<&'a Rule<Mark>>) {
        let mut firsts = Marks::new();
        if self.policy.marks.all().is_empty() {
            return (firsts, None);
        }
        let matching = self.policy.marks.matching(self);
        for mark in &matching {
            if !firsts.iter().any(|first| first.effect.value.namespace == mark.effect.value.namespace) {
                firsts.push(mark);
            }
        }
        (firsts, matching.into_iter().find(|mark| mark.effect.repair))
    }

    /// Finds the caller's right to each value, in one pass over the grants.
    #[inline]
    pub(super) fn find_rights(&self, marks: &Marks, claims: &mut [(Value, Option<Right>)]) {
        let mut open = claims.len();
        if open == 0 {
            return;
        }
        let _ = self.policy.grants.visit(self, |grant| {
            for (value, right) in claims.iter_mut() {
                if right.is_none() && grant.effect.iter().any(|top| top.covers(*value)) {
                    *right = Some(Right::Granted);
                    open -= 1;
                }
            }
            if open == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        for (value, right) in claims.iter_mut().filter(|claim| open > 0 && claim.1.is_none()) {
            if self.is_recorded(*value) {
                *right = Some(Right::Dialog);
            } else if marks.iter().any(|mark| mark.effect.value == *value) {
                *right = Some(Right::Marked);
            }
        }
    }

    /// Whether the host has recorded a value for the request's dialog or transaction.
    pub(super) fn is_recorded(&self, value: Value) -> bool {
        let mut lists = self.request.facts_named(Fact::DIALOG_VALUES);
        lists.any(|list| self.policy.ordering.find_all(list).any(|recorded| recorded == value))
    }

    /// The highest value of each namespace that the caller is granted.
    pub(super) fn highest_granted(&self) -> Grant {
        let mut highest = Grant::new();
        for grant in self.policy.grants.matching(self) {
            grant.effect.iter().for_each(|value| raise(&mut highest, *value));
        }
        highest
    }

    pub(super) fn highest_granted_like(&self, value: Value) -> Option<Value> {
        self.highest_granted().into_iter().find(|top| top.namespace == value.namespace)
    }

    /// Whether to ask for credentials over a value that the caller has no right to (§4.6.3).
    pub(super) fn should_challenge(&self, value: Value) -> bool {
        let options = &self.policy.options;
        let Some(granted_to_users) = &self.policy.granted_to_users else { return false };
        // Where the call would go on anyway, a challenge that cannot help only risks losing it.
        let worth_it =
            options.unauthorized == OnUnauthorized::Reject || granted_to_users.iter().any(|top| top.covers(value));
        worth_it
            && options.unauthenticated == OnUnauthenticated::Challenge
            && !self.request.hinted(Request::NO_CHALLENGE)
            && self.identity().proof.is_none()
    }
}

fn names_of(uri: Option<&[u8]>) -> Destination<'_> {
    [uri.and_then(Name::from_uri), uri.and_then(Name::from_wrapped_urn)]
}

impl Subject for Caller<'_> {
    fn covered_by(&self, condition: Condition, keys: &Keys, found: &mut KeyIds) {
        let mut token = |text: &[u8]| {
            let user = &*text.to_ascii_lowercase();
            keys.covering(MatchKey::Name(Pattern { kind: PatternKind::Exact, user, host: &[] }), found);
        };
        match condition {
            Condition::Methods => self.head.method().into_iter().for_each(token),
            Condition::PriorityHeader => self.head.values("Priority").take(1).for_each(&mut token),
            Condition::Sources => {
                if let Some(source) = self.request.source {
                    keys.covering(MatchKey::Network(Network::of(source)), found);
                }
            }
            Condition::To | Condition::ToHeader => {
                let names = if condition == Condition::To { self.destination() } else { self.to_header() };
                names.iter().flatten().for_each(|name| keys.covering(MatchKey::Name(Pattern::of(name)), found));
            }
            Condition::ContactParameters => {
                let contacts = self.head.values("Contact").flat_map(|line| split_outside_quotes(line, b','));
                for parameter in contacts.flat_map(parameters_of).take(MOST_CONTACT_PARAMETERS) {
                    let (name, value) = split_once(parameter, b'=').unwrap_or((parameter, b""));
                    token(name.trim_ascii());
                    let value = match value.trim_ascii() {
                        [b'"', quoted @ .., b'"'] => quoted,
                        plain => plain,
                    };
                    token(&[name.trim_ascii(), value].join(&b'='));
                }
            }
            Condition::Users => {
                for name in &self.identity().names {
                    keys.covering(MatchKey::Name(Pattern::of(name)), found);
                }
            }
        }
    }
}
