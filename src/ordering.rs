//! The total ordering across namespaces (§8).

use hashbrown::HashTable;

use crate::diagnostics::{Problems, Span};
use crate::header::{is_token_nodot, most_values};
use crate::lexical::same_letters;
use crate::registry::{Algorithm, Catalog, values_of};
use crate::text::brief;
use crate::{Diagnostic, Header, Namespace, RValue, Ranked};

/// As many as an `Accept-Resource-Priority` header may list.
const MAX_VALUES: usize = most_values(Header::AcceptResourcePriority);

/// A valid total ordering of priority values.
#[derive(Clone, Debug, Default)]
pub struct Ordering {
    /// The highest first; of a tie, as written.
    entries: Vec<OrderingEntry>,
    namespaces: Vec<Box<str>>,
    by_text: HashTable<u16>,
}

/// A value that the ordering understands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct OrderingEntry {
    pub text: Box<str>,
    pub value: Value,
    pub rank: u32,
    pub algorithm: Algorithm,
}

/// A handle on an [`OrderingEntry`]. Of two, the lesser is the one to select.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Value {
    index: u16,
    pub namespace: u16,
}

impl Value {
    /// Whether "up to `self`" includes `other`.
    pub(crate) fn covers(self, other: Self) -> bool {
        self.namespace == other.namespace && self.index <= other.index
    }

    /// Its place in the ordering, from 1 for the highest.
    pub(crate) fn number(self) -> u64 {
        u64::from(self.index) + 1
    }
}

/// A name with its place in a policy file, trimmed and in lower case.
#[derive(Clone, Debug)]
pub(crate) struct Word {
    pub text: String,
    pub span: Span,
}

impl Word {
    pub(crate) fn new(text: &str, span: Span) -> Self {
        Self { text: text.trim().to_ascii_lowercase(), span }
    }
}

impl Ordering {
    /// Builds an ordering from entries, the highest first. An entry lists values, or equally long
    /// namespaces, that share ranks. `local` adds namespaces to the registered ones.
    pub fn build(order: &[Vec<String>], local: &[Namespace]) -> Result<Self, Vec<Diagnostic>> {
        let words = |texts: &[String]| Vec::from_iter(texts.iter().map(|t| Word::new(t, 0..0)));
        let (mut catalog, mut problems) = (Catalog::registered().clone(), Problems::default());
        for Namespace { name, highest_first, algorithm, .. } in local {
            let known = [Algorithm::Preemption, Algorithm::Queue];
            let algorithm = known.into_iter().find(|known| known.name() == algorithm);
            let (name, values) = (Word::new(name, 0..0), words(highest_first));
            define(&mut catalog, &name, Some(&values), algorithm, &mut problems);
        }
        let order = Vec::from_iter(order.iter().map(|entry| words(entry)));
        let ordering = Self::from_words(&order, &catalog, &mut problems);
        if problems.count() > 0 { Err(problems.into_unplaced()) } else { Ok(ordering) }
    }

    /// Its values, the highest first.
    pub fn values(&self) -> Vec<Ranked> {
        self.entries.iter().map(OrderingEntry::ranked).collect()
    }

    /// The highest-ranked of the values that the ordering knows; of a tie, its first (§8.1).
    pub fn select_highest(&self, values: &[RValue]) -> Option<Ranked> {
        let known = values.iter().filter_map(|value| self.find(value.to_string().as_bytes()));
        self.entry(known.min()?).map(OrderingEntry::ranked)
    }

    /// The value of an `Accept-Resource-Priority` header that lists the ordering (§3.2).
    pub fn accept_header(&self) -> String {
        self.join(self.entries.iter().map(|entry| entry.value))
    }

    /// Keeps what is sound when there are errors, so that they cause no others.
    pub(crate) fn from_words(order: &[Vec<Word>], catalog: &Catalog, problems: &mut Problems) -> Self {
        let mut ordering = Self::default();
        let mut tier_count = 0;
        for tier in order.iter().flat_map(|entry| tiers(entry, catalog, problems)).collect::<Vec<_>>() {
            tier_count += 1;
            for word in tier {
                if ordering.entries.len() == MAX_VALUES {
                    let message = format!("`order` has more than {MAX_VALUES} values");
                    problems.add(|| Diagnostic::error("too-many-values", &word.span, message));
                    return ordering;
                }
                ordering.push(&word, tier_count, catalog, problems);
            }
        }
        for entry in &mut ordering.entries {
            entry.rank = tier_count + 1 - entry.rank;
        }
        ordering
    }

    /// While building, `rank` counts from the top.
    fn push(&mut self, word: &Word, rank: u32, catalog: &Catalog, problems: &mut Problems) {
        let Some((scale, place)) = catalog.value(&word.text) else { return };
        let text = &word.text;
        if self.find(text.as_bytes()).is_some() {
            let message = format!("`{text}` is in `order` twice");
            let help = "list each value once; a namespace stands for all its values";
            return problems.add(|| Diagnostic::error("repeated-value", &word.span, message).help(help));
        }
        let namespace = self.namespace(scale.name.as_bytes()).unwrap_or_else(|| {
            self.namespaces.push(scale.name.as_str().into());
            self.namespaces.len() as u16 - 1
        });
        if let Some(above) = self.entries.iter().rfind(|entry| entry.value.namespace == namespace) {
            let (other, name) = (&above.text, &scale.name);
            let inverted = catalog.value(other).is_some_and(|(_, other)| other > place);
            let error = |code, message| Diagnostic::error(code, &word.span, message);
            if above.rank == rank {
                let message = format!("`{other}` and `{text}` cannot share a rank");
                let help = "only values of different namespaces can tie";
                problems.add(|| error("tie-in-namespace", message).help(help).basis("RFC 4412 §8.1"));
            } else if inverted {
                let message = format!("`{other}` is placed above `{text}`, but `{name}` ranks it lower");
                let help = format!("`order` lists the highest first: put `{text}` before `{other}`");
                problems.add(|| error("inverted-order", message).help(help).basis("RFC 4412 §8.3"));
            }
        }
        let queues = scale.algorithm == Algorithm::Queue.name();
        let algorithm = if queues { Algorithm::Queue } else { Algorithm::Preemption };
        let value = Value { index: self.entries.len() as u16, namespace };
        self.entries.push(OrderingEntry { text: text.as_str().into(), value, rank, algorithm });
        let rehash = |index: &u16| self.entries.get(usize::from(*index)).map_or(0, |entry| hash(entry.text.as_bytes()));
        self.by_text.insert_unique(hash(text.as_bytes()), value.index, rehash);
    }

    /// Looks a value up in any letter case.
    #[inline]
    pub(crate) fn find(&self, text: &[u8]) -> Option<Value> {
        let entry = |index: &u16| self.entries.get(usize::from(*index));
        let same = |index: &u16| entry(index).is_some_and(|e| same_letters(e.text.as_bytes(), text));
        Some(entry(self.by_text.find(hash(text), same)?)?.value)
    }

    /// The understood values of a list such as a decision's `values`.
    pub(crate) fn find_all(&self, list: &[u8]) -> impl Iterator<Item = Value> {
        list.split(|byte| *byte == b',').filter_map(|value| self.find(value.trim_ascii()))
    }

    /// The number of a namespace that has a value in the ordering.
    pub(crate) fn namespace(&self, name: &[u8]) -> Option<u16> {
        let mut known = self.namespaces.iter();
        known.position(|known| known.as_bytes().eq_ignore_ascii_case(name)).map(|at| at as u16)
    }

    pub(crate) fn entries(&self) -> &[OrderingEntry] {
        &self.entries
    }

    pub(crate) fn entry(&self, value: Value) -> Option<&OrderingEntry> {
        self.entries.get(usize::from(value.index))
    }

    pub(crate) fn text(&self, value: Value) -> &str {
        self.entry(value).map_or("", |entry| &entry.text)
    }

    pub(crate) fn rank(&self, value: Option<Value>) -> u32 {
        value.and_then(|value| self.entry(value)).map_or(0, |entry| entry.rank)
    }

    pub(crate) fn algorithm(&self, value: Option<Value>) -> Option<Algorithm> {
        Some(self.entry(value?)?.algorithm)
    }

    pub(crate) fn join(&self, values: impl IntoIterator<Item = Value>) -> String {
        Vec::from_iter(values.into_iter().map(|value| self.text(value))).join(", ")
    }
}

impl OrderingEntry {
    fn ranked(&self) -> Ranked {
        Ranked { value: self.text.to_string(), rank: self.rank }
    }
}

/// Blind to letter case. Values differ at their ends, so the first and last bytes suffice.
#[inline]
fn hash(text: &[u8]) -> u64 {
    let word = |bytes: Option<&[u8; 4]>| u64::from(u32::from_le_bytes(*bytes.unwrap_or(&[0; 4])));
    let mixed = word(text.first_chunk()) << 32 | word(text.last_chunk()) | 0x2020_2020_2020_2020;
    let product = (mixed ^ text.len() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    product ^ product >> 32
}

/// The ranks that one entry of `order` stands for, the highest first.
fn tiers(entry: &[Word], catalog: &Catalog, problems: &mut Problems) -> Vec<Vec<Word>> {
    let mut columns: Vec<(&Word, Vec<String>)> = Vec::new();
    for word in entry {
        match catalog.namespace(&word.text) {
            Some(namespace) => columns.push((word, values_of(namespace).collect())),
            None if catalog.value(&word.text).is_some() => columns.push((word, vec![word.text.clone()])),
            None => problems.add(|| unknown_name(word, catalog)),
        }
    }
    let Some((first, first_values)) = columns.first() else { return Vec::new() };
    if let Some((other, values)) = columns.iter().find(|(_, values)| values.len() != first_values.len()) {
        let (a, b, m, n) = (&first.text, &other.text, first_values.len(), values.len());
        let message = format!("`{a}` and `{b}` cannot share ranks: they stand for {m} and {n} values");
        let help = "write the ties value by value, one list for each rank";
        problems.add(|| Diagnostic::error("unequal-tie", &other.span, message).help(help));
    }
    let longest = columns.iter().map(|(_, values)| values.len()).max().unwrap_or_default();
    let tier = |at: usize| {
        let cell = |(word, values): &(&Word, Vec<String>)| Some(Word::new(values.get(at)?, word.span.clone()));
        columns.iter().filter_map(cell).collect()
    };
    (0..longest).map(tier).collect()
}

/// The error for a value or namespace that is neither registered nor local.
pub(crate) fn unknown_name(word: &Word, catalog: &Catalog) -> Diagnostic {
    let name = word.text.split('.').next().unwrap_or_default();
    let (code, message) = match catalog.namespace(name) {
        Some(_) => ("unknown-value", format!("`{name}` has no value `{}`", brief(&word.text))),
        None => ("unknown-namespace", format!("there is no namespace `{}`", brief(name))),
    };
    let define = || format!("define a local namespace with `[namespace.{}]`", brief(name));
    Diagnostic::error(code, &word.span, message).help(catalog.help(&word.text).unwrap_or_else(define))
}

/// Adds a local namespace to the catalog, or changes a registered one's algorithm.
pub(crate) fn define(
    catalog: &mut Catalog,
    name: &Word,
    highest_first: Option<&[Word]>,
    algorithm: Option<Algorithm>,
    problems: &mut Problems,
) {
    let mut error = |code, word: &Word, message: String, help: &str| {
        problems.add(|| Diagnostic::error(code, &word.span, message).help(help));
    };
    let label = brief(&name.text);
    if let Some(known) = catalog.0.iter_mut().find(|known| known.name == name.text) {
        if known.reference.is_none() {
            error("repeated-namespace", name, format!("`{label}` is defined twice"), "keep one");
        } else if highest_first.is_some() {
            let message = format!("`{label}` is registered, so its values cannot be redefined");
            let help = "remove `highest-first`; to use fewer values, list only those in `order`";
            error("registered-namespace", name, message, help);
        }
        known.algorithm = algorithm.map_or(known.algorithm.clone(), |new| new.name().to_owned());
        return;
    }
    let values = highest_first.unwrap_or_default();
    if catalog.0.len() >= MAX_VALUES || values.len() > MAX_VALUES {
        let message = format!("more than {MAX_VALUES} namespaces, or values in one");
        return error("too-many-values", name, message, "an ordering can hold no more");
    }
    if values.is_empty() {
        let help = catalog.help(&name.text);
        let help = help.as_deref().unwrap_or("list its priorities: `highest-first = [\"2\", \"1\"]`");
        error("missing-key", name, format!("the local namespace `{label}` has no values"), help);
    } else if algorithm.is_none() {
        let help = "add `algorithm = \"preemption\"` or `algorithm = \"queue\"`";
        error("missing-key", name, format!("the local namespace `{label}` has no algorithm"), help);
    }
    for word in std::iter::once(name).chain(values) {
        if word.text.is_empty() || word.text.len() > 64 || !word.text.bytes().all(is_token_nodot) {
            let message = format!("`{}` cannot be part of a priority value", brief(&word.text));
            error("bad-token", word, message, "use up to 64 letters, digits and -!%*_+`'~, with no dot");
        }
    }
    let mut priorities: Vec<String> = Vec::new();
    for word in values {
        if priorities.contains(&word.text) {
            let message = format!("`{label}` lists `{}` twice", brief(&word.text));
            error("repeated-value", word, message, "list each priority once");
        } else {
            priorities.push(word.text.clone());
        }
    }
    catalog.0.push(Namespace {
        name: name.text.clone(),
        highest_first: priorities,
        algorithm: algorithm.unwrap_or(Algorithm::Queue).name().to_owned(),
        reference: None,
    });
}
