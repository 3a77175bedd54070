//! CUBIC. Section numbers are RFC 9438's, which corrects draft-ietf-tcpm-cubic-02.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::hystart::{Hystart, HystartParams};
use super::{Ack, Controller, Idle, Start, Window};
use crate::units::{Fraction, Positive, Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "CubicParams")]
pub struct Params {
    /// The curve's scale, in packets a second cubed.
    pub c: Positive,
    /// The part of the window that a loss leaves.
    pub beta: Fraction,
    pub fast_convergence: bool,
    pub hystart: bool,
    pub hystart_params: HystartParams,
    /// The first curve's plateau, in packets. It lasts if `initial_ssthresh` ends slow start before a loss does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub w_max: Option<Positive>,
}

impl Default for Params {
    fn default() -> Self {
        let (c, beta, hystart_params) = (Positive(0.4), Fraction(0.7), HystartParams::default());
        Self {
            c,
            beta,
            fast_convergence: true,
            hystart: true,
            hystart_params,
            w_max: None,
        }
    }
}

/// One stage of congestion avoidance.
struct Epoch {
    /// Without the time in which the window was not in use (section 4.2).
    elapsed: Span,
    last_ack: Time,
    k: f64,
    reno_estimate: f64,
}

pub struct Cubic {
    params: Params,
    window: Window,
    hystart: Option<Hystart>,
    /// `None` at the start and after a timeout, when the next curve begins at its plateau (sections 4.8 and 4.10).
    w_max: Option<f64>,
    before_cut: f64,
    epoch: Option<Epoch>,
}

impl Cubic {
    pub fn new(params: Params, start: Start) -> Self {
        let (w_max, hystart) = (
            params.w_max.map(|w_max| w_max.0),
            params.hystart.then(Hystart::default),
        );
        Self {
            params,
            window: start.window,
            hystart,
            w_max,
            before_cut: w_max.unwrap_or(0.0),
            epoch: None,
        }
    }

    fn avoid_congestion(&mut self, ack: &Ack, packets: f64) {
        let (size, c, beta) = (self.window.size, self.params.c.0, self.params.beta.0);
        let w_max = *self.w_max.get_or_insert(size);
        let epoch = self.epoch.get_or_insert_with(|| Epoch {
            elapsed: Span::ZERO,
            last_ack: ack.now,
            k: ((w_max - size) / c).cbrt(),
            reno_estimate: size,
        });
        let since = ack.now - std::mem::replace(&mut epoch.last_ack, ack.now);
        if packets == 0.0 {
            return;
        }
        epoch.elapsed += since;
        // Section 4.3.
        let alpha = if epoch.reno_estimate >= self.before_cut {
            1.0
        } else {
            3.0 * (1.0 - beta) / (1.0 + beta)
        };
        epoch.reno_estimate += alpha * packets / size;
        let curve = |at: Span| c * (at.as_secs() - epoch.k).powi(3) + w_max;
        if curve(epoch.elapsed) < epoch.reno_estimate {
            self.window.size = size.max(epoch.reno_estimate);
        } else {
            // Sections 4.4 and 4.5.
            let target = curve(epoch.elapsed + ack.smoothed_rtt)
                .min(1.5 * size)
                .max(size);
            self.window.add_per_round(target - size, packets.min(size));
        }
    }
}

impl Controller for Cubic {
    fn window(&self) -> &Window {
        &self.window
    }

    fn on_ack(&mut self, ack: &Ack) {
        match &mut self.hystart {
            Some(hystart) if self.window.in_slow_start() => {
                hystart.on_ack(&self.params.hystart_params, ack, &mut self.window);
            }
            _ => {
                let left = self.window.slow_start(ack.credit());
                if !self.window.in_slow_start() && !ack.recovering {
                    self.avoid_congestion(ack, left);
                }
            }
        }
    }

    /// Sections 4.6 and 4.7. The window stands in for the flight size, as it cannot grow unused.
    fn on_loss(&mut self) {
        let (size, beta) = (self.window.size, self.params.beta.0);
        let shrinking =
            self.params.fast_convergence && self.w_max.is_some_and(|w_max| size < w_max);
        self.w_max = Some(if shrinking {
            size * (1.0 + beta) / 2.0
        } else {
            size
        });
        (self.before_cut, self.epoch, self.hystart) = (size, None, None);
        self.window.cut_to(size * beta);
    }

    fn on_timeout(&mut self) {
        (self.w_max, self.epoch) = (None, None);
        self.window.collapse();
    }

    fn on_idle(&mut self, idle: &Idle) {
        if self.window.restart(idle) {
            self.epoch = None;
        } else if let Some(epoch) = &mut self.epoch {
            epoch.last_ack += idle.span + idle.smoothed_rtt;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::congestion::testing::{ack, start};

    fn after_loss_at_100(w_max: f64) -> Cubic {
        let mut cubic = Cubic::new(
            Params {
                w_max: Some(Positive(w_max)),
                ..Params::default()
            },
            start(100.0, 1.0),
        );
        cubic.on_loss();
        cubic.on_ack(&ack(0.0, 100));
        cubic
    }

    #[test]
    fn k_follows_the_rfc_with_and_without_fast_convergence() {
        for (earlier_plateau, w_max, k) in [(90.0, 100.0, 4.2172), (120.0, 85.0, 3.3472)] {
            let cubic = after_loss_at_100(earlier_plateau);
            assert_eq!((cubic.window.size, cubic.w_max), (70.0, Some(w_max)));
            assert!((cubic.epoch.unwrap().k - k).abs() < 1e-4);
        }
    }

    #[test]
    fn neither_idle_nor_unused_time_moves_the_curve() {
        let mut cubic = after_loss_at_100(90.0);
        let at = |secs| Time::at(Span::secs(secs));
        cubic.on_ack(&Ack {
            now: at(50),
            window_limited: false,
            ..ack(10.0, 100)
        });
        assert_eq!(cubic.window.size, 70.0);
        cubic.on_idle(&Idle {
            span: Span::secs(50),
            smoothed_rtt: Span::millis(100),
            restart: None,
        });
        cubic.on_ack(&Ack {
            now: at(100),
            ..ack(70.0, 100)
        });
        assert!(cubic.window.size < 73.0, "{}", cubic.window.size);
    }
}
