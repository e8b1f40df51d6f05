//! Gathers the fields of one frame, and makes messages of them.

use std::time::Duration;

use super::from_hex;
use super::route::Route;
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE};
use crate::text::unescape;
use crate::{Message, Place, time};

const MAX_HELD: usize = 16 * MAX_MESSAGE;

#[derive(Default)]
pub struct Frame {
    line: u64,
    number: Option<u64>,
    time: Option<Duration>,
    route: Route,
    depth: usize,
    /// The depth of the open `sip` object, and of one in its body.
    sip_depth: Option<usize>,
    inner_depth: Option<usize>,
    dissected: Vec<Dissected>,
    /// The bytes of each message, which `-x` adds.
    raw: Vec<Vec<u8>>,
    udp_payload: Vec<u8>,
    held: usize,
    is_icmp: bool,
    has_unread_sip: bool,
}

#[derive(Default)]
struct Dissected {
    start_line: String,
    /// All that follows the start line in the packet, up to the first zero byte.
    rest: String,
}

impl Frame {
    pub fn new(line: u64) -> Self {
        Self { line, depth: 1, ..Self::default() }
    }

    /// `-T jsonraw` has no frame numbers.
    pub fn place(&self) -> Place {
        self.number.map_or(Place::Line(self.line), Place::Frame)
    }

    pub fn open(&mut self, key: &[u8]) {
        self.depth = self.depth.saturating_add(1);
        match key {
            b"sip" if self.sip_depth.is_some() => self.inner_depth = self.inner_depth.or(Some(self.depth)),
            b"sip" if self.has_room(0) => {
                self.sip_depth = Some(self.depth);
                self.dissected.push(Dissected::default());
            }
            b"icmp" | b"icmpv6" => self.is_icmp = true,
            _ => {}
        }
    }

    pub fn close(&mut self) {
        self.sip_depth.take_if(|depth| *depth == self.depth);
        self.inner_depth.take_if(|depth| *depth == self.depth);
        self.depth = self.depth.saturating_sub(1);
    }

    pub fn is_closed(&self) -> bool {
        self.depth == 0
    }

    pub fn field(&mut self, key: &[u8], value: &[u8]) {
        let Some((protocol, name)) = str::from_utf8(key).ok().and_then(split_key) else { return };
        let text = || String::from_utf8_lossy(value);
        if self.sip_depth.is_some() {
            let is_wanted = protocol == "sip" && matches!(name, "Request-Line" | "Status-Line" | "msg_hdr");
            if is_wanted
                && self.inner_depth.is_none()
                && self.has_room(value.len())
                && let Some(Dissected { start_line, rest }) = self.dissected.last_mut()
            {
                let part = if name == "msg_hdr" { rest } else { start_line };
                if part.is_empty() {
                    *part = unescape(&text());
                }
            }
            return;
        }
        match (protocol, name) {
            ("frame", "number") => self.number = text().parse().ok(),
            ("frame", "time_epoch") => self.time = time::epoch(&text()).or_else(|| time::at_start(&text())),
            ("frame", "protocols") => self.route.protocols = text().into_owned(),
            ("udp", "payload" | "payload_raw") => self.udp_payload = from_hex(value),
            ("data", "data" | "data_raw") => self.has_unread_sip |= sip::kind_at_start(&from_hex(value)).is_some(),
            ("sip", "raw") if self.has_room(value.len()) => self.raw.push(from_hex(value)),
            // Single fields, as `-e` prints them.
            ("sip", _) => self.has_unread_sip = true,
            _ => _ = self.route.field(protocol, name, value),
        }
    }

    fn has_room(&mut self, size: usize) -> bool {
        self.held = self.held.saturating_add(size + size_of::<Dissected>());
        self.held <= MAX_HELD
    }

    pub fn report(self, output: &mut Output) {
        // ICMP quotes a message that was sent before.
        if self.is_icmp {
            return;
        }
        if self.held > MAX_HELD {
            output.notice(self.place(), Problem::Oversized);
        }
        // A datagram has the exact bytes, even of a message too faulty for tshark to take as SIP.
        if self.route.is_udp() && self.dissected.len() <= 1 && sip::kind_at_start(&self.udp_payload).is_some() {
            return self.report_message(&self.udp_payload, output);
        }
        if self.has_unread_sip {
            output.notice(self.place(), Problem::TsharkOmission);
        }
        if self.raw.len() >= self.dissected.len() {
            return self.raw.iter().for_each(|bytes| self.report_message(bytes, output));
        }
        for Dissected { start_line, rest } in &self.dissected {
            self.report_message([start_line, "\r\n", rest].concat().as_bytes(), output);
        }
    }

    fn report_message(&self, bytes: &[u8], output: &mut Output) {
        let place = self.place();
        let Some(kind) = sip::kind_at_start(bytes) else {
            return output.notice(place, Problem::TsharkOmission);
        };
        if bytes.len() > MAX_MESSAGE {
            output.notice(place, Problem::Oversized);
        }
        let bytes = bytes.get(..MAX_MESSAGE).unwrap_or(bytes);
        let bytes = match sip::head_length(bytes, 0) {
            Some(head) => without_next_message(bytes, head),
            None => {
                output.notice(place, Problem::TruncatedText);
                sip::without_cut_header(bytes)
            }
        };
        let [source, destination] = self.route.ends();
        output.message(Message { bytes, kind, place, form: "tshark-json", source, destination, time: self.time });
    }
}

/// tshark's text of a message runs on to the end of the TCP segment.
fn without_next_message(bytes: &[u8], head: usize) -> &[u8] {
    let body = bytes.get(..head).and_then(sip::content_length);
    body.and_then(|body| bytes.get(..head.saturating_add(body))).unwrap_or(bytes)
}

/// Splits `ip.src`, or `ip_ip_src` as `-T ek` spells it.
fn split_key(key: &str) -> Option<(&str, &str)> {
    key.split_once('.').or_else(|| {
        let protocol = if key.starts_with("exported_pdu") { "exported_pdu" } else { key.split_once('_')?.0 };
        let name = key.strip_prefix(protocol)?.strip_prefix('_')?;
        Some((protocol, name.strip_prefix(protocol).and_then(|name| name.strip_prefix('_')).unwrap_or(name)))
    })
}
