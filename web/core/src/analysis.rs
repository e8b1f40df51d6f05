//! Audits a whole input, and keeps bounded lists of its messages and calls.

use std::collections::BTreeMap;
use std::io::{self, Read};

use rph_audit::calls::Calls;
use rph_audit::{Report, Summary};
use rph_core::{Engine, Pair};
use rph_reader::{Item, Notice};
use serde::Serialize;

use crate::calls::{CallList, Shortlist};
use crate::entry::ListingEntry;
use crate::examiner::{Examiner, Fields, PolicyState, read_while};
use crate::facts::Faults;
use crate::scale::{Scale, scales};

/// This many messages are listed whatever they hold.
const ALWAYS_LISTED: usize = 300;
/// Later ones are listed while their kind is rare, so that one bad call in a million is still shown.
const LISTED_OF_A_KIND: usize = 10;
const MOST_LISTED: usize = 1000;
const MOST_LISTED_BYTES: usize = 16 << 20;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Analysis {
    entries: Vec<ListingEntry>,
    calls: Option<CallList>,
    notices: Vec<Notice>,
    summary: Summary,
    scales: Vec<Scale>,
    policy: PolicyState,
    settings: Vec<Pair>,
    has_egress: bool,
    is_address_valid: bool,
    field_faults: Faults,
}

#[derive(Default)]
struct Listing {
    entries: Vec<ListingEntry>,
    bytes: usize,
    kinds: BTreeMap<String, usize>,
}

pub fn analyze(input: impl Read, fields: &Fields) -> io::Result<Analysis> {
    let mut examiner = Examiner::new(fields);
    let has_policy = examiner.has_policy();
    let mut calls = Calls::new(&mut examiner.engine, has_policy).map_err(io::Error::other)?;
    let (mut listing, mut shortlist, mut notices) = (Listing::default(), Shortlist::default(), Vec::new());
    read_while(input, |item| {
        match item {
            Item::Notice(notice) => {
                examiner.audit.notice(&notice);
                calls.notice(&notice);
                notices.push(notice);
            }
            Item::Message(message) => {
                let examined = examiner.examine(&message)?;
                calls.add(&message, examined.report.decision.as_ref());
                std::iter::from_fn(|| calls.next_due()).for_each(|story| shortlist.offer(story));
                if listing.admits(&examined.report) {
                    listing.push(examiner.entry(&message, examined));
                }
            }
        }
        Ok(true)
    })?;
    calls.finish().for_each(|story| shortlist.offer(story));
    let Examiner { mut engine, audit, policy, is_address_valid, field_faults, .. } = examiner;
    Ok(Analysis {
        entries: listing.entries,
        calls: shortlist.finish(calls.summary()),
        notices,
        summary: audit.summary().clone(),
        scales: scales(engine.policy().ok()),
        policy,
        settings: engine.settings().unwrap_or_default(),
        has_egress: engine.policy().is_ok_and(|policy| policy.rules().iter().any(|rule| rule.name == "egress")),
        is_address_valid,
        field_faults,
    })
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
