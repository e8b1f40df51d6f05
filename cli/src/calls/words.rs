//! Calls and their summary as text.

use std::io::{self, Write};
use std::net::SocketAddr;

use rph_audit::calls::{Call, CallSummary, Link, MOST_OPEN_CALLS, Origin, Outcome, Story};
use rph_core::Severity;

use crate::audit::say_if_incomplete;
use crate::output::{Output, count};

pub(super) fn heading(file: &str, call: &Call, out: &mut Output) -> io::Result<()> {
    writeln!(out, "{file}, {}: call {} from {} to {}", call.origin.place, call.call_id, call.from, call.uri)?;
    let mut joined = call.legs.iter().filter_map(|leg| Some((&leg.call_id, leg.joined_by?)));
    joined.try_for_each(|(call_id, header)| writeln!(out, "  it goes on as {call_id}, by its {header}"))
}

pub(super) fn hops(files: &[String], story: &Story, out: &mut Output) -> io::Result<()> {
    let call = &story.call;
    let ladder = call.hops.iter().any(|hop| hop.source.is_none() || hop.destination.is_none()).then(|| story.ladder());
    for hop in &call.hops {
        let arrow = ladder.iter().flat_map(|ladder| &ladder.arrows).find(|arrow| arrow.origin == hop.origin);
        let shown = |address: Option<SocketAddr>, element: Option<usize>| {
            let name = || ladder.as_ref()?.elements.get(element?).cloned();
            address.map(|address| address.to_string()).or_else(name).unwrap_or_else(|| "?".into())
        };
        let source = shown(hop.source, arrow.map(|arrow| arrow.from));
        let (destination, values) = (shown(hop.destination, arrow.map(|arrow| arrow.to)), hop.values.join(", "));
        write!(out, "  {}: {source} -> {destination} [{values}]", place(files, call, hop.origin))?;
        hop.change.iter().try_for_each(|change| write!(out, " {}", change.name()))?;
        match hop.linked_by {
            Some(Link::DistantVia) => writeln!(out, " (after a hop that the input lacks)")?,
            Some(Link::Order) => writeln!(out, " (taken to follow by its order alone)")?,
            _ => writeln!(out)?,
        }
    }
    Ok(())
}

pub(super) fn conclusion(files: &[String], call: &Call, out: &mut Output) -> io::Result<()> {
    let mut parts = Vec::new();
    if call.queued {
        parts.push(call.queued_ms.map_or("queued".into(), |ms| format!("queued for {}", duration(ms))));
    }
    parts.extend(call.setup_ms.map(|ms| format!("set up in {}", duration(ms))));
    parts.extend(match (call.outcome, call.status) {
        (_, Some(200..300)) => Some("answered".into()),
        (Outcome::Cancelled, _) => Some("cancelled".into()),
        (_, Some(status)) => Some(format!("refused with {status}")),
        _ if call.hops.is_empty() => Some("it began before the input".into()),
        (Outcome::Unknown, _) => Some("the input has no final response to its caller".into()),
        _ => None,
    });
    if let Some(preemption) = &call.preemption {
        let winner = preemption.for_call_id.as_ref().map(|id| format!(", probably for {id}")).unwrap_or_default();
        let verb = if preemption.certain { "preempted" } else { "apparently preempted" };
        parts.push(format!("{verb} by {} ({}){winner}", preemption.element, preemption.text));
    }
    parts.extend(call.cut_short.then(|| "not followed in full".into()));
    writeln!(out, "  {}", parts.join(", "))?;
    call.findings.iter().try_for_each(|found| {
        let severity = if found.severity == Severity::Error { "error" } else { "warning" };
        writeln!(out, "  {severity}[{}]: {} ({})", found.code, found.message, place(files, call, found.origin))
    })
}

pub(super) fn summarize(summary: &CallSummary, out: &mut Output) -> io::Result<()> {
    let titles = ["VALUE", "CALLS", "ANSWERED", "COMPLETION", "SET-UP", "95% WITHIN", "QUEUED", "PREEMPTED", "UNKNOWN"];
    let mut rows = vec![titles.map(String::from).to_vec()];
    for (value, it) in &summary.values {
        let completion = it.completion().map(|share| format!("{:.1}%", (share * 1000.0).floor() / 10.0));
        let measures = [completion, it.setup_ms(50).map(three_digits), it.setup_ms(95).map(three_digits)];
        let mut row = vec![value.clone(), it.calls.to_string(), it.answered.to_string()];
        row.extend(measures.map(|measure| measure.unwrap_or_else(|| "-".into())));
        row.extend([it.queued, it.preempted, it.unknown].map(|number| number.to_string()));
        rows.push(row);
    }
    if rows.len() > 1 {
        writeln!(out)?;
        out.table(&rows)?;
    }
    let (calls, errors, warnings) =
        (count(summary.calls, "call"), count(summary.errors, "error"), count(summary.warnings, "warning"));
    writeln!(out, "{calls}, {} with Resource-Priority; {errors}, {warnings}", summary.with_priority)?;
    if summary.cut_short > 0 {
        let calls = count(summary.cut_short, "call");
        writeln!(
            out,
            "{calls} could not be followed in full: at most {MOST_OPEN_CALLS} are followed at a time, each for some hundred messages"
        )?;
    }
    say_if_incomplete(&summary.incomplete, out)
}

/// The heading has named the call's own file.
pub(super) fn place(files: &[String], call: &Call, origin: Origin) -> String {
    let file = files.get(origin.input as usize).filter(|_| origin.input != call.origin.input);
    file.map_or_else(|| origin.place.to_string(), |file| format!("{file}, {}", origin.place))
}

fn three_digits(ms: f64) -> String {
    if (100.0..1000.0).contains(&ms) { format!("{ms:.0} ms") } else { duration(ms) }
}

fn duration(ms: f64) -> String {
    if ms < 1000.0 { format!("{ms:.1} ms") } else { format!("{:.2} s", ms / 1000.0) }
}
