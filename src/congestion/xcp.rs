//! XCP's sender (draft-falk-xcp-spec-03, section 4.1). Each packet asks the routers for a change
//! of rate, they lower the request to what they can grant, and the window follows their answer.
//!
//! A loss suggests a bottleneck without XCP, and the draft then falls back to TCP, but leaves open
//! how a sender returns (section 5.1). Here a loss always cuts the window. If routers were holding
//! the flow steady, they know its bottleneck, and it goes on following them. If they were offering
//! much more, the bottleneck is one that they cannot see, and it behaves as Reno.
//!
//! Every conversion between a window and a rate uses the latest RTT, where the draft has the
//! smoothed one. A small window gives few samples, whose average lags by several round trips, and
//! a rate set by that average would make the routers' loop oscillate.

use super::{Ack, Congestion, Controller, Departure, Idle, Pacing, Stamp, Start, Ticks, Window};
use crate::units::{AboveOne, Fraction};

crate::params! {
    pub struct XcpParams {
        /// The part of an unused window that is given up each round trip.
        aging: Fraction = Fraction(0.5),
        /// The part of the window that a loss leaves.
        beta: Fraction = Fraction(0.5),
        /// Routers that offer less than this part of the window in a round are holding the flow.
        held_below: Fraction = Fraction(0.1),
        /// The fallback ends once the window is this many times that at the last loss.
        outgrown: AboveOne = AboveOne(2.0),
    }
}

/// This bound keeps a forged acknowledgement from making the window meaningless.
const LARGEST_WINDOW: f64 = 1e8;
/// A floor for the RTT in seconds, so that nothing is divided by zero.
const LEAST_RTT: f64 = 1e-6;

/// What the acknowledgements of one round trip added up to, in packets.
#[derive(Default)]
struct Round {
    acknowledged: f64,
    /// The change of the window that routers offered.
    offered: f64,
}

/// The state of behaving as Reno.
struct Fallback {
    window_at_loss: f64,
}

pub struct Xcp {
    params: XcpParams,
    /// The window, in packets.
    size: f64,
    packet_bytes: f64,
    round: Round,
    /// The change of the window, over a whole round, that the latest packet asked for.
    requested: f64,
    /// Whether routers cut the last round's request down to almost nothing.
    held_by_routers: bool,
    fallback: Option<Fallback>,
}

impl Xcp {
    fn resize(&mut self, size: f64) {
        self.size = size.clamp(1.0, LARGEST_WINDOW);
    }

    /// Gives up some of the window that a round did not use (the draft calls this aging).
    fn age(&mut self, round: &Round) {
        let unused = (self.size - round.acknowledged).max(0.0);
        self.resize(self.size - self.params.aging.0 * unused);
    }

    /// Works out from a round's feedback whether routers control the flow's bottleneck.
    fn judge_round(&mut self, round: &Round) {
        // A round that covers under half the window was cut short by a recovery.
        let size_at_start = self.size - round.offered.max(0.0);
        if round.acknowledged * 2.0 < size_at_start {
            return;
        }
        // An offer that only echoes a small request does not show that any router saw it.
        let margin = (self.requested.abs() / 2.0).max(1.0);
        let was_cut_down = round.offered < self.requested - margin;
        let is_small = round.offered < self.params.held_below.0 * round.acknowledged;
        self.held_by_routers = was_cut_down && is_small;

        if let Some(fallback) = &self.fallback {
            let stricter_than_reno = self.held_by_routers && round.offered < 1.0;
            let has_outgrown = self.size >= fallback.window_at_loss * self.params.outgrown.0;
            if stricter_than_reno || has_outgrown {
                self.fallback = None;
            }
        }
    }
}

impl Controller for Xcp {
    type Params = XcpParams;

    fn new(params: &XcpParams, start: &Start) -> Self {
        Self {
            params: params.clone(),
            size: start.window.size,
            packet_bytes: start.packet_size.0 as f64,
            round: Round::default(),
            requested: 0.0,
            held_by_routers: false,
            fallback: None,
        }
    }

    fn pacing() -> Pacing {
        Pacing::WindowAsRate
    }

    fn uses_xcp_header() -> bool {
        true
    }

    fn has_slow_start() -> bool {
        false
    }

    fn window(&self) -> Window {
        Window::without_slow_start(self.size)
    }

    fn on_ack(&mut self, ack: &Ack) {
        if ack.recovering {
            return;
        }
        let offer = f64::from(ack.xcp_feedback) * ack.rtt.as_secs() / self.packet_bytes;
        let change = match self.fallback {
            // Reno adds one packet for a window of acknowledged ones.
            Some(_) => offer.min(ack.packets / self.size),
            None => offer,
        };
        self.resize(self.size + change);
        self.round.acknowledged += ack.packets;
        self.round.offered += offer;
        if ack.ends_round {
            let round = std::mem::take(&mut self.round);
            if ack.app_limited {
                self.age(&round);
            } else {
                self.judge_round(&round);
            }
        }
    }

    fn on_congestion(&mut self, _event: &Congestion) {
        self.fallback = if self.held_by_routers {
            None
        } else {
            Some(Fallback {
                window_at_loss: self.size,
            })
        };
        self.held_by_routers = false;
        self.round = Round::default();
        self.resize(self.size * self.params.beta.0);
    }

    /// After an outage nothing is known of the path, so the flow starts as a new one would. A
    /// flow that lost packets with less than a new flow's window stays in its fallback.
    fn on_timeout(&mut self) {
        if let Some(fallback) = &self.fallback
            && fallback.window_at_loss > Window::INITIAL.size
        {
            self.fallback = None;
        }
        self.size = 1.0;
    }

    /// Ages the window once for each round trip of the pause.
    fn on_idle(&mut self, idle: &Idle) {
        let rounds = idle.span.as_secs() / idle.rtt.as_secs().max(LEAST_RTT);
        self.resize(self.size * (1.0 - self.params.aging.0).powf(rounds));
    }

    /// Asks for the line rate, with the request spread over the packets of one window.
    fn on_send(&mut self, departure: &Departure) -> Option<Stamp> {
        let rtt = departure.rtt.as_secs().max(LEAST_RTT);
        let window_bytes = self.size * self.packet_bytes;
        let missing_rate = departure.line_rate.bytes_per_sec() - window_bytes / rtt;
        let mut delta = missing_rate / self.size;
        let can_fill_window = departure.backlog.0 as f64 >= window_bytes;
        if !can_fill_window {
            delta = delta.min(0.0);
        }
        self.requested = delta * self.size * rtt / self.packet_bytes;
        Some(Stamp {
            spacing: Ticks::from_secs(rtt / self.size),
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

    const RTT: Span = Span::millis(100);
    /// One more packet of 1,500 bytes each round trip, in bytes a second.
    const ONE_PACKET_A_ROUND: i32 = 15_000;

    fn with_window(size: f64) -> Xcp {
        Xcp::new(&XcpParams::default(), &start(size, 0.0))
    }

    /// Runs a round in which routers offer `packets` more, and returns the window after it.
    /// The line rate is 1,000 packets a round.
    fn round(xcp: &mut Xcp, packets: i32) -> f64 {
        xcp.on_send(&Departure {
            rtt: RTT,
            line_rate: Rate::mbit(120),
            ..Departure::default()
        });
        xcp.on_ack(&Ack {
            xcp_feedback: packets * ONE_PACKET_A_ROUND,
            ends_round: true,
            ..ack(xcp.size, 100)
        });
        xcp.size.round()
    }

    #[test]
    fn asks_for_the_line_rate_only_with_data_to_fill_it() {
        let mut xcp = with_window(10.0);
        let mut departure = Departure {
            rtt: RTT,
            line_rate: Rate::mbit(12),
            ..Departure::default()
        };
        // Ten packets ask for 90 more between them.
        let stamp = Stamp {
            spacing: Span::millis(10).into(),
            rtt: RTT.into(),
            delta: 9 * ONE_PACKET_A_ROUND,
        };
        assert_eq!(xcp.on_send(&departure), Some(stamp));
        departure.backlog = Bytes(3000);
        assert_eq!(xcp.on_send(&departure), Some(Stamp { delta: 0, ..stamp }));
    }

    #[test]
    fn an_unused_window_ages_by_half_each_round() {
        let mut xcp = with_window(100.0);
        xcp.on_ack(&Ack {
            ends_round: true,
            app_limited: true,
            ..ack(20.0, 100)
        });
        assert_eq!(xcp.size, 60.0);
        xcp.on_idle(&Idle {
            span: RTT * 2,
            rtt: RTT,
            ..Idle::default()
        });
        assert_eq!(xcp.size, 15.0);
    }

    #[test]
    fn falls_back_to_reno_only_while_routers_cannot_see_the_bottleneck() {
        let mut xcp = with_window(100.0);
        round(&mut xcp, 0);
        xcp.on_congestion(&Congestion::default());
        assert_eq!(round(&mut xcp, 30), 80.0);

        xcp.on_congestion(&Congestion::default());
        assert_eq!(round(&mut xcp, 30), 41.0);
        assert_eq!(round(&mut xcp, 30), 42.0);
        assert_eq!(round(&mut xcp, -2), 40.0);
        assert_eq!(round(&mut xcp, 30), 70.0);
    }

    #[test]
    fn reaching_its_own_line_rate_is_not_being_held() {
        let mut xcp = with_window(1000.0);
        round(&mut xcp, 0);
        xcp.on_congestion(&Congestion::default());
        assert_eq!(round(&mut xcp, 500), 501.0);
    }
}
