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
    pub min_interval: Span,
    pub max_interval: Span,
    /// The shortest time over which the persistent queue is measured.
    pub allowed_queue: Span,
    /// pdrop: the probability that it starts from and returns to.
    pub p_drop: Fraction,
    /// pdrop: the factor for each interval in which XCP is below its share.
    pub i_drop: Positive,
    /// pdrop: the factor for each interval in which XCP is above its share.
    pub d_drop: Positive,
    /// pdrop: the load below which it rests.
    pub threshold: Fraction,
    /// How long a flow may be silent and still be counted.
    pub window: Span,
    /// Bloom: hash functions (the paper's L).
    pub levels: NonZeroU8,
    /// Bloom: bits a level (the paper's P).
    pub bins: NonZeroU32,
    /// Bloom: count only flows that were also seen in the window before, so that short ones are not overcounted.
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
    None,
    Pdrop,
    Weighted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Estimator {
    Bloom,
    Zombie,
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

impl XcpConfig {
    const SHORTEST_TIMER: Span = Span::micros(100);

    pub fn is_weighted(&self) -> bool {
        self.limiter == Limiter::Weighted
    }

    /// The first key whose value cannot work, and the remedy.
    pub fn fault(&self) -> Option<(&'static str, &'static str)> {
        let checks = [
            (
                self.min_interval < Self::SHORTEST_TIMER,
                "min_interval",
                "is too short; write at least 100us",
            ),
            (
                self.allowed_queue < Self::SHORTEST_TIMER,
                "allowed_queue",
                "is too short; write at least 100us",
            ),
            (
                self.max_interval < self.min_interval,
                "max_interval",
                "is below min_interval; raise it",
            ),
            (
                self.i_drop.0 < 1.0,
                "i_drop",
                "would lower p_drop; write 1 or more",
            ),
            (
                self.d_drop.0 > 1.0,
                "d_drop",
                "would raise p_drop; write 1 or less",
            ),
            (
                self.window.is_zero(),
                "window",
                "is zero; write a time such as 500ms",
            ),
            (
                self.levels.get() > 16,
                "levels",
                "is too large; write at most 16",
            ),
            (
                self.bins.get() > 1 << 24,
                "bins",
                "is too large; write at most 16777216",
            ),
            (
                self.zombies.get() > 1_000_000,
                "zombies",
                "is too large; write at most 1000000",
            ),
            (
                self.replace.0 == 0.0,
                "replace",
                "is zero, so the table would never change; write a part such as 25%",
            ),
            (
                self.sample < self.replace,
                "sample",
                "is below `replace`; raise it, or lower `replace` to match",
            ),
        ];
        checks
            .into_iter()
            .find_map(|(failed, key, remedy)| failed.then_some((key, remedy)))
    }
}
