//! `rph audit`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use rph_audit::{Audit, Report, Summary};
use rph_core::render;
use rph_harness::Plugin;

use crate::decide::headline;
use crate::input::{self, Caller, Errors};
use crate::output::{Output, count, name};

#[derive(clap::Args)]
pub struct Arguments {
    /// Captures (pcap or pcapng, also gzipped) or text traces; - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Also decide on each request with this policy
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    caller: Caller,
    /// Print only the summary
    #[arg(long)]
    summary: bool,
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
    let hints = if arguments.summary { 0 } else { out.hints() };
    let assumed = policy.is_some().then(|| arguments.caller.assumptions(hints));
    let mut engine = policy.unwrap_or_else(|| plugin.instance());
    let (mut audit, mut errors) = (Audit::with_facts(arguments.caller.facts()), Errors::default());
    for path in &arguments.files {
        let (file, mut written) = (&name(path), Ok(()));
        let read = input::each_message(path, |message, bar| {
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
    writeln!(out, "{messages}, {} with Resource-Priority; {errors}, {warnings}", summary.with_priority)
}
