//! A window on the input, with gzip undone.

use std::cell::Cell;
use std::io::{self, Cursor, ErrorKind, Read};
use std::rc::Rc;

use flate2::read::MultiGzDecoder;

const READ_SIZE: usize = 128 << 10;
const GZIP_MAGIC: [u8; 3] = [0x1f, 0x8b, 8];

pub struct Input<'a> {
    source: Box<dyn Read + 'a>,
    /// Tells the caller's errors, which are returned, from the decompressor's, which are notices.
    caller_failed: Rc<Cell<bool>>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    exhausted: bool,
    damaged: bool,
}

impl<'a> Input<'a> {
    pub fn open(mut source: Box<dyn Read + 'a>) -> io::Result<Self> {
        let mut magic = Vec::new();
        source.by_ref().take(GZIP_MAGIC.len() as u64).read_to_end(&mut magic)?;
        let is_gzip = magic == GZIP_MAGIC;
        let caller_failed = Rc::new(Cell::new(false));
        let source = Cursor::new(magic).chain(Watched { source, failed: caller_failed.clone() });
        Ok(Self {
            source: if is_gzip { Box::new(MultiGzDecoder::new(source)) } else { Box::new(source) },
            caller_failed,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            exhausted: false,
            damaged: false,
        })
    }

    /// Returns the unread bytes at hand: at least `wanted`, unless the input ends first.
    pub fn peek(&mut self, wanted: usize) -> io::Result<&[u8]> {
        if self.end - self.start < wanted && !self.exhausted {
            self.refill(wanted)?;
        }
        Ok(self.buffer.get(self.start..self.end).unwrap_or_default())
    }

    pub fn consume(&mut self, count: usize) {
        self.start = self.end.min(self.start.saturating_add(count));
    }

    /// Whether the input ended early because it could not be decompressed.
    pub fn is_damaged(&self) -> bool {
        self.damaged
    }

    fn refill(&mut self, wanted: usize) -> io::Result<()> {
        self.buffer.copy_within(self.start..self.end, 0);
        self.end -= self.start;
        self.start = 0;
        self.buffer.resize(self.buffer.len().max(wanted).max(READ_SIZE), 0);
        while self.end < wanted && !self.exhausted {
            match self.source.read(self.buffer.get_mut(self.end..).unwrap_or_default()) {
                Ok(0) => self.exhausted = true,
                Ok(count) => self.end = self.buffer.len().min(self.end.saturating_add(count)),
                Err(error) if self.caller_failed.get() => return Err(error),
                Err(_) => (self.exhausted, self.damaged) = (true, true),
            }
        }
        Ok(())
    }
}

struct Watched<'a> {
    source: Box<dyn Read + 'a>,
    failed: Rc<Cell<bool>>,
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.source.read(buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return result.inspect_err(|_| self.failed.set(true)),
            }
        }
    }
}
