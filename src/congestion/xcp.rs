//! XCP's sender (draft-falk-xcp-spec-03, section 4.1).
//!
//! The draft leaves open how a sender returns from its fallback to TCP (section 5.1). Here a loss always halves the
//! window. If routers were holding the flow steady, they know its bottleneck, and it goes on following them.
//! If they were offering much more, the bottleneck is one that they cannot see, and it behaves as Reno.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Ack, Controller, Departure, Idle, Start, Window};
use crate::units::{AboveOne, Fraction};
use crate::wire::xcp::{Stamp, Ticks};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "XcpParams")]
pub struct Params {
    /// The part of an unused window that is given up each round trip.
    pub aging: Fraction,
    /// The part of the window that a loss leaves.
    pub beta: Fraction,
    /// Routers that offer less than this part of the window in a round are holding the flow.
    pub held_below: Fraction,
    /// The fallback ends once the window is this many times that at the last loss.
    pub outgrown: AboveOne,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            aging: Fraction(0.5),
            beta: Fraction(0.5),
            held_below: Fraction(0.1),
            outgrown: AboveOne(2.0),
        }
    }
}

/// Keeps a forged acknowledgement from making the window meaningless.
const LARGEST_WINDOW: f64 = 1e8;

pub struct Xcp {
    params: Params,
    window: Window,
    packet_bytes: f64,
    /// This round's acknowledged packets, and the change that routers offered, in packets.
    acknowledged: f64,
    offered: f64,
    /// The change for a whole round that the latest packet asked for.
    asked: f64,
    held: bool,
    /// While behaving as Reno: the window at the last loss.
    fallback: Option<f64>,
}

impl Xcp {
    pub fn new(params: Params, start: Start) -> Self {
        let (window, packet_bytes) = (
            Window {
                threshold: 0.0,
                ..start.window
            },
            start.packet.0 as f64,
        );
        Self {
            params,
            window,
            packet_bytes,
            acknowledged: 0.0,
            offered: 0.0,
            asked: 0.0,
            held: false,
            fallback: None,
        }
    }

    fn resize(&mut self, size: f64) {
        self.window.size = size.clamp(1.0, LARGEST_WINDOW);
    }

    fn end_round(&mut self, starved: bool) {
        let (used, offered) = (
            std::mem::take(&mut self.acknowledged),
            std::mem::take(&mut self.offered),
        );
        let size = self.window.size;
        if starved {
            return self.resize(size - self.params.aging.0 * (size - used).max(0.0));
        }
        // Half a window at least, or the round was cut short by a recovery.
        if used * 2.0 >= size - offered.max(0.0) {
            // An offer that only echoes a small request shows no router.
            let cut_down = offered < self.asked - (self.asked.abs() / 2.0).max(1.0);
            self.held = cut_down && offered < self.params.held_below.0 * used;
            let stricter_than_reno = self.held && offered < 1.0;
            self.fallback
                .take_if(|at_loss| stricter_than_reno || size >= *at_loss * self.params.outgrown.0);
        }
    }
}

impl Controller for Xcp {
    fn window(&self) -> &Window {
        &self.window
    }

    fn on_ack(&mut self, ack: &Ack) {
        if ack.recovering {
            return;
        }
        let offer = f64::from(ack.feedback) * ack.smoothed_rtt.as_secs() / self.packet_bytes;
        let change = if self.fallback.is_some() {
            offer.min(ack.packets / self.window.size)
        } else {
            offer
        };
        self.resize(self.window.size + change);
        self.acknowledged += ack.packets;
        self.offered += offer;
        if ack.ends_round {
            self.end_round(ack.starved);
        }
    }

    fn on_loss(&mut self) {
        self.fallback = (!std::mem::take(&mut self.held)).then_some(self.window.size);
        (self.acknowledged, self.offered) = (0.0, 0.0);
        self.resize(self.window.size * self.params.beta.0);
    }

    /// After an outage nothing is known of the path, so the flow starts as a new one would.
    fn on_timeout(&mut self) {
        self.fallback
            .take_if(|at_loss| *at_loss > Window::INITIAL.size);
        self.window.collapse();
    }

    fn on_idle(&mut self, idle: &Idle) {
        let rounds = idle.span.as_secs() / idle.smoothed_rtt.as_secs().max(1e-6);
        self.resize(self.window.size * (1.0 - self.params.aging.0).powf(rounds));
    }

    fn stamp(&mut self, departure: &Departure) -> Option<Stamp> {
        let (rtt, size) = (departure.smoothed_rtt.as_secs().max(1e-6), self.window.size);
        let wanted = (departure.line_rate.bytes_per_sec() - size * self.packet_bytes / rtt) / size;
        let can_use_more = departure.backlog.0 as f64 >= size * self.packet_bytes;
        let delta = if can_use_more {
            wanted
        } else {
            wanted.min(0.0)
        };
        self.asked = delta * size * rtt / self.packet_bytes;
        Some(Stamp {
            spacing: Ticks::from_secs(rtt / size),
            rtt: Ticks::from_secs(rtt),
            delta: delta as i32,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::congestion::testing::{ack, start};
    use crate::units::{Bytes, Rate, Span};

    /// One acknowledgement for a whole window at 100 ms, which offers `packets` more.
    fn round(xcp: &mut Xcp, packets: i32) -> f64 {
        xcp.stamp(&Departure {
            smoothed_rtt: Span::millis(100),
            line_rate: Rate::mbit(120),
            backlog: Bytes::ENDLESS,
        });
        xcp.on_ack(&Ack {
            feedback: packets * 15_000,
            ends_round: true,
            ..ack(xcp.window.size, 100)
        });
        xcp.window.size.round()
    }

    #[test]
    fn asks_for_the_line_rate_only_with_data_to_fill_it() {
        let mut xcp = Xcp::new(Params::default(), start(10.0, 0.0));
        let departure = Departure {
            smoothed_rtt: Span::millis(100),
            line_rate: Rate::mbit(12),
            backlog: Bytes(1 << 20),
        };
        let stamp = Stamp {
            spacing: Span::millis(10).into(),
            rtt: Span::millis(100).into(),
            delta: 135_000,
        };
        assert_eq!(xcp.stamp(&departure), Some(stamp));
        assert_eq!(
            xcp.stamp(&Departure {
                backlog: Bytes(3000),
                ..departure
            }),
            Some(Stamp { delta: 0, ..stamp })
        );
    }

    #[test]
    fn an_unused_window_ages_by_half_each_round() {
        let mut xcp = Xcp::new(Params::default(), start(100.0, 0.0));
        xcp.on_ack(&Ack {
            ends_round: true,
            starved: true,
            ..ack(20.0, 100)
        });
        assert_eq!(xcp.window.size, 60.0);
        xcp.on_idle(&Idle {
            span: Span::millis(200),
            smoothed_rtt: Span::millis(100),
            restart: None,
        });
        assert_eq!(xcp.window.size, 15.0);
    }

    #[test]
    fn falls_back_to_reno_only_while_routers_cannot_see_the_bottleneck() {
        let mut xcp = Xcp::new(Params::default(), start(100.0, 0.0));
        round(&mut xcp, 0);
        xcp.on_loss();
        assert_eq!(round(&mut xcp, 30), 80.0);
        xcp.on_loss();
        assert_eq!(
            [30, 30, -2, 30].map(|offer| round(&mut xcp, offer)),
            [41.0, 42.0, 40.0, 70.0]
        );
    }

    #[test]
    fn reaching_its_own_line_rate_is_not_being_held() {
        let mut xcp = Xcp::new(Params::default(), start(1000.0, 0.0));
        round(&mut xcp, 0);
        xcp.on_loss();
        assert_eq!(round(&mut xcp, 500), 501.0);
    }
}
