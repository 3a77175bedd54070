//! Counting flows with a Bloom filter (López Pacheco, Lefèvre and Pham, section 4.2).
//!
//! The filter has several levels of bits, and each flow is hashed to one bit in each level. A
//! packet that finds any of its bits clear belongs to a flow that has not been seen yet. Time is
//! divided into windows, and each window begins with an empty filter.

use super::XcpConfig;
use super::counter::FlowCounter;
use crate::random::mix;
use crate::units::{Span, Time};
use crate::wire::FlowHash;

/// A window stays open until it has seen this many packets for each flow, so that slow flows are
/// not missed.
const PACKETS_PER_FLOW: u64 = 8;
/// But it stays open for no more than this many times its usual length.
const LONGEST_STRETCH: u64 = 4;
/// The size of the cache of recent flows.
const RECENT_FLOWS: usize = 256;
/// A filter lists its flows, and works out their bits when it needs them, until it has had more
/// than this many. So a link that few flows cross takes little memory.
const MOST_LISTED_FLOWS: usize = 32;

/// A set of flows in little memory. It may take a new flow for a known one, but never the reverse.
#[derive(Clone)]
struct Filter {
    levels: u64,
    bins: u64,
    /// The flows, as long as there are no `words`.
    listed: Vec<FlowHash>,
    /// The bits of all the levels, 64 to a word. There are none until the list first overflows.
    words: Vec<u64>,
}

impl Filter {
    fn new(config: &XcpConfig) -> Self {
        Self {
            levels: config.levels.get().into(),
            bins: config.bins.get().into(),
            listed: Vec::new(),
            words: Vec::new(),
        }
    }

    /// The number of the flow's bit in one level. The two halves of one hash give as many hashes as
    /// there are levels (Kirsch and Mitzenmacher, 2006).
    fn bit(&self, flow: FlowHash, level: u64) -> u64 {
        let hash = mix(flow.0.into());
        let low_half = hash as u32;
        let high_half = (hash >> 32) as u32;
        let level_hash = low_half.wrapping_add(high_half.wrapping_mul(level as u32));
        // This scales 32 bits to the number of bins, without a division.
        let bin = (u64::from(level_hash) * self.bins) >> 32;
        level * self.bins + bin
    }

    fn contains(&self, flow: FlowHash) -> bool {
        if self.words.is_empty() {
            return self.list_contains(flow);
        }
        (0..self.levels).all(|level| {
            let bit = self.bit(flow, level);
            self.words[(bit / 64) as usize] & (1 << (bit % 64)) != 0
        })
    }

    /// Gives the answer that the listed flows' bits would give, even where that is mistaken.
    fn list_contains(&self, flow: FlowHash) -> bool {
        let is_set = |level| {
            let bit = self.bit(flow, level);
            let mut listed = self.listed.iter();
            listed.any(|&other| self.bit(other, level) == bit)
        };
        self.listed.contains(&flow) || (0..self.levels).all(is_set)
    }

    fn insert(&mut self, flow: FlowHash) {
        if self.words.is_empty() {
            if self.listed.len() < MOST_LISTED_FLOWS {
                self.listed.push(flow);
                return;
            }
            self.words = vec![0; (self.levels * self.bins).div_ceil(64) as usize];
            for listed in std::mem::take(&mut self.listed) {
                self.set_bits(listed);
            }
        }
        self.set_bits(flow);
    }

    fn clear(&mut self) {
        self.listed.clear();
        self.words.fill(0);
    }

    fn set_bits(&mut self, flow: FlowHash) {
        for level in 0..self.levels {
            let bit = self.bit(flow, level);
            self.words[(bit / 64) as usize] |= 1 << (bit % 64);
        }
    }
}

/// What one window has seen.
#[derive(Default)]
struct Tally {
    packets: u64,
    flows: u64,
    /// The flows that the window before saw too.
    lasting_flows: u64,
}

pub struct Bloom {
    window: Span,
    counts_only_lasting: bool,
    filter: Filter,
    tally: Tally,
    window_start: Time,
    /// Some flows that this window has seen, by their low bits. It spares most packets the hashing.
    /// It is made for the first packet.
    recent: Option<Box<[Option<FlowHash>; RECENT_FLOWS]>>,
    previous_filter: Filter,
    /// All the flows that the previous window saw.
    previous_flows: u64,
    /// The previous window's count. It stands until the present window has counted more.
    previous_count: u64,
    /// Whether the previous window had no flows before it to compare with.
    previous_was_first: bool,
}

impl Bloom {
    pub fn new(now: Time, config: &XcpConfig) -> Self {
        let filter = Filter::new(config);
        Self {
            window: config.window,
            counts_only_lasting: config.lasting,
            filter: filter.clone(),
            tally: Tally::default(),
            window_start: now,
            recent: None,
            previous_filter: filter,
            previous_flows: 0,
            previous_count: 0,
            previous_was_first: false,
        }
    }

    /// The present window's count so far.
    ///
    /// The paper counts every flow in a window, so a stream of short flows looks like a crowd. The
    /// flows that two windows both see are those alive at the moment between them, whatever their
    /// length.
    fn count(&self) -> u64 {
        if self.counts_only_lasting && self.previous_flows > 0 {
            self.tally.lasting_flows.max(self.tally.flows.min(1))
        } else {
            self.tally.flows
        }
    }

    /// Ends the present window if it has seen enough, after it has been open for `open_for`.
    fn try_to_close_window(&mut self, now: Time, open_for: Span) {
        // A first window cannot tell short flows from lasting ones, so it is never stretched, and
        // its count is dropped as soon as the second window has run its usual length.
        if self.previous_was_first {
            self.previous_was_first = false;
            self.previous_count = 0;
        }
        let is_first = self.counts_only_lasting && self.previous_flows == 0;
        let has_enough_packets = self.tally.packets >= self.tally.flows * PACKETS_PER_FLOW;
        if !is_first && !has_enough_packets && open_for < self.window * LONGEST_STRETCH {
            return;
        }
        self.previous_count = self.count();
        self.previous_flows = self.tally.flows;
        self.previous_was_first = is_first;
        std::mem::swap(&mut self.filter, &mut self.previous_filter);
        self.filter.clear();
        self.tally = Tally::default();
        self.window_start = now;
        if let Some(recent) = &mut self.recent {
            recent.fill(None);
        }
    }
}

impl FlowCounter for Bloom {
    fn on_packet(&mut self, flow: FlowHash) {
        self.tally.packets += 1;
        let cache = self
            .recent
            .get_or_insert_with(|| Box::new([None; RECENT_FLOWS]));
        let recent = &mut cache[flow.0 as usize % RECENT_FLOWS];
        if *recent == Some(flow) {
            return;
        }
        *recent = Some(flow);
        if self.filter.contains(flow) {
            return;
        }
        self.filter.insert(flow);
        self.tally.flows += 1;
        if self.previous_filter.contains(flow) {
            self.tally.lasting_flows += 1;
        }
    }

    fn estimate(&mut self, now: Time) -> f64 {
        let open_for = now - self.window_start;
        if open_for >= self.window {
            self.try_to_close_window(now, open_for);
        }
        self.count().max(self.previous_count) as f64
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU32;

    use super::*;

    #[test]
    fn a_filter_that_lists_its_flows_makes_the_mistakes_that_its_bits_would() {
        // So few bins make mistakes common.
        let config = XcpConfig {
            bins: NonZeroU32::new(32).unwrap(),
            ..XcpConfig::default()
        };
        let mut listing = Filter::new(&config);
        let mut with_bits = Filter::new(&config);
        with_bits.words = vec![0; 2];
        for inserted in (0..2 * MOST_LISTED_FLOWS as u32).map(FlowHash) {
            listing.insert(inserted);
            with_bits.insert(inserted);
            for flow in (0..300).map(FlowHash) {
                assert_eq!(listing.contains(flow), with_bits.contains(flow));
            }
        }
        assert_eq!(listing.words, with_bits.words);
    }
}
