//! XCP's efficiency and fairness controllers (draft-falk-xcp-spec-03, section 4.2). Rates are in bytes a second.

use super::XcpConfig;
use crate::units::Span;
use crate::wire::xcp::{Stamp, Ticks};

/// The average RTT while no packet tells one, as in ns-2.
pub const IDLE_RTT: Span = Span::millis(50);

/// What the rest of the link measured over one control interval.
pub struct Interval {
    pub seconds: f64,
    pub capacity: f64,
    /// Of all the traffic that competes for `capacity`.
    pub input_rate: f64,
}

#[derive(Default)]
pub struct Controller {
    /// Sums over this interval's XCP data: bytes, X, and X times RTT.
    bytes: f64,
    spacing: f64,
    weighted_rtt: f64,
    /// Feedback for each second of X and for each byte, and how much of either is left to hand out.
    gain_per_second: f64,
    cut_per_byte: f64,
    gain_left: f64,
    cut_left: f64,
    least_queue: u64,
    pub persistent_queue: u64,
    pub aggregate_feedback: f64,
    average_rtt: Option<Span>,
}

/// X and RTT are taken on trust, but only as far as the longest interval.
fn bounded(config: &XcpConfig, time: Ticks) -> f64 {
    time.as_secs().min(config.max_interval.as_secs())
}

impl Controller {
    pub fn interval(&self, config: &XcpConfig) -> Span {
        self.average_rtt
            .unwrap_or(IDLE_RTT)
            .min(config.max_interval)
            .max(config.min_interval)
    }

    #[inline]
    pub fn on_arrival(&mut self, config: &XcpConfig, stamp: &Stamp, bytes: f64) {
        if stamp.rtt.0 != 0 {
            let spacing = bounded(config, stamp.spacing);
            self.bytes += bytes;
            self.spacing += spacing;
            self.weighted_rtt += spacing * bounded(config, stamp.rtt);
        }
    }

    pub fn on_control_timeout(&mut self, config: &XcpConfig, interval: &Interval) {
        self.average_rtt =
            (self.spacing > 0.0).then(|| Span::from_secs(self.weighted_rtt / self.spacing));
        let drain = self.persistent_queue as f64 / self.interval(config).as_secs();
        let feedback =
            config.alpha.0 * (interval.capacity - interval.input_rate) - config.beta.0 * drain;
        // The draft knows only XCP traffic. Beside TCP, only XCP's own bytes can be shuffled or cut.
        let shuffled = (config.gamma.0 * self.bytes / interval.seconds - feedback.abs()).max(0.0);
        self.aggregate_feedback = if self.bytes > 0.0 { feedback } else { 0.0 };
        self.gain_left = shuffled + feedback.max(0.0);
        self.cut_left = shuffled + (-feedback).max(0.0);
        self.gain_per_second = if self.spacing > 0.0 {
            self.gain_left / self.spacing
        } else {
            0.0
        };
        self.cut_per_byte = if self.bytes > 0.0 {
            self.cut_left / self.bytes
        } else {
            0.0
        };
        (self.bytes, self.spacing, self.weighted_rtt) = (0.0, 0.0, 0.0);
    }

    /// Returns the time until the next one.
    pub fn on_queue_timeout(&mut self, config: &XcpConfig, queued: u64, capacity: f64) -> Span {
        self.persistent_queue = std::mem::replace(&mut self.least_queue, queued);
        let propagation = self.interval(config).as_secs() - queued as f64 / capacity.max(1.0);
        Span::from_secs(propagation / 2.0).max(config.allowed_queue)
    }

    #[inline]
    pub fn observe_queue(&mut self, queued: u64) {
        self.least_queue = self.least_queue.min(queued);
    }

    #[inline]
    pub fn on_departure(&mut self, config: &XcpConfig, stamp: &mut Stamp, bytes: f64) {
        if stamp.rtt.0 == 0 {
            stamp.delta = stamp.delta.min(0);
            return;
        }
        // Capped first, as in ns-2, so that no packet overdraws a budget.
        let mut gain = (self.gain_per_second * bounded(config, stamp.spacing)).min(self.gain_left);
        let mut cut = (self.cut_per_byte * bytes).min(self.cut_left);
        let (asked, feedback) = (f64::from(stamp.delta), gain - cut);
        if asked > feedback {
            stamp.delta = (feedback + 0.5f64.copysign(feedback)) as i32;
        } else {
            // The packet already asks for less, and that counts towards this router's cut.
            cut = (cut + feedback - asked).min(self.cut_left);
            // Departs from the draft, where a very negative request enlarges the budget of gains.
            gain = (asked + cut).max(0.0);
        }
        self.gain_left = (self.gain_left - gain).max(0.0);
        self.cut_left -= cut;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stamp(packets: u32) -> Stamp {
        Stamp {
            spacing: Ticks::from_secs(0.1 / f64::from(packets)),
            rtt: Ticks::from_secs(0.1),
            delta: i32::MAX,
        }
    }

    /// One interval of 0.1 s on 1.25 MB/s with packets of 1,000 bytes.
    fn after_interval(flows: [u32; 2], queue: u64) -> Controller {
        let mut controller = Controller {
            persistent_queue: queue,
            ..Controller::default()
        };
        for packets in flows {
            (0..packets).for_each(|_| {
                controller.on_arrival(&XcpConfig::default(), &stamp(packets), 1000.0)
            });
        }
        let input_rate = f64::from(flows[0] + flows[1]) * 10_000.0;
        controller.on_control_timeout(
            &XcpConfig::default(),
            &Interval {
                seconds: 0.1,
                capacity: 1.25e6,
                input_rate,
            },
        );
        controller
    }

    fn granted(controller: &mut Controller, mut stamp: Stamp) -> i32 {
        controller.on_departure(&XcpConfig::default(), &mut stamp, 1000.0);
        stamp.delta
    }

    #[test]
    fn feedback_matches_the_drafts_formulas() {
        for (flows, queue, aggregate, per_second, per_byte, feedback) in [
            ([25, 25], 0, 300_000.0, 1_500_000.0, 0.0, [6000, 6000]),
            ([100, 25], 0, 0.0, 625_000.0, 1.0, [-375, 1500]),
            ([100, 25], 10_000, -22_600.0, 512_000.0, 1.0, [-488, 1048]),
            ([100, 25], 100_000, -226_000.0, 0.0, 1.808, [-1808, -1808]),
        ] {
            let mut controller = after_interval(flows, queue);
            assert!((controller.aggregate_feedback - aggregate).abs() < 0.1);
            assert!((controller.gain_per_second - per_second).abs() < 2.0);
            assert!((controller.cut_per_byte - per_byte).abs() < 1e-6);
            assert_eq!(
                flows.map(|packets| granted(&mut controller, stamp(packets))),
                feedback
            );
        }
    }

    #[test]
    fn a_smaller_request_stands_and_a_spent_budget_grants_nothing() {
        let mut controller = after_interval([25, 25], 0);
        assert_eq!(
            granted(
                &mut controller,
                Stamp {
                    delta: 10,
                    ..stamp(25)
                }
            ),
            10
        );
        let total: i32 = (0..100).map(|_| granted(&mut controller, stamp(25))).sum();
        assert!((total - 299_990).abs() <= 1, "{total}");
        assert_eq!(granted(&mut controller, stamp(25)), 0);
    }
}
