//! Detects a token-bucket policer, as Linux's BBR does (Cardwell and others, "BBR: Congestion-Based
//! Congestion Control", 2016). Two intervals in a row with heavy loss and the same throughput are
//! taken for one. BBR then sends at that throughput for a while, and does not probe.

use crate::congestion::Ack;
use crate::units::Time;

/// An interval lasts for at least this many rounds, and is abandoned after the second number.
const FEWEST_ROUNDS: u32 = 4;
const MOST_ROUNDS: u32 = 16;
/// Loss is heavy from this many lost packets for each delivered one.
const HEAVY_LOSS: f64 = 0.2;
/// Two throughputs are the same if they differ by this part, or by this many bytes a second.
const SAME_PART: f64 = 0.125;
const SAME_DIFFERENCE: f64 = 500.0;
/// For this many rounds the policer is believed in.
const POLICED_ROUNDS: u32 = 48;

/// What the end of a round did to the belief in a policer.
#[derive(Debug, PartialEq, Eq)]
pub enum Change {
    None,
    Expired,
}

/// A time that begins with a loss and ends with one.
#[derive(Default)]
struct Interval {
    since: Time,
    rounds: u32,
    bytes: f64,
    delivered_packets: f64,
    lost_packets: f64,
}

#[derive(Default)]
pub struct Policer {
    interval: Option<Interval>,
    /// The throughput of the interval before, in bytes a second.
    previous_throughput: Option<f64>,
    rate: Option<f64>,
    policed_rounds: u32,
}

impl Policer {
    /// The policer's rate in bytes a second, while there is taken to be one.
    pub fn rate(&self) -> Option<f64> {
        self.rate
    }

    /// Counts a round of ProbeBW towards the time at which the policer is forgotten.
    pub fn on_round_end(&mut self) -> Change {
        if self.rate.is_some() {
            self.policed_rounds += 1;
        }
        if self.policed_rounds < POLICED_ROUNDS {
            return Change::None;
        }
        *self = Self::default();
        Change::Expired
    }

    /// Forgets the measurements so far, because they do not show what the path allows.
    pub fn abandon_interval(&mut self) {
        self.interval = None;
        self.previous_throughput = None;
    }

    /// Takes in an acknowledgement, and the packets that were lost since the one before.
    pub fn on_ack(&mut self, ack: &Ack, lost_packets: f64) {
        if self.rate.is_some() {
            return;
        }
        let Some(interval) = &mut self.interval else {
            if lost_packets > 0.0 {
                self.begin_interval(ack.now);
            }
            return;
        };
        interval.bytes += ack.bytes.0 as f64;
        interval.delivered_packets += ack.packets;
        interval.lost_packets += lost_packets;
        interval.rounds += u32::from(ack.ends_round);
        if interval.rounds > MOST_ROUNDS {
            self.abandon_interval();
            return;
        }
        let is_heavy = interval.lost_packets >= HEAVY_LOSS * interval.delivered_packets;
        let is_long_enough = interval.rounds >= FEWEST_ROUNDS && ack.now > interval.since;
        if lost_packets > 0.0 && is_heavy && is_long_enough && interval.bytes > 0.0 {
            let throughput = interval.bytes / (ack.now - interval.since).as_secs();
            self.end_interval(ack.now, throughput);
        }
    }

    fn begin_interval(&mut self, now: Time) {
        self.interval = Some(Interval {
            since: now,
            ..Interval::default()
        });
    }

    fn end_interval(&mut self, now: Time, throughput: f64) {
        if let Some(previous) = self.previous_throughput
            && (throughput - previous).abs() <= SAME_DIFFERENCE.max(SAME_PART * previous)
        {
            self.rate = Some(f64::midpoint(throughput, previous));
        }
        self.previous_throughput = Some(throughput);
        self.begin_interval(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{Bytes, Span};

    /// Runs nine rounds of a second, each of which delivers 100 packets of 1,000 bytes.
    fn after_rounds_that_lose(lost_packets: f64) -> Policer {
        let mut policer = Policer::default();
        for second in 0..9 {
            let ack = Ack {
                now: Time::at(Span::secs(second)),
                packets: 100.0,
                bytes: Bytes(100_000),
                ends_round: true,
                ..Ack::default()
            };
            policer.on_ack(&ack, lost_packets);
        }
        policer
    }

    #[test]
    fn steady_heavy_loss_is_taken_for_a_policer_for_48_rounds() {
        assert_eq!(after_rounds_that_lose(15.0).rate(), None);
        let mut policer = after_rounds_that_lose(25.0);
        assert_eq!(policer.rate(), Some(100_000.0));
        for _ in 1..48 {
            assert_eq!(policer.on_round_end(), Change::None);
        }
        assert_eq!(policer.on_round_end(), Change::Expired);
        assert_eq!(policer.rate(), None);
    }
}
