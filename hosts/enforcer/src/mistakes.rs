//! Mistakes in a server's script that show only when a request meets them.

use std::sync::atomic::Ordering::Relaxed;

use rph_core::message::Head;

use crate::counters::Event;
use crate::log::Line;
use crate::{Enforcer, Host, Level};

/// Something that a server's script has done wrong with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mistake {
    /// It leaves with a priority header, or as a re-INVITE that could pass a pool, and was never judged.
    Unjudged,
    /// It leaves with a priority header, although it was refused or challenged.
    RefusalIgnored,
    /// Its caller was named after credentials that no function has checked.
    UncheckedCredentials,
    /// It is challenged, although it has credentials that the script has accepted or never looked at.
    CredentialsIgnored,
    /// It is an INVITE with a To tag of no live call, and so passes every pool.
    UnknownCall,
    /// It asked for a line before it was judged, and so without its priority.
    AdmittedUnjudged,
    /// It leaves, although its pool has refused it.
    PoolIgnored,
    /// It was given a fact that a script cannot give.
    UnknownFact,
}

impl Mistake {
    fn code_and_fix(self) -> (&'static str, &'static str) {
        match self {
            Self::Unjudged => ("unjudged", "run rph's route, or rph_enforce(), before every relay, also inside calls"),
            Self::RefusalIgnored => ("refusal-ignored", "do not relay a request unless rph_enforce() has returned 1"),
            Self::UncheckedCredentials => {
                ("unchecked-credentials", "anyone can write $au; call rph_authenticated() with no argument instead")
            }
            Self::CredentialsIgnored => {
                ("credentials-ignored", "check the credentials, then call rph_authenticated(), before rph_enforce()")
            }
            Self::UnknownCall => {
                ("unknown-call", "if all calls should be in a pool, set track_calls to 1, and this one is refused")
            }
            Self::AdmittedUnjudged => ("admitted-unjudged", "run rph's route, or rph_enforce(), before rph_admit()"),
            Self::PoolIgnored => ("pool-ignored", "do not relay a call unless rph_admit() has returned 1"),
            Self::UnknownFact => ("unknown-fact", "rph_fact() takes the names group, entitled and from-peer"),
        }
    }
}

impl Enforcer {
    /// Counts a mistake. The first of each kind in a server is logged, with its fix.
    #[cold]
    pub fn report_mistake(&self, host: &dyn Host, mistake: Mistake, message: &[u8]) {
        host.count(Event::ScriptMistakes as usize);
        if matches!(mistake, Mistake::Unjudged | Mistake::RefusalIgnored) {
            host.count(Event::Unjudged as usize);
        }
        let bit = 1 << mistake as u32;
        if self.shared.logged_mistakes.fetch_or(bit, Relaxed) & bit == 0 {
            let ((code, fix), head) = (mistake.code_and_fix(), Head::new(message));
            Line::new("mistake", self.settings.dry_run)
                .text("mistake", code)
                .text("call_id", head.values("Call-ID").next().unwrap_or_default())
                .text("method", head.method().unwrap_or_default())
                .text("fix", fix)
                .write(host, Level::Error);
        }
    }
}
