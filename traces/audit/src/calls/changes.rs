//! What each element has done to a call's values.

use std::cmp::Ordering;

use rph_core::Severity;

use super::event::Event;
use super::path::Path;
use super::scales::{Scales, namespace_of};
use super::{Change, Finding, Link};

const EMERGENCY: &str = "esnet";

/// One value that came or went, or both.
struct Difference<'a> {
    change: Change,
    before: &'a str,
    after: &'a str,
}

pub(super) struct Examiner<'a> {
    pub events: &'a [Event],
    pub path: &'a Path,
    pub scales: &'a Scales,
    pub is_emergency: bool,
}

impl<'a> Examiner<'a> {
    /// The gravest change that the sender of a hop has made. It adds a finding for each that is not as it should be.
    pub(super) fn examine(&self, place: usize, findings: &mut Vec<Finding>) -> Option<Change> {
        let Some((parent, link)) = self.path.parent(place) else { return self.examine_retry(place, findings) };
        let (before, hop) = (self.events.get(parent)?, self.events.get(place)?);
        let decided = before.more.as_ref().and_then(|more| more.decided.as_ref());
        let is_as_decided = |values: &str| {
            let decided = values.split(", ").filter(|value| !value.is_empty());
            decided.clone().count() == hop.values().len()
                && decided.into_iter().all(|value| hop.values().iter().any(|it| it == value))
        };
        let reason = decided.filter(|(values, _)| is_as_decided(values)).map(|(_, reason)| reason);
        let mut differences = self.differences(before.values(), hop.values());
        for Difference { change, before, after } in &mut differences {
            // A value that does not exist gave no priority, so one in its place is new. An emergency call is owed one.
            if *change == Change::Repaired && !after.is_empty() && !self.is_emergency && !self.scales.is_void(after) {
                (*change, *before) = (Change::Raised, "");
            }
            if *change == Change::Raised
                && before.is_empty()
                && (reason.is_some() || self.is_emergency && namespace_of(after) == EMERGENCY)
            {
                *change = Change::Marked;
            }
            let (code, severity, deed) = match *change {
                Change::Lost => ("priority-lost", Severity::Error, format!("removed {before}")),
                Change::Lowered => ("priority-lowered", Severity::Error, format!("lowered {before} to {after}")),
                Change::Raised if before.is_empty() => ("priority-raised", Severity::Warning, format!("added {after}")),
                Change::Raised => ("priority-raised", Severity::Error, format!("raised {before} to {after}")),
                Change::Changed => (
                    "priority-changed",
                    Severity::Warning,
                    format!("replaced {before} with {after}, which no known scale compares"),
                ),
                Change::Translated | Change::Marked | Change::Repaired => continue,
            };
            let mut finding = self.finding((parent, place), link, code, &deed, hop);
            finding.severity = if reason.is_some() { Severity::Warning } else { severity };
            finding.message.extend(reason.map(|reason| format!(". The policy would do the same ({reason})")));
            findings.push(finding);
        }
        differences.iter().map(|difference| difference.change).min()
    }

    /// A phone may forget the header when it follows a challenge or a redirection. After a 417, it should change it.
    fn examine_retry(&self, place: usize, findings: &mut Vec<Finding>) -> Option<Change> {
        let (hop, sender) = (self.events.get(place)?, self.path.sender(place));
        let earlier = || self.events.iter().enumerate().take(place).rev();
        let is_try = |at: usize| self.path.parent(at).is_none() && self.path.sender(at) == sender;
        let (_, before) = earlier().find(|(at, it)| it.is_hop() && it.leg == hop.leg && is_try(*at))?;
        let is_sent_back =
            |it: &Event| it.shares_transaction(before) && matches!(it.status, Some(300..=399 | 401 | 407));
        earlier().find(|(_, it)| is_sent_back(it))?;
        let lost = self.differences(before.values(), hop.values()).into_iter().find(|it| it.change == Change::Lost)?;
        let element = self.path.name(sender);
        let message = format!("{element} left {} out when it sent its INVITE again", lost.before);
        let (severity, origin) = (Severity::Error, hop.origin);
        findings.push(Finding { severity, code: "priority-lost", message, element, certain: true, origin });
        Some(Change::Lost)
    }

    /// For a hop that nothing passes on: an emergency call must have its value by then (RFC 7135).
    pub(super) fn examine_last(&self, place: usize) -> Option<Finding> {
        let has_value = |place: usize| {
            let values = self.events.get(place).map_or(&[][..], Event::values);
            values.iter().any(|value| namespace_of(value) == EMERGENCY && !self.scales.is_void(value))
        };
        if !self.is_emergency || has_value(place) {
            return None;
        }
        // A parent comes before its hop, so this ends.
        let way = std::iter::successors(Some(place), |hop| Some(self.path.parent(*hop)?.0));
        let loser = way
            .into_iter()
            .find(|hop| self.path.parent(*hop).is_some_and(|(parent, _)| has_value(parent)))
            .unwrap_or(place);
        let (hop, code) = (self.events.get(loser)?, "emergency-without-esnet");
        Some(match self.path.parent(loser) {
            Some((parent, link)) => {
                self.finding((parent, loser), link, code, "passed an emergency call on without an esnet value", hop)
            }
            None => {
                let element = self.path.name(self.path.sender(loser));
                let message = format!(
                    "{element} sent an emergency call without an esnet value, and the input shows nobody adding one"
                );
                Finding { severity: Severity::Warning, code, message, element, certain: true, origin: hop.origin }
            }
        })
    }

    fn finding(
        &self,
        (parent, place): (usize, usize),
        link: Link,
        code: &'static str,
        deed: &str,
        hop: &Event,
    ) -> Finding {
        let (element, sender) = (self.path.name(self.path.receiver(parent)), self.path.name(self.path.sender(place)));
        let message = match link {
            Link::Via | Link::Address => format!("{element} {deed}"),
            Link::DistantVia => format!(
                "{element}, {sender} or an element between them {deed}; the input lacks the hops that would tell"
            ),
            Link::Order => format!(
                "{element} probably {deed}; only the order of the messages ties the INVITE that leaves to the one that it got"
            ),
        };
        let certain = matches!(link, Link::Via | Link::Address);
        Finding { severity: Severity::Warning, code, message, element, certain, origin: hop.origin }
    }

    fn differences(&self, before: &'a [String], after: &'a [String]) -> Vec<Difference<'a>> {
        let only_in = |these: &'a [String], those: &[String]| {
            Vec::from_iter(these.iter().filter(|it| !those.contains(it)).map(String::as_str))
        };
        let (gone, mut new) = (only_in(before, after), only_in(after, before));
        // A new value of another namespace may be a translation, but a mark is none.
        let is_mark = |value: &str| self.is_emergency && namespace_of(value) == EMERGENCY;
        let mut take = |fits: &dyn Fn(&str) -> bool| new.iter().position(|it| fits(it)).map(|place| new.remove(place));
        let same = Vec::from_iter(gone.iter().map(|old| take(&|it| namespace_of(it) == namespace_of(old))));
        let mut differences = Vec::new();
        for (before, same) in gone.into_iter().zip(same) {
            let is_void = self.scales.is_void(before);
            let after = same.or_else(|| take(&|it| !is_void && !is_mark(it) && !self.scales.is_void(it)));
            let change = match after.map(|after| (self.scales.is_void(after), self.scales.compare(after, before))) {
                _ if is_void => Change::Repaired,
                None | Some((true, _)) => Change::Lost,
                Some((_, Some(Ordering::Less))) => Change::Lowered,
                Some((_, Some(Ordering::Greater))) => Change::Raised,
                Some((_, Some(Ordering::Equal))) => Change::Translated,
                Some((_, None)) => Change::Changed,
            };
            differences.push(Difference { change, before, after: after.unwrap_or_default() });
        }
        let added = new.into_iter().filter(|value| !self.scales.is_void(value));
        differences.extend(added.map(|after| Difference { change: Change::Raised, before: "", after }));
        differences
    }
}
