//! Reno (RFC 5681).

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Ack, Controller, Idle, Start, Window};
use crate::units::{Fraction, Positive};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "RenoParams")]
pub struct Params {
    /// Packets added each round trip.
    pub alpha: Positive,
    /// The part of the window that a loss leaves.
    pub beta: Fraction,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            alpha: Positive(1.0),
            beta: Fraction(0.5),
        }
    }
}

pub struct Reno {
    params: Params,
    window: Window,
}

impl Reno {
    pub fn new(params: Params, start: Start) -> Self {
        Self {
            params,
            window: start.window,
        }
    }
}

impl Controller for Reno {
    fn window(&self) -> &Window {
        &self.window
    }

    fn on_ack(&mut self, ack: &Ack) {
        let left = self.window.slow_start(ack.credit());
        self.window.add_per_round(self.params.alpha.0, left);
    }

    fn on_loss(&mut self) {
        self.window.cut_to(self.window.size * self.params.beta.0);
    }

    fn on_timeout(&mut self) {
        self.window.collapse();
    }

    fn on_idle(&mut self, idle: &Idle) {
        self.window.restart(idle);
    }
}
