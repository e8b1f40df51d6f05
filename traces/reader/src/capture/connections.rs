//! The table of TCP connections, kept within a memory budget.

use std::net::SocketAddr;

use rustc_hash::FxHashMap;

use super::stream::{Segment, Stream};
use super::{Outlet, Stamp};
use crate::output::Output;
use crate::problem::Problem;

const MAX_CONNECTIONS: usize = 16_384;
const MAX_BUFFERED: usize = 24 << 20;

/// The lower address first, so that both directions share an entry.
type Ends = (SocketAddr, SocketAddr);

#[derive(Default)]
pub struct Connections {
    table: FxHashMap<Ends, Box<Connection>>,
    buffered: usize,
}

/// It outlives FIN and RST, so that late repeats are still known as repeats.
#[derive(Default)]
struct Connection {
    from_lower: Stream,
    from_higher: Stream,
    last_seen: Stamp,
    is_opaque: bool,
}

impl Connections {
    pub(super) fn segment(&mut self, segment: &Segment, outlet: &mut Outlet) {
        let (source, destination) = (outlet.source, outlet.destination);
        let ends = (source.min(destination), source.max(destination));
        let connection = if segment.is_syn || !segment.bytes.is_empty() {
            self.table.entry(ends).or_default()
        } else if let Some(connection) = self.table.get_mut(&ends) {
            connection
        } else {
            return;
        };
        self.buffered -= connection.buffered();
        connection.segment(segment, outlet);
        self.buffered += connection.buffered();
        if self.table.len() > MAX_CONNECTIONS || self.buffered > MAX_BUFFERED {
            self.evict(MAX_CONNECTIONS / 2, MAX_BUFFERED / 2, Problem::MemoryLimit, outlet.output);
        }
    }

    pub fn finish(&mut self, output: &mut Output) {
        self.evict(0, 0, Problem::IncompleteMessage, output);
    }

    /// Closes the longest idle. One that was between messages loses nothing if it resumes.
    fn evict(&mut self, count: usize, buffered: usize, cause: Problem, output: &mut Output) {
        let mut by_age: Vec<_> = self.table.iter().map(|(ends, entry)| (entry.last_seen.frame, *ends)).collect();
        by_age.sort_unstable();
        for (_, ends @ (lower, higher)) in by_age {
            if self.table.len() <= count && self.buffered <= buffered {
                break;
            }
            let Some(mut connection) = self.table.remove(&ends) else { continue };
            self.buffered -= connection.buffered();
            let upward = &mut Outlet { source: lower, destination: higher, output };
            connection.from_lower.close(cause, upward);
            let downward = &mut Outlet { source: higher, destination: lower, output };
            connection.from_higher.close(cause, downward);
        }
    }
}

impl Connection {
    fn segment(&mut self, segment: &Segment, outlet: &mut Outlet) {
        self.last_seen = segment.stamp;
        self.is_opaque &= !segment.is_syn;
        let (source, destination) = (outlet.source, outlet.destination);
        let (stream, reverse) = if source <= destination {
            (&mut self.from_lower, &mut self.from_higher)
        } else {
            (&mut self.from_higher, &mut self.from_lower)
        };
        if let Some(acknowledged) = segment.acknowledged {
            let back = &mut Outlet { source: destination, destination: source, output: outlet.output };
            reverse.acknowledge(acknowledged, back);
        }
        if !self.is_opaque && !stream.carries_sip() && super::is_tls_record(segment.bytes) {
            self.is_opaque = true;
            outlet.notice(segment.stamp, Problem::Tls(source, destination));
        }
        // Still followed: the guess may be wrong, or the ports may be used again.
        stream.segment(segment, outlet);
    }

    fn buffered(&self) -> usize {
        self.from_lower.buffered() + self.from_higher.buffered()
    }
}
