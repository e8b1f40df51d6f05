//! Keeps colluding user agents from raising a priority in a response (§4.7.3).

use super::Leaving;
use super::peers::{Meaning, Recipient, Sender};
use crate::header::Reading;
use crate::message::{Head, StartLine};
use crate::ordering::Value;
use crate::policy::OnUnknownValue;
use crate::{Decision, Header, Policy};

pub(super) fn evaluate<'a>(
    policy: &'a Policy,
    head: &Head<'a>,
    caps: &[Value],
    sender: Option<Sender>,
    recipient: Option<Recipient<'a>>,
) -> Decision {
    let (ordering, options) = (&*policy.ordering, &policy.options);
    if head.priority.is_empty() && !options.echo && recipient.is_none() {
        return Decision::ordinary("no-header");
    }
    let meaning = |text| sender.map_or(Meaning::Itself, |sender| sender.meaning_of(text, caps));
    let caps = || caps.iter().copied();
    let reading = Reading::new(Header::ResourcePriority, head.bytes, &head.priority);
    let mut leaving = Leaving::default();
    let mut correction = reading.faults.first().map(|_| "stripped-malformed");
    for written in reading.values.iter().filter(|written| meaning(written.text) == Meaning::Itself) {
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
    for meaning in reading.values.iter().map(|written| meaning(written.text)).filter(|it| *it != Meaning::Itself) {
        let Meaning::Translated(value) = meaning else {
            correction = correction.or(Some("capped"));
            continue;
        };
        let capped = caps().find(|cap| cap.namespace == value.namespace).map(|cap| cap.max(value));
        if let Some(capped) = capped.filter(|capped| !leaving.has_namespace_of(ordering, *capped)) {
            leaving.add(ordering, capped);
        }
        correction = correction.or(Some(if capped == Some(value) { "translated" } else { "capped" }));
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
    let reason = correction.unwrap_or(unchanged);
    recipient.map_or_else(|| leaving.forward(ordering, head, reason), |peer| peer.forward(&leaving, head, reason, &[]))
}
