//! To tags for stateless refusals, by which their ACKs are known again.

use std::hash::{BuildHasher, RandomState};

use rph_core::message::Head;

const PREFIX: &str = "rph-";

/// Its clones and forks make the same tags, and nobody else can.
#[derive(Clone, Default)]
pub struct RefusalTags(RandomState);

impl RefusalTags {
    /// The same for a request, its retransmissions and its ACK (RFC 3261 §8.2.7).
    pub fn tag_for(&self, request: &Head) -> String {
        format!("{PREFIX}{:016x}", self.0.hash_one((request.values("Call-ID").next(), request.tag("From"))))
    }

    /// Whether a request's To tag is from [`Self::tag_for`].
    pub fn is_own(&self, request: &Head) -> bool {
        request
            .tag("To")
            .is_some_and(|tag| tag.starts_with(PREFIX.as_bytes()) && tag == self.tag_for(request).as_bytes())
    }
}
