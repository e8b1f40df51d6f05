//! The decisions that a policy makes.

mod assessment;
mod caller;
mod explain;
mod peers;
mod reply;
mod request;
mod response;
mod rights;
mod screen;
mod standing;
mod tokens;

use caller::Caller;
use peers::{Recipient, Sender};
pub use screen::Screening;
use smallvec::SmallVec;
pub(crate) use standing::Prospects;

use crate::header::{Written, most_values, namespace_of};
use crate::message::{Head, MAX_HEAD_BYTES};
use crate::ordering::{Ordering, Value};
use crate::{Action, Authorization, Decision, Fact, Header, Policy, RValue, Reply, Request};

impl Policy {
    /// Makes the whole decision for a request.
    pub fn evaluate(&self, request: &Request) -> Decision {
        if request.message.len() > MAX_HEAD_BYTES
            && let Some(refusal) = request::refuse_large_head(self, request)
        {
            return refusal;
        }
        request::evaluate(&Caller::new(self, request, &Head::new(request.message)))
    }

    /// Caps a response's values at `request_values`, the values of its request's decision (§4.7.3).
    pub fn evaluate_response(&self, message: &[u8], request_values: &str) -> Decision {
        let caps = Vec::from_iter(self.ordering.find_all(request_values.as_bytes()));
        response::evaluate(self, &Head::new(message), &caps, None, None)
    }

    /// As [`Self::evaluate_response`], between the peers that the facts name. The fact `dialog-values`
    /// holds the `values` of the request's decision.
    pub fn relay_response(&self, response: &Request) -> Decision {
        let caps = response.facts_named(Fact::DIALOG_VALUES).flat_map(|list| self.ordering.find_all(list));
        let (sender, recipient) = (Sender::of(self, response), Recipient::named(self, response));
        response::evaluate(self, &Head::new(response.message), &Vec::from_iter(caps), sender, recipient)
    }

    /// Whether the sender of a request may use one value, whatever the request itself claims.
    pub fn authorize_check(&self, request: &Request, value: &RValue) -> Authorization {
        let head = Head::new(request.message);
        let caller = Caller::new(self, request, &head);
        let text = value.to_string();
        let Some(value) = self.ordering.find(text.as_bytes()) else {
            let details = explain::one_value(&caller, &text, None);
            let (action, reason) = (Action::Reject, "not-understood".to_owned());
            return Authorization { action, reason, highest_granted: None, details };
        };
        let mut claim = [(value, None)];
        caller.find_rights(&caller.marks().0, &mut claim);
        let [(_, right)] = claim;
        let (action, reason) = match right {
            Some(right) => (Action::Forward, right.reason()),
            None if caller.should_challenge(value) => (Action::Challenge, "unauthenticated"),
            None => (Action::Reject, caller.reason_to_deny(value)),
        };
        Authorization {
            action,
            reason: reason.to_owned(),
            highest_granted: caller.highest_granted_like(value).map(|top| self.ordering.text(top).into()),
            details: explain::one_value(&caller, &text, Some((value, right))),
        }
    }

    /// The answer to an OPTIONS request (§4.4).
    pub fn answer_options(&self, request: &Request) -> Reply {
        reply::options(&Caller::new(self, request, &Head::new(request.message)))
    }
}

/// The values that leave with a message, each as it will be written.
#[derive(Default)]
struct Leaving<'a> {
    values: SmallVec<[(&'a [u8], Option<Value>); 4]>,
    /// They differ from the message's own lines.
    changed: bool,
}

impl<'a> Leaving<'a> {
    #[inline]
    fn keep(&mut self, written: &Written<'a>, value: Option<Value>) {
        self.values.push((written.text, value));
    }

    fn add(&mut self, ordering: &'a Ordering, value: Value) {
        self.values.push((ordering.text(value).as_bytes(), Some(value)));
        self.changed = true;
    }

    /// Marks must not make a header that the next rph would refuse.
    fn keep_within_limit(&mut self) {
        while self.values.len() > most_values(Header::ResourcePriority) {
            self.values.remove(self.values.iter().rposition(|(_, value)| value.is_none()).unwrap_or(0));
        }
    }

    fn has_namespace_of(&self, ordering: &Ordering, value: Value) -> bool {
        let name = namespace_of(ordering.text(value).as_bytes());
        self.values.iter().any(|(text, _)| namespace_of(text).eq_ignore_ascii_case(name))
    }

    fn has_lost(&self, head: &Head, value: &[u8]) -> bool {
        !self.values.iter().any(|(text, _)| text.eq_ignore_ascii_case(value)) && head.has_claim(value)
    }

    fn understood(&self) -> impl Iterator<Item = Value> {
        self.values.iter().filter_map(|(_, value)| *value)
    }

    #[inline]
    fn selected(&self) -> Option<Value> {
        self.understood().min()
    }

    /// A changed header becomes one line, in which other people's values keep their spelling.
    #[inline]
    fn forward(&self, ordering: &Ordering, head: &Head, reason: &str) -> Decision {
        let mut list = Vec::with_capacity(self.values.iter().map(|(text, _)| text.len() + 2).sum());
        for (text, _) in &self.values {
            if !list.is_empty() {
                list.extend_from_slice(b", ");
            }
            list.extend_from_slice(text);
        }
        let mut values = String::from_utf8(list).unwrap_or_default();
        let mut edits = Vec::new();
        if self.changed {
            let line = [Header::ResourcePriority.name(), ": ", &values].concat();
            let mut removed = Vec::from_iter(head.priority.iter().map(|field| field.line.clone()));
            removed.extend(crate::passport::untrue_lines(head, |value| self.has_lost(head, value)));
            edits = head.edits(removed, if values.is_empty() { &[] } else { std::slice::from_ref(&line) });
        }
        values.make_ascii_lowercase();
        let selected = self.selected();
        let (rank, selected) = (ordering.rank(selected), selected.map(|value| ordering.text(value).into()));
        Decision { selected, rank, values, edits, ..Decision::ordinary(reason) }
    }
}
