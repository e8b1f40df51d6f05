//! The one request that a command works on, from its bytes, a trace or header lines.

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result};
use rph_audit::Assumptions;
use rph_core::message::{Head, MAX_HEAD_BYTES};
use rph_reader::Kind;

use crate::input;
use crate::output::{self, name};

pub struct OneRequest {
    pub message: Vec<u8>,
    pub source: Option<IpAddr>,
    /// In seconds since 1970.
    pub time: Option<u64>,
}

impl OneRequest {
    /// Whatever it has to assume is noted.
    pub fn read(path: &Path, assumed: &Assumptions) -> Result<Self> {
        let (message, mut first, mut requests) = (input::read(path)?, None, 0);
        let visit = input::messages(|found, _| {
            if let Some(bytes) = assumed.request_bytes(found) {
                requests += 1;
                let (source, time) = (found.source.map(|source| source.ip()), found.time.map(|time| time.as_secs()));
                first.get_or_insert_with(|| (Self { message: bytes.into_owned(), source, time }, found.kind));
            }
            Ok(())
        });
        let read = input::each_item_in(path, &*message, 0, visit);
        let (request, kind) = match is_as_on_the_wire(&message) {
            true => (Self { message, source: None, time: None }, Kind::Request),
            false => {
                read.map(|()| first)?.with_context(|| format!("{} holds responses, but no request", name(path)))?
            }
        };
        match (kind == Kind::Headers, assumed.to.is_some()) {
            (true, false) => {
                output::note("note: there is no request line, so this is an INVITE to no one in particular; see --to");
            }
            (false, true) => output::note("note: the request has a Request-URI of its own, so --to is not used"),
            _ => {}
        }
        if requests > 1 {
            output::note(format_args!("note: this is the first of {requests} requests; `rph audit` takes them all"));
        }
        Ok(request)
    }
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
