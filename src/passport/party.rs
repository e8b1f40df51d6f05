//! A caller or a callee, in the canonical form of RFC 8224 §8.

use std::fmt;

use serde_json::Value as Json;

use crate::lexical::{split_once, split_outside_quotes};
use crate::message::Head;
use crate::name::{Name, is_number, uri_of};
use crate::text::brief;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Party {
    Number(String),
    Uri(String),
}

impl Party {
    /// Those that an `orig` or a `dest` names. Signers differ on whether one alone stands in a list.
    pub(super) fn all_in(claim: Option<&Json>) -> Vec<Self> {
        let texts = |key| {
            let member = claim.and_then(|claim| claim.get(key));
            member.into_iter().flat_map(|it| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice))
        };
        let numbers = texts("tn").filter_map(|text| Self::number(text.as_str()?.as_bytes()));
        numbers.chain(texts("uri").filter_map(|text| Self::uri(text.as_str()?.as_bytes()))).collect()
    }

    /// The forms of the party in `From` or `To`, the one to sign first. A header that stands twice names nobody.
    pub(super) fn of_header(head: &Head, name: &str) -> Vec<Self> {
        let mut values = head.values(name);
        values.next().filter(|_| values.next().is_none()).map_or(Vec::new(), Self::of_address)
    }

    /// The same for `P-Asserted-Identity`, which may have a SIP and a `tel:` URI.
    pub(super) fn asserted(head: &Head) -> Vec<Self> {
        let entries = head.values("P-Asserted-Identity").flat_map(|line| split_outside_quotes(line, b','));
        let mut forms = Vec::from_iter(entries.take(2).flat_map(Self::of_address));
        forms.sort_by_key(|form| matches!(form, Self::Uri(_)));
        forms
    }

    fn of_address(address: &[u8]) -> Vec<Self> {
        let Some(uri) = split_outside_quotes(address, b';').next().and_then(uri_of) else { return Vec::new() };
        let number = Name::from_uri(uri).and_then(|name| Self::number(&name.user));
        number.into_iter().chain(Self::uri(uri)).collect()
    }

    fn number(text: &[u8]) -> Option<Self> {
        let mut keys = is_number(text).then(|| text.to_vec())?;
        keys.retain(|byte| byte.is_ascii_digit() || matches!(byte, b'#' | b'*'));
        String::from_utf8(keys).ok().map(Self::Number)
    }

    fn uri(text: &[u8]) -> Option<Self> {
        let Name { user, host, is_urn } = Name::from_wrapped_urn(text).or_else(|| Name::from_uri(text))?;
        let (scheme, _) = split_once(text, b':')?;
        let mut canonical = match (&*user, &*host) {
            (urn, []) if is_urn => urn.to_vec(),
            (urn, host) if is_urn => [urn, b"@", host].concat(),
            ([], name) | (name, []) => [scheme, b":", name].concat(),
            (user, host) => [scheme, b":", user, b"@", host].concat(),
        };
        canonical.make_ascii_lowercase();
        String::from_utf8(canonical).ok().map(Self::Uri)
    }

    /// Its key in a claim, and its text.
    pub(super) fn written(&self) -> (&'static str, &str) {
        match self {
            Self::Number(number) => ("tn", number),
            Self::Uri(uri) => ("uri", uri),
        }
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&brief(self.written().1))
    }
}
