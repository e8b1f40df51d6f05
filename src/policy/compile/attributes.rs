//! Checks the tables of attributes.

use super::{Compiler, word};
use crate::ordering::Word;
use crate::policy::attributes::{Attributes, Scope, TOS, WELL_KNOWN};
use crate::policy::file::{self, Map};
use crate::policy::lenient::{Field, Scalar};
use crate::text::{brief, printable};

const LONGEST_NAME: usize = 64;
const LONGEST_TEXT: usize = 120;

impl Compiler {
    pub(super) fn attributes(&mut self, tables: &Map<file::Attributes>) -> Attributes {
        let mut compiled = Attributes::new();
        for (heading, table) in tables.value.iter().flatten() {
            let scope = word(heading).and_then(|heading| self.scope(&heading));
            for (name, value) in table.value.iter().flatten() {
                let Some((name, text)) =
                    word(name).and_then(|name| Some((name.clone(), self.attribute(&name, value)?)))
                else {
                    continue;
                };
                let entry = (text, name.span.clone());
                if scope
                    .is_some_and(|scope| compiled.entry(scope).or_default().insert(name.text.clone(), entry).is_some())
                {
                    let message = format!("`{}` is given twice for the same calls", name.text);
                    self.error("repeated-value", name.span, message, "keep one");
                }
            }
        }
        compiled
    }

    fn scope(&mut self, heading: &Word) -> Option<Scope> {
        let text = heading.text.as_bytes();
        let scope = (self.ordering.find(text).map(Scope::Value))
            .or_else(|| self.ordering.namespace(text).map(Scope::Namespace))
            .or((text == b"none").then_some(Scope::NoPriority));
        if scope.is_none() && ["default", "ordinary", "no-priority", ""].contains(&&*heading.text) {
            let message = format!("there is no namespace `{}`", heading.text);
            self.error("unknown-namespace", heading.span.clone(), message, "for calls without priority, write `none`");
        } else if scope.is_none() {
            self.not_in_order(heading);
        }
        scope
    }

    /// Its value as a script gets it.
    fn attribute(&mut self, name: &Word, field: &Field<Scalar>) -> Option<String> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if name.text == TOS {
            self.error(
                "unknown-key",
                name.span.clone(),
                "`tos` cannot be set".into(),
                "set `dscp`: `tos` is four times that",
            );
        } else if !(1..=LONGEST_NAME).contains(&name.text.len()) || !name.text.bytes().all(is_plain) {
            let message = format!("`{}` cannot be an attribute's name", brief(&name.text));
            self.error("bad-token", name.span.clone(), message, "use up to 64 letters, digits, `-` and `_`");
        }
        let text = match field.value.as_ref()? {
            Scalar::Number(number) => number.to_string(),
            Scalar::Text(text) => text.clone(),
        };
        if let Some((known, range)) = WELL_KNOWN.iter().find(|(known, _)| *known == name.text) {
            let digits = text.strip_prefix("PRIO_").filter(|_| *known == "res-prio").unwrap_or(&text);
            if !range.clone().any(|number| number.to_string() == digits) {
                let help = format!("use a number from {} to {}", range.start(), range.end());
                self.error("out-of-range", field.span(), format!("`{known}` cannot be `{}`", brief(&text)), &help);
            }
        } else if text.len() > LONGEST_TEXT || printable(text.as_bytes()) != text {
            // Scripts put it into headers and logs.
            let message = format!("`{}` cannot hold this text", brief(&name.text));
            self.error("bad-token", field.span(), message, "use one line of up to 120 bytes");
        }
        Some(text)
    }
}
