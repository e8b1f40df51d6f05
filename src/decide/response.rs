//! Keeps colluding user agents from raising a priority in a response (§4.7.3).

use super::Leaving;
use crate::header::Reading;
use crate::message::{Head, StartLine};
use crate::policy::OnUnknownValue;
use crate::{Decision, Header, Policy};

pub(super) fn evaluate(policy: &Policy, head: &Head, request_values: &str) -> Decision {
    let (ordering, options) = (&*policy.ordering, &policy.options);
    if head.priority.is_empty() && !options.echo {
        return Decision::ordinary("no-header");
    }
    let caps = || ordering.find_all(request_values.as_bytes());
    let reading = Reading::new(Header::ResourcePriority, head.bytes, &head.priority);
    let mut leaving = Leaving::default();
    let mut correction = reading.faults.first().map(|_| "stripped-malformed");
    for written in &reading.values {
        let Some(value) = ordering.find(written.text) else {
            match options.unknown_value == OnUnknownValue::Pass || ordering.namespace(written.namespace()).is_none() {
                true => leaving.keep(written, None),
                false => correction = correction.or(Some("stripped-unknown")),
            }
            continue;
        };
        match caps().find(|cap| cap.namespace == value.namespace) {
            Some(cap) if cap.covers(value) => leaving.keep(written, Some(value)),
            cap => {
                cap.into_iter().for_each(|cap| leaving.add(ordering, cap));
                correction = correction.or(Some("capped"));
            }
        }
    }
    // A 100 goes no further than one hop.
    if let Some(selected) = caps().min()
        && options.echo
        && head.start_line() != StartLine::Response(100)
        && !leaving.has_namespace_of(ordering, selected)
    {
        leaving.add(ordering, selected);
        correction = correction.or(Some("echoed"));
    }
    leaving.changed |= correction.is_some();
    let unchanged = if leaving.values.is_empty() { "no-header" } else { "within-cap" };
    leaving.forward(ordering, head, correction.unwrap_or(unchanged))
}
