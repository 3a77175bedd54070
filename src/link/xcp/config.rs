//! The settings of an XCP router: a link's `xcp` key.

use std::num::{NonZeroU8, NonZeroU32};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::units::{Fraction, Positive, Span};

/// The XCP router of one link.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct XcpConfig {
    /// How TCP is held to its share.
    pub limiter: Limiter,
    /// How flows are counted.
    pub estimator: Estimator,
    /// The gain on spare capacity.
    pub alpha: Positive,
    /// The gain on the persistent queue.
    pub beta: Positive,
    /// The part of the traffic that is shuffled between flows each interval.
    pub gamma: Fraction,
    /// The shortest control interval. The interval is the flows' mean RTT, within these bounds.
    pub min_interval: Span,
    /// The longest control interval.
    pub max_interval: Span,
    /// The shortest time over which the persistent queue is measured.
    pub allowed_queue: Span,
    /// pdrop: the probability that it starts from and returns to.
    pub p_drop: Fraction,
    /// pdrop: the factor for each step while XCP is below its share.
    pub i_drop: Positive,
    /// pdrop: the factor for each step while XCP is above its share.
    pub d_drop: Positive,
    /// pdrop: how often it takes a step.
    pub per: Per,
    /// pdrop: the load below which it rests.
    pub threshold: Fraction,
    /// How long a flow may be silent and still be counted.
    pub window: Span,
    /// Bloom: hash functions (the paper's L).
    pub levels: NonZeroU8,
    /// Bloom: bits a level (the paper's P).
    pub bins: NonZeroU32,
    /// Bloom: count only flows that were also seen in the window before, so that short ones are
    /// not overcounted.
    pub lasting: bool,
    /// Zombie: entries in each class's table.
    pub zombies: NonZeroU32,
    /// Zombie: the chance that a packet which misses replaces the entry, before sampling.
    pub replace: Fraction,
    /// Zombie: the part of the packets that is inspected.
    pub sample: Fraction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Limiter {
    // All packets share one queue, and TCP takes the whole link.
    None,
    // TCP's packets are dropped at random.
    Pdrop,
    // XCP and TCP have a queue each, and the two take turns.
    Weighted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Estimator {
    Bloom,
    Zombie,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Per {
    // Once in each control interval, as the paper's text says.
    Interval,
    // At each data packet that arrives, which is what the paper's plots fit.
    Packet,
}

impl Default for XcpConfig {
    fn default() -> Self {
        Self {
            limiter: Limiter::Weighted,
            estimator: Estimator::Bloom,
            alpha: Positive(0.4),
            beta: Positive(0.226),
            gamma: Fraction(0.1),
            min_interval: Span::millis(5),
            max_interval: Span::secs(1),
            allowed_queue: Span::millis(2),
            p_drop: Fraction(0.001),
            i_drop: Positive(1.0001),
            d_drop: Positive(0.9999),
            per: Per::Interval,
            threshold: Fraction(0.97),
            window: Span::millis(500),
            levels: const { NonZeroU8::new(4).unwrap() },
            bins: const { NonZeroU32::new(65_536).unwrap() },
            lasting: true,
            zombies: const { NonZeroU32::new(1000).unwrap() },
            replace: Fraction(0.25),
            sample: Fraction(1.0),
        }
    }
}

/// Timers that ran more often would take longer than forwarding the packets does.
const SHORTEST_TIMER: Span = Span::micros(100);
/// These bound the memory that a link's flow counters take.
const MOST_LEVELS: u8 = 16;
const MOST_BINS: u32 = 1 << 24;
const MOST_ZOMBIES: u32 = 1_000_000;

/// A key whose value cannot work.
pub struct Fault {
    pub key: &'static str,
    /// What is wrong and what to write instead, as the rest of a sentence that the key begins.
    pub remedy: &'static str,
}

impl XcpConfig {
    /// Whether all the settings of the flow counters are the same in both.
    pub(super) fn counts_flows_like(&self, other: &Self) -> bool {
        self.estimator == other.estimator
            && self.window == other.window
            && self.levels == other.levels
            && self.bins == other.bins
            && self.lasting == other.lasting
            && self.zombies == other.zombies
            && self.replace == other.replace
            && self.sample == other.sample
    }

    /// Lengthens the router's times for a path with this round trip. A control interval shorter
    /// than the round trip is unstable, and a flow can be silent for a whole one. A time that was
    /// set below its default is left alone, since that can only be an experiment with it.
    pub fn allow_for_rtt(&mut self, rtt: Span) {
        let defaults = Self::default();
        let with_queueing = rtt + rtt / 2;
        if self.max_interval >= defaults.max_interval {
            self.max_interval = self.max_interval.max(with_queueing);
        }
        if self.window >= defaults.window {
            self.window = self.window.max(with_queueing);
        }
    }

    /// Finds the first value that cannot work.
    pub fn check(&self) -> Result<(), Fault> {
        let fault = |key, remedy| Err(Fault { key, remedy });
        if self.min_interval < SHORTEST_TIMER {
            fault("min_interval", "is too short; write at least 100us")
        } else if self.allowed_queue < SHORTEST_TIMER {
            fault("allowed_queue", "is too short; write at least 100us")
        } else if self.max_interval < self.min_interval {
            fault("max_interval", "is below min_interval; raise it")
        } else if self.i_drop.0 < 1.0 {
            fault("i_drop", "would lower p_drop; write 1 or more")
        } else if self.d_drop.0 > 1.0 {
            fault("d_drop", "would raise p_drop; write 1 or less")
        } else if self.window.is_zero() {
            fault("window", "is zero; write a time such as 500ms")
        } else if self.levels.get() > MOST_LEVELS {
            fault("levels", "is too large; write at most 16")
        } else if self.bins.get() > MOST_BINS {
            fault("bins", "is too large; write at most 16777216")
        } else if self.zombies.get() > MOST_ZOMBIES {
            fault("zombies", "is too large; write at most 1000000")
        } else if self.replace.0 == 0.0 {
            fault(
                "replace",
                "is zero, so the table would never change; write a part such as 25%",
            )
        } else if self.sample < self.replace {
            fault(
                "sample",
                "is below `replace`; raise it, or lower `replace` to match",
            )
        } else {
            Ok(())
        }
    }
}
