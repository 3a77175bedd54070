//! HyStart++ (RFC 9406, section 4.2): leaves the first slow start when the RTT rises.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Ack, Window};
use crate::units::{Positive, Span};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HystartParams {
    pub min_rtt_thresh: Span,
    pub max_rtt_thresh: Span,
    pub min_rtt_divisor: Positive,
    pub n_rtt_sample: u32,
    pub css_growth_divisor: Positive,
    pub css_rounds: u32,
}

impl Default for HystartParams {
    fn default() -> Self {
        Self {
            min_rtt_thresh: Span::millis(4),
            max_rtt_thresh: Span::millis(16),
            min_rtt_divisor: Positive(8.0),
            n_rtt_sample: 8,
            css_growth_divisor: Positive(4.0),
            css_rounds: 5,
        }
    }
}

#[derive(Default)]
pub struct Hystart {
    last_round_rtt: Option<Span>,
    round_rtt: Option<Span>,
    samples: u32,
    /// In conservative slow start: the RTT that began it, and the rounds that have ended since.
    conservative: Option<(Span, u32)>,
}

impl Hystart {
    /// Grows the window, and sets its threshold once slow start is over. L is unlimited, as in Linux.
    pub fn on_ack(&mut self, params: &HystartParams, ack: &Ack, window: &mut Window) {
        if ack.ends_round {
            (self.last_round_rtt, self.samples) = (self.round_rtt.take(), 0);
            if let Some((_, rounds)) = &mut self.conservative {
                *rounds += 1;
                if *rounds >= params.css_rounds {
                    window.threshold = window.size;
                }
            }
        }
        let divisor = if self.conservative.is_some() {
            params.css_growth_divisor.0
        } else {
            1.0
        };
        window.slow_start(ack.credit() / divisor);
        let rtt = *self
            .round_rtt
            .insert(self.round_rtt.map_or(ack.rtt, |least| least.min(ack.rtt)));
        self.samples = self.samples.saturating_add(1);
        let Some(last) = self
            .last_round_rtt
            .filter(|_| self.samples >= params.n_rtt_sample)
        else {
            return;
        };
        let rise = last
            .scaled(1.0 / params.min_rtt_divisor.0)
            .min(params.max_rtt_thresh)
            .max(params.min_rtt_thresh);
        match self.conservative {
            None if rtt >= last + rise => self.conservative = Some((rtt, 0)),
            Some((baseline, _)) if rtt < baseline => self.conservative = None,
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::congestion::testing::ack;

    /// The window after rounds of twelve acknowledgements each, at these RTTs.
    fn after(rtts: &[u64]) -> Window {
        let (mut hystart, mut window) = (Hystart::default(), Window::INITIAL);
        for (&rtt, sample) in rtts
            .iter()
            .flat_map(|rtt| (0..12).map(move |sample| (rtt, sample)))
        {
            hystart.on_ack(
                &HystartParams::default(),
                &Ack {
                    ends_round: sample == 0,
                    ..ack(1.0, rtt)
                },
                &mut window,
            );
        }
        window
    }

    #[test]
    fn a_rise_of_an_eighth_slows_growth_for_five_rounds_and_then_ends_it() {
        assert_eq!(after(&[80, 89]).size, 34.0);
        assert_eq!(after(&[80, 90]).size, 10.0 + 12.0 + 8.0 + 1.0);
        assert!(after(&[80, 90, 90, 90, 90, 90]).in_slow_start());
        assert_eq!(
            after(&[80, 90, 90, 90, 90, 90, 90]),
            Window {
                size: 43.0,
                threshold: 43.0
            }
        );
        assert!(after(&[80, 90, 85, 85, 85, 85, 85, 85]).in_slow_start());
    }
}
