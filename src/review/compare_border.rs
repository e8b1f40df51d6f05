//! What changes for peers, and in the attributes, from one policy to another.

use std::collections::{BTreeMap, BTreeSet};

use super::compare::list;
use crate::Pair;
use crate::policy::Policy;
use crate::policy::egress::Egress;

pub(super) fn egress(old: &Policy, new: &Policy) -> Vec<Pair> {
    let describe = |policy: &Policy, table: &Egress| {
        let peers = table
            .peers
            .iter()
            .map(|label| format!("`{label}`"))
            .chain(table.next_hops.iter().map(|key| key.to_string()));
        let peers = if table.anyone { "any other peer".into() } else { list(peers) };
        let (verb, namespaces) = (if table.keeps { "keeps" } else { "removes" }, list(table.namespaces.clone()));
        let translations =
            table.translations.iter().map(|it| format!("{} to {}", policy.ordering.text(it.from), it.to));
        format!("for {peers}, which {verb} {namespaces} and translates {}", list(translations))
    };
    let tables =
        |policy: &Policy| Vec::from_iter(policy.egress.iter().map(|it| (it.name.clone(), describe(policy, it))));
    let (was, is) = (tables(old), tables(new));
    let mut changes = Vec::new();
    for (from, to, verb) in [(&was, &is, "no longer"), (&is, &was, "now")] {
        for (name, meaning) in from.iter().filter(|(_, meaning)| to.iter().all(|(_, other)| other != meaning)) {
            changes.push(Pair::new("egress", format!("there is {verb} an egress table `{name}` {meaning}")));
        }
    }
    let places = is.iter().filter_map(|(_, meaning)| was.iter().position(|(_, other)| other == meaning));
    if !places.is_sorted() {
        changes.push(Pair::new(
            "egress",
            "the egress tables are in another order, and the first that meets a peer applies",
        ));
    }
    changes
}

pub(super) fn attributes(old: &Policy, new: &Policy) -> Vec<Pair> {
    let of = |policy: &Policy, value: &str| {
        let attributes = policy.written_attributes(policy.ordering.find_all(value.as_bytes()));
        BTreeMap::from_iter(attributes.into_iter().map(|it| (it.name, it.value)))
    };
    let values = new.ordering.entries().iter().map(|entry| &*entry.text);
    let mut changes = Vec::new();
    for value in values.filter(|value| old.ordering.find(value.as_bytes()).is_some()).chain([""]) {
        let (was, is) = (of(old, value), of(new, value));
        let calls = if value.is_empty() { "calls without priority" } else { value };
        for name in
            BTreeSet::from_iter(was.keys().chain(is.keys())).into_iter().filter(|it| was.get(*it) != is.get(*it))
        {
            let [was, is] = [&was, &is].map(|all| all.get(name).map_or("none", String::as_str));
            changes.push(Pair::new("attribute", format!("`{name}` of {calls} changes from {was} to {is}")));
        }
    }
    changes
}
