//! `rph diff`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use rph_audit::{Dialogs, Report};
use rph_core::text::printable;
use rph_core::{Decision, Engine};
use rph_harness::Plugin;
use rph_reader::Kind;
use serde_json::json;

use crate::decide::headline;
use crate::input::{self, Caller, Errors};
use crate::output::{Output, count, name};

#[derive(clap::Args)]
pub struct Arguments {
    /// The policy as it is
    old: PathBuf,
    /// The policy as it would be
    new: PathBuf,
    /// Also list the messages of these traces or captures whose outcome would differ
    #[arg(long, num_args = 1.., value_name = "FILE")]
    replay: Vec<PathBuf>,
    #[command(flatten)]
    caller: Caller,
    /// Exit with 1 if anything changes
    #[arg(long)]
    exit_code: bool,
}

pub fn run(arguments: &Arguments, plugin: &Plugin, out: &mut Output) -> Result<bool> {
    if arguments.replay.is_empty() {
        arguments.caller.refuse_without("--replay")?;
    }
    let old_text = input::read(&arguments.old)?;
    let (mut old, mut new) =
        (input::compile(plugin, &arguments.old, &old_text)?, input::load_policy(plugin, &arguments.new)?);
    let changes = new.compare(&old_text)?.map_err(|_| anyhow!("the component takes the old policy only sometimes"))?;
    for change in &changes {
        match out.is_json {
            true => out.json(&json!({ "kind": "change", "code": change.name, "message": change.value }))?,
            false => writeln!(out, "{}", printable(change.value.as_bytes()))?,
        }
    }
    if changes.is_empty() && !out.is_json {
        writeln!(out, "no change: both policies make the same decisions")?;
    }
    let (assumed, mut requests, mut differing) = (arguments.caller.assumptions(out.hints()), 0u64, 0u64);
    let (facts, mut errors, mut responses) = (arguments.caller.facts(), Errors::default(), 0u64);
    let (mut old_dialogs, mut new_dialogs) = (Dialogs::with_facts(facts.clone()), Dialogs::with_facts(facts));
    let (mut old_tokens, mut new_tokens) = (arguments.caller.tokens.open()?, arguments.caller.tokens.open()?);
    for path in &arguments.replay {
        let read = input::each_message(path, |message, bar| {
            let was = old_tokens.decide(&mut old_dialogs, &mut old, &assumed, message)?;
            let is = new_tokens.decide(&mut new_dialogs, &mut new, &assumed, message)?;
            let Some((was, is)) = was.zip(is) else {
                return Ok(());
            };
            let is_response = message.kind == Kind::Response;
            requests += u64::from(!is_response);
            if outcome(&was) == outcome(&is) {
                return Ok(());
            }
            *(if is_response { &mut responses } else { &mut differing }) += 1;
            let kind = if is_response { "response" } else { "request" };
            let (report, file) = (Report::new(message), name(path));
            Ok(bar.suspend(|| match out.is_json {
                true => out.json(&json!({ "kind": kind, "file": file, kind: report, "old": was, "new": is })),
                false => {
                    let (was, is) = (headline(&was), headline(&is));
                    writeln!(out, "\n{file}, {}: {}\n  old: {was}\n  new: {is}", report.place, report.title())
                }
            })?)
        });
        errors.defer(read)?;
    }
    if !arguments.replay.is_empty() && !out.is_json {
        let responses = if responses > 0 { format!(", and {}", count(responses, "response")) } else { String::new() };
        writeln!(out, "\n{differing} of {} would differ{responses}", count(requests, "request"))?;
    }
    errors.or(changes.is_empty() || !arguments.exit_code)
}

/// A rank's number, the reason and the list in a reply can change while the call fares the same.
fn outcome(decision: &Decision) -> impl PartialEq {
    (decision.action, decision.reply.as_ref().map(|reply| reply.status), &decision.selected, &decision.values)
}
