//! Audits a whole input, and keeps a bounded list of its messages.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::ops::ControlFlow;

use rph_audit::{Assumptions, Audit, Report, Summary};
use rph_core::{Engine, Native, Pair, Request};
use rph_reader::{Item, Notice};
use serde::Serialize;

use crate::entry::ListingEntry;
use crate::facts::{self, Faults};
use crate::scale::{Scale, scales};

/// This many messages are listed whatever they hold.
const ALWAYS_LISTED: usize = 300;
/// Later ones are listed while their kind is rare, so that one bad call in a million is still shown.
const LISTED_OF_A_KIND: usize = 10;
const MOST_LISTED: usize = 1000;
const MOST_LISTED_BYTES: usize = 16 << 20;

/// The page's fields, as typed.
pub struct Caller<'a> {
    pub address: &'a str,
    pub user: &'a str,
    pub to: &'a str,
    pub facts: &'a str,
    pub peer: &'a str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Analysis {
    entries: Vec<ListingEntry>,
    notices: Vec<Notice>,
    summary: Summary,
    scales: Vec<Scale>,
    policy: PolicyState,
    settings: Vec<Pair>,
    has_egress: bool,
    is_address_valid: bool,
    field_faults: Faults,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum PolicyState {
    None,
    Invalid,
    Valid,
}

#[derive(Default)]
struct Listing {
    entries: Vec<ListingEntry>,
    bytes: usize,
    kinds: BTreeMap<String, usize>,
}

pub fn analyze(input: impl Read, policy: &str, caller: &Caller) -> io::Result<Analysis> {
    let mut engine = Native::default();
    let state = match filled(policy).map(|_| engine.compile(policy.as_bytes())) {
        None => PolicyState::None,
        Some(Ok(Ok(()))) => PolicyState::Valid,
        Some(_) => PolicyState::Invalid,
    };
    let address = filled(caller.address).map(|address| address.parse().ok());
    let [user, to] = [caller.user, caller.to].map(|field| filled(field).map(str::to_owned));
    let assumed = Assumptions { source: address.flatten(), user, to, hints: Request::ENFORCES_ALL };
    let (facts, field_faults) = facts::read(caller.facts, caller.peer);
    let deciding = engine.policy().is_ok().then_some(&assumed);

    let mut audit = Audit::with_facts(facts.clone());
    let (mut listing, mut notices, mut fault) = (Listing::default(), Vec::new(), None);
    rph_reader::read(input, |item| {
        match item {
            Item::Notice(notice) => notices.push(notice),
            Item::Message(message) => match audit.examine(&mut engine, &message, deciding) {
                Ok(report) if listing.admits(&report) => {
                    listing.push(ListingEntry::new(&message, report, engine.policy().ok(), &assumed, &facts));
                }
                Ok(_) => {}
                Err(error) => fault = Some(error),
            },
        }
        if fault.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    fault.map_or(Ok(()), |fault| Err(io::Error::other(fault)))?;
    Ok(Analysis {
        entries: listing.entries,
        notices,
        summary: audit.summary().clone(),
        scales: scales(engine.policy().ok()),
        policy: state,
        settings: engine.settings().unwrap_or_default(),
        has_egress: engine.policy().is_ok_and(|policy| policy.rules().iter().any(|rule| rule.name == "egress")),
        is_address_valid: address != Some(None),
        field_faults,
    })
}

fn filled(field: &str) -> Option<&str> {
    Some(field.trim()).filter(|text| !text.is_empty())
}

impl Listing {
    /// Messages are of one kind if their values, findings and decision's reason are the same.
    fn admits(&mut self, report: &Report) -> bool {
        if self.entries.len() >= MOST_LISTED || self.bytes >= MOST_LISTED_BYTES {
            return false;
        }
        let codes = report.findings.iter().map(|found| &found.code);
        let words = report.values.iter().chain(codes).chain(report.decision.iter().map(|decision| &decision.reason));
        let seen = self.kinds.entry(words.flat_map(|word| [word.as_str(), "\n"]).collect()).or_default();
        *seen = seen.saturating_add(1);
        *seen <= LISTED_OF_A_KIND || self.entries.len() < ALWAYS_LISTED
    }

    fn push(&mut self, entry: ListingEntry) {
        self.bytes += entry.size();
        self.entries.push(entry);
    }
}
