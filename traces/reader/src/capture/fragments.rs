//! Reassembles fragmented IP datagrams.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use etherparse::IpNumber;

use super::Stamp;

/// With datagrams of at most 64 KiB, this bounds memory at 16 MiB.
const MAX_DATAGRAMS: usize = 256;
const MAX_DATAGRAM_LENGTH: usize = 1 << 16;
const MAX_PIECES: usize = 256;
/// Identifications are reused, so an old fragment must not join a new datagram.
const LIFETIME: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct DatagramId {
    pub number: u32,
    pub source: IpAddr,
    pub destination: IpAddr,
    pub protocol: IpNumber,
    /// How many tunnels it is in. A capture may show one datagram both inside a tunnel and outside.
    pub depth: u8,
}

pub struct Fragment<'a> {
    pub offset: usize,
    pub bytes: &'a [u8],
    pub is_last: bool,
}

/// A datagram that will not be completed.
pub(super) struct Abandoned {
    pub id: DatagramId,
    /// Its bytes up to the first hole.
    pub start: Vec<u8>,
    pub stamp: Stamp,
}

#[derive(Default)]
pub struct Fragments {
    /// Oldest first.
    open: VecDeque<Datagram>,
    /// A capture on several interfaces repeats fragments after their datagram is whole.
    completed: VecDeque<DatagramId>,
    abandoned: VecDeque<Abandoned>,
}

struct Datagram {
    id: DatagramId,
    bytes: Vec<u8>,
    /// Sorted by start.
    pieces: Vec<Range<usize>>,
    length: Option<usize>,
    stamp: Stamp,
}

impl Fragments {
    /// Returns the datagram's payload if this fragment completes it.
    pub(super) fn add(&mut self, id: DatagramId, part: &Fragment, stamp: Stamp) -> Option<Vec<u8>> {
        while self.open.front().is_some_and(|oldest| oldest.has_expired(stamp)) {
            self.abandon_oldest();
        }
        let index = self.open.iter().rposition(|open| open.id == id).unwrap_or_else(|| {
            if self.open.len() == MAX_DATAGRAMS {
                self.abandon_oldest();
            }
            let (bytes, pieces) = (Vec::new(), Vec::new());
            self.open.push_back(Datagram { id, bytes, pieces, length: None, stamp });
            self.open.len() - 1
        });
        let datagram = self.open.get_mut(index)?;
        datagram.insert(part, stamp)?;
        let length = datagram.length.filter(|&length| datagram.unbroken_length() >= length)?;
        let mut bytes = self.open.remove(index)?.bytes;
        bytes.truncate(length);
        self.completed.truncate(MAX_DATAGRAMS - 1);
        self.completed.push_front(id);
        Some(bytes)
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn abandon_all(&mut self) {
        while !self.open.is_empty() {
            self.abandon_oldest();
        }
    }

    pub(super) fn next_abandoned(&mut self) -> Option<Abandoned> {
        self.abandoned.pop_front()
    }

    fn abandon_oldest(&mut self) {
        let Some(mut datagram) = self.open.pop_front() else { return };
        if !self.completed.contains(&datagram.id) {
            datagram.bytes.truncate(datagram.unbroken_length());
            let Datagram { id, bytes: start, stamp, .. } = datagram;
            self.abandoned.push_back(Abandoned { id, start, stamp });
        }
    }
}

impl Datagram {
    fn insert(&mut self, fragment: &Fragment, stamp: Stamp) -> Option<()> {
        let piece = fragment.offset..fragment.offset + fragment.bytes.len();
        if piece.end > MAX_DATAGRAM_LENGTH || self.pieces.len() == MAX_PIECES {
            return None;
        }
        self.bytes.reserve_exact(piece.end.saturating_sub(self.bytes.len()));
        self.bytes.resize(self.bytes.len().max(piece.end), 0);
        self.bytes.get_mut(piece.clone())?.copy_from_slice(fragment.bytes);
        if fragment.is_last {
            self.length = Some(piece.end);
        }
        self.stamp = stamp;
        if !self.pieces.contains(&piece) {
            let index = self.pieces.partition_point(|other| other.start < piece.start);
            self.pieces.insert(index, piece);
        }
        Some(())
    }

    fn unbroken_length(&self) -> usize {
        let extend = |end: usize, piece: &Range<usize>| {
            if piece.start <= end { end.max(piece.end) } else { end }
        };
        self.pieces.iter().fold(0, extend)
    }

    fn has_expired(&self, now: Stamp) -> bool {
        now.time.zip(self.stamp.time).is_some_and(|(now, then)| now.abs_diff(then) > LIFETIME)
    }
}
