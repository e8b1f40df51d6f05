//! `rph decide`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use rph_core::text::printable;
use rph_core::{Decision, Engine, Pair, Request};
use rph_harness::Plugin;

use crate::input::{self, Caller};
use crate::one_request::OneRequest;
use crate::output::{self, Output};

#[derive(clap::Args)]
pub struct Arguments {
    /// The policy
    #[arg(long, value_name = "FILE")]
    policy: PathBuf,
    #[command(flatten)]
    caller: Caller,
    /// Decide as for UDP, where a reply must stay small
    #[arg(long)]
    udp: bool,
    /// A file with a request, a trace of one, or header lines; - for standard input
    message: PathBuf,
}

pub fn run(arguments: &Arguments, plugin: &Plugin, out: &mut Output) -> Result<()> {
    let mut engine = input::load_policy(plugin, &arguments.policy)?;
    let assumed = arguments.caller.assumptions(Request::EXPLAIN | if arguments.udp { Request::DATAGRAM } else { 0 });
    let OneRequest { message, source, time } = OneRequest::read(&arguments.message, &assumed)?;
    if engine.settings()?.contains(&Pair::new("dry-run", "true")) {
        output::note("note: the policy is a dry run, so a server would only log this");
    }
    // A source that is asked for wins over the trace's own.
    let request = assumed.request(&message, assumed.source.or(source));
    let facts =
        &[arguments.caller.facts(), arguments.caller.tokens.open()?.facts(&mut engine, &request, time, "")?].concat();
    let decision = engine.evaluate(&Request { facts, ..request })?;
    if out.is_json {
        return Ok(out.json(&decision)?);
    }
    writeln!(out, "{}", headline(&decision))?;
    for header in decision.reply.iter().flat_map(|reply| &reply.headers) {
        writeln!(out, "  {}", printable(format!("{}: {}", header.name, header.value).as_bytes()))?;
    }
    for line in decision.details_named("response-header") {
        writeln!(out, "  Its responses get {}", printable(line.as_bytes()))?;
    }
    Ok(explain(&decision, "  ", out)?)
}

/// "forward with dsn.flash (granted)" or "reject with 403 Forbidden (unauthorized)".
pub fn headline(decision: &Decision) -> String {
    let how = match &decision.reply {
        Some(reply) => format!("with {} {}", reply.status, reply.phrase),
        None if decision.values.is_empty() => "without priority".into(),
        None => format!("with {}", decision.values),
    };
    printable(format!("{} {how} ({})", decision.action.name(), decision.reason).as_bytes())
}

pub fn explain(decision: &Decision, indent: &str, out: &mut Output) -> io::Result<()> {
    decision.details_named("explanation").try_for_each(|line| writeln!(out, "{indent}{}", printable(line.as_bytes())))
}
