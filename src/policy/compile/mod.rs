//! Checks a policy file and builds its indexes.

mod attributes;
mod egress;
mod pool;

use super::file::{self, Conditions, File, List};
use super::keys::{Keys, OwnedMatchKey};
use super::lenient::{Field, OneOrMany, read};
use super::pattern::{Network, OwnedPattern};
use super::rules::{Condition, Rule, Rules};
use super::{Bucket, Grant, Log, MAX_POLICY_BYTES, Mark, Options, Overload, Policy, Quota, Tops, raise, split};
use crate::decide::Prospects;
use crate::diagnostics::{Problems, Span};
use crate::message::write_request;
use crate::ordering::{Ordering, Value, Word, define, unknown_name};
use crate::registry::{Catalog, values_of};
use crate::text::{brief, decode};
use crate::{Diagnostic, Request, passport};

/// In microseconds. A request and its response may both wait so long before the caller sends again (RFC 3261's T1).
const USUAL_MAX_DELAY: u32 = 200_000;

pub(super) fn compile(bytes: &[u8]) -> Result<Policy, Vec<Diagnostic>> {
    if bytes.len() > MAX_POLICY_BYTES {
        return Err(vec![Diagnostic::error("too-large", &(0..0), "the policy is larger than 32 MiB")]);
    }
    let text = decode(bytes).map_err(|fault| vec![fault.diagnostic()])?;
    let mut problems = Problems::default();
    let parts = split::split(&text);
    let root = read::<File>(&parts.rest, 0, &mut problems);
    drop(parts.rest);
    let empty = File::default();
    let file = root.value.as_ref().unwrap_or(&empty);
    if let Some(version) = file.version.value.filter(|version| *version != 1) {
        // The other errors would only be those of reading it as version 1.
        let message = format!("this release reads policy version 1, not {version}");
        let error = Diagnostic::error("unsupported-version", &file.version.span(), message);
        return Err(vec![error.help("upgrade rph.wasm, or write `version = 1`").located(text.as_bytes())]);
    }

    let mut compiler = Compiler::new(file, root.flawed, problems);
    compiler.require(&root, &file.version, "version", "start the file with `version = 1`");
    compiler.require(&root, &file.order, "order", "list what is understood, as in `order = [\"dsn\"]`");
    let (mut grants, mut marks) = (Rules::default(), Rules::default());
    compiler.add_rules(file, false, &mut grants, &mut marks);
    for span in parts.rules {
        let table = text.get(span.clone()).unwrap_or_default();
        let part = read::<File>(table, span.start, &mut compiler.problems);
        let Some(rules) = &part.value else { continue };
        let both_forms = (!rules.grant.is_absent() && !file.grant.is_absent())
            || (!rules.mark.is_absent() && !file.mark.is_absent());
        if both_forms {
            let message = "these rules are also written in another form";
            compiler.error("bad-toml", span.start..span.start + 2, message.into(), "use one form for all");
        }
        compiler.add_rules(rules, part.flawed, &mut grants, &mut marks);
    }
    let trusted_peers = compiler.key_set(Condition::Sources, &file.trusted_peers);
    let egress = file.egress.items().map(|(egress, table)| compiler.egress(egress, table)).collect();
    let attributes = compiler.attributes(&file.attributes);
    let pools = file.pool.value.iter().flatten().filter_map(|(name, pool)| compiler.pool(name, pool)).collect();
    let overload = compiler.overload(&file.overload);
    let tokens = compiler.tokens(&file.tokens);
    if compiler.problems.count() > 0 {
        return Err(compiler.problems.finish(text.as_bytes()));
    }

    grants.index();
    marks.index();
    let quotas = || grants.all().iter().filter_map(|grant| grant.effect.quota);
    let mut policy = Policy {
        catalog: compiler.catalog,
        ordering: compiler.ordering.into(),
        order_span: file.order.span(),
        trusted_peers,
        trusted_peers_span: file.trusted_peers.span(),
        granted_to_users: highest_of(&grants, |grant| grant.has(Condition::Users)),
        granted_to_subscribers: highest_of(&grants, |grant| grant.effect.entitled || grant.has(Condition::Groups)),
        limits_calls: quotas().any(|quota| quota.calls > 0),
        has_quota: quotas().next().is_some(),
        prospects: Prospects::new(&grants, &marks),
        ordinary_rank: 0,
        grants,
        marks,
        egress,
        attributes,
        options: options(file, tokens),
        pools,
        overload,
    };
    policy.ordinary_rank = policy.standing(&Request::new(&write_request("INVITE", None, b""))).rank;
    Ok(policy)
}

/// None if no grant is of that kind.
fn highest_of(grants: &Rules<Grant>, is_of_kind: impl Fn(&Rule<Grant>) -> bool) -> Option<Tops> {
    let mut highest = None;
    for grant in grants.all().iter().filter(|grant| is_of_kind(grant)) {
        let highest = highest.get_or_insert_default();
        grant.effect.tops.iter().for_each(|value| raise(highest, *value));
    }
    highest
}

fn options(file: &File, tokens: passport::Options) -> Options {
    let (no_choices, no_options) = Default::default();
    let on = file.on.value.as_ref().unwrap_or(&no_choices);
    let compatibility = file.compatibility.value.as_ref().unwrap_or(&no_options);
    let dry_run = file.dry_run.or_default();
    Options {
        advertise: file.advertise.or_default(),
        dry_run,
        log: file.log.value.unwrap_or(if dry_run { Log::Changes } else { Log::None }),
        generic_preemption_reason: file.generic_preemption_reason.or_default(),
        unauthorized: on.unauthorized.or_default(),
        unauthenticated: on.unauthenticated.or_default(),
        malformed: on.malformed.or_default(),
        unknown_value: on.unknown_value.or_default(),
        failure: on.failure.or_default(),
        strict: compatibility.strict.or_default(),
        list_on_403: compatibility.list_on_403.or_default(),
        echo: compatibility.echo.or_default(),
        bad_token: on.bad_token.or_default(),
        tokens,
    }
}

/// What the rest of a file is checked against.
struct Compiler {
    problems: Problems,
    catalog: Catalog,
    ordering: Ordering,
    /// Otherwise a value's absence from the ordering is no news.
    order_is_whole: bool,
}

impl Compiler {
    fn new(file: &File, flawed: bool, mut problems: Problems) -> Self {
        let mut catalog = Catalog::registered().clone();
        for (name, table) in file.namespace.value.iter().flatten() {
            let (Some(name), Some(namespace)) = (word(name), &table.value) else { continue };
            let values = Vec::from_iter(words(&namespace.highest_first));
            let values = namespace.highest_first.value.is_some().then_some(&*values);
            let sink = if table.flawed { &mut Problems::default() } else { &mut problems };
            define(&mut catalog, &name, values, namespace.algorithm.value, sink);
        }
        let entries = file.order.items().map(|(entry, field)| match entry {
            OneOrMany::One(text) => vec![Word::new(text, field.span())],
            OneOrMany::Many(texts) => texts.iter().filter_map(word).collect(),
        });
        let before = problems.count();
        let ordering = Ordering::from_words(&Vec::from_iter(entries), &catalog, &mut problems);
        let order_is_whole = problems.count() == before && !flawed && !file.order.is_absent();
        Self { problems, catalog, ordering, order_is_whole }
    }

    fn add_rules(&mut self, file: &File, flawed: bool, grants: &mut Rules<Grant>, marks: &mut Rules<Mark>) {
        for (grant, table) in file.grant.items() {
            let flawed = flawed || table.flawed;
            if !flawed {
                self.require(table, &grant.up_to, "up-to", "say what it grants: `up-to = [\"dsn.flash\"]`");
            }
            let mut tops = Tops::new();
            words(&grant.up_to).filter_map(|word| self.value(&word)).for_each(|v| raise(&mut tops, v));
            let effect = Grant {
                tops,
                entitled: grant.entitled.or_default(),
                quota: self.quota(&grant.quota),
                is_signed: !grant.signed_by.is_absent(),
            };
            self.add_rule(grants, "grant", grant.conditions(), (table.span(), flawed), Some(effect));
        }
        for (mark, table) in file.mark.items() {
            let flawed = flawed || table.flawed;
            if !flawed {
                self.require(table, &mark.value, "value", "say what it puts on: `value = \"esnet.1\"`");
            }
            let [replace, repair, entitled] = [&mark.replace, &mark.repair, &mark.entitled].map(Field::or_default);
            let effect = word(&mark.value).and_then(|word| self.value(&word));
            let effect = effect.map(|value| Mark { value, replace, repair, entitled });
            self.add_rule(marks, "mark", mark.conditions(), (table.span(), flawed), effect);
        }
    }

    fn add_rule<T>(
        &mut self,
        rules: &mut Rules<T>,
        kind: &str,
        Conditions { name, anyone, entitled, lists }: Conditions,
        (span, flawed): (Span, bool),
        effect: Option<T>,
    ) {
        let given = Condition::ALL.into_iter().zip(lists).filter(|(_, list)| !list.is_absent());
        let lists = Vec::from_iter(given.map(|(condition, list)| (condition, self.keys(condition, list))));
        match (lists.first(), anyone.or_default()) {
            (None, false) if !flawed && !entitled => {
                let help = "add `users`, `sources` or `to`, or say `anyone = true`";
                self.error("no-condition", span.clone(), format!("this {kind} has no condition"), help);
            }
            (Some((condition, _)), true) => {
                let message = format!("`anyone = true` contradicts `{}`", condition.key());
                self.error("anyone-with-condition", anyone.span(), message, "remove one of the two");
            }
            _ => {}
        }
        let name = name.value.as_ref().filter(|name| !name.is_empty());
        let name = name.map_or_else(|| format!("{kind}-{}", rules.all().len() + 1), brief);
        if let Some(effect) = effect {
            rules.push(name, span, lists, effect);
        }
    }

    fn quota(&mut self, table: &Field<file::Quota>) -> Option<Quota> {
        let file::Quota { calls, per_minute } = table.value.as_ref()?;
        if per_minute.is_absent() {
            self.require(table, calls, "calls", "give `calls`, `per-minute` or both");
        }
        let (calls, per_minute) = (self.positive(calls, "calls"), self.positive(per_minute, "per-minute"));
        Some(Quota { calls: calls.unwrap_or(0), per_minute: per_minute.unwrap_or(0) })
    }

    fn key_set(&mut self, condition: Condition, list: &List) -> Keys {
        let mut set = Keys::default();
        self.keys(condition, list).into_iter().for_each(|key| _ = set.intern(key));
        set
    }

    fn keys(&mut self, condition: Condition, list: &List) -> Vec<OwnedMatchKey> {
        let parse = |text: &str| match condition {
            Condition::Sources => Network::parse(text).map(|network| OwnedMatchKey::Network(network.into())),
            Condition::Users => OwnedPattern::parse(text).map(OwnedMatchKey::Name),
            Condition::To | Condition::ToHeader => OwnedPattern::parse_destination(text).map(OwnedMatchKey::Name),
            Condition::Methods | Condition::PriorityHeader => OwnedPattern::parse_token(text).map(OwnedMatchKey::Name),
            Condition::ContactParameters => OwnedPattern::parse_parameter(text).map(OwnedMatchKey::Name),
            Condition::Groups | Condition::SignedBy => OwnedPattern::parse_label(text).map(OwnedMatchKey::Name),
        };
        let code = if condition == Condition::Sources { "bad-network" } else { "bad-pattern" };
        // A text without its quotes has had its error.
        let quoted = list.items().filter(|(text, field)| field.span().len() > text.len());
        let parsed = quoted.filter_map(|(text, field)| {
            let report = |(cause, help): (&str, Option<String>)| {
                self.problems.add(|| {
                    let message = format!("`{}` cannot be used: {cause}", brief(text));
                    Diagnostic { help, ..Diagnostic::error(code, &field.span(), message) }
                });
            };
            parse(text).map_err(report).ok()
        });
        parsed.collect()
    }

    fn overload(&mut self, table: &Field<file::Overload>) -> Option<Overload> {
        let overload = table.value.as_ref()?;
        if !overload.burst.is_absent() {
            self.require(
                table,
                &overload.rate,
                "rate",
                "give requests a second, as in `rate = 500`, or remove `burst`",
            );
        }
        let burst = self.positive(&overload.burst, "burst");
        let bucket = |rate: u32| Bucket { rate, burst: burst.unwrap_or((rate / 5).max(8)) };
        let bucket = self.positive(&overload.rate, "rate").map(bucket);
        let max_delay = self.seconds(&overload.max_delay, "max-delay", 4).and_then(|it| it.try_into().ok());
        Some(Overload { bucket, max_delay: max_delay.or(bucket.is_none().then_some(USUAL_MAX_DELAY)) })
    }

    fn tokens(&mut self, table: &Field<file::Tokens>) -> passport::Options {
        let usual = passport::Options::default();
        let Some(file::Tokens { max_age, caller }) = &table.value else { return usual };
        if max_age.value > Some(3600) {
            let help = "a server must remember each token for that long; 60 is usual";
            self.error("out-of-range", max_age.span(), "`max-age` is more than an hour".into(), help);
        }
        passport::Options {
            max_age: self.positive(max_age, "max-age").unwrap_or(usual.max_age),
            caller: caller.or_default(),
        }
    }

    /// One value of the ordering.
    fn value(&mut self, word: &Word) -> Option<Value> {
        let found = self.ordering.find(word.text.as_bytes());
        if found.is_none() {
            if let Some(top) = self.catalog.namespace(&word.text).and_then(|n| values_of(n).next()) {
                let message = format!("`{}` is a namespace, but one value is needed here", word.text);
                self.error("not-a-value", word.span.clone(), message, &format!("its highest is `{top}`"));
            } else {
                self.not_in_order(word);
            }
        }
        found
    }

    /// The values of the ordering that a list of values and namespaces stands for.
    fn values(&mut self, list: &List) -> Vec<Value> {
        let mut values = Vec::new();
        for word in words(list) {
            let namespace = self.ordering.namespace(word.text.as_bytes());
            let all = self.ordering.entries().iter().map(|entry| entry.value);
            match (self.ordering.find(word.text.as_bytes()), namespace) {
                (Some(value), _) => values.push(value),
                (None, Some(namespace)) => values.extend(all.filter(|value| value.namespace == namespace)),
                (None, None) => self.not_in_order(&word),
            }
            values.sort_unstable();
            values.dedup();
        }
        values
    }

    fn not_in_order(&mut self, word: &Word) {
        if self.catalog.value(&word.text).is_none() && self.catalog.namespace(&word.text).is_none() {
            self.problems.add(|| unknown_name(word, &self.catalog));
        } else if self.order_is_whole {
            let message = format!("`{}` is not in `order`, so it is not understood", word.text);
            self.error("not-in-order", word.span.clone(), message, "add it, or its namespace, to `order`");
        }
    }

    fn positive(&mut self, number: &Field<u32>, key: &str) -> Option<u32> {
        if number.value == Some(0) {
            self.error("out-of-range", number.span(), format!("`{key}` cannot be 0"), "use 1 or more");
        }
        number.value.filter(|number| *number > 0)
    }

    fn require<T, U>(&mut self, table: &Field<T>, field: &Field<U>, key: &str, help: &str) {
        if field.is_absent() && !table.flawed {
            self.error("missing-key", table.span(), format!("`{key}` is missing"), help);
        }
    }

    fn error(&mut self, code: &str, span: Span, message: String, help: &str) {
        self.problems.add(|| Diagnostic::error(code, &span, message).help(help));
    }
}

fn word(field: &Field<String>) -> Option<Word> {
    Some(Word::new(field.value.as_ref()?, field.span()))
}

fn words(list: &List) -> impl Iterator<Item = Word> {
    list.value.iter().flatten().filter_map(word)
}
