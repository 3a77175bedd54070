//! Memory for a stretch of a stream, which is taken and given back a page at a time. So it follows
//! what is in use, and never has to be copied in order to grow.

use std::collections::VecDeque;

/// A page holds about a dozen packets.
const PAGE_BYTES: usize = 16 << 10;

#[derive(Default)]
pub struct Pages {
    /// The offset in the stream at which the first page begins.
    start: u64,
    /// The end of the highest bytes that have been written.
    end: u64,
    /// A page is `None` until something is written to it.
    pages: VecDeque<Option<Box<[u8]>>>,
}

impl Pages {
    /// Stores `data` at this `offset` of the stream, which must not have been released.
    pub fn write(&mut self, offset: u64, mut data: &[u8]) {
        let mut position = (offset - self.start) as usize;
        self.end = self.end.max(offset + data.len() as u64);
        while !data.is_empty() {
            let index = position / PAGE_BYTES;
            let within = position % PAGE_BYTES;
            if index >= self.pages.len() {
                self.pages.resize(index + 1, None);
            }
            let page = self.pages[index].get_or_insert_with(|| vec![0; PAGE_BYTES].into());
            let (part, rest) = data.split_at(data.len().min(PAGE_BYTES - within));
            page[within..within + part.len()].copy_from_slice(part);
            position += part.len();
            data = rest;
        }
    }

    /// Copies `length` bytes from this `offset` of the stream to the end of `out`. They must have
    /// been written, and not released.
    pub fn append_to(&self, offset: u64, length: usize, out: &mut Vec<u8>) {
        if length == 0 {
            return;
        }
        let mut position = (offset - self.start) as usize;
        let end = position + length;
        while position < end {
            let page = self.pages[position / PAGE_BYTES].as_ref();
            let page = page.expect("only bytes that were written are read");
            let within = position % PAGE_BYTES;
            let part = (end - position).min(PAGE_BYTES - within);
            out.extend_from_slice(&page[within..within + part]);
            position += part;
        }
    }

    /// Frees the pages that hold nothing at or above this `offset` of the stream.
    pub fn release_below(&mut self, offset: u64) {
        if offset >= self.end {
            self.pages.clear();
            self.start = offset;
        }
        while self.start + PAGE_BYTES as u64 <= offset {
            self.pages.pop_front();
            self.start += PAGE_BYTES as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pages_in_use(pages: &Pages) -> usize {
        pages.pages.iter().flatten().count()
    }

    #[test]
    fn memory_follows_the_bytes_that_are_held() {
        let stream: Vec<u8> = (0..5 * PAGE_BYTES).map(|n| (n % 251) as u8).collect();
        let late = 4 * PAGE_BYTES - 1;
        let mut pages = Pages::default();
        pages.write(late as u64, &stream[late..]);
        assert_eq!(pages_in_use(&pages), 2);
        pages.write(0, &stream[..late]);
        assert_eq!(pages_in_use(&pages), 5);

        let kept = 2 * PAGE_BYTES + 7;
        pages.release_below(kept as u64);
        assert_eq!(pages_in_use(&pages), 3);
        let mut copy = Vec::new();
        pages.append_to(kept as u64, stream.len() - kept, &mut copy);
        assert_eq!(copy, stream[kept..]);

        pages.release_below(stream.len() as u64);
        assert_eq!(pages_in_use(&pages), 0);
    }
}
