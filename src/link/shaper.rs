//! When the link is free, and how long a packet occupies it.

use super::{Capacity, Trace};
use crate::units::{Span, Time};

/// Bits kept below the nanosecond, so that rounding never adds up to a wrong rate.
const FRACTION_BITS: u32 = 32;

#[derive(Default)]
pub struct Shaper {
    capacity: Capacity,
    /// When `capacity` took effect, which is a trace's time zero.
    origin: Time,
    nanos_per_byte: u64,
    free_at: Time,
    free_at_fraction: u32,
    /// The trace's current opportunity, and the bytes of it that are spent.
    opportunity: u64,
    spent: u64,
    last_start: Time,
    last_bytes: u64,
}

impl Shaper {
    /// The packet being sent finishes as it began.
    pub fn set_capacity(&mut self, now: Time, capacity: &Capacity) {
        if *capacity != self.capacity {
            (self.capacity, self.origin, self.opportunity, self.spent) =
                (capacity.clone(), now, 0, 0);
            if let Capacity::Rate(rate) = capacity {
                self.nanos_per_byte =
                    (1e9 / rate.bytes_per_sec() * (1u64 << FRACTION_BITS) as f64) as u64;
            }
        }
    }

    /// When a packet that is waiting at `ready` can start.
    #[inline]
    pub fn next_start(&self, ready: Time) -> Time {
        let ready = ready.max(self.free_at);
        match &self.capacity {
            Capacity::Trace(trace) => {
                self.origin + trace.time_of(self.first_opportunity(trace, ready))
            }
            _ => ready,
        }
    }

    fn first_opportunity(&self, trace: &Trace, ready: Time) -> u64 {
        let elapsed = ready - self.origin;
        if trace.time_of(self.opportunity) >= elapsed {
            self.opportunity
        } else {
            trace.count_before(elapsed)
        }
    }

    /// Returns when the last byte has left. `start` comes from [`Self::next_start`].
    #[inline]
    pub fn send(&mut self, start: Time, bytes: u64) -> Time {
        self.free_at = match &self.capacity {
            Capacity::Unlimited => start,
            Capacity::Rate(_) => {
                let carried = if start == self.free_at {
                    self.free_at_fraction
                } else {
                    0
                };
                let length =
                    u128::from(bytes) * u128::from(self.nanos_per_byte) + u128::from(carried);
                self.free_at_fraction = length as u32;
                start + Span((length >> FRACTION_BITS) as u64)
            }
            Capacity::Trace(trace) => {
                let first = self.first_opportunity(trace, start);
                let used = bytes.max(1)
                    + if first == self.opportunity {
                        self.spent
                    } else {
                        0
                    };
                self.opportunity = first + used / Trace::OPPORTUNITY_BYTES;
                self.spent = used % Trace::OPPORTUNITY_BYTES;
                self.origin + trace.time_of(first + (used - 1) / Trace::OPPORTUNITY_BYTES)
            }
        };
        (self.last_start, self.last_bytes) = (start, bytes);
        self.free_at
    }

    /// The bytes that the present capacity lets through between two moments; zero if it is unlimited.
    pub fn capacity_between(&self, from: Time, to: Time) -> f64 {
        match &self.capacity {
            Capacity::Unlimited => 0.0,
            Capacity::Rate(rate) => rate.bytes_in(to - from),
            Capacity::Trace(trace) => {
                let count = trace
                    .count_before(to - self.origin)
                    .saturating_sub(trace.count_before(from - self.origin));
                count as f64 * Trace::OPPORTUNITY_BYTES as f64
            }
        }
    }

    /// The part of the last packet that has yet to leave at `now`.
    pub fn unsent(&self, now: Time) -> f64 {
        self.last_bytes as f64 * (self.free_at - now).0 as f64
            / (self.free_at - self.last_start).0.max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Rate;

    fn shaper(capacity: Capacity) -> Shaper {
        let mut shaper = Shaper::default();
        shaper.set_capacity(Time::ZERO, &capacity);
        shaper
    }

    fn send(shaper: &mut Shaper, ready: Time, bytes: u64) -> Time {
        shaper.send(shaper.next_start(ready), bytes)
    }

    #[test]
    fn rounding_does_not_add_up() {
        let mut shaper = shaper(Capacity::Rate(Rate::mbit(7000)));
        let end = (0..700_000)
            .map(|_| send(&mut shaper, Time::ZERO, 50))
            .last()
            .unwrap();
        assert!(end.0.abs_diff(Span::millis(40).0) <= 1, "{end:?}");
    }

    #[test]
    fn packets_share_and_span_opportunities_and_unused_bytes_are_lost() {
        let mut shaper = shaper(Capacity::Trace(Trace::parse("10").unwrap().into()));
        let mut leaves =
            |ready, bytes| send(&mut shaper, Time::at(Span::millis(ready)), bytes).0 / 1_000_000;
        assert_eq!(
            [leaves(0, 500), leaves(0, 500), leaves(0, 1000)],
            [10, 10, 20]
        );
        assert_eq!(
            [leaves(21, 1500), leaves(21, 1), leaves(55, 3000)],
            [30, 40, 70]
        );
    }
}
