//! Warnings: what a valid policy says that its author probably does not mean.

use std::net::IpAddr;
use std::ops::ControlFlow;

use hashbrown::HashSet;
use rustc_hash::FxBuildHasher;

use super::classes::{Lists, classes};
use crate::Diagnostic;
use crate::diagnostics::{Problems, Span};
use crate::message::is_exempt;
use crate::ordering::Value;
use crate::policy::attributes::WELL_KNOWN;
use crate::policy::egress::Egress;
use crate::policy::keys::MatchKey;
use crate::policy::pool::Pool;
use crate::policy::rules::{Condition, Rule, Rules};
use crate::policy::{Grant, OnUnknownValue, Policy};
use crate::registry::{Algorithm, values_of};
use crate::text::{decode, suggest};

/// The errors of a policy file or, if it has none, its warnings.
pub fn check(text: &[u8]) -> Vec<Diagnostic> {
    let policy = match Policy::compile(text) {
        Ok(policy) => policy,
        Err(errors) => return errors,
    };
    let mut lint = Lint { policy: &policy, problems: Problems::default() };
    lint.order();
    lint.peers();
    lint.grants();
    lint.marks();
    lint.tokens(&policy.grants);
    lint.tokens(&policy.marks);
    lint.names(policy.grants.all().iter().map(|rule| (&*rule.name, &rule.span)), "grant");
    lint.names(policy.marks.all().iter().map(|rule| (&*rule.name, &rule.span)), "mark");
    lint.names(policy.egress.iter().map(|table| (&*table.name, &table.span)), "egress table");
    lint.egress();
    lint.attributes();
    policy.pools.iter().for_each(|pool| lint.pool(pool));
    lint.problems.finish(decode(text).unwrap_or_default().as_bytes())
}

struct Lint<'a> {
    policy: &'a Policy,
    problems: Problems,
}

impl Lint<'_> {
    fn warn(&mut self, code: &str, span: &Span, message: String, help: &str) {
        self.problems.add(|| Diagnostic::warning(code, span, message).help(help));
    }

    fn order(&mut self) {
        let Policy { ordering, options, catalog, order_span, .. } = self.policy;
        if ordering.entries().is_empty() {
            self.warn(
                "empty-order",
                order_span,
                "`order` is empty, so any value passes".into(),
                "list your namespaces",
            );
        }
        for namespace in catalog.0.iter().filter(|_| options.unknown_value == OnUnknownValue::Pass) {
            let values = Vec::from_iter(values_of(namespace));
            let lowest = values.iter().rposition(|value| ordering.find(value.as_bytes()).is_some());
            let mut above = values.iter().take(lowest.unwrap_or(0));
            if let Some(value) = above.find(|value| ordering.find(value.as_bytes()).is_none()) {
                let message = format!("`{value}` is left out of `order`, so anyone can send it to the next hop");
                self.warn("unpoliced-value", order_span, message, "add it to `order`, or set `on.unknown-value`");
            }
        }
    }

    fn peers(&mut self) {
        if let Some(network) = self.policy.trusted_peers.iter().find(is_internet) {
            let message = format!("with `{network}` trusted, any caller can assert any identity");
            self.warn("open-trust", &self.policy.trusted_peers_span, message, "list only your own peers");
        }
    }

    fn grants(&mut self) {
        let grants = &self.policy.grants;
        // From the last, so that of two equal grants the first is the one to keep.
        let mut needless = vec![false; grants.all().len()];
        for grant in grants.all().iter().rev() {
            let (name, lists) = (&grant.name, grants.conditions(grant));
            if is_empty(&lists) || grant.effect.tops.is_empty() {
                let message = format!("grant `{name}` has an empty list, so it grants nothing");
                self.warn("empty-grant", &grant.span, message, "fill the list, or remove the grant");
                continue;
            }
            let covers = |other: &Rule<Grant>, value: &Value| {
                other.number != grant.number
                    && needless.get(other.number as usize) == Some(&false)
                    && other.effect.covers(*value)
                    && other.effect.quota.is_none()
                    && (grant.effect.entitled || !other.effect.entitled)
            };
            if let Some(others) = covered(grants, &lists, &grant.effect.tops, covers) {
                let message = format!("grant `{name}` adds nothing to {others}");
                self.warn("redundant-grant", &grant.span, message, "grants add up, so it restricts nobody");
                needless.get_mut(grant.number as usize).into_iter().for_each(|flag| *flag = true);
            }
            if !grant.effect.entitled {
                self.open_preemption(("grant", name, &grant.span), &lists, &grant.effect.tops);
            }
        }
    }

    /// The lowest rank is every caller's, so it is left out.
    fn open_preemption(&mut self, (kind, name, span): (&str, &str, &Span), lists: &Lists, values: &[Value]) {
        let ordering = &self.policy.ordering;
        let preempts = |value: Value| {
            ordering.algorithm(Some(value)) == Some(Algorithm::Preemption) && ordering.rank(Some(value)) > 1
        };
        if let Some(value) = values.iter().find(|value| preempts(**value))
            && lists[Condition::Users].is_none()
            && lists[Condition::Groups].is_none()
            && lists[Condition::SignedBy].is_none()
            && lists[Condition::Sources].as_ref().is_none_or(|sources| sources.iter().any(is_internet))
        {
            let message = format!("{kind} `{name}` gives anyone `{}`, which ends other calls", ordering.text(*value));
            self.warn("open-preemption", span, message, "add `users`, or your own `sources`");
        }
    }

    fn marks(&mut self) {
        let Policy { marks, ordering, options, .. } = self.policy;
        for mark in marks.all() {
            let (name, effect, lists) = (&mark.name, mark.effect, marks.conditions(mark));
            if !effect.entitled {
                self.open_preemption(("mark", name, &mark.span), &lists, &[effect.value]);
            }
            let ends_calls = |method: &MatchKey| is_exempt(method.to_string().as_bytes());
            let shadows = |other: &Rule<crate::policy::Mark>, value: &Value| {
                other.number < mark.number
                    && other.effect.value.namespace == value.namespace
                    && (other.effect.repair || !effect.repair)
                    && (effect.entitled || !other.effect.entitled)
            };
            let cause = if is_empty(&lists) {
                Some("one of its lists is empty".to_owned())
            } else if lists[Condition::Methods].as_ref().is_some_and(|methods| methods.iter().all(ends_calls)) {
                Some("ACK, CANCEL and BYE are never marked".to_owned())
            } else {
                covered(marks, &lists, &[effect.value], shadows).map(|others| format!("{others} matches first"))
            };
            if let Some(cause) = cause {
                let message = format!("mark `{name}` can never apply: {cause}");
                self.warn("unreachable-mark", &mark.span, message, "the first match in a namespace wins");
            } else if options.unknown_value == OnUnknownValue::Pass && !effect.repair && !effect.replace {
                let namespace = ordering.text(effect.value).split('.').next().unwrap_or_default();
                let message =
                    format!("a request with an unknown `{namespace}` value keeps it and escapes mark `{name}`");
                let help = "set `on.unknown-value` to `strip` or `reject`, or give the mark `repair = true`";
                self.warn("unknown-value-escapes-mark", &mark.span, message, help);
            }
        }
    }

    /// Extensions are legal, so only a word close to a registered one is doubted.
    fn tokens<T>(&mut self, rules: &Rules<T>) {
        const METHODS: &str =
            "ack bye cancel info invite message notify options prack publish refer register subscribe update";
        const PRIORITIES: &str = "emergency urgent normal non-urgent psap-callback";
        for (condition, known) in [(Condition::Methods, METHODS), (Condition::PriorityHeader, PRIORITIES)] {
            for rule in rules.all().iter().filter(|rule| rule.has(condition)) {
                for word in rules.conditions(rule)[condition].iter().flatten().map(MatchKey::to_string) {
                    let is_known = known.split(' ').any(|known| known == word);
                    if let Some(help) = suggest(&word, known.split(' ').filter(|_| !is_known)) {
                        let message = format!("`{word}` in `{}` is not a registered word", condition.key());
                        self.warn("unknown-token", &rule.span, message, &help);
                    }
                }
            }
        }
    }

    fn names<'a>(&mut self, rules: impl Iterator<Item = (&'a str, &'a Span)>, kind: &str) {
        let mut seen = HashSet::with_hasher(FxBuildHasher);
        for (name, span) in rules.filter(|(name, _)| !seen.insert(*name)) {
            let message = format!("another {kind} is also named `{name}`");
            self.warn("repeated-name", span, message, "logs and tests tell rules apart by name");
        }
    }

    fn egress(&mut self) {
        let tables = &self.policy.egress;
        for (place, table) in tables.iter().enumerate() {
            let mut labels = table.peers.iter().map(|label| label.to_string());
            if let Some(label) = labels.find(|it| it.split('/').next().is_some_and(|it| it.parse::<IpAddr>().is_ok())) {
                let message = format!("`{label}` in `peers` is a label, which only `rph_peer()` can give");
                self.warn("unknown-token", &table.span, message, "list an address under `next-hops`");
            }
            let earlier = || tables.iter().take(place);
            let is_taken = |key| earlier().any(|it: &Egress| it.peers.covers(key) || it.next_hops.covers(key));
            let mut keys = table.peers.iter().chain(table.next_hops.iter());
            let cause = match (earlier().find(|it| it.anyone), keys.find(|key| is_taken(*key))) {
                (Some(other), _) => format!("can never apply: `{}` meets every peer first", other.name),
                (None, Some(key)) => format!("does not apply to `{key}`, which an earlier table meets"),
                _ if !table.anyone && table.peers.is_empty() && table.next_hops.is_empty() => "meets no peer".into(),
                _ => continue,
            };
            let message = format!("egress `{}` {cause}", table.name);
            self.warn("unreachable-egress", &table.span, message, "only the first table that meets a peer applies");
        }
    }

    /// Any name is allowed, so only one that is close to a well-known one is doubted.
    fn attributes(&mut self) {
        let known = WELL_KNOWN.map(|(name, _)| name);
        for (name, (_, span)) in self.policy.attributes.values().flatten().filter(|(it, _)| !known.contains(&&***it)) {
            if let Some(help) = suggest(name, known) {
                self.warn("unknown-token", span, format!("`{name}` is not a well-known attribute"), &help);
            }
        }
    }

    fn pool(&mut self, pool: &Pool) {
        let policy @ Policy { ordering, .. } = self.policy;
        let obtainable = |value| policy.gives(value);
        for reserve in &pool.reserves {
            if !ordering.entries().iter().any(|entry| entry.rank >= reserve.rank && obtainable(entry.value)) {
                let message = format!("nothing grants or marks `{}` or higher", ordering.text(reserve.at_least));
                self.warn("unusable-reserve", &reserve.span, message, "these units would always stand idle");
            }
        }
        for queue in &pool.queues {
            let cause = if queue.values.is_empty() {
                "none of its values is of a namespace that queues"
            } else if !queue.values.iter().any(|value| obtainable(*value)) {
                "nothing grants or marks its values"
            } else if pool.total_depth == Some(0) {
                "the pool's `total-depth` is 0"
            } else {
                continue;
            };
            let message = format!("no call can wait in this queue: {cause}");
            self.warn("unusable-queue", &queue.span, message, "correct it, or remove it");
        }
    }
}

/// The names of other rules that together give every request of `lists` all of `values`.
fn covered<T>(
    rules: &Rules<T>,
    lists: &Lists,
    values: &[Value],
    gives: impl Fn(&Rule<T>, &Value) -> bool,
) -> Option<String> {
    let mut names = Vec::new();
    for class in classes(lists)? {
        for value in values {
            let found = rules.visit(&class, |other| {
                if !gives(other, value) {
                    return ControlFlow::Continue(());
                }
                let name = format!("`{}`", other.name);
                if names.len() < 3 && !names.contains(&name) {
                    names.push(name);
                }
                ControlFlow::Break(())
            });
            found.break_value()?;
        }
    }
    Some(names.join(" and "))
}

fn is_empty(lists: &Lists) -> bool {
    Condition::ALL.iter().any(|condition| lists[*condition].as_ref().is_some_and(Vec::is_empty))
}

/// Wider than anything that one organisation holds.
fn is_internet(key: &MatchKey) -> bool {
    matches!(key, MatchKey::Network(network) if network.length < if network.is_v4 { 8 } else { 7 })
}
