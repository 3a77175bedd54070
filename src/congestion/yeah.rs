//! YeAH-TCP (Baiocchi, Castellani and Vacirca, section III), with Linux's constants where the paper gives none.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Ack, Controller, Idle, Start, Window};
use crate::units::{Fraction, Positive, Span};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "YeahParams")]
pub struct Params {
    /// The packets that the flow may keep queued.
    pub q_max: Positive,
    /// The queueing delay may be the base RTT over this.
    pub phi: Positive,
    /// Decongestion removes the backlog over this.
    pub gamma: Positive,
    /// The most of the window that decongestion removes.
    pub max_decongestion: Fraction,
    /// The least of the window that a loss removes.
    pub min_cut: Fraction,
    /// Slow rounds in a row that show a Reno competitor.
    pub rho: u32,
    /// Fast rounds after which that competitor is forgotten.
    pub zeta: u32,
    /// Fast mode adds a packet for this many acknowledged.
    pub scalable_count: Positive,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            q_max: Positive(80.0),
            phi: Positive(8.0),
            gamma: Positive(1.0),
            max_decongestion: Fraction(0.5),
            min_cut: Fraction(0.125),
            rho: 16,
            zeta: 50,
            scalable_count: Positive(100.0),
        }
    }
}

/// A round with fewer says too little about the queue.
const LEAST_SAMPLES: u32 = 3;
/// Also stands for "no competitor seen".
const LEAST_RENO_WINDOW: f64 = 2.0;
const UNMEASURED: Span = Span(u64::MAX);

pub struct Yeah {
    params: Params,
    window: Window,
    base_rtt: Span,
    round_rtt: Span,
    samples: u32,
    /// Q: the flow's own packets in the queue.
    backlog: f64,
    /// The window that a competing Reno flow would have.
    reno_window: f64,
    slow_rounds: u32,
    fast_rounds: u32,
}

impl Yeah {
    pub fn new(params: Params, start: Start) -> Self {
        Self {
            params,
            window: start.window,
            base_rtt: UNMEASURED,
            round_rtt: UNMEASURED,
            samples: 0,
            backlog: 0.0,
            reno_window: LEAST_RENO_WINDOW,
            slow_rounds: 0,
            fast_rounds: 0,
        }
    }

    fn judge_round(&mut self) {
        let (params, size) = (&self.params, self.window.size);
        let queueing = (self.round_rtt - self.base_rtt).as_secs();
        // Equation 1.
        self.backlog = (size * queueing / self.round_rtt.as_secs().max(1e-9)).floor();
        let crowded = self.backlog > params.q_max.0;
        if !crowded && queueing <= self.base_rtt.as_secs() / params.phi.0 {
            (self.slow_rounds, self.fast_rounds) = (0, self.fast_rounds.saturating_add(1));
            if self.fast_rounds > params.zeta {
                (self.fast_rounds, self.reno_window) = (0, LEAST_RENO_WINDOW);
            }
            return;
        }
        if crowded && size > self.reno_window {
            let cut = (self.backlog / params.gamma.0).min(size * params.max_decongestion.0);
            self.window.cut_to((size - cut).max(self.reno_window));
        }
        self.reno_window = match self.reno_window {
            ..=LEAST_RENO_WINDOW => (self.window.size / 2.0).max(LEAST_RENO_WINDOW),
            known => known + 1.0,
        };
        self.slow_rounds = self.slow_rounds.saturating_add(1);
    }

    fn restart_round(&mut self) {
        (self.round_rtt, self.samples) = (UNMEASURED, 0);
    }
}

impl Controller for Yeah {
    fn window(&self) -> &Window {
        &self.window
    }

    fn on_ack(&mut self, ack: &Ack) {
        self.base_rtt = self.base_rtt.min(ack.rtt);
        if ack.recovering {
            return self.restart_round();
        }
        (self.round_rtt, self.samples) =
            (self.round_rtt.min(ack.rtt), self.samples.saturating_add(1));
        let left = self.window.slow_start(ack.credit());
        let scalable = (self.window.size / self.params.scalable_count.0).max(1.0);
        self.window
            .add_per_round(if self.slow_rounds == 0 { scalable } else { 1.0 }, left);
        if ack.ends_round {
            if self.samples >= LEAST_SAMPLES {
                self.judge_round();
            }
            self.restart_round();
        }
    }

    fn on_loss(&mut self) {
        let size = self.window.size;
        let by_backlog = self
            .backlog
            .min(size / 2.0)
            .max(size * self.params.min_cut.0);
        self.window.cut_to(
            size - if self.slow_rounds < self.params.rho {
                by_backlog
            } else {
                size / 2.0
            },
        );
        (self.fast_rounds, self.reno_window) = (0, (self.reno_window / 2.0).max(LEAST_RENO_WINDOW));
    }

    fn on_timeout(&mut self) {
        self.window.collapse();
    }

    fn on_idle(&mut self, idle: &Idle) {
        self.window.restart(idle);
        self.base_rtt = UNMEASURED;
        self.restart_round();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::congestion::testing::{ack, start};

    /// On a base RTT of 100 ms.
    fn after_round(size: f64, rtt: u64, rho: u32) -> Yeah {
        let mut yeah = Yeah::new(
            Params {
                rho,
                ..Params::default()
            },
            start(size, 2.0),
        );
        yeah.base_rtt = Span::millis(100);
        (1..=3).for_each(|sample| {
            yeah.on_ack(&Ack {
                ends_round: sample == 3,
                ..ack(0.0, rtt)
            })
        });
        yeah
    }

    #[test]
    fn a_round_sets_the_mode_and_decongests() {
        for (size, rtt, backlog, slow, after) in [
            (100.0, 105, 4.0, 0, 100.0),
            (40.0, 120, 6.0, 1, 40.0),
            (100.0, 600, 83.0, 1, 50.0),
        ] {
            let yeah = after_round(size, rtt, 16);
            assert_eq!(
                (yeah.backlog, yeah.slow_rounds, yeah.window.size),
                (backlog, slow, after)
            );
        }
    }

    #[test]
    fn a_loss_removes_the_backlog_unless_reno_competes() {
        for (size, rtt, rho, after) in [
            (40.0, 120, 0, 20.0),
            (57.0, 200, 2, 29.0),
            (80.0, 100, 16, 70.0),
        ] {
            let mut yeah = after_round(size, rtt, rho);
            yeah.on_loss();
            assert_eq!(yeah.window.threshold, after);
        }
    }
}
