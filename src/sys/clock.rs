//! Real time, as a run counts it.
//!
//! Linux has a monotonic clock, which never jumps, and a wall clock, which can be set. A run
//! follows the monotonic clock, but the kernel stamps packets by the wall clock.

use std::time::{Instant, SystemTime};

use crate::units::{Span, Time};

/// The two clocks count as read together if the reading took less than this.
const LONGEST_READING: Span = Span::micros(20);
/// A timestamp that lies this far ahead of the wall clock shows that the clock has been set back.
const FURTHEST_AHEAD: Span = Span::millis(100);

/// A monotonic clock that counts from a run's time zero, which may still lie ahead.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    zero: Instant,
}

impl Clock {
    /// A clock whose time zero comes after `delay`.
    pub fn starting_in(delay: Span) -> Self {
        Self {
            zero: Instant::now() + delay.into(),
        }
    }

    /// The time since time zero. Before then, it is zero.
    #[inline]
    pub fn now(&self) -> Time {
        Time::at(self.zero.elapsed().into())
    }

    /// How long it is until `time`, which is zero if that has passed.
    pub fn until(&self, time: Time) -> Span {
        let instant = Instant::now();
        let until_zero = Span::from(self.zero.saturating_duration_since(instant));
        let now = Time::at(instant.saturating_duration_since(self.zero).into());
        until_zero + (time - now)
    }

    /// Time zero by the wall clock.
    pub fn wall_zero(&self) -> SystemTime {
        SystemTime::now() + self.until(Time::ZERO).into() - self.zero.elapsed()
    }

    /// Reads this clock and the wall clock together, in order to convert packets' timestamps.
    #[inline]
    pub fn read(&self) -> ClockReading {
        let mut before = self.now();
        loop {
            let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let after = self.now();
            // If the thread was interrupted between the two clocks, every timestamp would be
            // shifted by that long. They are then read again.
            if after - before < LONGEST_READING {
                return ClockReading {
                    now: after,
                    since_epoch: since_epoch.into(),
                };
            }
            before = after;
        }
    }
}

/// One moment by both a run's clock and the wall clock, which converts the kernel's timestamps from
/// the one to the other.
#[derive(Clone, Copy)]
pub struct ClockReading {
    /// The moment by the run's clock.
    pub now: Time,
    /// The moment by the wall clock, which counts from the Unix epoch.
    since_epoch: Span,
}

impl ClockReading {
    /// The run's time at a timestamp, which is given in nanoseconds since the Unix epoch.
    #[inline]
    pub fn time_of(&self, wall_nanos: u64) -> Time {
        let timestamp = Span(wall_nanos);
        if timestamp < self.since_epoch {
            return self.now - (self.since_epoch - timestamp);
        }
        // A packet that arrived after the clocks were read is a little ahead.
        let ahead = timestamp - self.since_epoch;
        if ahead < FURTHEST_AHEAD {
            self.now + ahead
        } else {
            self.now
        }
    }
}
