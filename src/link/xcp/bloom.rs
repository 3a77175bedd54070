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
const PACKETS_A_FLOW: u64 = 8;
/// But it stays open for no more than this many times its usual length.
const LONGEST_STRETCH: u64 = 4;
/// The size of the cache of recent flows.
const RECENT_FLOWS: usize = 256;

/// A set of flows in little memory. It may take a new flow for a known one, but never the reverse.
#[derive(Clone)]
struct Filter {
    levels: u64,
    bins: u64,
    /// The bits of all the levels, 64 to a word.
    words: Vec<u64>,
}

impl Filter {
    fn new(config: &XcpConfig) -> Self {
        let levels = u64::from(config.levels.get());
        let bins = u64::from(config.bins.get());
        Self {
            levels,
            bins,
            words: vec![0; (levels * bins).div_ceil(64) as usize],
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
        (0..self.levels).all(|level| {
            let bit = self.bit(flow, level);
            self.words[(bit / 64) as usize] & (1 << (bit % 64)) != 0
        })
    }

    fn insert(&mut self, flow: FlowHash) {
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
    recent: [Option<FlowHash>; RECENT_FLOWS],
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
            recent: [None; RECENT_FLOWS],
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
        let has_enough_packets = self.tally.packets >= self.tally.flows * PACKETS_A_FLOW;
        if !is_first && !has_enough_packets && open_for < self.window * LONGEST_STRETCH {
            return;
        }
        self.previous_count = self.count();
        self.previous_flows = self.tally.flows;
        self.previous_was_first = is_first;
        std::mem::swap(&mut self.filter, &mut self.previous_filter);
        self.filter.words.fill(0);
        self.tally = Tally::default();
        self.window_start = now;
        self.recent = [None; RECENT_FLOWS];
    }
}

impl FlowCounter for Bloom {
    fn on_packet(&mut self, flow: FlowHash) {
        self.tally.packets += 1;
        let recent = &mut self.recent[flow.0 as usize % RECENT_FLOWS];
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
