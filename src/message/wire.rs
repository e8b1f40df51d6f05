//! Turns a decision into bytes, for hosts that have no SIP stack to do it.

use std::net::SocketAddr;

use super::{Head, is_rport};
use crate::diagnostics::{Span, offset};
use crate::lexical::{split_once, split_outside_quotes};
use crate::name::has_scheme;
use crate::{Edit, Reply};

/// The headers that a response repeats (RFC 3261 §8.2.6.2).
const ECHOED: [&str; 5] = ["Via", "From", "To", "Call-ID", "CSeq"];

/// The message with the edits made. None if they overlap or lie outside it.
pub fn apply_edits(message: &[u8], edits: &[Edit]) -> Option<Vec<u8>> {
    let (mut edited, mut at) = (Vec::with_capacity(message.len() + 64), 0);
    for edit in edits {
        edited.extend(message.get(at..edit.start as usize)?);
        edited.extend(edit.text.as_bytes());
        at = Some(edit.end).filter(|end| *end >= edit.start)? as usize;
    }
    edited.extend(message.get(at..)?);
    Some(edited)
}

/// The edits that remove every `Resource-Priority` line: all a host can do if the component fails.
pub fn remove_priority(head: &Head) -> Vec<Edit> {
    head.edits(head.priority.iter().map(|field| field.line.clone()).collect(), &[])
}

/// The message with header lines added, which are given without their line breaks. None if it has no start line,
/// or has all of those lines.
pub fn add_headers(message: &[u8], lines: &[String]) -> Option<Vec<u8>> {
    let head = Head::new(message);
    let is_there = |line: &String| {
        line.split_once(": ").is_some_and(|(name, value)| head.values(name).any(|it| it == value.as_bytes()))
    };
    let missing = Vec::from_iter(lines.iter().filter(|line| !is_there(line)).cloned());
    let is_due = head.start_line() != super::StartLine::Missing && !missing.is_empty();
    is_due.then(|| apply_edits(message, &head.edits(Vec::new(), &missing)))?
}

/// A whole response to `request`. `to_tag` is added if the request's `To` has none.
pub fn write_reply(request: &Head, reply: &Reply, to_tag: &str) -> Vec<u8> {
    write_response(request, reply, to_tag, None)
}

/// As [`write_reply`], and the top `Via` says where the request came from (RFC 3261 §18.2.1, RFC 3581 §4).
pub fn write_reply_to(source: SocketAddr, request: &Head, reply: &Reply, to_tag: &str) -> Vec<u8> {
    write_response(request, reply, to_tag, Some(source))
}

fn write_response(request: &Head, reply: &Reply, to_tag: &str, mut source: Option<SocketAddr>) -> Vec<u8> {
    let mut response = format!("SIP/2.0 {} {}\r\n", reply.status, reply.phrase).into_bytes();
    for name in ECHOED {
        for value in request.values(name).take(if name == "Via" { usize::MAX } else { 1 }) {
            let stamped = source.take_if(|_| name == "Via").map(|source| stamp_via(value, source));
            let value = stamped.as_deref().unwrap_or(value);
            response.extend(name.bytes().chain(*b": "));
            // Unfolded, so that no byte of the caller's can start a line.
            response.extend(value.iter().map(|&b| if b.is_ascii_control() { b' ' } else { b }));
            if name == "To" && request.tag(name).is_none() {
                response.extend(b";tag=".iter().chain(to_tag.as_bytes()));
            }
            response.extend(b"\r\n");
        }
    }
    response.extend(reply.header_lines().bytes());
    response.extend(b"Content-Length: 0\r\n\r\n");
    response
}

fn stamp_via(vias: &[u8], source: SocketAddr) -> Vec<u8> {
    let top = split_outside_quotes(vias, b',').next().unwrap_or_default();
    let is_received =
        |part| split_once(part, b'=').is_some_and(|it| it.0.trim_ascii().eq_ignore_ascii_case(b"received"));
    let mut stamped = Vec::with_capacity(vias.len() + 64);
    for part in split_outside_quotes(top, b';').filter(|part| !is_received(part)) {
        stamped.extend(part);
        if is_rport(part) {
            stamped.extend(format!("={}", source.port()).bytes());
        }
        stamped.push(b';');
    }
    stamped.extend(format!("received={}", source.ip().to_canonical()).bytes());
    stamped.extend(vias.get(top.len()..).unwrap_or_default());
    stamped
}

/// A request for tools that have only some header lines. `to` is a URI, `user@host` or a number.
pub fn write_request(method: &str, to: Option<&str>, header_lines: &[u8]) -> Vec<u8> {
    let to = to.map(str::trim).filter(|to| !to.is_empty()).unwrap_or("callee");
    let uri = match (has_scheme(to.as_bytes()), to.contains('@')) {
        (true, _) => to.to_owned(),
        (false, true) => format!("sip:{to}"),
        (false, false) => format!("sip:{to}@example.invalid"),
    };
    let lines = header_lines.trim_ascii_end();
    let end: &[u8] = if lines.is_empty() { b"\r\n" } else { b"\r\n\r\n" };
    [format!("{method} {uri} SIP/2.0\r\n").as_bytes(), lines, end].concat()
}

impl Head<'_> {
    /// The edits that remove some lines and add header lines, given without their line breaks.
    pub(crate) fn edits(&self, removed: Vec<Span>, added: &[String]) -> Vec<Edit> {
        let edit = |span: Span, text| Edit { start: offset(span.start), end: offset(span.end), text };
        let end = self.end();
        let last_line_open = !self.text(&(0..end)).ends_with(b"\n") && !removed.iter().any(|line| line.end == end);
        let mut edits = Vec::from_iter(removed.into_iter().map(|line| edit(line, String::new())));
        if !added.is_empty() {
            let opening = last_line_open.then_some(self.line_break());
            let lines = added.iter().flat_map(|line| [line, self.line_break()]);
            edits.push(edit(end..end, opening.into_iter().chain(lines).collect()));
        }
        edits.sort_by_key(|edit| (edit.start, edit.end));
        edits.dedup();
        edits
    }

    /// The `earlier` edits and more, as one set: where lines are added depends on all that are removed.
    pub(crate) fn edits_after(&self, earlier: &[Edit], mut removed: Vec<Span>, added: Vec<String>) -> Vec<Edit> {
        removed.extend(earlier.iter().map(|edit| edit.start as usize..edit.end as usize).filter(|it| !it.is_empty()));
        let lines = earlier.iter().flat_map(|edit| edit.text.lines()).filter(|line| !line.is_empty());
        self.edits(removed, &Vec::from_iter(lines.map(String::from).chain(added)))
    }
}
