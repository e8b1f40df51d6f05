//! Who sends a request and where to, worked out only when a rule asks.

use std::cell::OnceCell;

use smallvec::SmallVec;

use super::tokens::Judged;
use crate::lexical::{split_once, split_outside_quotes};
use crate::message::{Head, StartLine};
use crate::name::{Name, parameters_of, uri_of};
use crate::policy::keys::{KeyIds, Keys, MatchKey};
use crate::policy::pattern::{Network, Pattern};
use crate::policy::rules::{Condition, Subject};
use crate::policy::{Tops, raise};
use crate::registry::values_of;
use crate::text::printable;
use crate::{Fact, Header, Policy, Request};

/// No real `Contact` has more.
const MOST_CONTACT_PARAMETERS: usize = 64;

/// A request as a policy sees it.
pub(super) struct Caller<'a> {
    pub policy: &'a Policy,
    pub request: &'a Request<'a>,
    pub head: &'a Head<'a>,
    identity: OnceCell<Identity<'a>>,
    destination: OnceCell<Destination<'a>>,
    to_header: OnceCell<Destination<'a>>,
    levels: OnceCell<Tops>,
    tokens: OnceCell<Vec<Judged<'a>>>,
    /// The facts `signer` are set aside.
    pub doubts_signers: bool,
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
            levels: OnceCell::new(),
            tokens: OnceCell::new(),
            doubts_signers: false,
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

    /// The groups that the host has looked up. Both servers write `<null>` for a variable that is not set.
    pub(super) fn groups(&self) -> impl Iterator<Item = &'a [u8]> {
        let names = self.request.facts_named(Fact::GROUP).flat_map(|list| list.split(|byte| *byte == b','));
        names.map(<[u8]>::trim_ascii).filter(|name| !matches!(*name, b"" | b"<null>"))
    }

    /// The highest understood value of each namespace that the caller is entitled to. A fact that is
    /// garbled anywhere gives none, since what is left of it may be wrong too.
    pub(super) fn levels(&self) -> &Tops {
        self.levels.get_or_init(|| {
            let (Policy { catalog, ordering, .. }, mut levels) = (self.policy, Tops::new());
            let lists = self.request.facts_named(Fact::ENTITLED);
            for level in lists.flat_map(|list| crate::parse(Header::AcceptResourcePriority, list)).flatten() {
                let Some((namespace, place)) = catalog.value(&level.to_string()) else { continue };
                let understood = values_of(namespace).skip(place).find_map(|text| ordering.find(text.as_bytes()));
                understood.into_iter().for_each(|value| raise(&mut levels, value));
            }
            levels
        })
    }

    pub(super) fn tokens(&self) -> &[Judged<'a>] {
        self.tokens.get_or_init(|| self.judge_tokens())
    }

    /// Whom a quota is counted for. Letter case is ignored, as many subscriber databases ignore it.
    pub(super) fn account(&self) -> String {
        match (self.identity().names.first(), self.request.source) {
            (Some(name), _) => printable(&[&name.user, &b"@"[..], &name.host].concat().to_ascii_lowercase()),
            (None, Some(source)) => source.to_canonical().to_string(),
            (None, None) => String::new(),
        }
    }
}

fn names_of(uri: Option<&[u8]>) -> Destination<'_> {
    [uri.and_then(Name::from_uri), uri.and_then(Name::from_wrapped_urn)]
}

impl Subject for Caller<'_> {
    fn covered_by(&self, condition: Condition, keys: &Keys, found: &mut KeyIds) {
        let mut token = |text: &[u8]| keys.covering(MatchKey::word(&text.to_ascii_lowercase()), found);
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
            Condition::Groups => self.groups().for_each(|group| keys.covering(MatchKey::word(group), found)),
            Condition::SignedBy => self.verified_tokens().iter().for_each(|it| it.covered_by(condition, keys, found)),
            Condition::Users => {
                for name in &self.identity().names {
                    keys.covering(MatchKey::Name(Pattern::of(name)), found);
                }
            }
        }
    }
}
