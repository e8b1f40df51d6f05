//! Keeps a bounded list of an input's calls, each with its ladder.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rph_audit::calls::{Arrow, Call, CallSummary, Link, Story};
use serde::Serialize;

const MOST_LISTED: usize = 200;
const MOST_LISTED_BYTES: usize = 8 << 20;
/// So many of a kind go before the rest, so that one common fault does not crowd out a rare one.
const FAVOURED_OF_A_KIND: usize = 10;
const MOST_KINDS: usize = 2000;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CallList {
    /// The worst first.
    listed: Vec<ListedCall>,
    summary: CallSummary,
    /// All troubled calls, listed or not.
    troubled: u64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ListedCall {
    #[serde(flatten)]
    call: Call,
    /// That of its first message.
    number: u64,
    trouble: u8,
    elements: Vec<String>,
    arrows: Vec<ListedArrow>,
    #[serde(skip)]
    bytes: usize,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ListedArrow {
    #[serde(flatten)]
    arrow: Arrow,
    number: u64,
    /// The places, among the call's findings, of those that it shows.
    shows: Vec<usize>,
    linked_by: Option<Link>,
}

/// A call's claim to room in the list. The least is the strongest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Claim {
    is_sound: bool,
    is_common: bool,
    trouble: Reverse<u8>,
    lacks_priority: bool,
    number: u64,
}

#[derive(Default)]
pub struct Shortlist {
    calls: BTreeMap<Claim, ListedCall>,
    bytes: usize,
    kinds: BTreeMap<String, usize>,
    troubled: u64,
    has_exchange: bool,
}

impl Shortlist {
    pub fn offer(&mut self, story: Story) {
        let is_exchange = |arrows: Vec<Arrow>| arrows.len() > 1 || arrows.iter().any(|arrow| arrow.repeats > 0);
        self.has_exchange = self.has_exchange || is_exchange(story.ladder().arrows);
        let claim = self.claim(&story.call);
        self.troubled += u64::from(!claim.is_sound);
        if self.calls.len() >= MOST_LISTED && self.calls.last_key_value().is_some_and(|(last, _)| *last < claim) {
            return;
        }
        let listed = ListedCall::new(story);
        self.bytes += listed.bytes;
        self.calls.insert(claim, listed);
        while self.calls.len() > MOST_LISTED || self.bytes > MOST_LISTED_BYTES && self.calls.len() > 1 {
            self.bytes -= self.calls.pop_last().map_or(0, |(_, dropped)| dropped.bytes);
        }
    }

    /// None if no call has more than one message, since a ladder would then add nothing.
    pub fn finish(self, summary: &CallSummary) -> Option<CallList> {
        let mut listed = Vec::from_iter(self.calls.into_values());
        listed.sort_by_key(|it| (Reverse(it.trouble), it.call.values.is_empty(), it.number));
        self.has_exchange.then(|| CallList { listed, summary: summary.clone(), troubled: self.troubled })
    }

    /// Calls are of one kind if their values, final response, findings and elements at fault are the same.
    fn claim(&mut self, call: &Call) -> Claim {
        let (trouble, status) = (call.trouble(), call.status.unwrap_or_default().to_string());
        let faults = call.findings.iter().flat_map(|found| [found.code, &found.element]);
        let words = call.values.iter().map(String::as_str).chain([&*status]).chain(faults).take(32);
        // A sound call's kind must not take the room of a later troubled one's.
        let room = if trouble > 0 { MOST_KINDS } else { MOST_KINDS / 2 };
        let kind = String::from_iter(words.flat_map(|word| [word, "\n"]));
        let is_favoured = (self.kinds.len() < room || self.kinds.contains_key(&kind)) && {
            let seen = self.kinds.entry(kind).or_default();
            *seen = seen.saturating_add(1);
            *seen <= FAVOURED_OF_A_KIND
        };
        Claim {
            is_sound: trouble == 0,
            is_common: !is_favoured,
            trouble: Reverse(trouble),
            lacks_priority: call.values.is_empty(),
            number: call.origin.number,
        }
    }
}

impl ListedCall {
    fn new(story: Story) -> Self {
        let (ladder, call) = (story.ladder(), story.call);
        let listed = |arrow: Arrow| {
            let shown = call.findings.iter().enumerate().filter(|(_, found)| found.origin == arrow.origin);
            ListedArrow {
                number: arrow.origin.number,
                shows: shown.map(|(at, _)| at).collect(),
                linked_by: call.hops.iter().find(|hop| hop.origin == arrow.origin).and_then(|hop| hop.linked_by),
                arrow,
            }
        };
        let arrows = ladder.arrows.into_iter().map(listed).collect();
        let (number, trouble) = (call.origin.number, call.trouble());
        let made = Self { call, number, trouble, elements: ladder.elements, arrows, bytes: 0 };
        Self { bytes: serde_json::to_string(&made).map_or(0, |json| json.len()), ..made }
    }
}
