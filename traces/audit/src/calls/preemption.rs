//! Whether a call was ended for the sake of another, and whether both its parties were told so (RFC 4411).

use std::cmp::Ordering;
use std::time::Duration;

use rph_core::Severity;

use super::changes::Examiner;
use super::event::{Event, Method, Newcomer, Reason};
use super::{Finding, Preemption};

const CODE: &str = "preemption-without-reason";
/// How soon after a higher call's INVITE an element in the middle of a call may end that call for it.
const SOON: Duration = Duration::from_secs(2);
/// The same for a party to the call. Parties hang up all the time, so only a machine's haste counts.
const AT_ONCE: Duration = Duration::from_millis(100);
/// The same in messages, for an input without times.
const FEW_MESSAGES: u64 = 8;

pub(super) fn is_just_after(newcomer: &Newcomer, number: u64, time: Option<Duration>) -> bool {
    time.zip(newcomer.time)
        .map_or(number - newcomer.number <= FEW_MESSAGES, |(now, then)| now.saturating_sub(then) <= SOON)
}

impl Examiner<'_> {
    pub(super) fn preemption(
        &self,
        call_ids: &[&str],
        parties: [u64; 2],
        findings: &mut Vec<Finding>,
    ) -> Option<Preemption> {
        let all = || self.events.iter().enumerate();
        // A refusal ends only its own branch, if another is answered.
        let is_answered = self.is_answered_before(self.events.len());
        let ends_call = |event: &Event| event.is_ending() || event.status >= Some(300) && !is_answered;
        let stated = all().find(|(_, event)| event.reason().is_some() && ends_call(event));
        let (place, first) = stated.or_else(|| self.suspect(call_ids, parties))?;
        let (element, newcomer) = (self.path.name(self.path.sender(place)), self.newcomer(place, call_ids));
        let is_told = |event: &Event| event.reason().is_some_and(|reason| reason.is_of_rfc_4411);
        // From the preemption on, whoever sends an ending without the reason has left it out, unless they got none.
        for (at, event) in all().filter(|(_, event)| event.is_ending() && !is_told(event)) {
            let sender = self.path.sender(at);
            // An ending that goes back to whoever gave the reason has only crossed theirs.
            let is_passed_on =
                |other| self.path.receiver(other) == sender && self.path.sender(other) != self.path.receiver(at);
            let was_told = all().take(at).any(|(other, it)| it.is_ending() && is_told(it) && is_passed_on(other));
            // The other party may be told first. An older CANCEL, or one after the answer, was for another branch.
            let is_recent = first.time.zip(event.time).is_none_or(|(now, then)| now.saturating_sub(then) <= SOON);
            let is_for_other_branch = event.method == Method::Cancel && at < place && self.is_answered_before(place);
            let is_preemptor = sender == self.path.sender(place) && is_recent && !is_for_other_branch;
            let name = self.path.name(sender);
            if (was_told || is_preemptor) && findings.iter().all(|found| (found.code, &found.element) != (CODE, &name))
            {
                let method = event.method.name();
                let message = match newcomer.filter(|_| stated.is_none()) {
                    Some(it) => format!(
                        "{name} seems to have preempted this call, but its {method} has no Reason: it sent that by itself, just after it got a call with {}",
                        it.values.join(", ")
                    ),
                    None => format!("{name} sent the {method} of a preempted call without `Reason: preemption`"),
                };
                let severity = if stated.is_some() { Severity::Error } else { Severity::Warning };
                findings.push(Finding {
                    severity,
                    code: CODE,
                    message,
                    element: name,
                    certain: stated.is_some(),
                    origin: event.origin,
                });
            }
        }
        let cause = first.reason().filter(|reason| reason.is_of_rfc_4411).and_then(|reason| reason.cause);
        let (text, for_call_id) = (words_for(first.reason()), newcomer.map(|it| it.call_id.clone()));
        Some(Preemption { certain: stated.is_some(), origin: first.origin, element, cause, text, for_call_id })
    }

    /// The call's first ending, if its sender began that just after a higher call had reached it.
    fn suspect(&self, call_ids: &[&str], parties: [u64; 2]) -> Option<(usize, &Event)> {
        let (place, first) = self.events.iter().enumerate().find(|(_, event)| event.is_ending())?;
        let (newcomer, sender) = (self.newcomer(place, call_ids)?, self.path.sender(place));
        let hops = || self.events.iter().enumerate().filter(|(_, event)| event.is_hop()).map(|(place, _)| place);
        let is_in_the_middle =
            hops().any(|hop| self.path.sender(hop) == sender) && hops().any(|hop| self.path.receiver(hop) == sender);
        let is_hasty = first.time.zip(newcomer.time).is_some_and(|(now, then)| now.saturating_sub(then) <= AT_ONCE);
        // A proxy also cancels the other branches of an answered call, and one that rings for too long.
        let is_likely = if first.method == Method::Bye {
            // A gateway hangs up all the time too, so the higher call must be for this very party.
            is_in_the_middle || is_hasty && parties.contains(&newcomer.callee)
        } else {
            is_in_the_middle && is_hasty && !self.is_answered_before(place)
        };
        is_likely.then_some((place, first))
    }

    fn is_answered_before(&self, place: usize) -> bool {
        let is_answer = |it: &Event| it.method == Method::Invite && it.status.is_some_and(|code| code / 100 == 2);
        self.events.iter().take(place).any(is_answer)
    }

    fn newcomer(&self, place: usize, call_ids: &[&str]) -> Option<&Newcomer> {
        let sender = self.path.sender(place);
        let mut here =
            self.events.iter().enumerate().filter(|(hop, event)| event.is_hop() && self.path.receiver(*hop) == sender);
        let own = here.next().map(|(_, hop)| hop).or(self.events.first()).map_or(&[][..], Event::values);
        let outranks =
            |value: &String| own.iter().all(|own| self.scales.compare(value, own).is_none_or(Ordering::is_gt));
        let is_higher =
            |it: &&Newcomer| it.values.iter().any(|value| self.scales.may_preempt(value) && outranks(value));
        let newcomers = self.events.get(place)?.more.iter().flat_map(|more| &more.newcomers);
        newcomers
            .filter(|it| self.path.has_address(sender, it.receiver) && !call_ids.contains(&&*it.call_id))
            .find(is_higher)
    }
}

fn words_for(reason: Option<&Reason>) -> String {
    let Some(Reason { is_of_rfc_4411, cause, text }) = reason else { return "no reason given".into() };
    let usual = match (is_of_rfc_4411, cause) {
        (true, Some(1)) => "UA Preemption",
        (true, Some(2)) => "Reserved Resources Preempted",
        (true, Some(3)) => "Generic Preemption",
        (true, Some(4)) => "Non-IP Preemption",
        (true, _) => "Preemption",
        (false, _) => "Preemption in the telephone network",
    };
    text.clone().filter(|text| !text.is_empty()).unwrap_or_else(|| usual.into())
}
