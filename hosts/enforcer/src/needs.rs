//! Refuses a policy with a rule that its host could not enforce.

use rph_core::{Pair, Request};

use crate::{CompiledPolicy, Enforcer, Error, Host};

/// Each word of the setting `needs`, with the hint that promises it, and the rules that have that need.
const NEEDS: [(&str, u32, &str); 5] = [
    ("requests-counted", Request::COUNTS_REQUESTS, "a `quota`"),
    ("calls-counted", Request::COUNTS_CALLS, "a `quota` with `calls`"),
    ("egress", Request::APPLIES_EGRESS, "an `[[egress]]` table"),
    ("tokens-verified", Request::VERIFIES_TOKENS, "a rule with `signed-by`"),
    ("backlog-measured", Request::MEASURES_BACKLOG, "an `[overload]` that goes by the load"),
];

/// The hints that a host cannot give, and what its operator can do about that.
#[derive(Clone, Debug, Default)]
pub struct Limitation {
    hints: u32,
    advice: String,
}

impl Limitation {
    /// `hints` is a sum of hints such as [`Request::COUNTS_CALLS`] and [`Request::APPLIES_EGRESS`].
    pub fn new(hints: u32, advice: &str) -> Self {
        Self { hints, advice: advice.to_owned() }
    }

    /// An error if the policy has a rule that needs one of the hints.
    pub fn check(&self, policy: &CompiledPolicy) -> Result<(), Error> {
        self.check_needs(policy.settings.needs)
    }

    fn check_needs(&self, needs: u32) -> Result<(), Error> {
        let unmet = NEEDS.iter().filter(|(_, hint, _)| needs & self.hints & hint != 0);
        match &*Vec::from_iter(unmet.map(|(.., rules)| *rules)).join(" and ") {
            "" => Ok(()),
            rules => {
                Err(Error::Policy(format!("the policy has {rules}, which cannot be enforced here: {}", self.advice)))
            }
        }
    }
}

/// The hints that a policy's settings ask for. A later component may need what this host has never heard of.
pub(crate) fn needs_of(settings: &[Pair]) -> Result<u32, Error> {
    settings.iter().filter(|setting| setting.name == "needs").try_fold(0, |hints, need| {
        let known = NEEDS.iter().find(|(word, ..)| *word == need.value);
        let unknown = || format!("the policy needs `{}`, so upgrade this host", rph_core::text::brief(&need.value));
        known.map(|(_, hint, _)| hints | hint).ok_or_else(|| Error::Policy(unknown()))
    })
}

impl Enforcer {
    /// Refuses the present policy, and any that is reloaded, if it has a rule that the host cannot enforce.
    /// Call it before any fork or sibling. Without it, such a rule fails closed.
    pub fn limit(&mut self, limitation: Limitation) -> Result<(), Error> {
        limitation.check_needs(self.settings.needs)?;
        self.limitations = self.limitations.iter().cloned().chain([limitation]).collect();
        Ok(())
    }

    /// The hints that the policy's rules need.
    #[inline]
    pub fn needs(&mut self, host: &dyn Host) -> u32 {
        self.refresh(host);
        self.settings.needs
    }
}
