//! Checks an `[[egress]]` table against the ordering.

use super::{Compiler, word, words};
use crate::diagnostics::Span;
use crate::header::namespace_of;
use crate::ordering::{Word, unknown_name};
use crate::policy::egress::{Egress, Translation};
use crate::policy::file::{self, List, Map};
use crate::policy::lenient::Field;
use crate::policy::rules::Condition;
use crate::registry::values_of;
use crate::text::brief;

impl Compiler {
    pub(super) fn egress(&mut self, egress: &file::Egress, table: &Field<file::Egress>) -> Egress {
        self.require(table, &egress.name, "name", "name it after the peer: `name = \"carrier\"`");
        let (anyone, names_peers) =
            (egress.anyone.or_default(), !egress.peers.is_absent() || !egress.next_hops.is_absent());
        if anyone && names_peers {
            let message = "`anyone = true` contradicts `peers` and `next-hops`".into();
            self.error("anyone-with-condition", egress.anyone.span(), message, "remove one of the two");
        } else if !anyone && !names_peers && !table.flawed {
            let help = "add `peers` or `next-hops`, or say `anyone = true`";
            self.error("no-condition", table.span(), "this egress table meets no peer".into(), help);
        }
        if !egress.keep.is_absent() && !egress.remove.is_absent() {
            let help = "`keep` already removes all that it does not list";
            self.error(
                "keep-with-remove",
                egress.remove.span(),
                "a table has `keep` or `remove`, not both".into(),
                help,
            );
        }
        if egress.name.value.as_ref().is_some_and(String::is_empty) {
            self.error("missing-key", egress.name.span(), "`name` is empty".into(), "name it after the peer");
        }
        let keeps = !egress.keep.is_absent();
        Egress {
            name: egress.name.value.as_ref().map(brief).unwrap_or_default().into(),
            peers: self.key_set(Condition::Groups, &egress.peers),
            next_hops: self.key_set(Condition::Sources, &egress.next_hops),
            namespaces: self.namespaces(if keeps { &egress.keep } else { &egress.remove }),
            translations: self.translations(&egress.translate),
            span: table.span(),
            anyone,
            keeps,
        }
    }

    /// They need not be in the ordering: a border also hides what it only passes on.
    fn namespaces(&mut self, list: &List) -> Vec<String> {
        let mut names = Vec::new();
        for word in words(list) {
            if let Some((namespace, _)) = self.catalog.value(&word.text) {
                let message = format!("`{}` is a value, but a namespace is needed here", word.text);
                let help = format!("write `{}`, or `translate` the value to a lower one", namespace.name);
                self.error("not-a-namespace", word.span, message, &help);
            } else if self.catalog.namespace(&word.text).is_none() {
                self.problems.add(|| unknown_name(&word, &self.catalog));
            }
            names.push(word.text);
        }
        names.sort_unstable();
        names.dedup();
        names
    }

    fn translations(&mut self, table: &Map<String>) -> Vec<Translation> {
        let mut all = Vec::<(Translation, Span)>::new();
        for (from, to) in table.value.iter().flatten().filter_map(|(from, to)| word(from).zip(word(to))) {
            let (Some(value), Some(place)) = (self.value(&from), self.place_of(&to)) else { continue };
            if all.iter().any(|(other, _)| other.from == value) {
                self.error("repeated-value", from.span, format!("`{}` is translated twice", from.text), "keep one");
            } else {
                all.push((Translation { from: value, to: to.text, place }, to.span));
            }
        }
        all.sort_by_key(|(translation, _)| translation.from);
        all.iter().for_each(|(translation, span)| self.check_order(translation, span, &all));
        all.into_iter().map(|(translation, _)| translation).collect()
    }

    fn place_of(&mut self, target: &Word) -> Option<usize> {
        let place = self.catalog.value(&target.text).map(|(_, place)| place);
        if let Some(top) = self.catalog.namespace(&target.text).and_then(|namespace| values_of(namespace).next()) {
            let message = format!("`{}` is a namespace, but one value is needed here", target.text);
            self.error("not-a-value", target.span.clone(), message, &format!("its highest is `{top}`"));
        } else if place.is_none() {
            self.problems.add(|| unknown_name(target, &self.catalog));
        }
        place
    }

    /// Two values may become one, but the lower must never come out above the higher.
    fn check_order(&mut self, one: &Translation, span: &Span, all: &[(Translation, Span)]) {
        let (ordering, target) = (&self.ordering, namespace_of(one.to.as_bytes()));
        let rank = |value| ordering.rank(Some(value));
        let translated = all.iter().map(|(it, _)| (it.from, &*it.to, it.place));
        // Within one namespace, the values that stay as they are stand beside the translated ones.
        let staying = ordering.entries().iter().filter(|entry| {
            entry.value.namespace == one.from.namespace
                && namespace_of(entry.text.as_bytes()) == target
                && all.iter().all(|(it, _)| it.from != entry.value)
        });
        let staying = staying.filter_map(|entry| Some((entry.value, &*entry.text, self.catalog.value(&entry.text)?.1)));
        let is_inverted = |(from, to, place): &(_, &str, usize)| {
            let (is_higher, is_lower) = (rank(*from) > rank(one.from), rank(*from) < rank(one.from));
            match (
                namespace_of(to.as_bytes()) == target,
                ordering.find(to.as_bytes()),
                ordering.find(one.to.as_bytes()),
            ) {
                // A pair of translations is reported once, at the lower one.
                (true, ..) => {
                    is_higher && *place > one.place || is_lower && *place < one.place && ordering.text(*from) == *to
                }
                (false, Some(other), Some(own)) => is_higher && rank(other) < rank(own),
                (false, ..) => false,
            }
        };
        let Some((other, other_to, _)) = translated.chain(staying).find(is_inverted) else { return };
        let (from, to, other) = (ordering.text(one.from), &one.to, ordering.text(other));
        let message = format!("`{from}` as `{to}` and `{other}` as `{other_to}` would change places");
        let help = "a translation must keep the order; `rph namespaces` shows which way each scale runs";
        self.error("inverted-translation", span.clone(), message, help);
    }
}
