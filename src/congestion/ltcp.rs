//! Layered TCP (draft-bhandarkar-ltcp-00, sections 4.2 and 4.3).

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Ack, Controller, Idle, Start, Window};
use crate::units::{AboveOne, Positive};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "LtcpParams")]
pub struct Params {
    /// The window, in packets, at which the second layer is added.
    pub w_t: Positive,
    /// How much wider each layer is than the one below.
    pub alpha: AboveOne,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            w_t: Positive(50.0),
            alpha: AboveOne(5.0 / 3.0),
        }
    }
}

impl Params {
    /// K, where W_K <= window < W_(K+1). The steps form a geometric series, so W_K = W_T (α^(K-1) - 1) / (α - 1).
    pub fn layer(&self, window: f64) -> f64 {
        1.0 + (1.0 + window * (self.alpha.0 - 1.0) / self.w_t.0)
            .log(self.alpha.0)
            .floor()
    }
}

pub struct Ltcp {
    params: Params,
    window: Window,
}

impl Ltcp {
    pub fn new(params: Params, start: Start) -> Self {
        Self {
            params,
            window: start.window,
        }
    }
}

impl Controller for Ltcp {
    fn window(&self) -> &Window {
        &self.window
    }

    /// The draft's pseudo-code assigns K / cwnd; its prose adds it.
    fn on_ack(&mut self, ack: &Ack) {
        let left = self.window.slow_start(ack.credit());
        self.window
            .add_per_round(self.params.layer(self.window.size), left);
    }

    /// The multiplicative one of the draft's two unequal forms, as in its pseudo-code. Slow start has one layer.
    fn on_loss(&mut self) {
        let layered = !self.window.in_slow_start() && self.params.layer(self.window.size) > 1.0;
        let cut = if layered {
            (1.0 - 1.0 / self.params.alpha.0) / 2.0
        } else {
            0.5
        };
        self.window.cut_to(self.window.size * (1.0 - cut));
    }

    fn on_timeout(&mut self) {
        self.window.collapse();
    }

    fn on_idle(&mut self, idle: &Idle) {
        self.window.restart(idle);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn layers_begin_where_the_drafts_table_1_says() {
        let table = [
            50.00, 133.33, 272.22, 503.70, 889.51, 1532.51, 2604.18, 4390.31, 7367.18, 12328.63,
            20597.71, 34379.52, 57349.21, 95632.01, 159436.70, 265777.80,
        ];
        for (layer, threshold) in (2..).map(f64::from).zip(table) {
            // The table is rounded, and was computed with α = 1.666667.
            let margin = 0.01 + threshold * 4e-6;
            let around = [threshold - margin, threshold + margin]
                .map(|window| Params::default().layer(window));
            assert_eq!(around, [layer - 1.0, layer]);
        }
    }
}
