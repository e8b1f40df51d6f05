//! The decision table of docs/policy.md, written for plainness and sharing no code with the core.

use crate::generate::{Mark, Policy, Request};
use crate::model_border::Meaning;

#[derive(Debug, PartialEq)]
pub enum Outcome {
    Reply(u16),
    /// The values that leave, sorted; the selected one; its rank.
    Forward(Vec<String>, Option<String>, u32),
}

#[derive(Clone, Copy)]
pub struct Model<'a>(pub &'a Policy, pub &'a Request);

pub fn namespace(value: &str) -> &str {
    value.split('.').next().unwrap()
}

/// A value's place on its namespace's own scale, counted from the top.
pub fn place(value: &str) -> Option<usize> {
    let scale: &[&str] = match namespace(value) {
        "dsn" => &["flash-override", "flash", "immediate", "priority", "routine"],
        "ets" | "wps" | "q735" => &["0", "1", "2", "3", "4"],
        _ => &[],
    };
    scale.iter().position(|level| value.split('.').nth(1) == Some(level))
}

/// Whether `value` is `top`, or below it in the same namespace.
pub fn is_within(value: &str, top: &str) -> bool {
    namespace(value) == namespace(top) && place(top).is_some() && place(value) >= place(top)
}

impl Model<'_> {
    /// 0 for a value that is not understood.
    pub fn rank(&self, value: &str) -> u32 {
        self.0.order.iter().rev().position(|tier| tier.contains(&value)).map_or(0, |place| place as u32 + 1)
    }

    pub fn is_ours(&self, value: &str) -> bool {
        self.0.order.concat().iter().any(|known| namespace(known) == namespace(value))
    }

    pub fn is_exempt(&self) -> bool {
        ["ACK", "CANCEL", "BYE"].contains(&self.1.method)
    }

    pub fn written(&self) -> Vec<String> {
        self.1.lines.iter().flatten().flatten().map(|value| value.to_lowercase()).collect()
    }

    /// With our own values, before any peer's table applies to them.
    pub fn outcome(&self) -> Outcome {
        let (policy, request, is_exempt) = (self.0, self.1, self.is_exempt());
        let is_initial = !is_exempt && !request.has_to_tag;
        let repairs = self.marks().iter().any(|mark| mark.repair);

        let written = self.written();
        let is_alone = |value: &&str| written.iter().filter(|other| namespace(other) == namespace(value)).count() == 1;
        let sound = Vec::from_iter(written.iter().map(String::as_str).filter(is_alone));
        let is_malformed = request.lines.iter().any(Result::is_err) || sound.len() < written.len();
        let (sound, theirs): (Vec<_>, Vec<_>) =
            sound.into_iter().partition(|it| self.meaning_in_request(it) == Meaning::Itself);
        let translated = Vec::from_iter(theirs.iter().filter_map(|value| self.meaning_in_request(value).translated()));
        let is_replaced = |value: &str| {
            let is_spared = is_exempt || (!is_initial && self.rank(value) > 0 && request.dialog_value == Some(value));
            !is_spared && self.mark(value).is_some_and(|it| it.replace && it.value != value)
        };
        let claims = Vec::from_iter(sound.iter().copied().filter(|value| !is_replaced(value)));
        let strange = Vec::from_iter(claims.iter().filter(|value| self.rank(value) == 0));
        let denied = Vec::from_iter(claims.iter().filter(|value| self.rank(value) > 0 && !self.is_allowed(value)));

        if !is_exempt && !repairs {
            let users_could = |value: &&&str| match policy.unauthorized {
                "reject" => policy.grants.iter().any(|grant| self.awaits_credentials(grant)),
                _ => (policy.grants.iter().filter(|grant| self.awaits_credentials(grant)))
                    .any(|grant| grant.up_to.iter().any(|top| is_within(value, top))),
            };
            let is_challenged = |value: &&&str| users_could(value) && !self.is_over_quota(value);
            if is_malformed && policy.malformed == "reject" {
                return Outcome::Reply(400);
            } else if (request.requires
                && !strange.is_empty()
                && (policy.strict || strange.len() == sound.len() + theirs.len()))
                || (policy.unknown_value == "reject" && strange.iter().any(|value| self.is_ours(value)))
            {
                return Outcome::Reply(417);
            } else if request.can_challenge && self.identity().is_none() && denied.iter().any(is_challenged) {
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
                && let Some(granted) = self.highest_granted(value)
            {
                let marked = self.mark(value).map(|mark| mark.value).filter(|it| self.rank(it) < self.rank(value));
                leaving.extend(marked.into_iter().chain([granted]).max_by_key(|it| self.rank(it)));
            }
        }
        leaving.extend(translated.iter().filter(|value| !is_replaced(value)).filter_map(|value| self.capped(value)));
        let applies = |mark: &Mark| {
            is_initial
                || sound.iter().chain(&translated).any(|it| is_replaced(it) && namespace(it) == namespace(mark.value))
        };
        for mark in self.marks().into_iter().filter(applies) {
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
