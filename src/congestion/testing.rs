//! Events for the controllers' unit tests.

use super::{Ack, Start, Window};
use crate::units::Span;

/// The start of a flow with this window and this slow-start threshold.
pub fn start(size: f64, threshold: f64) -> Start {
    Start {
        window: Window { size, threshold },
        ..Start::default()
    }
}

/// An acknowledgement of `packets` for a sender that fills its window.
pub fn ack(packets: f64, rtt_millis: u64) -> Ack {
    let rtt = Span::millis(rtt_millis);
    Ack {
        packets,
        rtt,
        smoothed_rtt: rtt,
        window_limited: true,
        ..Ack::default()
    }
}
