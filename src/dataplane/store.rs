//! A worker's frames, in pages of equal slots that are reused while they are still in the cache.
//!
//! A frame is stored once, and its segments share it. The store belongs to the thread, so that a link can drop a
//! packet without knowing of it.

use std::cell::RefCell;
use std::marker::PhantomData;

/// Before each frame: its count of users, and its length or the next free slot.
const SLOT_HEADER: usize = 6;
const LARGEST_SLOT: usize = 66_048;
const PAGE_BYTES: usize = 2 * LARGEST_SLOT;
/// Sizes go in steps of 16 bytes up to 256, and then in eight steps for each doubling.
const SIZE_CLASSES: usize = 8 * 11;
const NO_SLOT: u32 = u32::MAX;

/// A slot's size and the number of its class.
fn size_class(bytes: usize) -> (usize, usize) {
    let shift = (bytes - 1).max(128).ilog2() as usize - 3;
    let steps = bytes.div_ceil(1 << shift);
    ((steps << shift).min(LARGEST_SLOT), (shift - 4) * 8 + steps)
}

struct Page {
    bytes: Box<[u8]>,
    slot_bytes: usize,
    class: usize,
    used: usize,
    /// The start of the last slot to be freed, and of the first that was never used.
    free: u32,
    fresh: usize,
    /// Its place in its class's list of pages with room.
    listed_at: Option<usize>,
}

pub struct Store {
    pages: Vec<Page>,
    with_room: [Vec<u32>; SIZE_CLASSES],
    empty: Vec<u32>,
}

thread_local! {
    static STORE: RefCell<Store> =
        const { RefCell::new(Store { pages: Vec::new(), with_room: [const { Vec::new() }; SIZE_CLASSES], empty: Vec::new() }) };
}

/// A claim on a stored frame, and the segment of it that is meant.
pub struct Stored {
    page: u32,
    /// In units of 16 bytes.
    start: u16,
    pub segment: u16,
    thread_bound: PhantomData<*const ()>,
}

impl Page {
    fn header(&mut self, start: usize) -> (u16, u32) {
        let [a, b, c, d, e, f] = self.bytes[start..].first_chunk().copied().unwrap_or_default();
        (u16::from_ne_bytes([a, b]), u32::from_ne_bytes([c, d, e, f]))
    }

    fn set_header(&mut self, start: usize, users: u16, word: u32) {
        self.bytes[start..start + 2].copy_from_slice(&users.to_ne_bytes());
        self.bytes[start + 2..start + SLOT_HEADER].copy_from_slice(&word.to_ne_bytes());
    }
}

impl Store {
    /// Nothing may be stored or dropped within `read`.
    pub fn with<T>(read: impl FnOnce(&Self) -> T) -> T {
        STORE.with_borrow(read)
    }

    #[inline]
    fn place(&self, stored: &Stored) -> std::ops::Range<usize> {
        let start = usize::from(stored.start) * 16 + SLOT_HEADER;
        let length =
            self.pages[stored.page as usize].bytes[..start].last_chunk().copied().map_or(0, u32::from_ne_bytes);
        start..start + length as usize
    }

    /// The offload header and the frame.
    #[inline]
    pub fn bytes(&self, stored: &Stored) -> &[u8] {
        &self.pages[stored.page as usize].bytes[self.place(stored)]
    }

    #[inline]
    fn allocate(&mut self, length: usize) -> Stored {
        let (slot_bytes, class) = size_class(SLOT_HEADER + length);
        let index = self.with_room[class].last().copied().unwrap_or_else(|| self.open_page(slot_bytes, class));
        let page = &mut self.pages[index as usize];
        let start = if page.free == NO_SLOT { page.fresh } else { page.free as usize };
        if page.free == NO_SLOT {
            page.fresh += slot_bytes
        } else {
            page.free = page.header(start).1
        }
        page.set_header(start, 1, length as u32);
        page.used += 1;
        if (page.used + 1) * page.slot_bytes > PAGE_BYTES {
            page.listed_at = None;
            self.with_room[class].pop();
        }
        Stored { page: index, start: (start / 16) as u16, segment: 0, thread_bound: PhantomData }
    }

    fn open_page(&mut self, slot_bytes: usize, class: usize) -> u32 {
        let listed_at = Some(self.with_room[class].len());
        let page = |bytes| Page { bytes, slot_bytes, class, used: 0, free: NO_SLOT, fresh: 0, listed_at };
        let index = self.empty.pop().unwrap_or(self.pages.len() as u32);
        match self.pages.get_mut(index as usize) {
            Some(old) => *old = page(std::mem::take(&mut old.bytes)),
            None => self.pages.push(page(vec![0; PAGE_BYTES].into())),
        }
        self.with_room[class].push(index);
        index
    }

    fn share(&mut self, stored: &Stored) {
        let (page, start) = (&mut self.pages[stored.page as usize], usize::from(stored.start) * 16);
        let (users, length) = page.header(start);
        page.set_header(start, users + 1, length);
    }

    #[inline]
    fn release(&mut self, stored: &Stored) {
        let (page, start) = (&mut self.pages[stored.page as usize], usize::from(stored.start) * 16);
        let (users, length) = page.header(start);
        if users > 1 {
            return page.set_header(start, users - 1, length);
        }
        page.set_header(start, 0, page.free);
        (page.free, page.used) = (start as u32, page.used - 1);
        let list = &mut self.with_room[page.class];
        let at = *page.listed_at.get_or_insert_with(|| {
            list.push(stored.page);
            list.len() - 1
        });
        if page.used == 0 {
            // Any class may have it now.
            list.swap_remove(at);
            list.get(at).into_iter().for_each(|&moved| self.pages[moved as usize].listed_at = Some(at));
            self.empty.push(stored.page);
        }
    }
}

impl Stored {
    /// `None` if no frame can be that long.
    #[inline]
    pub fn with_length(length: usize) -> Option<Self> {
        (SLOT_HEADER + length <= LARGEST_SLOT).then(|| STORE.with_borrow_mut(|store| store.allocate(length)))
    }

    pub fn copy_of(bytes: &[u8]) -> Option<Self> {
        Self::with_length(bytes.len()).inspect(|stored| stored.edit(|slot| slot.copy_from_slice(bytes)))
    }

    /// Nothing may be stored or dropped within `edit`.
    #[inline]
    pub fn edit<T>(&self, edit: impl FnOnce(&mut [u8]) -> T) -> T {
        STORE.with_borrow_mut(|store| {
            let place = store.place(self);
            edit(&mut store.pages[self.page as usize].bytes[place])
        })
    }

    pub fn is_same_frame(&self, other: &Self) -> bool {
        (self.page, self.start) == (other.page, other.start)
    }

    /// Another claim on the same frame.
    #[inline]
    pub fn share(&self, segment: u16) -> Self {
        STORE.with_borrow_mut(|store| store.share(self));
        Self { segment, ..*self }
    }
}

impl Drop for Stored {
    #[inline]
    fn drop(&mut self) {
        STORE.with_borrow_mut(|store| store.release(self));
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::Seed;

    #[test]
    fn frames_keep_their_bytes_and_freed_pages_serve_any_size() {
        let (mut random, mut live) = (Seed(1).generator(), Vec::<(Stored, u8, usize)>::new());
        for step in 0..30_000 {
            if live.len() < 200 && random.random_bool(0.6) {
                let length = random.random_range(0..=[99, 2000, LARGEST_SLOT - SLOT_HEADER][step / 10_000]);
                live.push((Stored::copy_of(&vec![step as u8; length]).unwrap().share(0), step as u8, length));
            } else if !live.is_empty() {
                let (stored, byte, length) = live.swap_remove(random.random_range(0..live.len()));
                assert!(Store::with(|store| store.bytes(&stored) == vec![byte; length]));
            }
        }
        live.clear();
        Store::with(|store| {
            assert!(store.empty.len() == store.pages.len() && store.pages.len() < 130, "{}", store.pages.len())
        });
        assert!(Stored::with_length(LARGEST_SLOT).is_none());
    }
}
