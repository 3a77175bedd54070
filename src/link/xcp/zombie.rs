//! Counting flows with SRED's zombie list (López Pacheco, Lefèvre and Pham, sections 4.2 and 6).

use rand::RngExt;

use super::{FlowCounter, XcpConfig};
use crate::random::{Random, chance};
use crate::units::{Fraction, Span, Time};
use crate::wire::FlowHash;

/// Hits needed before their rate says anything.
const FIRST_HITS: f64 = 4.0;

pub struct Zombie {
    table: Vec<FlowHash>,
    size: usize,
    sample: Fraction,
    /// For an inspected packet; sampling raises it so that the table turns over as fast as before.
    replace: Fraction,
    gain: f64,
    /// The moving average of hits, and that of a constant 1. Their ratio is free of the start from zero.
    hits: f64,
    comparisons: f64,
    random: Random,
    window: Span,
    heard: bool,
    last_heard: Time,
}

impl Zombie {
    pub fn new(config: &XcpConfig, random: Random) -> Self {
        let size = config.zombies.get() as usize;
        Self {
            table: Vec::with_capacity(size),
            size,
            sample: config.sample,
            replace: Fraction(config.replace.0 / config.sample.0),
            gain: config.replace.0 / size as f64,
            hits: 0.0,
            comparisons: 0.0,
            random,
            window: config.window,
            heard: false,
            last_heard: Time::ZERO,
        }
    }
}

impl FlowCounter for Zombie {
    fn on_packet(&mut self, flow: FlowHash) {
        self.heard = true;
        if !chance(&mut self.random, self.sample) {
            return;
        }
        // The paper waits for a full table. Comparing while it fills lets a slow class be counted at all.
        let filling = self.table.len() < self.size;
        if !self.table.is_empty() {
            let index = self.random.random_range(0..self.table.len());
            let hit = self.table[index] == flow;
            if !hit && !filling && chance(&mut self.random, self.replace) {
                self.table[index] = flow;
            }
            self.hits += self.gain * (f64::from(hit) - self.hits);
            self.comparisons += self.gain * (1.0 - self.comparisons);
        }
        if filling {
            self.table.push(flow);
        }
    }

    fn estimate(&mut self, now: Time) -> f64 {
        if std::mem::take(&mut self.heard) {
            self.last_heard = now;
        } else if now - self.last_heard >= self.window {
            self.table.clear();
            (self.hits, self.comparisons) = (0.0, 0.0);
        }
        if self.table.is_empty() {
            0.0
        } else {
            (self.comparisons / self.hits.max(FIRST_HITS * self.gain)).max(1.0)
        }
    }
}
