//! A worker's frames, in pages of equal slots that are reused while they are still in the cache.
//!
//! A frame is stored once, and its segments share it. The store belongs to the thread, so that a link can drop a
//! packet without knowing of it.

use std::cell::RefCell;
use std::marker::PhantomData;

/// Before each frame: its count of users. A free slot holds the start of the next free one instead.
const SLOT_HEADER: usize = 2;
const LARGEST_SLOT: usize = 66_048;
const PAGE_BYTES: usize = 2 * LARGEST_SLOT;
/// Sizes go in steps of this many bytes up to 128, and then in eight steps for each doubling.
const STEP: usize = 8;
const SIZE_CLASSES: usize = 8 * 12;
const STEPS_A_PAGE: usize = PAGE_BYTES / STEP;
/// As many as an address of 32 bits reaches: 34 GB.
const MOST_PAGES: usize = u32::MAX as usize / STEPS_A_PAGE;
const NO_SLOT: u16 = u16::MAX;

/// A slot's size and the number of its class.
fn size_class(bytes: usize) -> (usize, usize) {
    let shift = (bytes - 1).max(8 * STEP).ilog2() as usize - 3;
    let steps = bytes.div_ceil(1 << shift);
    ((steps << shift).min(LARGEST_SLOT), (shift - 3) * 8 + steps)
}

struct Page {
    bytes: Box<[u8]>,
    slot_bytes: usize,
    class: usize,
    used: usize,
    /// In steps: the start of the last slot to be freed, and of the first that was never used.
    free: u16,
    fresh: u16,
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
    /// In steps, through all pages.
    address: u32,
    /// The bytes of the slot that the frame leaves empty.
    spare: u16,
    pub segment: u16,
    thread_bound: PhantomData<*const ()>,
}

impl Page {
    fn header(&self, start: u16) -> u16 {
        self.bytes[usize::from(start) * STEP..]
            .first_chunk()
            .copied()
            .map_or(0, u16::from_ne_bytes)
    }

    fn set_header(&mut self, start: u16, word: u16) {
        self.bytes[usize::from(start) * STEP..][..SLOT_HEADER].copy_from_slice(&word.to_ne_bytes());
    }
}

impl Store {
    /// Nothing may be stored or dropped within `read`.
    pub fn with<T>(read: impl FnOnce(&Self) -> T) -> T {
        STORE.with_borrow(read)
    }

    /// The page, and the frame's bytes in it.
    #[inline]
    fn place(&self, stored: &Stored) -> (usize, std::ops::Range<usize>) {
        let (page, start) = stored.slot();
        let start = usize::from(start) * STEP;
        (
            page,
            start + SLOT_HEADER..start + self.pages[page].slot_bytes - usize::from(stored.spare),
        )
    }

    /// The offload header and the frame.
    #[inline]
    pub fn bytes(&self, stored: &Stored) -> &[u8] {
        let (page, place) = self.place(stored);
        &self.pages[page].bytes[place]
    }

    #[inline]
    fn allocate(&mut self, length: usize) -> Option<Stored> {
        let (slot_bytes, class) = size_class(SLOT_HEADER + length);
        let index = self.with_room[class]
            .last()
            .copied()
            .or_else(|| self.open_page(slot_bytes, class))?;
        let page = &mut self.pages[index as usize];
        let start = if page.free == NO_SLOT {
            page.fresh
        } else {
            page.free
        };
        if page.free == NO_SLOT {
            page.fresh += (slot_bytes / STEP) as u16
        } else {
            page.free = page.header(start)
        }
        page.set_header(start, 1);
        page.used += 1;
        if (page.used + 1) * page.slot_bytes > PAGE_BYTES {
            page.listed_at = None;
            self.with_room[class].pop();
        }
        let (address, spare) = (
            index * STEPS_A_PAGE as u32 + u32::from(start),
            slot_bytes - SLOT_HEADER - length,
        );
        Some(Stored {
            address,
            spare: spare as u16,
            segment: 0,
            thread_bound: PhantomData,
        })
    }

    fn open_page(&mut self, slot_bytes: usize, class: usize) -> Option<u32> {
        let listed_at = Some(self.with_room[class].len());
        let page = |bytes| Page {
            bytes,
            slot_bytes,
            class,
            used: 0,
            free: NO_SLOT,
            fresh: 0,
            listed_at,
        };
        let index = self
            .empty
            .pop()
            .or((self.pages.len() < MOST_PAGES).then_some(self.pages.len() as u32))?;
        match self.pages.get_mut(index as usize) {
            Some(old) => *old = page(std::mem::take(&mut old.bytes)),
            None => self.pages.push(page(vec![0; PAGE_BYTES].into())),
        }
        self.with_room[class].push(index);
        Some(index)
    }

    fn share(&mut self, stored: &Stored) {
        let (index, start) = stored.slot();
        let page = &mut self.pages[index];
        page.set_header(start, page.header(start) + 1);
    }

    #[inline]
    fn release(&mut self, stored: &Stored) {
        let (index, start) = stored.slot();
        let page = &mut self.pages[index];
        let users = page.header(start);
        if users > 1 {
            return page.set_header(start, users - 1);
        }
        page.set_header(start, page.free);
        (page.free, page.used) = (start, page.used - 1);
        let list = &mut self.with_room[page.class];
        let at = *page.listed_at.get_or_insert_with(|| {
            list.push(index as u32);
            list.len() - 1
        });
        if page.used == 0 {
            // Any class may have it now.
            list.swap_remove(at);
            list.get(at)
                .into_iter()
                .for_each(|&moved| self.pages[moved as usize].listed_at = Some(at));
            self.empty.push(index as u32);
        }
    }
}

impl Stored {
    /// The page, and the slot's start in it.
    #[inline]
    fn slot(&self) -> (usize, u16) {
        (
            self.address as usize / STEPS_A_PAGE,
            (self.address as usize % STEPS_A_PAGE) as u16,
        )
    }

    /// `None` if no frame can be that long, or the store is full.
    #[inline]
    pub fn with_length(length: usize) -> Option<Self> {
        (SLOT_HEADER + length <= LARGEST_SLOT)
            .then(|| STORE.with_borrow_mut(|store| store.allocate(length)))?
    }

    pub fn copy_of(bytes: &[u8]) -> Option<Self> {
        Self::with_length(bytes.len())
            .inspect(|stored| stored.edit(|slot| slot.copy_from_slice(bytes)))
    }

    /// Nothing may be stored or dropped within `edit`.
    #[inline]
    pub fn edit<T>(&self, edit: impl FnOnce(&mut [u8]) -> T) -> T {
        STORE.with_borrow_mut(|store| {
            let (page, place) = store.place(self);
            edit(&mut store.pages[page].bytes[place])
        })
    }

    pub fn is_same_frame(&self, other: &Self) -> bool {
        self.address == other.address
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
                let length =
                    random.random_range(0..=[99, 2000, LARGEST_SLOT - SLOT_HEADER][step / 10_000]);
                live.push((
                    Stored::copy_of(&vec![step as u8; length]).unwrap().share(0),
                    step as u8,
                    length,
                ));
            } else if !live.is_empty() {
                let (stored, byte, length) = live.swap_remove(random.random_range(0..live.len()));
                assert!(Store::with(
                    |store| store.bytes(&stored) == vec![byte; length]
                ));
            }
        }
        live.clear();
        Store::with(|store| {
            assert!(
                store.empty.len() == store.pages.len() && store.pages.len() < 130,
                "{}",
                store.pages.len()
            )
        });
        assert!(Stored::with_length(LARGEST_SLOT).is_none());
    }
}
