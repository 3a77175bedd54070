//! Measures how far acknowledgements run ahead of the bandwidth when they come in bursts, as over
//! Wi-Fi. BBR's window has room for that much more, so that it keeps sending between the bursts.

use crate::congestion::Ack;
use crate::units::{Span, Time};

/// The greatest excess is kept for one to two periods of this many rounds.
const PERIOD_ROUNDS: u32 = 5;
/// The allowance is at most what the path delivers in this time.
const LONGEST_SILENCE: Span = Span::millis(100);

#[derive(Default)]
pub struct Aggregation {
    /// Since when the acknowledgements have been ahead, and the bytes that they have covered.
    since: Time,
    acknowledged: f64,
    /// The greatest excess in this period and in the one before, in bytes.
    excess: f64,
    previous_excess: f64,
    rounds: u32,
}

impl Aggregation {
    /// The bytes to add to the window.
    pub fn allowance(&self, bandwidth: f64) -> f64 {
        let excess = self.excess.max(self.previous_excess);
        excess.min(bandwidth * LONGEST_SILENCE.as_secs())
    }

    pub fn restart(&mut self, now: Time) {
        self.since = now;
        self.acknowledged = 0.0;
    }

    pub fn on_ack(&mut self, ack: &Ack, bandwidth: f64, window_bytes: f64) {
        if ack.ends_round {
            self.rounds += 1;
        }
        if self.rounds == PERIOD_ROUNDS {
            self.rounds = 0;
            self.previous_excess = std::mem::take(&mut self.excess);
        }
        let mut expected = bandwidth * (ack.now - self.since).as_secs();
        if self.acknowledged <= expected {
            self.restart(ack.now);
            expected = 0.0;
        }
        self.acknowledged += ack.bytes.0 as f64;
        let excess = (self.acknowledged - expected).min(window_bytes);
        self.excess = self.excess.max(excess);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Bytes;

    #[test]
    fn the_allowance_is_the_size_of_a_burst() {
        let bandwidth = 1e6;
        let mut aggregation = Aggregation::default();
        for millis in [10, 20, 30] {
            for _ in 0..9 {
                let ack = Ack {
                    now: Time::at(Span::millis(millis)),
                    bytes: Bytes(1000),
                    ..Ack::default()
                };
                aggregation.on_ack(&ack, bandwidth, 1e5);
            }
        }
        assert_eq!(aggregation.allowance(bandwidth), 9000.0);
    }
}
