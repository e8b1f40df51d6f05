//! The audit under the page's policy and fields, for the first reading of an input and for later ones.

use std::io::{self, Read};
use std::ops::ControlFlow;

use rph_audit::{Assumptions, Audit, Report};
use rph_core::passport::has_token;
use rph_core::{Engine, Fact, Native, Request};
use rph_reader::{Item, Kind, Message};
use serde::Serialize;
use wasm_bindgen::prelude::wasm_bindgen;

use crate::entry::ListingEntry;
use crate::facts::{self, Faults};

/// The page's fields, as typed. An empty string stands for none.
#[wasm_bindgen]
pub struct Fields {
    policy: String,
    address: String,
    user: String,
    to: String,
    facts: String,
    peer: String,
    /// Seconds since 1970, for tokens in input that has no time of its own.
    now: f64,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub enum PolicyState {
    None,
    Invalid,
    Valid,
}

pub struct Examiner {
    pub engine: Native,
    pub audit: Audit,
    pub policy: PolicyState,
    pub is_address_valid: bool,
    pub field_faults: Faults,
    assumed: Assumptions,
    now: u64,
    messages: u64,
}

/// What the audit says of one message.
pub struct Examined {
    /// How many messages came before it.
    pub number: u64,
    pub report: Report,
    /// What a request was decided with, including its dialog's values.
    pub facts: Vec<Fact>,
}

#[wasm_bindgen]
impl Fields {
    /// The analysis that is given them frees them.
    #[wasm_bindgen(constructor)]
    pub fn new(
        policy: String,
        address: String,
        user: String,
        to: String,
        facts: String,
        peer: String,
        now: f64,
    ) -> Self {
        Self { policy, address, user, to, facts, peer, now }
    }
}

impl Examiner {
    pub fn new(fields: &Fields) -> Self {
        let mut engine = Native::default();
        let policy = match filled(&fields.policy).map(|_| engine.compile(fields.policy.as_bytes())) {
            None => PolicyState::None,
            Some(Ok(Ok(()))) => PolicyState::Valid,
            Some(_) => PolicyState::Invalid,
        };
        let address = filled(&fields.address).map(|address| address.parse().ok());
        let [user, to] = [&fields.user, &fields.to].map(|field| filled(field).map(str::to_owned));
        let assumed = Assumptions { source: address.flatten(), user, to, hints: Request::ENFORCES_ALL };
        let (facts, field_faults) = facts::read(&fields.facts, &fields.peer);
        let (audit, is_address_valid) = (Audit::with_facts(facts), address != Some(None));
        Self { engine, audit, policy, is_address_valid, field_faults, assumed, now: fields.now as u64, messages: 0 }
    }

    pub fn has_policy(&self) -> bool {
        matches!(self.policy, PolicyState::Valid)
    }

    pub fn examine(&mut self, message: &Message) -> io::Result<Examined> {
        let deciding = self.has_policy().then_some(&self.assumed);
        let has_token = message.kind != Kind::Response && has_token(message.bytes);
        let time = || Fact::time(message.time.map_or(self.now, |time| time.as_secs()));
        self.audit.tell(Vec::from_iter(has_token.then(time)));
        // Before the audit has seen the request, which may end its dialog.
        let is_decided = deciding.is_some() && message.kind != Kind::Response;
        let facts = if is_decided || has_token { self.audit.dialogs().facts_for(message) } else { Vec::new() };
        let report = self.audit.examine(&mut self.engine, message, deciding).map_err(io::Error::other)?;
        self.messages += 1;
        Ok(Examined { number: self.messages - 1, report, facts })
    }

    pub fn entry(&self, message: &Message, examined: Examined) -> ListingEntry {
        ListingEntry::new(message, examined, self.engine.policy().ok(), &self.assumed)
    }
}

/// Reads for as long as `take` asks for more.
pub fn read_while(input: impl Read, mut take: impl FnMut(Item) -> io::Result<bool>) -> io::Result<()> {
    let mut wants_more = Ok(true);
    rph_reader::read(input, |item| {
        wants_more = take(item);
        if matches!(wants_more, Ok(true)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    wants_more.map(drop)
}

fn filled(field: &str) -> Option<&str> {
    Some(field.trim()).filter(|text| !text.is_empty())
}
