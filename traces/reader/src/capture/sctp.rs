//! Puts SCTP's user messages together and drops the repeats.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::{IpAddr, SocketAddr};

use rustc_hash::{FxHashMap, FxHashSet};

use super::sctp_chunks::{self, Data, MessageId};
use super::{Outlet, Stamp};
use crate::output::Output;
use crate::problem::Problem;
use crate::sip::{self, MAX_MESSAGE};

pub const UDP_PORT: u16 = 9899;
const MAX_FLOWS: usize = 4096;
const MAX_BUFFERED: usize = 8 << 20;
/// Charged for each waiting fragment, so that tiny ones are bounded too.
const FRAGMENT_OVERHEAD: usize = 256;
/// Each new fragment of a flow is compared with its neighbours.
const MAX_FRAGMENTS: usize = 512;
/// A repeat is known for at least this many chunks.
const REMEMBERED: usize = 100_000;

/// One direction of an association. The tag names it on every path of a multi-homed host.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct FlowId {
    ports: (u16, u16),
    tag: u32,
    /// Only for a tag too small to be random, which a test tool may give to every association.
    hosts: Option<(IpAddr, IpAddr)>,
}

#[derive(Default)]
pub struct Associations {
    flows: FxHashMap<FlowId, Box<Flow>>,
    buffered: usize,
    /// Digests of chunks, in two generations.
    seen: [FxHashSet<u64>; 2],
}

struct Flow {
    ends: (SocketAddr, SocketAddr),
    latest: Stamp,
    carries_sip: bool,
    /// TSNs are counted from the first one seen, so that they do not wrap.
    first_tsn: u32,
    lowest: i64,
    highest: i64,
    received: i64,
    /// The last chunk that skipped a TSN.
    jump: Stamp,
    fragments: BTreeMap<Position, Fragment>,
    buffered: usize,
}

type Position = (Option<MessageId>, i64);

struct Fragment {
    bytes: Vec<u8>,
    is_first: bool,
    is_last: bool,
    is_labelled: bool,
    stamp: Stamp,
}

impl Associations {
    pub(super) fn packet(&mut self, packet: &[u8], stamp: Stamp, cut: Option<Problem>, outlet: &mut Outlet) {
        let Some(&tag) = packet.get(4..).and_then(<[u8]>::first_chunk) else { return };
        let (tag, source, destination) = (u32::from_be_bytes(tag), outlet.source, outlet.destination);
        let hosts = (tag <= 0xffff).then(|| (source.ip(), destination.ip()));
        let id = FlowId { ports: (source.port(), destination.port()), tag, hosts };
        for chunk in sctp_chunks::chunks(packet) {
            let data = chunk.data();
            if !chunk.is_whole {
                let cause = cut.unwrap_or(Problem::DamagedSctp);
                outlet.notice(stamp, cause);
                let start = data.filter(|data| data.is_first).map(|data| data.bytes);
                outlet.partial_message(start.unwrap_or_default(), stamp, cause);
            } else if let Some(data) = data.filter(|data| self.is_new(id, data)) {
                let flow = self.flows.entry(id).or_insert_with(|| Box::new(Flow::new(data.tsn, stamp, outlet)));
                self.buffered -= flow.buffered;
                flow.data(&data, stamp, outlet);
                self.buffered += flow.buffered;
            }
        }
        if self.flows.len() > MAX_FLOWS || self.buffered > MAX_BUFFERED {
            self.evict(MAX_FLOWS / 2, MAX_BUFFERED / 2, Problem::MemoryLimit, outlet.output);
        }
    }

    pub fn finish(&mut self, output: &mut Output) {
        self.evict(0, 0, Problem::SctpGap, output);
    }

    /// The content counts too, so that a tool that never advances its TSN loses no message.
    fn is_new(&mut self, id: FlowId, data: &Data) -> bool {
        let digest = BuildHasherDefault::<DefaultHasher>::default().hash_one((id, data.tsn, data.bytes));
        let [recent, older] = &mut self.seen;
        if recent.len() == REMEMBERED {
            std::mem::swap(recent, older);
            recent.clear();
        }
        !older.contains(&digest) && recent.insert(digest)
    }

    fn evict(&mut self, count: usize, buffered: usize, cause: Problem, output: &mut Output) {
        let mut by_age: Vec<_> = self.flows.iter().map(|(id, flow)| (flow.latest.frame, *id)).collect();
        by_age.sort_unstable();
        for (_, id) in by_age {
            if self.flows.len() <= count && self.buffered <= buffered {
                break;
            }
            let Some(mut flow) = self.flows.remove(&id) else { continue };
            self.buffered -= flow.buffered;
            let (source, destination) = flow.ends;
            flow.close(cause, &mut Outlet { source, destination, output });
        }
    }
}

impl Flow {
    fn new(first_tsn: u32, stamp: Stamp, outlet: &Outlet) -> Self {
        Self {
            ends: (outlet.source, outlet.destination),
            latest: stamp,
            carries_sip: false,
            first_tsn,
            lowest: 0,
            highest: 0,
            received: 0,
            jump: stamp,
            fragments: BTreeMap::new(),
            buffered: 0,
        }
    }

    fn data(&mut self, data: &Data, stamp: Stamp, outlet: &mut Outlet) {
        let &Data { is_first, is_last, is_labelled, bytes, .. } = data;
        let tsn = i64::from(data.tsn.wrapping_sub(self.first_tsn).cast_signed());
        if tsn > self.highest + 1 || tsn < self.lowest - 1 {
            self.jump = stamp;
        }
        (self.lowest, self.highest) = (self.lowest.min(tsn), self.highest.max(tsn));
        self.received += 1;
        self.latest = stamp;
        if is_first && is_last {
            return self.deliver(bytes, outlet);
        }
        let position = data.interleaved.map_or((None, tsn), |(message, number)| (Some(message), number.into()));
        self.buffered += bytes.len() + FRAGMENT_OVERHEAD;
        let fragment = Fragment { bytes: bytes.to_vec(), is_first, is_last, is_labelled, stamp };
        if let Some(displaced) = self.fragments.insert(position, fragment) {
            self.buffered -= displaced.bytes.len() + FRAGMENT_OVERHEAD;
            outlet.notice(stamp, Problem::DamagedSctp);
        }
        if self.reach(position, 1, |it| it.is_last).is_some()
            && let Some(start) = self.reach(position, -1, |it| it.is_first)
        {
            let (message, _) = self.take_run(start);
            self.deliver(&message, outlet);
        }
        while self.buffered > MAX_MESSAGE || self.fragments.len() > MAX_FRAGMENTS {
            self.abandon_oldest(Problem::MemoryLimit, outlet);
        }
    }

    fn deliver(&mut self, message: &[u8], outlet: &mut Outlet) {
        if super::is_tls_record(message) {
            outlet.notice(self.latest, Problem::Tls(outlet.source, outlet.destination));
        } else {
            self.carries_sip |= outlet.datagram(message, self.latest, None);
        }
    }

    /// Walks over neighbouring fragments to one end of a message.
    fn reach(&self, mut position: Position, step: i64, is_end: fn(&Fragment) -> bool) -> Option<Position> {
        while !is_end(self.fragments.get(&position)?) {
            position.1 += step;
        }
        Some(position)
    }

    /// Removes and joins fragments up to a hole or the end of their message.
    fn take_run(&mut self, mut position: Position) -> (Vec<u8>, Stamp) {
        let (mut bytes, mut stamp) = (Vec::new(), Stamp::default());
        while let Some(fragment) = self.fragments.remove(&position) {
            self.buffered -= fragment.bytes.len() + FRAGMENT_OVERHEAD;
            bytes.extend_from_slice(&fragment.bytes);
            stamp = stamp.max(fragment.stamp);
            position.1 += 1;
            if fragment.is_last || self.fragments.get(&position).is_some_and(|next| next.is_first) {
                break;
            }
        }
        (bytes, stamp)
    }

    fn abandon_oldest(&mut self, cause: Problem, outlet: &mut Outlet) {
        let Some((&start, &Fragment { is_first, is_labelled, .. })) = self.fragments.first_key_value() else { return };
        let (bytes, stamp) = self.take_run(start);
        if is_first && sip::kind_at_start(&bytes).is_some() {
            outlet.partial_message(&bytes, stamp, cause);
        } else if self.carries_sip || !is_labelled {
            outlet.notice(stamp, cause);
        }
    }

    fn close(&mut self, cause: Problem, outlet: &mut Outlet) {
        if self.fragments.is_empty() && self.carries_sip && self.received <= self.highest - self.lowest {
            outlet.notice(self.jump, Problem::SctpGap);
        }
        while !self.fragments.is_empty() {
            self.abandon_oldest(cause, outlet);
        }
    }
}
