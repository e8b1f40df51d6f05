//! `rph audit --calls` and `--call`.

mod ladder;
mod merge;
mod words;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use rph_audit::calls::{Call, Calls, Ladder, Story};
use rph_audit::{Assumptions, Dialogs};
use rph_core::Severity;
use rph_core::text::brief;
use rph_harness::Instance;
use rph_reader::Item;

use crate::input::Errors;
use crate::output::{Output, name};
use crate::tokens::Tokens;

/// Which calls to show.
#[derive(Clone, Copy)]
pub enum Choice<'a> {
    All,
    /// Only the summary.
    None,
    /// Those with this Call-ID on any leg, with their ladders.
    One(&'a str),
}

#[derive(serde::Serialize)]
struct Line<'a> {
    file: &'a str,
    #[serde(flatten)]
    call: &'a Call,
    #[serde(skip_serializing_if = "Option::is_none")]
    ladder: Option<Ladder>,
}

struct Listing<'a> {
    choice: Choice<'a>,
    files: Vec<String>,
    shown: u64,
    has_shown_error: bool,
}

/// `policy` has what the engine's policy has decided so far.
pub fn run(
    files: &[PathBuf],
    choice: Choice,
    engine: &mut Instance,
    mut policy: Option<(Dialogs, Assumptions, Tokens)>,
    out: &mut Output,
) -> Result<bool> {
    let (mut calls, mut errors, mut messages) = (Calls::new(engine, policy.is_some())?, Errors::default(), 0);
    let names = files.iter().map(|path| name(path)).collect();
    let mut listing = Listing { choice, files: names, shown: 0, has_shown_error: false };
    merge::each_item(files, &mut errors, |input, item, bar| {
        let message = match item {
            Item::Message(message) => message,
            Item::Notice(notice) => {
                calls.notice(notice);
                return Ok(());
            }
        };
        let decision =
            policy.as_mut().map(|(dialogs, assumed, tokens)| tokens.decide(dialogs, engine, assumed, message));
        calls.add_from(input, message, decision.transpose()?.flatten().as_ref());
        messages += 1;
        Ok(std::iter::from_fn(|| calls.next_due()).try_for_each(|story| bar.suspend(|| listing.show(&story, out)))?)
    })?;
    calls.finish().try_for_each(|story| listing.show(&story, out))?;
    match choice {
        Choice::One(id) => {
            errors.or(())?;
            ensure!(listing.shown > 0, "no call has the Call-ID `{}`; --calls lists them", brief(id));
            return Ok(!listing.has_shown_error);
        }
        Choice::None if out.is_json => out.json(calls.summary())?,
        _ if out.is_json || messages == 0 => {}
        _ => words::summarize(calls.summary(), out)?,
    }
    errors.or(calls.summary().errors == 0)
}

impl Listing<'_> {
    fn show(&mut self, story: &Story, out: &mut Output) -> io::Result<()> {
        let call = &story.call;
        let ladder = match self.choice {
            Choice::All => None,
            Choice::One(id) if call.legs.iter().any(|leg| leg.call_id == id || leg.call_id == brief(id)) => {
                Some(story.ladder())
            }
            _ => return Ok(()),
        };
        self.shown += 1;
        self.has_shown_error |= call.findings.iter().any(|found| found.severity == Severity::Error);
        let file = self.files.get(call.origin.input as usize).map_or("", |file| file);
        if out.is_json {
            return out.json(&Line { file, call, ladder });
        }
        words::heading(file, call, out)?;
        match ladder {
            Some(ladder) => writeln!(out, "\n{}", ladder::draw(&ladder, |it| words::place(&self.files, call, it)))?,
            None => words::hops(&self.files, story, out)?,
        }
        words::conclusion(&self.files, call, out)
    }
}
