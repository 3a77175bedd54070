use crate::units::{Span, Time};

/// Spaces packets, and lets a late driver catch up by a bounded amount.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pacer {
    next: Time,
    /// The part of a nanosecond that `next` leaves out.
    fraction: f64,
}

impl Pacer {
    pub fn starting(now: Time) -> Self {
        Self {
            next: now,
            fraction: 0.0,
        }
    }

    pub fn next(&self) -> Time {
        self.next
    }

    #[inline]
    pub fn on_sent(&mut self, now: Time, slack: Span, nanos: f64) {
        let total = nanos + self.fraction;
        let whole = total as u64;
        self.fraction = (total - whole as f64).min(1.0);
        self.next = self.next.max(now - slack) + Span(whole);
    }
}
