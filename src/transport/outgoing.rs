//! Which bytes of the stream the normal loop has yet to send.

use std::ops::Range;

use rangemap::RangeSet;

#[derive(Default)]
pub struct Outgoing {
    /// What the application has handed over, and whether that is all.
    pub offered: u64,
    pub finished: bool,
    /// Every byte below has arrived.
    pub delivered: u64,
    /// The receiver has room below this.
    room_until: u64,
    /// The first byte that the normal loop has not passed.
    pub next: u64,
    lost: RangeSet<u64>,
    /// Blocks that arrived at low priority.
    arrived: RangeSet<u64>,
}

impl Outgoing {
    /// The end of what may be sent now.
    pub fn limit(&self) -> u64 {
        self.offered.min(self.room_until)
    }

    /// The bytes that could fill a window. Those in flight count while a buffer is the limit, as others take their place.
    pub fn backlog(&self) -> u64 {
        let holds_the_rest = self.finished && self.offered <= self.room_until;
        self.limit().saturating_sub(if holds_the_rest {
            self.next
        } else {
            self.delivered
        })
    }

    pub fn has_data(&self) -> bool {
        self.next < self.limit() || !self.lost.is_empty()
    }

    pub fn ends_with(&self, bytes: &Range<u64>) -> bool {
        self.finished && bytes.end == self.offered
    }

    #[inline]
    pub fn on_delivered(&mut self, delivered: u64, window: u32) {
        self.delivered = self.delivered.max(delivered.min(self.offered));
        self.room_until = self.room_until.max(delivered.saturating_add(window.into()));
        for set in [&mut self.lost, &mut self.arrived] {
            if !set.is_empty()
                && set
                    .first()
                    .is_some_and(|first| first.start < self.delivered)
            {
                set.remove(0..self.delivered);
            }
        }
        self.skip_arrived();
    }

    pub fn on_arrived(&mut self, block: Range<u64>) {
        let block = block.start.max(self.delivered)..block.end.min(self.offered);
        if !block.is_empty() {
            self.lost.remove(block.clone());
            self.arrived.insert(block);
            self.skip_arrived();
        }
    }

    pub fn on_lost(&mut self, bytes: Range<u64>) {
        let bytes = bytes.start.max(self.delivered)..bytes.end;
        if !bytes.is_empty() {
            self.arrived
                .gaps(&bytes)
                .for_each(|missing| self.lost.insert(missing));
        }
    }

    /// Takes up to `most` bytes, lost ones first, and says whether they were sent before.
    #[inline]
    pub fn take(&mut self, most: u64) -> Option<(Range<u64>, bool)> {
        if !self.lost.is_empty() {
            let again = self
                .lost
                .first()
                .map(|lost| lost.start..lost.end.min(lost.start + most))?;
            self.lost.remove(again.clone());
            return Some((again, true));
        }
        let fresh = Some(self.next..self.limit().min(self.next + most))
            .filter(|fresh| !fresh.is_empty())?;
        self.next = fresh.end;
        self.skip_arrived();
        Some((fresh, false))
    }

    #[inline]
    fn skip_arrived(&mut self) {
        self.next = self.next.max(self.delivered);
        if !self.arrived.is_empty() {
            self.next = self
                .arrived
                .get(&self.next)
                .map_or(self.next, |block| block.end);
        }
    }
}
