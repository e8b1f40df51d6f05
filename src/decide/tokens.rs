//! What a request's tokens are worth to a policy: who has signed for which value (RFC 8443 §7.2).

use super::assessment::{Assessment, ClaimStatus};
use super::caller::Caller;
use crate::header::{Reading, namespace_of};
use crate::message::{Head, MAX_HEAD_BYTES};
use crate::ordering::Value;
use crate::passport::{Circumstances, Content, Failure, Fault, MOST_TOKENS, Passport, write_claims};
use crate::policy::Mark;
use crate::policy::keys::{KeyIds, Keys, MatchKey};
use crate::policy::rules::{Condition, Rule, Rules, Subject};
use crate::text::printable;
use crate::{Decision, Fact, Header, Pair, Policy, Request, Signing, Token};

/// Each costs the host a signature check, and perhaps a fetch.
const MOST_VERIFIED: usize = 3;
/// What a host may not know of a request that has just arrived, since its script has not looked the caller up.
pub(super) const OPEN: &[Condition] = &[Condition::SignedBy, Condition::Users, Condition::Groups];

/// A token, with what the request and the host's facts make of it.
pub(super) struct Judged<'a> {
    pub passport: Passport<'a>,
    pub content: Option<Content<'a>>,
    /// It agrees with the request, so only its signature is in question.
    is_plausible: bool,
    /// The provider codes of a valid one.
    pub signers: Result<Vec<&'a [u8]>, Failure>,
}

impl Subject for Judged<'_> {
    fn covered_by(&self, condition: Condition, keys: &Keys, found: &mut KeyIds) {
        if condition == Condition::SignedBy {
            self.signers.iter().flatten().for_each(|code| keys.covering(MatchKey::word(code), found));
        }
    }
}

impl Judged<'_> {
    fn lists(&self, is_it: impl Fn(&str) -> bool) -> bool {
        self.content.iter().flat_map(|content| &content.values).any(|value| is_it(value))
    }

    /// A rule that has `signed-by` believes the Priority header only if that is signed too.
    fn has_sph_for<T>(&self, rule: &Rule<T>) -> bool {
        !rule.has(Condition::PriorityHeader) || self.content.as_ref().is_some_and(|it| it.sph.is_some())
    }

    fn meets<T>(&self, rules: &Rules<T>, rule: &Rule<T>) -> bool {
        rules.meets_only(rule, self, |condition| condition == Condition::SignedBy) && self.has_sph_for(rule)
    }
}

impl<'a> Caller<'a> {
    pub(super) fn judge_tokens(&self) -> Vec<Judged<'a>> {
        let mut circumstances = None;
        let judge = |passport: Passport<'a>| {
            let circumstances = circumstances
                .get_or_insert_with(|| Circumstances::new(self.head, self.request, self.policy.options.tokens));
            let content = passport.content();
            let checked = content.as_ref().map_err(Failure::clone).and_then(|content| circumstances.check(content));
            let is_plausible = checked.is_ok();
            let signers = checked.and_then(|()| self.signers_of(passport.number));
            Judged { passport, content: content.ok(), is_plausible, signers }
        };
        Passport::all_in(self.head).take(MOST_TOKENS).map(judge).collect()
    }

    /// What the host has found. A fact that starts with no token's number is about every token.
    fn signers_of(&self, number: u32) -> Result<Vec<&'a [u8]>, Failure> {
        let own = number.to_string();
        let about = |fact: &'a [u8]| match crate::lexical::split_once(fact.trim_ascii(), b' ') {
            Some((first, rest)) if first.iter().all(u8::is_ascii_digit) => (first == own.as_bytes()).then_some(rest),
            _ => Some(fact.trim_ascii()),
        };
        if let Some(fact) = self.request.facts_named(Fact::TOKEN_FAULT).find_map(about) {
            let (code, cause) = crate::lexical::split_once(fact, b' ').unwrap_or((fact, b"the host has found so"));
            let cause = printable(cause.get(..256).unwrap_or(cause));
            return Err(Failure::new(Fault::named(code).unwrap_or(Fault::Unchecked), cause));
        }
        let signers = Vec::from_iter(self.request.facts_named(Fact::SIGNER).filter_map(about));
        let unchecked = || Failure::new(Fault::Unchecked, "its signature has not been checked");
        Some(signers).filter(|signers| !signers.is_empty()).ok_or_else(unchecked)
    }

    /// The valid tokens that meet a rule's `signed-by`. Without the host's word, none is even read.
    fn tokens_for<'s, T>(&'s self, rules: &'s Rules<T>, rule: &'s Rule<T>) -> impl Iterator<Item = &'s Judged<'a>> {
        self.verified_tokens().iter().filter(move |token| token.meets(rules, rule))
    }

    pub(super) fn verified_tokens(&self) -> &[Judged<'a>] {
        let has_signer = !self.doubts_signers && self.request.facts_named(Fact::SIGNER).next().is_some();
        if has_signer { self.tokens() } else { &[] }
    }

    /// The values that a grant's signers have vouched for.
    pub(super) fn vouched_for<'s>(&'s self, grant: &'s Rule<crate::policy::Grant>) -> impl Iterator<Item = Value> {
        let texts = self.tokens_for(&self.policy.grants, grant).flat_map(|it| &it.content).flat_map(|it| &it.values);
        texts.filter_map(|text| self.policy.ordering.find(text.as_bytes()))
    }

    /// A mark chooses its own value, so any of that namespace will do.
    pub(super) fn is_vouched_mark(&self, mark: &Rule<Mark>) -> bool {
        self.tokens_for(&self.policy.marks, mark).any(|token| token.lists(self.is_like(mark.effect.value)))
    }

    fn is_like(&self, value: Value) -> impl Fn(&str) -> bool {
        let namespace = namespace_of(self.policy.ordering.text(value).as_bytes());
        move |text| namespace_of(text.as_bytes()) == namespace
    }

    /// The rules with `signed-by` that meet the request in all conditions but some.
    fn signed<'s, T>(&'s self, rules: &'s Rules<T>, spared: &'s [Condition]) -> impl Iterator<Item = &'s Rule<T>> {
        rules.signed().filter(move |rule| rules.meets_only(rule, self, |condition| !spared.contains(&condition)))
    }

    /// A repair gives no priority, so an emergency call or a callback gets it even if the mark's token fails.
    pub(super) fn unproven_repair(&self) -> Option<&'a Rule<Mark>> {
        let marks = &self.policy.marks;
        let mut repairing = marks.signed().filter(|mark| mark.effect.repair);
        let meeting = repairing.find(|mark| marks.meets_only(mark, self, |condition| condition != Condition::SignedBy));
        meeting.filter(|_| self.head.is_emergency() || self.head.claims_callback())
    }

    /// Whether it is an emergency call, or may turn out to be one once the script has run.
    fn must_not_wait(&self) -> bool {
        let marks = &self.policy.marks;
        let mut repairing = marks.all().iter().filter(|mark| mark.effect.repair && !mark.has(Condition::SignedBy));
        self.head.is_emergency() || repairing.any(|mark| marks.meets_only(mark, self, |it| !OPEN.contains(&it)))
    }

    /// Why no token gives a value that the caller has no right to, with the token that comes nearest. None if
    /// no token could have given it.
    pub(super) fn token_fault(&self, value: Value) -> Option<(Fault, Option<&Judged<'a>>)> {
        let Policy { grants, marks, ordering, .. } = self.policy;
        if !self.policy.verifies() {
            return None;
        }
        let mut giving = self.signed(grants, &[Condition::SignedBy]).filter(|it| it.effect.covers(value)).peekable();
        let marking = Vec::from_iter(self.signed(marks, &[Condition::SignedBy]).filter(|it| it.effect.value == value));
        if giving.peek().is_none() && marking.is_empty() {
            return None;
        }
        let (tokens, text) = (self.tokens(), ordering.text(value));
        let listing = || tokens.iter().filter(|token| token.lists(|it| it == text));
        let valid = Vec::from_iter(listing().filter(|token| token.signers.is_ok()));
        let Some(first) = valid.first().copied() else {
            let nearest = listing().next().or_else(|| tokens.iter().find(|it| it.content.is_none()));
            return Some(match nearest.and_then(|token| Some((token.signers.as_ref().err()?.fault, token))) {
                Some((fault, token)) => (fault, Some(token)),
                None => (if tokens.is_empty() { Fault::Missing } else { Fault::WrongValues }, tokens.first()),
            });
        };
        let is_signer = |condition| condition == Condition::SignedBy;
        let mut own = giving.flat_map(|grant| {
            valid.iter().filter(move |it| grants.meets_only(grant, **it, is_signer)).map(|it| it.has_sph_for(grant))
        });
        let is_own_mark = || marking.iter().any(|mark| valid.iter().any(|it| marks.meets_only(mark, *it, is_signer)));
        match own.next() {
            // The token is all that the grant asks for, so something else has failed.
            Some(has_sph) if has_sph || own.any(|has_sph| has_sph) => None,
            Some(_) => Some((Fault::WrongSph, Some(first))),
            None => Some((if is_own_mark() { Fault::WrongSph } else { Fault::WrongSigner }, Some(first))),
        }
    }
}

impl Assessment<'_, '_> {
    /// Whether a value is only removed, whatever a wrong claim usually gets. A callback has seconds to spare, but
    /// must arrive too.
    pub(super) fn is_excused(&self, value: Value) -> bool {
        let Caller { policy, head, .. } = self.caller;
        let is_replaceable = || {
            let mut marks = self.caller.signed(&policy.marks, &[Condition::SignedBy]);
            marks.any(|mark| mark.effect.replace && mark.effect.value.namespace == value.namespace)
        };
        (self.caller.token_fault(value).is_some() || is_replaceable())
            && (self.repair.is_some() || head.is_emergency() || head.claims_callback())
    }

    pub(super) fn denied(&self) -> impl Iterator<Item = Value> + Clone {
        self.statuses
            .iter()
            .filter_map(|status| if let ClaimStatus::Denied(value) = status { Some(*value) } else { None })
    }

    /// The details `signer`, for each token that a rule believes, and `response-header`.
    pub(super) fn token_details(&self) -> Vec<Pair> {
        let Caller { policy: Policy { grants, marks, .. }, head, .. } = self.caller;
        let mut details = Vec::new();
        for token in self.caller.verified_tokens() {
            let meeting = grants.matching(self.caller);
            let signers = token.signers.iter().flatten();
            let is_believed = meeting.iter().any(|it| it.has(Condition::SignedBy) && token.meets(grants, it))
                || self.marks.iter().any(|it| it.rule.has(Condition::SignedBy) && token.meets(marks, it.rule));
            let detail = |code| Pair::new("signer", format!("{} {}", token.passport.number, printable(code)));
            details.extend(signers.filter(|_| is_believed).map(|code| detail(code)));
        }
        for (fault, token) in self.denied().filter_map(|value| self.caller.token_fault(value)) {
            // Among several Identity headers, the signer must be told which one has failed.
            let named = token.filter(|_| head.values("Identity").nth(1).is_some()).and_then(|it| it.passport.compact());
            let ppi = named.map(|compact| format!(" ;ppi=\"{compact}\"")).unwrap_or_default();
            let detail = Pair::new("response-header", format!("Reason: {}{ppi}", fault.reason()));
            details.extend((!details.contains(&detail)).then_some(detail));
        }
        details
    }
}

impl Policy {
    pub(crate) fn verifies(&self) -> bool {
        self.grants.signed().next().is_some() || self.marks.signed().next().is_some()
    }

    /// The tokens whose signatures the host should check: those that agree with the request and the fact `time`,
    /// and could change its decision.
    pub fn tokens(&self, request: &Request) -> Vec<Token> {
        self.tokens_to_check(Caller::new(self, request, &Head::new(request.message)))
    }

    /// Both [`Self::tokens`] and [`Self::evaluate`], for a host that has guessed the facts `signer`. Each token is
    /// read only once.
    pub fn tokens_and_decision(&self, request: &Request) -> (Vec<Token>, Decision) {
        if request.message.len() > MAX_HEAD_BYTES {
            return (self.tokens(request), self.evaluate(request));
        }
        let head = Head::new(request.message);
        let caller = Caller::new(self, request, &head);
        let decision = super::request::evaluate(&caller);
        (self.tokens_to_check(caller), decision)
    }

    fn tokens_to_check(&self, mut caller: Caller) -> Vec<Token> {
        caller.doubts_signers = true;
        if !self.verifies() || caller.head.end() > MAX_HEAD_BYTES || caller.tokens().is_empty() {
            return Vec::new();
        }
        let (marks, repair) = caller.marks();
        let assessment = Assessment::new(&caller, b"INVITE", marks, repair);
        let could_grant = |token: &Judged| {
            let mut listed = assessment.denied().filter(|value| token.lists(|it| it == self.ordering.text(*value)));
            listed.any(|value| caller.signed(&self.grants, OPEN).any(|grant| grant.effect.covers(value)))
        };
        let could_mark = |token: &Judged| {
            caller
                .signed(&self.marks, OPEN)
                .any(|it| token.has_sph_for(it) && token.lists(caller.is_like(it.effect.value)))
        };
        let wanted = caller.tokens().iter().filter(|it| it.is_plausible && (could_grant(it) || could_mark(it)));
        let token = |token: &Judged| {
            let Content { url, signed, signature, issued_at, .. } = token.content.as_ref()?;
            Some(Token {
                number: token.passport.number,
                url: (*url).into(),
                signed: (*signed).into(),
                signature: signature.clone(),
                expires: issued_at.saturating_add(self.options.tokens.max_age.into()),
                may_wait: !self.options.dry_run && !caller.must_not_wait(),
            })
        };
        wanted.filter_map(token).take(MOST_VERIFIED).collect()
    }

    /// What to sign for a request as it leaves, at the fact `time`; or a code and a cause.
    pub fn claims(&self, request: &Request, signing: &Signing) -> Result<String, Pair> {
        let head = Head::new(request.message);
        let decided = signing.values.as_ref().map(|values| Vec::from_iter(self.ordering.find_all(values.as_bytes())));
        // A value of another namespace passes unchecked, so it is only the caller's word.
        let is_checked = |text: &[u8]| {
            let stands_for = |value: &Value| {
                let mut translations = self.egress.iter().filter_map(|table| table.translation_of(*value));
                self.ordering.find(text) == Some(*value)
                    || translations.any(|it| it.to.as_bytes().eq_ignore_ascii_case(text))
            };
            decided.as_ref().is_none_or(|decided| decided.iter().any(stands_for))
        };
        let reading = Reading::new(Header::ResourcePriority, head.bytes, &head.priority);
        let values = reading.values.iter().filter(|it| is_checked(it.text)).map(|it| it.to_value().to_string());
        write_claims(&Circumstances::new(&head, request, self.options.tokens), signing, &Vec::from_iter(values))
    }
}
