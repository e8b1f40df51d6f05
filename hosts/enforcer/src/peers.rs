//! Makes a message what its peer may see.

use rph_core::message::{Head, apply_edits, remove_priority};
use rph_core::{Decision, Engine, Request};

use crate::counters::Event;
use crate::decide::check;
use crate::skip::mentions_header;
use crate::{Enforcer, Host};

impl Enforcer {
    /// The bytes that must leave in the place of a request, or None if it may leave as it is. Call it for
    /// each branch, with the facts `peer`, `next-hop` and `dialog-values`.
    pub fn egress(&mut self, host: &dyn Host, request: &Request) -> Option<Vec<u8>> {
        if self.needs(host) & Request::APPLIES_EGRESS == 0 || !mentions_header(request.message) {
            return None;
        }
        let decided = self.instance.egress(request).and_then(|it| check(&it, request.message).map(|()| it.edits));
        let edits = decided.unwrap_or_else(|fault| {
            self.report(host, &fault);
            remove_priority(&Head::new(request.message))
        });
        edits.first()?;
        host.count(Event::EgressChanged as usize);
        apply_edits(request.message, &edits).filter(|_| !self.settings.dry_run)
    }

    /// As [`Self::enforce_response`], between the peers that the facts name. The fact `dialog-values`
    /// holds the values that its request left with.
    pub fn relay_response(&mut self, host: &dyn Host, response: &Request) -> Decision {
        self.refresh(host);
        self.judge_response(host, response.message, |engine| engine.relay_response(response))
    }
}
