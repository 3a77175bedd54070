//! XCP's sender (draft-falk-xcp-spec-03, section 4.1). Each packet asks the routers for a change
//! of rate, they lower the request to what they can grant, and the window follows their answer.
//!
//! A loss always cuts the window. `fallback` decides whether the sender then goes on following the
//! routers, or grows as Reno does.
//!
//! Every conversion between a window and a rate uses the latest RTT, where the draft has the
//! smoothed one. A small window gives few samples, whose average lags by several round trips, and
//! a rate set by that average would make the routers' loop oscillate.

mod fallback;

use std::num::NonZeroU32;

use self::fallback::{Answer, Fallback};
use super::{
    Ack, Congestion, Controller, Departure, Idle, Loss, Pacing, Stamp, Start, Ticks, Window,
};
use crate::units::{AboveOne, Fraction, Span};

const DEFAULT_BURST: NonZeroU32 = NonZeroU32::new(3).unwrap();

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
        /// A loss with more queueing delay than this points to a bottleneck without XCP.
        legacy_queue: Span = Span::millis(2),
        /// So does the loss of this many packets in one round trip. With 1, every loss does.
        legacy_burst: NonZeroU32 = DEFAULT_BURST,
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

pub struct Xcp {
    params: XcpParams,
    /// The window, in packets.
    size: f64,
    size_before_cut: f64,
    packet_bytes: f64,
    round: Round,
    /// The change of the window, over a whole round, that the latest packet asked for.
    requested: f64,
    fallback: Fallback,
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
        let answer = Answer {
            was_lowered: round.offered < self.requested - margin,
            offered: round.offered,
            acknowledged: round.acknowledged,
        };
        self.fallback.on_round_end(&self.params, &answer, self.size);
    }
}

impl Controller for Xcp {
    type Params = XcpParams;

    fn uses_delivery_samples() -> bool {
        false
    }

    fn new(params: &XcpParams, start: &Start) -> Self {
        Self {
            params: params.clone(),
            size: start.window.size,
            size_before_cut: start.window.size,
            packet_bytes: start.packet_size.0 as f64,
            round: Round::default(),
            requested: 0.0,
            fallback: Fallback::default(),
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
        self.fallback.on_ack(&self.params, ack);
        if ack.recovering {
            return;
        }
        let offer = f64::from(ack.xcp_feedback) * ack.rtt.as_secs() / self.packet_bytes;
        let change = if self.fallback.is_active() {
            // Reno adds one packet for a window of acknowledged ones.
            offer.min(ack.packets / self.size)
        } else {
            offer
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

    fn on_loss(&mut self, _loss: &Loss) {
        self.fallback.on_loss();
    }

    fn on_congestion(&mut self, event: &Congestion) {
        self.fallback
            .on_congestion(&self.params, event.cause, self.size);
        self.round = Round::default();
        self.size_before_cut = self.size;
        self.resize(self.size * self.params.beta.0);
    }

    fn on_false_loss(&mut self) -> bool {
        self.fallback.on_false_loss();
        self.size = self.size.max(self.size_before_cut);
        true
    }

    fn on_timeout(&mut self) {
        self.fallback.on_timeout(&self.params);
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
        } else if delta > 0.0 {
            // The header counts whole bytes a second, and a huge window must still ask for some.
            delta = delta.max(1.0);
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
    use crate::units::{Bytes, Rate};

    const RTT: Span = Span::millis(100);
    /// One more packet of 1,500 bytes each round trip, in bytes a second.
    const ONE_PACKET_PER_ROUND: i32 = 15_000;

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
            xcp_feedback: packets * ONE_PACKET_PER_ROUND,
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
            delta: 9 * ONE_PACKET_PER_ROUND,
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

    /// Loses so many packets of one window, as the sender reports them.
    fn lose(xcp: &mut Xcp, packets: u32) {
        xcp.on_loss(&Loss::default());
        xcp.on_congestion(&Congestion::default());
        for _ in 1..packets {
            xcp.on_loss(&Loss::default());
        }
    }

    /// How much the window grows in a round in which routers offer 30 packets.
    fn growth(xcp: &mut Xcp) -> f64 {
        let before = xcp.size.round();
        round(xcp, 30) - before
    }

    /// A flow with a window of 128 that routers are letting grow fast.
    fn growing() -> Xcp {
        let mut xcp = with_window(98.0);
        round(&mut xcp, 30);
        xcp
    }

    #[test]
    fn a_flow_that_routers_hold_follows_them_after_any_loss() {
        let mut xcp = with_window(100.0);
        round(&mut xcp, 0);
        lose(&mut xcp, 20);
        assert_eq!(round(&mut xcp, 30), 80.0);
    }

    #[test]
    fn scattered_losses_without_a_queue_only_cut_the_window() {
        let mut xcp = growing();
        lose(&mut xcp, 2);
        lose(&mut xcp, 2);
        assert_eq!(round(&mut xcp, 30), 62.0);
    }

    #[test]
    fn a_burst_of_loss_means_renos_growth_until_routers_are_stricter() {
        let mut xcp = growing();
        lose(&mut xcp, 3);
        assert_eq!(round(&mut xcp, 30), 65.0);
        assert_eq!(round(&mut xcp, -2), 63.0);
        assert_eq!(round(&mut xcp, 30), 93.0);
    }

    #[test]
    fn false_losses_undo_the_cut_and_the_fallback() {
        let mut xcp = growing();
        lose(&mut xcp, 3);
        assert_eq!(round(&mut xcp, 30), 65.0);
        xcp.on_false_loss();
        assert_eq!(round(&mut xcp, 30), 158.0);
    }

    #[test]
    fn a_loss_with_a_queue_or_a_mark_means_renos_growth() {
        let mut queued = growing();
        queued.on_ack(&ack(1.0, 103));
        lose(&mut queued, 1);
        assert_eq!(growth(&mut queued), 1.0);

        let mut marked = growing();
        marked.on_congestion(&Congestion {
            cause: crate::congestion::Cause::Mark,
            ..Congestion::default()
        });
        assert_eq!(growth(&mut marked), 1.0);
    }

    #[test]
    fn each_failed_return_doubles_the_wait_for_the_next() {
        let mut xcp = growing();
        for random_losses in [4, 8, 16] {
            lose(&mut xcp, 3);
            for _ in 0..random_losses {
                xcp.size = 64.0;
                assert_eq!(growth(&mut xcp), 1.0);
                lose(&mut xcp, 1);
            }
            assert_eq!(growth(&mut xcp), 30.0);
        }
    }

    #[test]
    fn reaching_its_own_line_rate_is_not_being_held() {
        let mut xcp = with_window(1000.0);
        round(&mut xcp, 0);
        xcp.on_congestion(&Congestion::default());
        assert_eq!(round(&mut xcp, 500), 501.0);
    }
}
