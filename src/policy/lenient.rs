//! A serde deserializer for TOML that goes on after an error, so that a file gets all at once.

use std::cell::RefCell;
use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, Deserialize, Deserializer, IntoDeserializer, SeqAccess, Visitor};
use toml::de::{DeTable, DeValue};

use crate::Diagnostic;
use crate::diagnostics::{Problems, Span};
use crate::text::{brief, one_of, suggest};

/// A key's value and where it stands. It has none if it is absent, or wrong and reported.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Field<T> {
    pub value: Option<T>,
    start: usize,
    end: usize,
    /// An error was reported inside it, so what it lacks may only be misspelt.
    pub flawed: bool,
}

impl<T> Default for Field<T> {
    fn default() -> Self {
        Self { value: None, start: 0, end: 0, flawed: false }
    }
}

impl<T> Field<T> {
    pub(super) fn span(&self) -> Span {
        self.start..self.end
    }

    pub(super) fn is_absent(&self) -> bool {
        self.value.is_none() && !self.flawed
    }

    pub(super) fn or_default(&self) -> T
    where
        T: Copy + Default,
    {
        self.value.unwrap_or_default()
    }
}

impl<T> Field<Vec<Field<T>>> {
    /// The items that could be read, each with its field.
    pub(super) fn items(&self) -> impl Iterator<Item = (&T, &Field<T>)> {
        self.value.iter().flatten().filter_map(|item| Some((item.value.as_ref()?, item)))
    }
}

/// A string, or a list of them.
#[derive(Debug)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(untagged))]
pub(super) enum OneOrMany {
    One(String),
    Many(Vec<Field<String>>),
}

/// A whole number or a text.
#[derive(Debug)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(untagged))]
pub(super) enum Scalar {
    Number(i64),
    Text(String),
}

/// Parses one TOML document that starts at `base` in its file.
pub(super) fn read<T: de::DeserializeOwned>(text: &str, base: usize, problems: &mut Problems) -> Field<T> {
    let (table, errors) = DeTable::parse_recoverable(text);
    let mut broken_lines: Vec<Span> = Vec::new();
    let mut errors = Vec::from_iter(errors.iter().map(|e| (e.span().unwrap_or_default(), e.message())));
    errors.sort_by_key(|(span, _)| span.start);
    for (span, message) in errors {
        // The first error of a line explains the others.
        if broken_lines.last().is_none_or(|line| span.start >= line.end) {
            let (before, after) = text.as_bytes().split_at_checked(span.start).unwrap_or_default();
            let start = memchr::memrchr(b'\n', before).map_or(0, |at| at + 1);
            let end = span.start + memchr::memchr(b'\n', after).unwrap_or(after.len()) + 1;
            let line = text.get(start..end.min(text.len())).unwrap_or_default();
            problems.add(|| Diagnostic::bad_toml(&(base + span.start..base + span.end), message, line));
            broken_lines.push(start..end);
        }
    }
    let flawed = !broken_lines.is_empty();
    let context = Context { base, broken_lines, problems: RefCell::new(problems) };
    let root = DeValue::Table(table.into_inner());
    let node = Node { value: &root, span: 0..0, key: "", outer_key: "", context: &context };
    let field = Field::<T>::deserialize(node).unwrap_or_default();
    Field { flawed: flawed || field.flawed, ..field }
}

struct Context<'a> {
    base: usize,
    broken_lines: Vec<Span>,
    problems: RefCell<&'a mut Problems>,
}

#[derive(Clone)]
struct Node<'a> {
    value: &'a DeValue<'a>,
    span: Span,
    key: &'a str,
    /// The key above, which may be the namespace of a value that lacks its quotes.
    outer_key: &'a str,
    context: &'a dyn Report,
}

/// Hides the context's own lifetime from [`Node`].
trait Report {
    fn report(&self, span: &Span, diagnostic: &dyn Fn(&Span) -> Diagnostic);
    /// A span in the file, and how many errors there are so far.
    fn state(&self, span: &Span) -> (Span, usize);
}

impl Report for Context<'_> {
    fn report(&self, span: &Span, diagnostic: &dyn Fn(&Span) -> Diagnostic) {
        if !self.is_broken(span) {
            let span = self.state(span).0;
            self.problems.borrow_mut().add(|| diagnostic(&span));
        }
    }

    fn state(&self, span: &Span) -> (Span, usize) {
        (self.base + span.start..self.base + span.end, self.problems.borrow().count())
    }
}

impl Context<'_> {
    fn is_broken(&self, span: &Span) -> bool {
        let next = self.broken_lines.partition_point(|line| line.end <= span.start);
        self.broken_lines.get(next).is_some_and(|line| line.contains(&span.start))
    }
}

/// Says only that a value is missing: its cause has been reported.
#[derive(Debug)]
struct Reported;

impl fmt::Display for Reported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("reported")
    }
}

impl std::error::Error for Reported {}

impl de::Error for Reported {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self
    }
}

impl<'a> Node<'a> {
    fn child(&self, key: &'a str, value: &'a toml::Spanned<DeValue<'a>>) -> Self {
        Self { value: value.get_ref(), span: value.span(), key, outer_key: self.key, context: self.context }
    }

    fn wrong_type(&self, wanted: &str) -> Reported {
        self.context.report(&self.span, &|span| {
            let key = brief(self.key);
            let error = Diagnostic::error("wrong-type", span, format!("`{key}` takes {wanted}"));
            match (wanted, self.value) {
                ("a list", DeValue::String(text)) => error.help(format!("write `[\"{}\"]`", brief(&**text))),
                ("a list", DeValue::Table(_)) => error.help(format!("write the heading as `[[{key}]]`")),
                ("a table", _) if self.key == "quota" => error.help("write `quota = { calls = 2, per-minute = 10 }`"),
                ("a table", DeValue::Array(_)) => error.help("write its heading in single brackets"),
                (SCALAR, DeValue::Table(_)) => {
                    error.help(format!("put the value in quotes: `[attributes.\"{}.{key}\"]`", brief(self.outer_key)))
                }
                ("text", DeValue::Table(_)) if self.outer_key == "translate" => {
                    error.help("put each value in quotes: `\"dsn.flash\" = \"q735.1\"`")
                }
                ("text", DeValue::Integer(_) | DeValue::Float(_)) => error.help("put it in quotes"),
                (_, DeValue::String(text)) if wanted != "a table" && is_literal(text) => {
                    error.help("write it without quotes")
                }
                ("a number", _) => error.help("write no unit: times are in seconds"),
                _ => error,
            }
        });
        Reported
    }

    fn unknown_key(&self, key: &toml::Spanned<toml::de::DeString>, known: &[&str]) {
        const TOP: [&str; 6] = ["version", "order", "trusted-peers", "advertise", "dry-run", "log"];
        self.context.report(&key.span(), &|span| {
            let key = key.get_ref();
            let help = match &**key {
                "case" if known.contains(&"version") => Some("a file of cases is for `rph test`".into()),
                "policy-file" | "policy_file" => {
                    Some("`policy-file` is no part of a policy: it stands alone in Envoy's `filter_config`".into())
                }
                key if TOP.contains(&key) => Some("move it above the first `[heading]`".into()),
                key => suggest(key, known),
            };
            Diagnostic::error("unknown-key", span, format!("unknown key `{}`", brief(&**key)))
                .help(help.unwrap_or_else(|| format!("use {}", one_of(known))))
        });
    }
}

fn is_literal(text: &str) -> bool {
    matches!(text.trim(), "true" | "false") || text.trim().parse::<f64>().is_ok()
}

/// The protocol between [`Node`] and [`Field`]: a sequence of the value and three numbers.
const FIELD: &str = "Field";

struct FieldParts<'a> {
    node: Node<'a>,
    errors_before: usize,
    next: u8,
}

impl<'de> SeqAccess<'de> for FieldParts<'_> {
    type Error = Reported;

    fn next_element_seed<S: de::DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Reported> {
        let (span, errors) = self.node.context.state(&self.node.span);
        self.next += 1;
        let number = match self.next {
            1 => return seed.deserialize(self.node.clone()).map(Some),
            2 => span.start,
            3 => span.end,
            _ => errors - self.errors_before,
        };
        seed.deserialize(number.into_deserializer()).map(Some)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Field<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Parts<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Parts<T> {
            type Value = Field<T>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str(FIELD)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Field<T>, A::Error> {
                let value = parts.next_element().ok().flatten();
                let mut number = || parts.next_element::<usize>().map(Option::unwrap_or_default);
                let (start, end, errors) = (number()?, number()?, number()?);
                Ok(Field { flawed: errors > 0 || value.is_none(), value, start, end })
            }
        }
        deserializer.deserialize_newtype_struct(FIELD, Parts(PhantomData))
    }
}

impl<'de> Deserialize<'de> for OneOrMany {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = OneOrMany;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("text or a list")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<OneOrMany, E> {
                Ok(OneOrMany::One(text.to_owned()))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<OneOrMany, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(items)).map(OneOrMany::Many)
            }
        }
        deserializer.deserialize_any(Either)
    }
}

const SCALAR: &str = "a whole number or text";

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl Visitor<'_> for Either {
            type Value = Scalar;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str(SCALAR)
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Scalar, E> {
                Ok(Scalar::Text(text.to_owned()))
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Scalar, E> {
                Ok(Scalar::Number(number))
            }
        }
        deserializer.deserialize_i64(Either)
    }
}

impl<'de> IntoDeserializer<'de, Reported> for Node<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Node<'_> {
    type Error = Reported;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Reported> {
        match self.value {
            DeValue::Array(_) => self.deserialize_seq(visitor),
            _ => self.deserialize_string(visitor),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Reported> {
        visitor.visit_str(self.value.as_str().ok_or_else(|| self.wrong_type("text"))?.trim())
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Reported> {
        visitor.visit_bool(self.value.as_bool().ok_or_else(|| self.wrong_type("`true` or `false`"))?)
    }

    fn deserialize_u32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Reported> {
        let number = self.value.as_integer().and_then(|n| u32::from_str_radix(n.as_str(), n.radix()).ok());
        visitor.visit_u32(number.ok_or_else(|| self.wrong_type("a whole number from 0 to 4294967295"))?)
    }

    /// Only a [`Scalar`] asks for this, and takes text too.
    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Reported> {
        match self.value.as_integer().and_then(|n| i64::from_str_radix(n.as_str(), n.radix()).ok()) {
            Some(number) => visitor.visit_i64(number),
            None => visitor.visit_str(self.value.as_str().ok_or_else(|| self.wrong_type(SCALAR))?.trim()),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Reported> {
        let digits = match self.value {
            DeValue::Integer(number) if number.radix() == 10 => number.as_str(),
            DeValue::Float(number) => number.as_str(),
            _ => "",
        };
        visitor.visit_f64(digits.parse().map_err(|_| self.wrong_type("a number"))?)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Reported> {
        let items = self.value.as_array().ok_or_else(|| self.wrong_type("a list"))?;
        visitor.visit_seq(SeqDeserializer::new(items.iter().map(|item| self.child(self.key, item))))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Reported> {
        let table = self.value.as_table().ok_or_else(|| self.wrong_type("a table"))?;
        let keys = Vec::from_iter(table.keys().map(|key| DeValue::String(key.get_ref().clone())));
        let entries = table.iter().zip(&keys).map(|((key, value), text)| {
            (Node { value: text, span: key.span(), ..self.clone() }, self.child(key.get_ref(), value))
        });
        visitor.visit_map(MapDeserializer::new(entries))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Reported> {
        let table = self.value.as_table().ok_or_else(|| self.wrong_type("a table"))?;
        let entries = table.iter().filter_map(|(key, value)| {
            let name: &str = key.get_ref();
            if !known.contains(&name) {
                self.unknown_key(key, known);
                return None;
            }
            Some((name, self.child(name, value)))
        });
        visitor.visit_map(MapDeserializer::new(entries))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Reported> {
        let typed = self.value.as_str().ok_or_else(|| self.wrong_type(&one_of(known)))?.trim();
        if let Some(choice) = known.iter().find(|choice| choice.eq_ignore_ascii_case(typed)) {
            return visitor.visit_enum(choice.into_deserializer());
        }
        self.context.report(&self.span, &|span| {
            let message = format!("`{}` cannot be `{}`", brief(self.key), brief(typed));
            let help = suggest(typed, known).unwrap_or_else(|| format!("use {}", one_of(known)));
            Diagnostic::error("unknown-choice", span, message).help(help)
        });
        Err(Reported)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Reported> {
        let errors_before = self.context.state(&self.span).1;
        visitor.visit_seq(FieldParts { node: self, errors_before, next: 0 })
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 u8 u16 u64 f32 char str bytes byte_buf option unit unit_struct tuple
        tuple_struct identifier ignored_any
    }
}

#[cfg(feature = "schema")]
impl<T: schemars::JsonSchema> schemars::JsonSchema for Field<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        generator.subschema_for::<T>()
    }
}
