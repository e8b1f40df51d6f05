//! `rph decide`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use rph_core::message::{Head, MAX_HEAD_BYTES};
use rph_core::text::printable;
use rph_core::{Decision, Engine, Pair, Request};
use rph_harness::Plugin;
use rph_reader::Kind;

use crate::input::{self, Caller};
use crate::output::{self, Output, name};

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
    let (path, mut message, mut source) = (&arguments.message, input::read(&arguments.message)?, None);
    let (mut first, mut requests) = (None, 0);
    let read = input::each_item_in(
        path,
        &*message,
        0,
        input::messages(|found, _| {
            if let Some(bytes) = assumed.request_bytes(found) {
                requests += 1;
                first.get_or_insert_with(|| (bytes.into_owned(), found.source.map(|source| source.ip()), found.kind));
            }
            Ok(())
        }),
    );
    let mut kind = Kind::Request;
    if !is_as_on_the_wire(&message) {
        (message, source, kind) =
            read.map(|()| first)?.with_context(|| format!("{} holds responses, but no request", name(path)))?;
        if kind == Kind::Headers && assumed.to.is_none() {
            output::note("note: there is no request line, so this is an INVITE to no one in particular; see --to");
        }
    }
    if assumed.to.is_some() && kind != Kind::Headers {
        output::note("note: the request has a Request-URI of its own, so --to is not used");
    }
    if requests > 1 {
        output::note(format_args!("note: this is the first of {requests} requests; `rph audit` takes them all"));
    }
    if engine.settings()?.contains(&Pair::new("dry-run", "true")) {
        output::note("note: the policy is a dry run, so a server would only log this");
    }
    let facts = &arguments.caller.facts();
    // A source that is asked for wins over the trace's own.
    let decision = engine.evaluate(&Request { facts, ..assumed.request(&message, assumed.source.or(source)) })?;
    if out.is_json {
        return Ok(out.json(&decision)?);
    }
    writeln!(out, "{}", headline(&decision))?;
    for header in decision.reply.iter().flat_map(|reply| &reply.headers) {
        writeln!(out, "  {}", printable(format!("{}: {}", header.name, header.value).as_bytes()))?;
    }
    Ok(explain(&decision, "  ", out)?)
}

/// Such bytes are judged as a server would judge them. Anything else is a copy, and is tidied first.
fn is_as_on_the_wire(message: &[u8]) -> bool {
    let (head, start) = (Head::new(message), message.iter().find(|byte| !b"\r\n".contains(byte)));
    let has_crlf = message.split_inclusive(|byte| *byte == b'\n').next().is_some_and(|line| line.ends_with(b"\r\n"));
    // A copy that is indented or double-spaced has a request line, and then no header.
    let has_headers = ["Via", "Call-ID", "Resource-Priority"].iter().any(|name| head.values(name).next().is_some());
    head.method().is_some()
        && has_headers
        && start.is_some_and(u8::is_ascii_graphic)
        && (has_crlf || head.end() > MAX_HEAD_BYTES)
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
