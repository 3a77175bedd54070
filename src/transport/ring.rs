//! A buffer for the bytes of a stream.

use std::ops::Range;

use super::pages::Pages;

/// Holds the latest stretch of a stream, addressed by offsets into the stream. A byte may overwrite
/// the one that lies a whole capacity before it, so the caller must be done with that one.
pub struct Ring {
    capacity: usize,
    storage: Storage,
}

enum Storage {
    /// One circular buffer, which never allocates again.
    Fixed(Vec<u8>),
    OnDemand(Pages),
}

impl Ring {
    /// A ring that takes all of its memory at once, which suits a process with one stream.
    pub fn new(capacity: usize) -> Self {
        let capacity = capacity.max(1);
        Self {
            capacity,
            storage: Storage::Fixed(vec![0; capacity]),
        }
    }

    /// A ring that has memory only for the bytes that were written and not yet
    /// [released](Self::release_below), which suits a process with many streams.
    pub fn on_demand(capacity: usize) -> Self {
        Self {
            capacity: capacity.max(1),
            storage: Storage::OnDemand(Pages::default()),
        }
    }

    pub fn capacity(&self) -> u64 {
        self.capacity as u64
    }

    /// Stores `data` at this `offset` of the stream.
    pub fn write(&mut self, offset: u64, mut data: &[u8]) {
        match &mut self.storage {
            Storage::Fixed(bytes) => {
                for place in places(self.capacity, offset, data.len()) {
                    let (part, rest) = data.split_at(place.len());
                    bytes[place].copy_from_slice(part);
                    data = rest;
                }
            }
            Storage::OnDemand(pages) => pages.write(offset, data),
        }
    }

    /// Copies `length` bytes from this `offset` of the stream to the end of `out`.
    pub fn append_to(&self, offset: u64, length: usize, out: &mut Vec<u8>) {
        match &self.storage {
            Storage::Fixed(bytes) => {
                for place in places(self.capacity, offset, length) {
                    out.extend_from_slice(&bytes[place]);
                }
            }
            Storage::OnDemand(pages) => pages.append_to(offset, length, out),
        }
    }

    /// Says that the bytes below this `offset` of the stream are not needed any more.
    pub fn release_below(&mut self, offset: u64) {
        if let Storage::OnDemand(pages) = &mut self.storage {
            pages.release_below(offset);
        }
    }
}

/// Where a stretch of the stream lies in a circular buffer: the part up to the buffer's end, and
/// the part that wraps around to its start.
fn places(capacity: usize, offset: u64, length: usize) -> [Range<usize>; 2] {
    let start = (offset % capacity as u64) as usize;
    let length = length.min(capacity);
    let before_wrap = length.min(capacity - start);
    [start..start + before_wrap, 0..length - before_wrap]
}
