//! What changes from one policy to another, by meaning and not by text.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashSet;
use rustc_hash::FxBuildHasher;

use super::classes::{Lists, classes, describe, lists_of, may_overlap};
use super::compare_border;
use crate::Pair;
use crate::ordering::{OrderingEntry, Value};
use crate::policy::pool::{Limits, Pool};
use crate::policy::rules::{Class, Rule};
use crate::policy::{Grant, Policy, Tops, word};

/// What changes from one policy to the other: a stable code and a sentence each.
/// With no change, both make the same decisions.
pub fn compare(old: &Policy, new: &Policy) -> Vec<Pair> {
    let mut changes = Vec::new();
    order(old, new, &mut changes);
    grants(old, new, ("gains", "had"), &mut changes);
    grants(new, old, ("loses", "keeps"), &mut changes);
    marks(old, new, &mut changes);
    changes.extend(compare_border::egress(old, new).into_iter().chain(compare_border::attributes(old, new)));
    for (from, to, verb) in [(old, new, "no longer"), (new, old, "now")] {
        for peer in from.trusted_peers.iter().filter(|peer| !to.trusted_peers.covers(*peer)) {
            changes.push(Pair::new("trusted-peers", format!("{peer} is {verb} a trusted peer")));
        }
    }
    settings("setting", &options(old), &options(new), &mut changes);
    for name in old.pools.iter().chain(&new.pools).map(|pool| &pool.name) {
        let find = |policy: &Policy| Some(pool(policy, policy.pool(name)?));
        match (find(old), find(new)) {
            (Some(old), Some(new)) => settings("pool", &old, &new, &mut changes),
            (None, _) => changes.push(Pair::new("pool", format!("pool `{name}` is new"))),
            (_, None) => changes.push(Pair::new("pool", format!("pool `{name}` is removed"))),
        }
    }
    let mut seen = HashSet::with_hasher(FxBuildHasher);
    changes.retain(|change| seen.insert(change.value.clone()));
    changes
}

fn order(old: &Policy, new: &Policy, changes: &mut Vec<Pair>) {
    fn find<'a>(policy: &'a Policy, other: &OrderingEntry) -> Option<&'a OrderingEntry> {
        policy.ordering.entry(policy.ordering.find(other.text.as_bytes())?)
    }
    let before = changes.len();
    let mut say = |code, sentence| changes.push(Pair::new(code, sentence));
    for entry in old.ordering.entries().iter().filter(|entry| find(new, entry).is_none()) {
        say("order", format!("{} is no longer understood", entry.text));
    }
    for entry in new.ordering.entries() {
        let OrderingEntry { text, rank, algorithm, .. } = entry;
        let Some(was) = find(old, entry) else {
            say("order", format!("{text} is now understood, at rank {rank}"));
            continue;
        };
        if was.rank != *rank {
            let verb = if was.rank < *rank { "rises" } else { "falls" };
            say("rank", format!("{text} {verb} from rank {} to rank {rank}", was.rank));
        }
        if was.algorithm != *algorithm {
            let namespace = text.split('.').next().unwrap_or_default();
            say("order", format!("{namespace} changes from {} to {}", was.algorithm.name(), algorithm.name()));
        }
    }
    let mut pairs = old.ordering.entries().iter().zip(new.ordering.entries());
    if let Some((was, is)) = pairs.find(|(was, is)| changes.len() == before && was.text != is.text) {
        changes.push(Pair::new("rank", format!("of a tie, {} is now selected before {}", is.text, was.text)));
    }
}

/// Reports what `to` grants and `from` does not.
fn grants(from: &Policy, to: &Policy, (verb, other_verb): (&str, &str), changes: &mut Vec<Pair>) {
    fn entries(policy: &Policy) -> impl Iterator<Item = (Lists<'_>, &str, String)> {
        policy.grants.all().iter().flat_map(move |grant| {
            let tops = grant.effect.tops.iter();
            tops.map(move |top| (policy.grants.conditions(grant), policy.ordering.text(*top), terms(grant)))
        })
    }
    let unchanged = BTreeSet::from_iter(entries(from));
    let mut seen = HashSet::with_hasher(FxBuildHasher);
    for (lists, top, terms) in entries(to).filter(|entry| !unchanged.contains(entry)) {
        let Some(classes) = classes(&lists) else {
            changes.push(Pair::new(verb, format!("{} possibly {verb} up to {top}{terms}", describe(&lists))));
            continue;
        };
        let Some(value) = to.ordering.find(top.as_bytes()) else { continue };
        for class in classes.filter(|class| seen.insert((*class, top, terms.clone()))) {
            let had = highest(from, &class, top, &terms);
            let covered = from.ordering.find(top.as_bytes()).zip(had).is_some_and(|(value, had)| had.covers(value));
            // Of several grants for the same callers, only the highest is news.
            if !covered && highest(to, &class, top, &terms) == Some(value) {
                let plainly = || had.map(|had| format!("up to {}", from.ordering.text(had)));
                let had =
                    on_other_terms(from, &class, top).or_else(plainly).map(|had| format!(" ({other_verb} {had})"));
                let who = describe(&lists_of(&class));
                changes.push(Pair::new(verb, format!("{who} {verb} up to {top}{terms}{}", had.unwrap_or_default())));
            }
        }
    }
}

/// What a grant asks beyond its conditions, as the end of a sentence.
fn terms(grant: &Rule<Grant>) -> String {
    let quota = grant.effect.quota.map(|quota| format!(" within the quota of `{}`, {quota}", grant.name));
    format!("{}{}", if grant.effect.entitled { " if entitled" } else { "" }, quota.unwrap_or_default())
}

/// How a policy gives a class the same value, if only within a quota or to those who are entitled.
fn on_other_terms(policy: &Policy, class: &Class, top: &str) -> Option<String> {
    let value = policy.ordering.find(top.as_bytes())?;
    let grants = policy.grants.matching(class);
    grants.iter().filter(|grant| grant.effect.covers(value)).map(|grant| format!("it{}", terms(grant))).min()
}

/// The highest value in the namespace of `like` that a policy grants to a whole class, on these terms or on none.
fn highest(policy: &Policy, class: &Class, like: &str, wanted: &str) -> Option<Value> {
    let namespace = policy.ordering.namespace(like.split('.').next()?.as_bytes())?;
    let mut grants = policy.grants.matching(class);
    grants.retain(|grant| terms(grant).is_empty() || terms(grant) == wanted);
    grants.iter().flat_map(|grant| &grant.effect.tops).filter(|top| top.namespace == namespace).min().copied()
}

fn marks(old: &Policy, new: &Policy, changes: &mut Vec<Pair>) {
    /// Each class that is marked and the effect in words, with the place of its first mark.
    fn distinct(policy: &Policy) -> BTreeMap<(Lists<'_>, String), u32> {
        let each = policy.marks.all().iter().flat_map(|mark| {
            let replace = if mark.effect.replace { ", replacing the caller's value" } else { "" };
            let repair = if mark.effect.repair { ", with repair" } else { "" };
            let level = if mark.effect.entitled { " or the caller's lower level" } else { "" };
            let effect = format!("{}{level}{replace}{repair}", policy.ordering.text(mark.effect.value));
            let lists = policy.marks.conditions(mark);
            let each = classes(&lists).map(|classes| Vec::from_iter(classes.map(|class| lists_of(&class))));
            each.unwrap_or_else(|| vec![lists]).into_iter().map(move |lists| ((lists, effect.clone()), mark.number))
        });
        let mut places = BTreeMap::new();
        for (mark, place) in each {
            places.entry(mark).or_insert(place);
        }
        places
    }
    let (was, is) = (distinct(old), distinct(new));
    for (from, to, verb) in [(&was, &is, "no longer"), (&is, &was, "now")] {
        for (lists, effect) in from.keys().filter(|mark| !to.contains_key(mark)) {
            changes.push(Pair::new("mark", format!("{} is {verb} marked {effect}", describe(lists))));
        }
    }
    let mut kept = Vec::from_iter(is.iter().filter_map(|(mark, at)| Some((*at, *was.get(mark)?, mark))));
    kept.sort_by_key(|(at, old_place, _)| (*at, *old_place));
    if kept.is_sorted_by_key(|(_, old_place, _)| *old_place) {
        return;
    }
    if kept.len() > 2000 {
        return changes.push(Pair::new("mark", "the marks are in another order, and too many to compare in pairs"));
    }
    for (at, (_, old_place, (lists, effect))) in kept.iter().enumerate() {
        for (_, other_old_place, (other_lists, other_effect)) in kept.iter().skip(at + 1) {
            let rivals = effect != other_effect && effect.split('.').next() == other_effect.split('.').next();
            if other_old_place < old_place && rivals && may_overlap(lists, other_lists) {
                let (first, second) = (describe(lists), describe(other_lists));
                let sentence = format!("{effect} for {first} now wins over {other_effect} for {second}");
                changes.push(Pair::new("mark", sentence));
            }
        }
    }
}

type Settings = Vec<(String, String)>;

fn settings(code: &str, old: &Settings, new: &Settings, changes: &mut Vec<Pair>) {
    for ((name, was), (_, is)) in old.iter().zip(new).filter(|(old, new)| old != new) {
        changes.push(Pair::new(code, format!("{name} changes from {was} to {is}")));
    }
}

fn options(policy: &Policy) -> Settings {
    use crate::policy::{OnUnauthenticated, OnUnauthorized, Options};
    // Taken apart in full, so that a new option cannot be forgotten here.
    let Options {
        advertise,
        dry_run,
        log,
        generic_preemption_reason,
        unauthorized,
        unauthenticated,
        malformed,
        unknown_value,
        failure,
        strict,
        list_on_403,
        echo,
        bad_token,
        tokens: crate::passport::Options { max_age, caller },
    } = policy.options;
    let challenged = |tops: &Option<Tops>| match tops {
        Some(_) if unauthenticated == OnUnauthenticated::Unauthorized => list([]),
        Some(_) if unauthorized == OnUnauthorized::Reject => "any value".into(),
        tops => list(tops.iter().flatten().map(|top| format!("up to {}", policy.ordering.text(*top)))),
    };
    let overload = policy.overload.into_iter().flat_map(|it| {
        let rate = it.bucket.map(|bucket| format!("{} a second with a burst of {}", bucket.rate, bucket.burst));
        rate.into_iter().chain(it.max_delay.map(|delay| format!("a delay of {} ms", delay / 1000)))
    });
    let all = [
        ("`advertise`", word(advertise)),
        ("`dry-run`", word(dry_run)),
        ("`log`", word(log)),
        ("`generic-preemption-reason`", word(generic_preemption_reason)),
        ("`on.unauthorized`", word(unauthorized)),
        ("`on.unauthenticated`", word(unauthenticated)),
        ("`on.bad-token`", word(bad_token)),
        ("`tokens.max-age`", word(max_age)),
        ("`tokens.caller`", word(caller)),
        ("`on.malformed`", word(malformed)),
        ("`on.unknown-value`", word(unknown_value)),
        ("`on.failure`", word(failure)),
        ("`compatibility.strict`", word(strict)),
        ("`compatibility.list-on-403`", word(list_on_403)),
        ("`compatibility.echo`", word(echo)),
        ("`overload`", list(overload)),
        ("what an unknown caller is challenged for", challenged(&policy.granted_to_users)),
        ("what a caller without facts is challenged for", challenged(&policy.granted_to_subscribers)),
    ];
    all.map(|(name, value)| (name.to_owned(), value)).into()
}

fn pool(policy: &Policy, pool: &Pool) -> Settings {
    let Pool {
        name,
        capacity,
        kind,
        protected,
        preempt_within_namespace,
        cause,
        reserves,
        limits,
        queues,
        total_depth,
        queue_ordinary,
        repeat_182,
        span: _,
    } = pool;
    let seconds = |microseconds: u64| format!("{} ms", microseconds / 1000);
    let values = |values: &[Value]| list(values.iter().map(|value| policy.ordering.text(*value).to_owned()));
    let within = |limits: &Limits| format!("{} deep for {}", limits.depth, seconds(limits.max_wait));
    let reserves = reserves.iter().map(|reserve| format!("{} for {}", reserve.units, values(&[reserve.at_least])));
    let queues = queues.iter().map(|queue| format!("{} ({})", values(&queue.values), within(&queue.limits)));
    let all = [
        ("capacity", word(capacity)),
        ("kind", word(kind)),
        ("protect", values(protected)),
        ("preempt-within-namespace", word(preempt_within_namespace)),
        ("cause", word(cause)),
        ("reserve", list(reserves)),
        ("depth", word(limits.depth)),
        ("max-wait", seconds(limits.max_wait)),
        ("queue", list(queues)),
        ("total-depth", list(total_depth.map(word))),
        ("queue-ordinary", word(queue_ordinary)),
        ("repeat-182", seconds(*repeat_182)),
    ];
    all.map(|(key, value)| (format!("pool `{name}`: `{key}`"), value)).into()
}

/// Sorted, so that the file's order makes no difference.
pub(super) fn list(items: impl IntoIterator<Item = String>) -> String {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}
