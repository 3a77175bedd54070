//! A circular buffer for the bytes of a stream.

use std::ops::Range;

/// Holds the latest stretch of a stream, addressed by offsets into the stream. A byte overwrites
/// the one that lies a whole capacity before it, so the caller must be done with that one.
pub struct Ring {
    bytes: Vec<u8>,
}

impl Ring {
    pub fn new(capacity: usize) -> Self {
        Self {
            bytes: vec![0; capacity.max(1)],
        }
    }

    pub fn capacity(&self) -> u64 {
        self.bytes.len() as u64
    }

    /// Where a stretch of the stream lies in the buffer: the part up to the buffer's end, and the
    /// part that wraps around to its start.
    fn places(&self, offset: u64, length: usize) -> [Range<usize>; 2] {
        let start = (offset % self.capacity()) as usize;
        let length = length.min(self.bytes.len());
        let before_wrap = length.min(self.bytes.len() - start);
        [start..start + before_wrap, 0..length - before_wrap]
    }

    /// Stores `data` at this `offset` of the stream.
    pub fn write(&mut self, offset: u64, mut data: &[u8]) {
        for place in self.places(offset, data.len()) {
            let (part, rest) = data.split_at(place.len());
            self.bytes[place].copy_from_slice(part);
            data = rest;
        }
    }

    /// Copies `length` bytes from this `offset` of the stream to the end of `out`.
    pub fn append_to(&self, offset: u64, length: usize, out: &mut Vec<u8>) {
        for place in self.places(offset, length) {
            out.extend_from_slice(&self.bytes[place]);
        }
    }
}
