//! What a peer may see of a message, and what its own values mean here.

use std::net::IpAddr;

use smallvec::SmallVec;

use super::Leaving;
use crate::header::{Reading, fields_of, namespace_of};
use crate::message::Head;
use crate::ordering::Value;
use crate::policy::egress::{Egress, Translation};
use crate::{Decision, Fact, Header, Pair, Policy, Request};

const OPTION_TAG: &[u8] = b"resource-priority";

/// A value as it is written, and as it is understood here.
type Shown<'a> = (&'a [u8], Option<Value>);

/// The tables for the peer that a message goes to.
pub(super) struct Recipient<'a> {
    policy: &'a Policy,
    tables: SmallVec<[&'a Egress; 1]>,
    /// Otherwise any of the tables may be the peer's, and a value leaves only if all leave it alone.
    is_known: bool,
}

/// The table for the peer that a message comes from.
#[derive(Clone, Copy)]
pub(super) struct Sender<'a> {
    policy: &'a Policy,
    pub table: &'a Egress,
}

/// What a peer's value stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    Itself,
    Translated(Value),
    /// It is of the peer's namespace, but below or outside all that is translated.
    Nothing,
}

fn labels<'a>(request: &Request<'a>, fact: &'static str) -> Vec<&'a [u8]> {
    request.facts_named(fact).map(<[u8]>::trim_ascii).collect()
}

fn address(text: &[u8]) -> Option<IpAddr> {
    str::from_utf8(text).ok()?.trim().trim_matches(['[', ']']).parse().ok()
}

impl<'a> Recipient<'a> {
    /// By the facts `peer` and `next-hop`. None if no table can apply.
    pub(super) fn named(policy: &'a Policy, request: &Request) -> Option<Self> {
        let hops = Vec::from_iter(request.facts_named(Fact::NEXT_HOP).map(address));
        let (labels, addresses) = (labels(request, Fact::PEER), Vec::from_iter(hops.iter().flatten().copied()));
        let mut recipient = Self { policy, tables: SmallVec::new(), is_known: true };
        for table in &policy.egress {
            if table.meets(&labels, &addresses) {
                recipient.tables.push(table);
                break;
            }
            if hops.contains(&None) && !table.next_hops.is_empty() {
                recipient.tables.push(table);
                recipient.is_known = false;
            }
        }
        (!recipient.tables.is_empty()).then_some(recipient)
    }

    /// For a request that is being judged. Its host may apply the tables later, or know nothing of them.
    #[inline]
    pub(super) fn of_request(policy: &'a Policy, request: &Request) -> Option<Self> {
        if policy.egress.is_empty() {
            None
        } else if request.facts.iter().any(|fact| [Fact::PEER, Fact::NEXT_HOP].contains(&&*fact.name)) {
            Self::named(policy, request)
        } else {
            let unknown = || Self { policy, tables: policy.egress.iter().collect(), is_known: false };
            (!request.hinted(Request::APPLIES_EGRESS)).then(unknown)
        }
    }

    pub(super) fn table(&self) -> Option<&'a Egress> {
        self.tables.first().copied().filter(|_| self.is_known)
    }

    /// What the peer sees in the place of a value. `decided` are the values that the message was let
    /// through with: it may have been translated already.
    pub(super) fn sees(&self, (text, value): Shown<'a>, decided: &[Value]) -> Option<&'a [u8]> {
        let by = |table: &'a Egress| {
            let mut expected = decided.iter().filter_map(|value| table.translation_of(*value));
            let is_translation = expected.any(|it| it.to.as_bytes().eq_ignore_ascii_case(text));
            match value.and_then(|value| table.translation_of(value)) {
                Some(it) if !is_translation || decided.contains(&it.from) => Some(it.to.as_bytes()),
                _ if is_translation => Some(text),
                // Nothing here has checked it, and the peer would take it for ours.
                _ if value.is_none() && table.translations_like(text).next().is_some() => None,
                _ => table.shows(text).then_some(text),
            }
        };
        let is_left_alone = |table: &&'a Egress| by(table).is_some_and(|seen| seen.eq_ignore_ascii_case(text));
        self.table().map_or_else(|| self.tables.iter().all(is_left_alone).then_some(text), by)
    }

    /// An offer gives no priority, so any value that is a translation may stand in it.
    fn offered(&self, value: Shown<'a>) -> Option<&'a [u8]> {
        let translations = self.table().into_iter().flat_map(|table| &table.translations);
        let mut targets = translations.map(|it| it.to.as_bytes());
        if targets.any(|to| to.eq_ignore_ascii_case(value.0)) { Some(value.0) } else { self.sees(value, &[]) }
    }

    /// An `Accept-Resource-Priority` list, as the peer may see it.
    pub(super) fn accepted(&self, values: impl Iterator<Item = Shown<'a>>) -> String {
        let mut list = Vec::<&[u8]>::new();
        for seen in values.filter_map(|value| self.offered(value)) {
            if !list.iter().any(|listed| listed.eq_ignore_ascii_case(seen)) {
                list.push(seen);
            }
        }
        String::from_utf8_lossy(&list.join(&b", "[..])).into_owned()
    }

    /// The decision with the values and edits for this peer. Its rank stays that of our own values.
    pub(super) fn forward(&self, leaving: &Leaving<'a>, head: &Head<'a>, reason: &str, decided: &[Value]) -> Decision {
        let ordering = &self.policy.ordering;
        let place = |text: &[u8]| self.policy.catalog.place(text).unwrap_or(usize::MAX);
        let mut seen = Leaving { changed: leaving.changed, ..Leaving::default() };
        for text in leaving.values.iter().filter_map(|value| self.sees(*value, decided)) {
            let is_rival = |other: &&mut Shown| namespace_of(other.0).eq_ignore_ascii_case(namespace_of(text));
            match seen.values.iter_mut().find(is_rival) {
                Some(rival) if place(text) < place(rival.0) => rival.0 = text,
                Some(_) => {}
                None => seen.values.push((text, None)),
            }
        }
        seen.changed |= !seen.values.iter().map(|it| it.0).eq(leaving.values.iter().map(|it| it.0));
        let (mut decision, selected) = (seen.forward(ordering, head, reason), leaving.selected());
        (decision.rank, decision.selected) = (ordering.rank(selected), selected.map(|it| ordering.text(it).into()));
        if seen.values.is_empty() {
            remove_option_tag(head, &mut decision);
        }
        self.edit_accepted(head, &mut decision);
        decision
    }

    fn edit_accepted(&self, head: &Head<'a>, decision: &mut Decision) {
        let header = Header::AcceptResourcePriority;
        let fields = fields_of(header, head);
        let reading = Reading::new(header, head.bytes, &fields);
        let values = reading.values.iter().map(|written| (written.text, self.policy.ordering.find(written.text)));
        if !reading.faults.is_empty() || values.clone().any(|value| self.offered(value) != Some(value.0)) {
            let (old, new) =
                (fields.into_iter().map(|it| it.line), format!("{}: {}", header.name(), self.accepted(values)));
            decision.edits = head.edits_after(&decision.edits, old.collect(), vec![new]);
        }
    }
}

/// A peer that does not know the extension would answer 420.
fn remove_option_tag(head: &Head, decision: &mut Decision) {
    for name in ["Require", "Proxy-Require"] {
        if head.lists(name, "resource-priority") {
            let tags = head.values(name).flat_map(|line| line.split(|byte| *byte == b',')).map(<[u8]>::trim_ascii);
            let others = Vec::from_iter(tags.filter(|tag| !tag.is_empty() && !tag.eq_ignore_ascii_case(OPTION_TAG)));
            let line = format!("{name}: {}", crate::text::printable(&others.join(&b", "[..])));
            let old = head.fields(name).into_iter().map(|field| field.line).collect();
            decision.edits =
                head.edits_after(&decision.edits, old, Vec::from_iter((!others.is_empty()).then_some(line)));
        }
    }
}

impl<'a> Sender<'a> {
    /// By the source, and the facts `from-peer` and `from-hop`.
    #[inline]
    pub(super) fn of(policy: &'a Policy, request: &Request) -> Option<Self> {
        if policy.egress.is_empty() { None } else { Self::find(policy, request) }
    }

    fn find(policy: &'a Policy, request: &Request) -> Option<Self> {
        let addresses = Vec::from_iter(request.facts_named(Fact::FROM_HOP).filter_map(address).chain(request.source));
        let labels = labels(request, Fact::FROM_PEER);
        policy.egress.iter().find(|table| table.meets(&labels, &addresses)).map(|table| Self { policy, table })
    }

    /// The same peer, for a reply to it.
    pub(super) fn as_recipient(self) -> Recipient<'a> {
        Recipient { policy: self.policy, tables: [self.table].into(), is_known: true }
    }

    /// `known` are the values of the call or request that the peer answers.
    pub(super) fn meaning_of(self, text: &[u8], known: &[Value]) -> Meaning {
        let Policy { ordering, catalog, .. } = self.policy;
        let all = self.table.translations_like(text);
        if all.clone().next().is_none() || ordering.find(text).is_some_and(|value| known.contains(&value)) {
            return Meaning::Itself;
        }
        if let Some(echoed) =
            all.clone().find(|it| known.contains(&it.from) && it.to.as_bytes().eq_ignore_ascii_case(text))
        {
            return Meaning::Translated(echoed.from);
        }
        // A value of one of our own namespaces is judged as it is, unless this call was translated into that.
        let ours = ordering.namespace(namespace_of(text));
        let is_of_call = |it: &&Translation| {
            Some(it.from.namespace) != ours && known.iter().any(|value| value.namespace == it.from.namespace)
        };
        let has_call = all.clone().any(|it| is_of_call(&it));
        if !has_call && ours.is_some() {
            return Meaning::Itself;
        }
        let place = catalog.place(text).unwrap_or(usize::MAX);
        let not_above = all.filter(|it| it.place >= place && (!has_call || is_of_call(it)));
        // Of several values that became one, the lowest is all that the peer can be taken to mean.
        let nearest = not_above.min_by_key(|it| (it.place, std::cmp::Reverse(it.from)));
        nearest.map_or(Meaning::Nothing, |it| Meaning::Translated(it.from))
    }
}

impl Policy {
    /// The edits that make a message what the peer of the facts `peer` and `next-hop` may see. The fact
    /// `dialog-values` holds the `values` of its request's decision. It does no harm to apply this twice.
    pub fn egress(&self, request: &Request) -> Decision {
        let head = Head::new(request.message);
        let reading = Reading::new(Header::ResourcePriority, head.bytes, &head.priority);
        let mut leaving = Leaving::default();
        reading.values.iter().for_each(|written| leaving.keep(written, self.ordering.find(written.text)));
        let Some(recipient) = Recipient::named(self, request) else {
            return leaving.forward(&self.ordering, &head, "unchanged");
        };
        leaving.changed = !reading.faults.is_empty();
        let decided = request.facts_named(Fact::DIALOG_VALUES).flat_map(|list| self.ordering.find_all(list));
        let mut decided = Vec::from_iter(decided);
        // A response may have any value up to its request's.
        if head.method().is_none() {
            let all = self.ordering.entries().iter().map(|entry| entry.value);
            decided = all.filter(|value| decided.iter().any(|cap| cap.covers(*value))).collect();
        }
        let mut decision = recipient.forward(&leaving, &head, "egress", &decided);
        if decision.edits.is_empty() {
            decision.reason = "unchanged".into();
        }
        decision.details.extend(recipient.table().map(|table| Pair::new("egress", &*table.name)));
        decision
    }
}
