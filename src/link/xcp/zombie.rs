//! Counting flows with a zombie list, as Stabilized RED does (López Pacheco, Lefèvre and Pham,
//! sections 4.2 and 6).
//!
//! A table holds the flows of some recent packets, which are called zombies. Each arrival is
//! compared with one of them at random, and it is a hit if the flows are the same. With N flows of
//! equal rates, one comparison in N is a hit.

use rand::RngExt;

use super::XcpConfig;
use super::counter::FlowCounter;
use crate::random::{Random, chance};
use crate::units::{Fraction, Span, Time};
use crate::wire::FlowHash;

/// The estimate assumes at least this many hits, since the rate of fewer says nothing.
const LEAST_HITS: f64 = 4.0;

pub struct Zombie {
    table: Vec<FlowHash>,
    table_size: usize,
    /// The part of the packets that is inspected.
    sample: Fraction,
    /// The chance that an inspected packet which misses replaces the zombie. Sampling raises it,
    /// so that the table turns over as fast as it would without.
    replace: Fraction,
    /// The weight of one comparison in the moving averages.
    gain: f64,
    /// The moving average of 1 for a hit and 0 for a miss.
    hits: f64,
    /// The moving average of a constant 1. Both averages start from zero, and dividing one by the
    /// other takes that bias out.
    comparisons: f64,
    random: Random,
    /// A class that is silent for this long is forgotten.
    window: Span,
    has_packets_in_interval: bool,
    /// The end of the last control interval that had any packets.
    last_active: Time,
}

impl Zombie {
    pub fn new(config: &XcpConfig, random: Random) -> Self {
        let table_size = config.zombies.get() as usize;
        Self {
            table: Vec::with_capacity(table_size),
            table_size,
            sample: config.sample,
            replace: Fraction(config.replace.0 / config.sample.0),
            gain: config.replace.0 / table_size as f64,
            hits: 0.0,
            comparisons: 0.0,
            random,
            window: config.window,
            has_packets_in_interval: false,
            last_active: Time::ZERO,
        }
    }
}

impl FlowCounter for Zombie {
    fn on_packet(&mut self, flow: FlowHash) {
        self.has_packets_in_interval = true;
        if !chance(&mut self.random, self.sample) {
            return;
        }
        // The paper waits for a full table. Comparing while it fills lets a slow class be counted.
        let is_full = self.table.len() >= self.table_size;
        if !self.table.is_empty() {
            let index = self.random.random_range(0..self.table.len());
            let is_hit = self.table[index] == flow;
            if !is_hit && is_full && chance(&mut self.random, self.replace) {
                self.table[index] = flow;
            }
            self.hits += self.gain * (f64::from(is_hit) - self.hits);
            self.comparisons += self.gain * (1.0 - self.comparisons);
        }
        if !is_full {
            self.table.push(flow);
        }
    }

    fn estimate(&mut self, now: Time) -> f64 {
        if self.has_packets_in_interval {
            self.has_packets_in_interval = false;
            self.last_active = now;
        } else if now - self.last_active >= self.window {
            self.table.clear();
            self.hits = 0.0;
            self.comparisons = 0.0;
        }
        if self.table.is_empty() {
            return 0.0;
        }
        let hits = self.hits.max(LEAST_HITS * self.gain);
        (self.comparisons / hits).max(1.0)
    }
}
