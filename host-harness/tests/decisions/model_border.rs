//! What peers see and send, and the attributes of a call, by docs/border.md.

use std::collections::BTreeMap;

use crate::generate::SOURCES;
use crate::generate_border::{EGRESS, NO_ADDRESS, Peer, Table};
use crate::model::{Model, is_within, namespace, place};
use crate::model_rights::any_meets;

/// The tables that what leaves must satisfy.
pub enum Destination<'a> {
    SeesAll,
    Known(&'a Table),
    AnyOf(Vec<&'a Table>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Itself,
    Ours(&'static str),
    Nothing,
}

impl Meaning {
    pub fn of(self, written: &str) -> Option<&str> {
        if self == Self::Itself { Some(written) } else { self.translated() }
    }

    pub fn translated(self) -> Option<&'static str> {
        if let Self::Ours(value) = self { Some(value) } else { None }
    }
}

fn lower<'a>(value: &'a str, cap: &'a str) -> &'a str {
    if is_within(value, cap) { value } else { cap }
}

impl Table {
    fn meets(&self, label: Option<&str>, addresses: &[Option<&str>]) -> bool {
        self.meets_anyone()
            || label.is_some_and(|label| self.peers.contains(&label))
            || addresses.iter().any(|address| any_meets(&SOURCES, &self.next_hops, *address))
    }

    pub fn translation(&self, value: &str) -> Option<&'static str> {
        self.translate.iter().find(|(ours, _)| *ours == value).map(|(_, theirs)| *theirs)
    }

    pub fn hides(&self, value: &str) -> bool {
        self.namespaces.contains(&namespace(value)) != self.keeps
    }
}

impl Model<'_> {
    /// Where a request goes, as far as `evaluate` knows.
    pub fn destination(&self) -> Destination<'_> {
        if self.1.facts.to != Peer::default() {
            self.named_destination()
        } else if self.1.facts.hints & EGRESS != 0 || self.0.egress.is_empty() {
            Destination::SeesAll
        } else {
            Destination::AnyOf(self.0.egress.iter().collect())
        }
    }

    pub fn named_destination(&self) -> Destination<'_> {
        let Peer { label, hop } = self.1.facts.to;
        let sure = self.0.egress.iter().find(|table| table.meets(label, &[hop]));
        let earlier = self.0.egress.iter().take_while(|table| !table.meets(label, &[hop]));
        let possible = Vec::from_iter(earlier.filter(|table| hop == Some(NO_ADDRESS) && !table.next_hops.is_empty()));
        if possible.is_empty() {
            sure.map_or(Destination::SeesAll, Destination::Known)
        } else {
            Destination::AnyOf(possible.into_iter().chain(sure).collect())
        }
    }

    /// Whether a peer would take a value that nothing has checked for a translation of ours.
    pub fn is_unchecked(&self, table: &Table, value: &str) -> bool {
        self.rank(value) == 0 && table.translate.iter().any(|(_, theirs)| namespace(theirs) == namespace(value))
    }

    /// What a peer gets in the place of our values, sorted.
    pub fn seen(&self, destination: &Destination, values: &[String]) -> Vec<String> {
        let shows = |table: &Table, value: &str| !table.hides(value) && !self.is_unchecked(table, value);
        let leaves_alone = |table: &Table, value: &str| table.translation(value).is_none() && shows(table, value);
        let mut seen = Vec::from_iter(values.iter().map(String::as_str).filter_map(|value| match destination {
            Destination::SeesAll => Some(value),
            Destination::Known(table) => table.translation(value).or(shows(table, value).then_some(value)),
            Destination::AnyOf(tables) => tables.iter().all(|table| leaves_alone(table, value)).then_some(value),
        }));
        seen.sort_by_key(|value| (namespace(value), place(value)));
        seen.dedup_by_key(|value| namespace(value));
        seen.into_iter().map(String::from).collect()
    }

    /// What a value from a peer stands for, in a call with these values of ours.
    pub fn meaning(&self, value: &str, call: &[&str]) -> Meaning {
        let Peer { label, hop } = self.1.facts.from;
        let table = self.0.egress.iter().find(|table| table.meets(label, &[hop, Some(self.1.source)]));
        let mut pairs = table.map_or(Vec::new(), |table| table.translate.clone());
        pairs.retain(|(_, theirs)| namespace(theirs) == namespace(value));
        if pairs.is_empty() || call.contains(&value) {
            return Meaning::Itself;
        }
        if let Some((ours, _)) = pairs.iter().find(|(ours, theirs)| call.contains(ours) && *theirs == value) {
            return Meaning::Ours(ours);
        }
        let is_of_call =
            |ours: &str| namespace(ours) != namespace(value) && call.iter().any(|it| namespace(it) == namespace(ours));
        if pairs.iter().any(|(ours, _)| is_of_call(ours)) {
            pairs.retain(|(ours, _)| is_of_call(ours));
        } else if self.is_ours(value) {
            return Meaning::Itself;
        }
        // Where the table has no one way back, the peer gets the benefit of no doubt.
        pairs.retain(|(_, theirs)| is_within(theirs, value));
        let nearest = pairs.iter().min_by_key(|(ours, theirs)| (place(theirs), self.rank(ours)));
        nearest.map_or(Meaning::Nothing, |(ours, _)| Meaning::Ours(ours))
    }

    pub fn meaning_in_request(&self, value: &str) -> Meaning {
        self.meaning(value, self.1.dialog_value.filter(|it| self.rank(it) > 0).as_slice())
    }

    /// What becomes of a value that was translated back in a request.
    pub fn capped(&self, value: &'static str) -> Option<&'static str> {
        let call = self.1.dialog_value.filter(|it| namespace(it) == namespace(value) && self.rank(it) > 0);
        let caps = [call, self.highest_granted(value), self.mark(value).map(|mark| mark.value)];
        caps.into_iter().flatten().max_by_key(|it| self.rank(it)).map(|cap| lower(value, cap))
    }

    /// Our own values in a response to a request that left with `asked`.
    pub fn response(&self, values: &[String], asked: &[&str]) -> Vec<String> {
        let ours = values.iter().filter_map(|value| self.meaning(value, asked).of(value));
        let capped = ours.filter_map(|value| match self.rank(value) {
            0 => (!self.is_ours(value) || self.0.unknown_value == "pass").then_some(value),
            _ => asked.iter().find(|it| namespace(it) == namespace(value)).map(|cap| lower(value, cap)),
        });
        capped.map(String::from).collect()
    }

    pub fn attributes(&self, values: &[String]) -> BTreeMap<String, String> {
        let understood = self.0.order.concat().into_iter().filter(|value| values.iter().any(|it| it == value));
        let is_highest =
            |value: &&str| !values.iter().any(|it| is_within(value, it) && self.rank(it) > self.rank(value));
        let mut scopes = Vec::from_iter(understood.filter(is_highest).flat_map(|value| [value, namespace(value)]));
        scopes.extend(scopes.is_empty().then_some("none"));
        let mut found = BTreeMap::new();
        for attribute in scopes.iter().flat_map(|scope| self.0.attributes.iter().filter(|it| it.scope == *scope)) {
            found.entry(attribute.name).or_insert(attribute.number);
        }
        found.extend(found.get("dscp").map(|dscp| ("tos", dscp * 4)));
        found.into_iter().map(|(name, number)| (name.into(), number.to_string())).collect()
    }
}
