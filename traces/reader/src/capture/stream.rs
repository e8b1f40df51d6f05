//! Puts one direction of a TCP connection in order.

use std::collections::BTreeMap;

use super::framer::Framer;
use super::{Outlet, Stamp};
use crate::problem::Problem;

/// How much may wait behind a hole before the hole is taken as lost.
const MAX_WAITING: usize = 1 << 20;
/// Charged for each waiting segment, so that tiny ones are bounded too.
const SEGMENT_OVERHEAD: usize = 128;
/// A sequence number further off than this belongs to a new connection on the same ports.
const MAX_JUMP: u32 = 16 << 20;
const MAX_LEAD: usize = 16 << 10;

pub(super) struct Segment<'a> {
    pub sequence: u32,
    pub acknowledged: Option<u32>,
    pub is_syn: bool,
    pub bytes: &'a [u8],
    pub stamp: Stamp,
}

/// Offsets count from the first sequence number seen, and do not wrap.
#[derive(Default)]
pub struct Stream {
    first_sequence: Option<u32>,
    next: i64,
    ahead: Waiting,
    opening: Option<Box<Opening>>,
    framer: Framer,
}

/// Without a SYN, the first segment seen may have overtaken others. This keeps what they need.
#[derive(Default)]
struct Opening {
    offset: i64,
    /// The bytes from `offset` up to the first message.
    lead: Vec<u8>,
    earlier: Waiting,
    stamp: Stamp,
}

#[derive(Default)]
struct Waiting {
    segments: BTreeMap<i64, (Vec<u8>, Stamp)>,
    size: usize,
}

impl Stream {
    pub fn carries_sip(&self) -> bool {
        self.framer.carries_sip()
    }

    pub fn buffered(&self) -> usize {
        let opening = self.opening.as_ref().map_or(0, |it| it.lead.capacity() + it.earlier.size);
        self.ahead.size + opening + self.framer.buffered()
    }

    pub(super) fn segment(&mut self, segment: &Segment, outlet: &mut Outlet) {
        let &Segment { is_syn, bytes, stamp, .. } = segment;
        if bytes.is_empty() && !is_syn {
            return;
        }
        let sequence = segment.sequence.wrapping_add(is_syn.into());
        let offset = self.offset(sequence).filter(|&offset| !is_syn || self.may_start_at(offset));
        let offset = offset.unwrap_or_else(|| {
            self.close(Problem::IncompleteMessage, outlet);
            let opening = (!is_syn).then(|| Box::new(Opening { stamp, ..Opening::default() }));
            let framer = if is_syn { Framer::at_boundary() } else { Framer::default() };
            *self = Self { first_sequence: Some(sequence), opening, framer, ..Self::default() };
            0
        });
        if bytes.is_empty() {
            return;
        }
        if offset > self.next {
            self.ahead.insert(offset, bytes, stamp);
            while self.ahead.size > MAX_WAITING {
                self.skip_hole(outlet);
            }
        } else {
            self.prepend(offset, bytes, stamp, outlet);
            self.append(offset, bytes, stamp, outlet);
            self.drain(stamp, outlet);
        }
    }

    /// Once the peer has what lies beyond a hole, the hole will not be sent again.
    pub(super) fn acknowledge(&mut self, sequence: u32, outlet: &mut Outlet) {
        while let Some((&first, _)) = self.ahead.segments.first_key_value()
            && self.offset(sequence).is_some_and(|acknowledged| acknowledged > first)
        {
            self.skip_hole(outlet);
        }
    }

    pub(super) fn close(&mut self, cause: Problem, outlet: &mut Outlet) {
        self.close_opening(outlet);
        while !self.ahead.segments.is_empty() {
            self.skip_hole(outlet);
        }
        self.framer.interrupt(cause, outlet);
    }

    fn offset(&self, sequence: u32) -> Option<i64> {
        let expected = self.first_sequence?.wrapping_add(self.next as u32);
        let distance = sequence.wrapping_sub(expected).cast_signed();
        (distance.unsigned_abs() <= MAX_JUMP).then_some(self.next + i64::from(distance))
    }

    /// Whether a SYN is this connection's own, repeated or overtaken.
    fn may_start_at(&self, offset: i64) -> bool {
        offset == 0 || (self.opening.is_some() && (-(MAX_WAITING as i64)..0).contains(&offset))
    }

    fn drain(&mut self, mut latest: Stamp, outlet: &mut Outlet) {
        while let Some((offset, bytes, stamp)) = self.ahead.pop_if_at_most(self.next) {
            latest = latest.max(stamp);
            self.append(offset, &bytes, latest, outlet);
        }
    }

    fn skip_hole(&mut self, outlet: &mut Outlet) {
        let Some((&offset, &(_, stamp))) = self.ahead.segments.first_key_value() else { return };
        if !self.carries_sip() {
            self.close_opening(outlet);
        }
        self.framer.interrupt(Problem::IncompleteMessage, outlet);
        self.next = offset;
        self.drain(stamp, outlet);
        if self.carries_sip() {
            outlet.notice(stamp, Problem::TcpGap);
        }
    }

    /// Takes the part of a segment that continues the stream.
    fn append(&mut self, offset: i64, bytes: &[u8], stamp: Stamp, outlet: &mut Outlet) {
        let seen = usize::try_from(self.next - offset).unwrap_or(usize::MAX);
        let Some(fresh @ [_, ..]) = bytes.get(seen..) else { return };
        self.next += fresh.len() as i64;
        if !self.framer.carries_sip()
            && let Some(opening) = &mut self.opening
        {
            opening.lead.extend_from_slice(fresh);
            self.framer.push(fresh, stamp, outlet);
            if self.framer.carries_sip() {
                opening.lead.truncate(self.framer.lead_length());
            } else if opening.lead.len() > MAX_LEAD {
                self.close_opening(outlet);
            }
        } else {
            self.framer.push(fresh, stamp, outlet);
        }
    }

    /// Takes the part of a segment that lies before everything seen so far.
    fn prepend(&mut self, offset: i64, bytes: &[u8], stamp: Stamp, outlet: &mut Outlet) {
        let Some(opening) = self.opening.as_mut().filter(|it| offset < it.offset) else { return };
        opening.earlier.insert(offset, bytes, stamp);
        if offset + bytes.len() as i64 >= opening.offset {
            opening.extend_backwards();
            let mut framer = Framer::default();
            framer.push(&opening.lead, stamp, outlet);
            if framer.carries_sip() {
                opening.lead.truncate(framer.lead_length());
            }
            if self.framer.carries_sip() {
                framer.interrupt(Problem::IncompleteMessage, outlet);
            } else {
                self.framer = framer;
            }
        }
        if opening.earlier.size + opening.lead.len() > MAX_WAITING {
            self.close_opening(outlet);
        }
    }

    /// Reads the early segments that never joined up, as a stream of their own.
    fn close_opening(&mut self, outlet: &mut Outlet) {
        let Some(opening) = self.opening.take() else { return };
        let starts_in_a_head = self.framer.is_remnant(&opening.lead);
        if let Some((&next, &(_, stamp))) = opening.earlier.segments.first_key_value() {
            let mut earlier = Self { next, ahead: opening.earlier, ..Self::default() };
            earlier.drain(stamp, outlet);
            earlier.close(Problem::IncompleteMessage, outlet);
            if earlier.carries_sip() {
                outlet.notice(stamp, Problem::TcpGap);
            }
        } else if starts_in_a_head {
            outlet.notice(opening.stamp, Problem::MidStream);
        }
    }
}

impl Opening {
    fn extend_backwards(&mut self) {
        let mut start = self.offset;
        for (&offset, (bytes, _)) in self.earlier.segments.iter().rev() {
            if offset + bytes.len() as i64 >= start {
                start = offset;
            }
        }
        let mut joined = Vec::new();
        for (offset, (bytes, _)) in self.earlier.segments.split_off(&start) {
            self.earlier.size -= bytes.len() + SEGMENT_OVERHEAD;
            let seen = joined.len().saturating_sub((offset - start) as usize);
            joined.extend_from_slice(bytes.get(seen..).unwrap_or_default());
        }
        joined.truncate((self.offset - start) as usize);
        joined.append(&mut self.lead);
        (self.offset, self.lead) = (start, joined);
    }
}

impl Waiting {
    fn insert(&mut self, offset: i64, bytes: &[u8], stamp: Stamp) {
        if self.segments.get(&offset).is_some_and(|(held, _)| held.len() >= bytes.len()) {
            return;
        }
        self.size += bytes.len() + SEGMENT_OVERHEAD;
        if let Some((shorter, _)) = self.segments.insert(offset, (bytes.to_vec(), stamp)) {
            self.size -= shorter.len() + SEGMENT_OVERHEAD;
        }
    }

    fn pop_if_at_most(&mut self, limit: i64) -> Option<(i64, Vec<u8>, Stamp)> {
        let first = self.segments.first_entry().filter(|first| *first.key() <= limit)?;
        let (offset, (bytes, stamp)) = first.remove_entry();
        self.size -= bytes.len() + SEGMENT_OVERHEAD;
        Some((offset, bytes, stamp))
    }
}
