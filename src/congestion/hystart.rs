//! HyStart++ (RFC 9406, section 4.2): leaves the first slow start when the RTT rises.
//!
//! A rise first begins conservative slow start (CSS), in which the window grows more slowly. If
//! the RTT stays up for some rounds, slow start ends. If it falls again, slow start goes on.

use super::{Ack, Window};
use crate::units::{Positive, Span};

crate::params! {
    pub struct HystartParams {
        /// The least rise of the RTT that counts.
        min_rtt_thresh: Span = Span::millis(4),
        /// A rise of this much always counts.
        max_rtt_thresh: Span = Span::millis(16),
        /// Between those two, a rise counts if it reaches the RTT divided by this.
        min_rtt_divisor: Positive = Positive(8.0),
        /// The RTT samples that a round needs before it is judged.
        n_rtt_sample: u32 = 8,
        /// How many times more slowly the window grows in conservative slow start.
        css_growth_divisor: Positive = Positive(4.0),
        /// The rounds of conservative slow start after which slow start ends.
        css_rounds: u32 = 5,
    }
}

impl HystartParams {
    /// The RFC's RttThresh: the rise from `rtt` that shows a queue.
    fn rtt_thresh(&self, rtt: Span) -> Span {
        let part = rtt.scaled(1.0 / self.min_rtt_divisor.0);
        part.min(self.max_rtt_thresh).max(self.min_rtt_thresh)
    }
}

/// The state of conservative slow start.
struct Conservative {
    /// The RTT that began it.
    baseline_rtt: Span,
    rounds: u32,
}

#[derive(Default)]
pub struct Hystart {
    last_round_min_rtt: Option<Span>,
    round_min_rtt: Option<Span>,
    round_samples: u32,
    conservative: Option<Conservative>,
}

impl Hystart {
    /// Grows the window, and sets its threshold once slow start is over. As in Linux, there is no
    /// limit (the RFC's L) on the growth for one acknowledgement.
    pub fn on_ack(&mut self, params: &HystartParams, ack: &Ack, window: &mut Window) {
        if ack.ends_round {
            self.end_round(params, window);
        }
        let divisor = match self.conservative {
            Some(_) => params.css_growth_divisor.0,
            None => 1.0,
        };
        window.slow_start(ack.credit() / divisor);
        self.sample_rtt(params, ack.rtt);
    }

    fn end_round(&mut self, params: &HystartParams, window: &mut Window) {
        self.last_round_min_rtt = self.round_min_rtt.take();
        self.round_samples = 0;
        if let Some(conservative) = &mut self.conservative {
            conservative.rounds += 1;
            if conservative.rounds >= params.css_rounds {
                window.threshold = window.size;
            }
        }
    }

    /// Enters or leaves conservative slow start, once the round has enough samples.
    fn sample_rtt(&mut self, params: &HystartParams, sample: Span) {
        let rtt = self.round_min_rtt.unwrap_or(sample).min(sample);
        self.round_min_rtt = Some(rtt);
        self.round_samples = self.round_samples.saturating_add(1);
        if self.round_samples < params.n_rtt_sample {
            return;
        }
        let Some(last_rtt) = self.last_round_min_rtt else {
            return;
        };
        match &self.conservative {
            None if rtt >= last_rtt + params.rtt_thresh(last_rtt) => {
                self.conservative = Some(Conservative {
                    baseline_rtt: rtt,
                    rounds: 0,
                });
            }
            Some(conservative) if rtt < conservative.baseline_rtt => self.conservative = None,
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::congestion::testing::ack;

    /// The window after rounds of twelve acknowledgements each, at these RTTs in milliseconds.
    fn window_after(rtts: &[u64]) -> Window {
        let mut hystart = Hystart::default();
        let mut window = Window::INITIAL;
        for &rtt in rtts {
            for sample in 0..12 {
                let ack = Ack {
                    ends_round: sample == 0,
                    ..ack(1.0, rtt)
                };
                hystart.on_ack(&HystartParams::default(), &ack, &mut window);
            }
        }
        window
    }

    #[test]
    fn a_rise_of_an_eighth_slows_growth() {
        assert_eq!(window_after(&[80, 89]).size, 10.0 + 12.0 + 12.0);
        // Eight samples show the rise, and the last four packets add a quarter each.
        assert_eq!(window_after(&[80, 90]).size, 10.0 + 12.0 + 8.0 + 1.0);
    }

    #[test]
    fn slow_start_ends_after_five_slow_rounds_unless_the_rtt_falls() {
        assert!(window_after(&[80, 90, 90, 90, 90, 90]).in_slow_start());
        let ended = window_after(&[80, 90, 90, 90, 90, 90, 90]);
        assert_eq!(ended.size, 43.0);
        assert_eq!(ended.threshold, 43.0);
        assert!(window_after(&[80, 90, 85, 85, 85, 85, 85, 85]).in_slow_start());
    }
}
