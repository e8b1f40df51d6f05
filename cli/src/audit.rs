//! `rph audit`.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use rph_audit::{Audit, Dialogs, Report, Summary};
use rph_core::render;
use rph_harness::Plugin;
use rph_reader::Item;

use crate::calls::{self, Choice};
use crate::decide::headline;
use crate::input::{self, Caller, Errors};
use crate::output::{Output, count, name};

#[derive(clap::Args)]
pub struct Arguments {
    /// Captures (pcap or pcapng, also gzipped) or text traces; - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Also decide on each message with this policy, as a server that keeps dialogs would
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    caller: Caller,
    /// Print only the summary
    #[arg(long)]
    summary: bool,
    /// List calls instead of messages: their hops, their outcome, and who changed their priority
    #[arg(long)]
    calls: bool,
    /// Draw the ladder of the call with this Call-ID
    #[arg(long, value_name = "ID", conflicts_with = "summary", allow_hyphen_values = true)]
    call: Option<String>,
}

#[derive(serde::Serialize)]
struct Line<'a> {
    file: &'a str,
    #[serde(flatten)]
    report: &'a Report,
}

pub fn run(arguments: &Arguments, plugin: &Plugin, out: &mut Output) -> Result<bool> {
    let policy = arguments.policy.as_ref().map(|path| input::load_policy(plugin, path)).transpose()?;
    if policy.is_none() {
        arguments.caller.refuse_without("--policy")?;
    }
    let hints = if arguments.summary || arguments.calls { 0 } else { out.hints() };
    let assumed = policy.is_some().then(|| arguments.caller.assumptions(hints));
    let (mut engine, mut tokens) = (policy.unwrap_or_else(|| plugin.instance()), arguments.caller.tokens.open()?);
    if arguments.calls || arguments.call.is_some() {
        let all = if arguments.summary { Choice::None } else { Choice::All };
        let choice = arguments.call.as_deref().map_or(all, |id| Choice::One(id.trim()));
        let policy = assumed.map(|assumed| (Dialogs::with_facts(arguments.caller.facts()), assumed, tokens));
        return calls::run(&arguments.files, choice, &mut engine, policy, out);
    }
    let (mut audit, mut errors) = (Audit::with_facts(arguments.caller.facts()), Errors::default());
    for path in &arguments.files {
        let (file, mut written) = (&name(path), Ok(()));
        let read = input::each_item(path, |item, bar| {
            let message = match item {
                Item::Message(message) => message,
                Item::Notice(notice) => {
                    audit.notice(notice);
                    return Ok(());
                }
            };
            if let Some(assumed) = &assumed {
                audit.tell(tokens.facts_for(&mut engine, assumed, message)?);
            }
            let report = &audit.examine(&mut engine, message, assumed.as_ref())?;
            let decided = report.decision.as_ref().is_some_and(|decision| decision.reason != "no-header");
            written = match (arguments.summary, out.is_json) {
                (false, true) => out.json(&Line { file, report }),
                (false, false) if decided || !report.values.is_empty() || !report.findings.is_empty() => {
                    bar.suspend(|| show(file, report, message.bytes, out))
                }
                _ => Ok(()),
            };
            written.as_ref().copied().map_err(|error| io::Error::from(error.kind()).into())
        });
        written?;
        errors.defer(read)?;
    }
    match (out.is_json, arguments.summary) {
        (true, true) => out.json(audit.summary())?,
        (false, _) if audit.summary().messages > 0 => summarize(audit.summary(), out)?,
        _ => {}
    }
    errors.or(audit.summary().errors == 0)
}

fn show(file: &str, report: &Report, message: &[u8], out: &mut Output) -> io::Result<()> {
    let from = report.source.map(|source| format!(" from {source}")).unwrap_or_default();
    writeln!(out, "{file}, {}: {}{from} [{}]", report.place, report.title(), report.values.join(", "))?;
    render(&report.findings, "message", message).lines().try_for_each(|line| writeln!(out, "  {line}"))?;
    report.decision.iter().try_for_each(|decision| writeln!(out, "  {}", headline(decision)))
}

fn summarize(summary: &Summary, out: &mut Output) -> io::Result<()> {
    let mut rows = vec![["VALUE", "OUTCOME", "MESSAGES"].map(String::from).to_vec()];
    for (value, outcomes) in &summary.values {
        rows.extend(outcomes.iter().map(|(outcome, number)| vec![value.clone(), outcome.clone(), number.to_string()]));
    }
    if rows.len() > 1 {
        writeln!(out)?;
        out.table(&rows)?;
    }
    let [messages, errors, warnings] =
        [(summary.messages, "message"), (summary.errors, "error"), (summary.warnings, "warning")]
            .map(|(n, noun)| count(n, noun));
    writeln!(out, "{messages}, {} with Resource-Priority; {errors}, {warnings}", summary.with_priority)?;
    say_if_incomplete(&summary.incomplete, out)
}

pub fn say_if_incomplete(notices: &BTreeSet<&str>, out: &mut Output) -> io::Result<()> {
    match &*Vec::from_iter(notices.iter().copied()).join(", ") {
        "" => Ok(()),
        codes => {
            writeln!(out, "The count is incomplete, since some of the input could not be read: see the notes [{codes}]")
        }
    }
}
