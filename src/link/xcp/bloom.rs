//! Counting flows with a Bloom filter (López Pacheco, Lefèvre and Pham, section 4.2).

use super::{FlowCounter, XcpConfig};
use crate::random::mix;
use crate::units::{Span, Time};
use crate::wire::FlowHash;

/// A window stays open, up to `STRETCH` times its length, until it has seen this many packets for each flow.
const PACKETS_A_FLOW: u64 = 8;
const STRETCH: u64 = 4;

pub struct Bloom {
    levels: u64,
    bins: u64,
    window: Span,
    only_lasting: bool,
    current: Vec<u64>,
    previous: Vec<u64>,
    opened: Time,
    packets: u64,
    /// Flows that this window has seen, by their low bits, which spares most packets the hashing.
    recent: [Option<FlowHash>; 256],
    /// This window's flows: all of them, and those that the previous window saw too.
    seen: u64,
    lasting: u64,
    previous_seen: u64,
    previous_count: u64,
    previous_was_first: bool,
}

impl Bloom {
    pub fn new(now: Time, config: &XcpConfig) -> Self {
        let (levels, bins) = (u64::from(config.levels.get()), u64::from(config.bins.get()));
        let bits = vec![0; (levels * bins).div_ceil(64) as usize];
        Self {
            levels,
            bins,
            window: config.window,
            only_lasting: config.lasting,
            current: bits.clone(),
            previous: bits,
            opened: now,
            packets: 0,
            recent: [None; _],
            seen: 0,
            lasting: 0,
            previous_seen: 0,
            previous_count: 0,
            previous_was_first: false,
        }
    }

    /// The paper counts every flow in a window, so a stream of short ones looks like a crowd. Those that cross the
    /// boundary between two windows are the ones alive at that moment, whatever their length.
    fn count(&self) -> u64 {
        if self.only_lasting && self.previous_seen > 0 {
            self.lasting.max(self.seen.min(1))
        } else {
            self.seen
        }
    }
}

impl FlowCounter for Bloom {
    fn on_packet(&mut self, flow: FlowHash) {
        self.packets += 1;
        if self.recent[usize::from(flow.0 as u8)].replace(flow) == Some(flow) {
            return;
        }
        let hash = mix(flow.0.into());
        let (first, stride) = (hash as u32, (hash >> 32) as u32);
        let bits = (0..self.levels).map(|level| {
            let position = u64::from(first.wrapping_add(stride.wrapping_mul(level as u32)));
            let bit = level * self.bins + ((position * self.bins) >> 32);
            ((bit / 64) as usize, 1u64 << (bit % 64))
        });
        if bits
            .clone()
            .any(|(word, mask)| self.current[word] & mask == 0)
        {
            self.seen += 1;
            self.lasting += u64::from(
                bits.clone()
                    .all(|(word, mask)| self.previous[word] & mask != 0),
            );
            bits.for_each(|(word, mask)| self.current[word] |= mask);
        }
    }

    fn estimate(&mut self, now: Time) -> f64 {
        let open = now - self.opened;
        if open >= self.window && std::mem::take(&mut self.previous_was_first) {
            self.previous_count = 0;
        }
        // A first window cannot tell short flows from lasting ones, so neither it nor its count is kept for long.
        let is_first = self.only_lasting && self.previous_seen == 0;
        let has_enough =
            is_first || self.packets >= self.seen * PACKETS_A_FLOW || open >= self.window * STRETCH;
        if open >= self.window && has_enough {
            (
                self.previous_count,
                self.previous_seen,
                self.previous_was_first,
            ) = (self.count(), self.seen, is_first);
            std::mem::swap(&mut self.current, &mut self.previous);
            self.current.fill(0);
            (
                self.opened,
                self.packets,
                self.recent,
                self.seen,
                self.lasting,
            ) = (now, 0, [None; _], 0, 0);
        }
        self.count().max(self.previous_count) as f64
    }
}
