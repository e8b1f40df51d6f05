//! The decision table of docs/policy.md, written for plainness and sharing no code with the core.

use crate::generate::{Conditions, Mark, PATTERNS, Policy, Request, SOURCES};

#[derive(Debug, PartialEq)]
pub enum Outcome {
    Reply(u16),
    /// The values that leave, sorted; the selected one; its rank.
    Forward(Vec<String>, Option<String>, u32),
}

pub struct Model<'a>(pub &'a Policy, pub &'a Request);

pub fn namespace(value: &str) -> &str {
    value.split('.').next().unwrap()
}

fn any_meets(table: &[(&str, &[&str])], patterns: &[&str], sample: Option<&str>) -> bool {
    table.iter().any(|(pattern, samples)| patterns.contains(pattern) && sample.is_some_and(|it| samples.contains(&it)))
}

impl Model<'_> {
    /// 0 for a value that is not understood.
    pub fn rank(&self, value: &str) -> u32 {
        self.0.order.iter().rev().position(|tier| tier.contains(&value)).map_or(0, |place| place as u32 + 1)
    }

    fn is_ours(&self, value: &str) -> bool {
        self.0.order.concat().iter().any(|known| namespace(known) == namespace(value))
    }

    fn identity(&self) -> Option<&str> {
        self.1.user.or(self.1.asserted.filter(|_| any_meets(&SOURCES, &self.0.trusted_peers, Some(self.1.source))))
    }

    fn meets(&self, conditions: &Conditions) -> bool {
        let Request { source, uri, method, to, contact, .. } = *self.1;
        let samples = [self.identity(), Some(source), Some(uri), Some(method), Some(to), Some(contact)];
        (0..6).all(|n| conditions[n].as_ref().is_none_or(|patterns| any_meets(PATTERNS[n], patterns, samples[n])))
    }

    fn highest_among(&self, value: &str, wanted: impl Fn(&Conditions) -> bool) -> Option<&str> {
        let tops = self.0.grants.iter().filter(|(when, _)| wanted(when)).flat_map(|(_, up_to)| up_to.iter().copied());
        tops.filter(|top| namespace(top) == namespace(value)).max_by_key(|top| self.rank(top))
    }

    fn mark(&self, value: &str) -> Option<&Mark> {
        self.0.marks.iter().find(|mark| namespace(mark.value) == namespace(value) && self.meets(&mark.when))
    }

    /// Whether a value is granted, marked, or the dialog's.
    pub fn is_allowed(&self, value: &str) -> bool {
        self.highest_among(value, |when| self.meets(when)).is_some_and(|top| self.rank(top) >= self.rank(value))
            || self.mark(value).is_some_and(|mark| mark.value == value)
            || self.1.dialog_value == Some(value)
    }

    pub fn outcome(&self) -> Outcome {
        let (policy, request) = (self.0, self.1);
        let is_exempt = ["ACK", "CANCEL", "BYE"].contains(&request.method);
        let is_initial = !is_exempt && !request.has_to_tag;
        let repairs = policy.marks.iter().any(|mark| mark.repair && self.meets(&mark.when));

        let written = Vec::from_iter(request.lines.iter().flatten().flatten().map(|value| value.to_lowercase()));
        let is_alone = |value: &&str| written.iter().filter(|other| namespace(other) == namespace(value)).count() == 1;
        let sound = Vec::from_iter(written.iter().map(String::as_str).filter(is_alone));
        let is_malformed = request.lines.iter().any(Result::is_err) || sound.len() < written.len();
        let is_replaced = |value: &str| {
            let is_spared = is_exempt || (!is_initial && self.rank(value) > 0 && request.dialog_value == Some(value));
            !is_spared && self.mark(value).is_some_and(|it| it.replace && it.value != value)
        };
        let claims = Vec::from_iter(sound.iter().copied().filter(|value| !is_replaced(value)));
        let strange = Vec::from_iter(claims.iter().filter(|value| self.rank(value) == 0));
        let denied = Vec::from_iter(claims.iter().filter(|value| self.rank(value) > 0 && !self.is_allowed(value)));

        if !is_exempt && !repairs {
            let users_could = |value: &&&str| match policy.unauthorized {
                "reject" => policy.grants.iter().any(|(when, _)| when[0].is_some()),
                _ => self
                    .highest_among(value, |when| when[0].is_some())
                    .is_some_and(|top| self.rank(top) >= self.rank(value)),
            };
            if is_malformed && policy.malformed == "reject" {
                return Outcome::Reply(400);
            } else if (request.requires && !strange.is_empty() && (policy.strict || strange.len() == sound.len()))
                || (policy.unknown_value == "reject" && strange.iter().any(|value| self.is_ours(value)))
            {
                return Outcome::Reply(417);
            } else if request.can_challenge && self.identity().is_none() && denied.iter().any(users_could) {
                return Outcome::Reply(407);
            } else if policy.unauthorized == "reject" && !denied.is_empty() {
                return Outcome::Reply(403);
            }
        }

        let mut leaving = Vec::new();
        for value in claims.iter().copied() {
            let passes = policy.unknown_value == "pass" && !(repairs && self.mark(value).is_some());
            if !self.is_ours(value)
                || (self.rank(value) == 0 && passes)
                || (self.rank(value) > 0 && self.is_allowed(value))
            {
                leaving.push(value);
            } else if self.rank(value) > 0
                && policy.unauthorized == "downgrade"
                && !repairs
                && let Some(granted) = self.highest_among(value, |when| self.meets(when))
            {
                let marked = self.mark(value).map(|mark| mark.value).filter(|it| self.rank(it) < self.rank(value));
                leaving.extend(marked.into_iter().chain([granted]).max_by_key(|it| self.rank(it)));
            }
        }
        let applies = |mark: &Mark| {
            is_initial || sound.iter().any(|it| is_replaced(it) && namespace(it) == namespace(mark.value))
        };
        for mark in policy.marks.iter().filter(|mark| applies(mark) && self.meets(&mark.when)) {
            if !leaving.iter().any(|value| namespace(value) == namespace(mark.value)) {
                leaving.push(mark.value);
            }
        }
        leaving.sort_unstable();
        let selected = policy.order.concat().into_iter().find(|value| leaving.contains(value));
        let rank = selected.map_or(0, |value| self.rank(value));
        Outcome::Forward(leaving.into_iter().map(String::from).collect(), selected.map(String::from), rank)
    }
}
