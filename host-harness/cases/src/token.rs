//! A case's token. It has no real signature: the case says what a host would have found.

use rph_core::message::{Head, add_headers, apply_edits, remove_priority};
use rph_core::passport::{examine, identity_line};
use rph_core::{Engine, Fact, Request, Signing};
use serde::Deserialize;

const TIME: u64 = 1_800_000_000;
const PARTIES: [(&str, &str); 2] = [("From", "<sip:caller@example.invalid>"), ("To", "<sip:callee@example.invalid>")];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Token {
    /// The service provider code in its certificate.
    signer: String,
    /// Those of the request, unless they are given.
    values: Option<Vec<String>>,
    #[serde(default)]
    sph: bool,
    /// In seconds.
    #[serde(default)]
    age: i32,
    /// What the host has found wrong with it, as a reason code.
    fault: Option<String>,
}

type Signed = Result<(Vec<u8>, Vec<Fact>), String>;

impl Token {
    /// The request with this token, and the host's facts about it; or why there can be no such token.
    pub(crate) fn add_to<E: Engine>(&self, engine: &mut E, message: &[u8]) -> Result<Signed, E::Fault> {
        let with = |message: &[u8], lines: &[String]| add_headers(message, lines).unwrap_or_else(|| message.to_vec());
        let head = Head::new(message);
        let missing = PARTIES.iter().filter(|(name, _)| head.values(name).next().is_none());
        let message = with(message, &Vec::from_iter(missing.map(|(name, party)| format!("{name}: {party}"))));
        let values = self.values.clone().unwrap_or_else(|| head.claims()).join(", ");
        let bare = apply_edits(&message, &remove_priority(&Head::new(&message))).unwrap_or_default();
        let as_signed = with(&bare, &[format!("Resource-Priority: {values}")]);
        let signing = Signing { url: "https://cr.example.invalid/a.pem".into(), values: None, is_callback: self.sph };
        let facts = &[Fact::time(TIME.saturating_add_signed(-i64::from(self.age)))];
        let found = match &self.fault {
            Some(code) => Fact::new(Fact::TOKEN_FAULT, code.trim()),
            None => Fact::new(Fact::SIGNER, self.signer.trim()),
        };
        let signed = engine.claims(&Request { facts, ..Request::new(&as_signed) }, &signing)?;
        let line = signed.map(|signed| identity_line(&signed, &[0; 64], &signing.url)).map_err(|refusal| refusal.value);
        Ok(line.map(|line| (with(&message, &[line]), vec![Fact::time(TIME), found])))
    }
}

/// A value that the edits have taken out, and that a token still lists.
pub(crate) fn listed_but_lost(message: &[u8], edited: &[u8]) -> Option<String> {
    let (kept, tokens) = (Head::new(edited).claims(), examine(&Request::new(edited), None));
    let is_listed = |value: &String| tokens.iter().any(|token| token.values.contains(value));
    Head::new(message).claims().into_iter().find(|value| !kept.contains(value) && is_listed(value))
}
