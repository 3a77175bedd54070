//! What a sender tells its controller.
//!
//! Each event has a `Default`, so that a controller's own tests can build one field by field.

use super::Window;
use crate::units::{Bytes, Rate, Span, Time};

/// What a new flow's controller starts from.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Start {
    /// When the flow starts.
    pub now: Time,
    /// The flow's `initial_window` and `initial_ssthresh`.
    pub window: Window,
    /// The size of a full packet.
    pub packet_size: Bytes,
    /// The source of any random choice. It differs from flow to flow, and a simulation with the
    /// same `seed` repeats it.
    pub seed: u64,
}

impl Default for Start {
    fn default() -> Self {
        Self {
            now: Time::ZERO,
            window: Window::INITIAL,
            packet_size: Bytes(1500),
            seed: 0,
        }
    }
}

/// What has been sent, and is neither acknowledged nor taken for lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct InFlight {
    /// The number of those packets.
    pub packets: u64,
    /// Their size.
    pub bytes: Bytes,
}

/// An acknowledgement that covers some packets for the first time. RC3's low-priority packets are
/// never among them.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Ack {
    /// When it arrived.
    pub now: Time,
    /// The newly acknowledged packets.
    pub packets: f64,
    /// Their size.
    pub bytes: Bytes,
    /// How many of `bytes` arrived with an ECN mark. Receivers count marked packets, so this is
    /// that count times the mean size of the acknowledged ones.
    pub marked_bytes: Bytes,
    /// What is still in flight after this acknowledgement.
    pub in_flight: InFlight,
    /// How much of the stream has arrived without a gap, which TCP calls SND.UNA. It counts the
    /// stream's own bytes, without headers.
    pub stream_delivered: Bytes,
    /// The round trip of the newest packet that it covers.
    pub rtt: Span,
    /// The moving average of the round trips (RFC 9002, section 5.3).
    pub smoothed_rtt: Span,
    /// The least round trip since the flow began. A controller that must forget old minimums
    /// keeps its own from `rtt`.
    pub min_rtt: Span,
    /// How fast the path delivered the flow's packets over the last round trip.
    pub delivery: DeliverySample,
    /// Whether a round is over: this covers a packet that left after the previous round ended.
    pub ends_round: bool,
    /// Whether its packets left before the last congestion event, so that they say nothing of the
    /// window as it has been since.
    pub recovering: bool,
    /// Whether the window held the sender back within the last round trip. A pace of no more than
    /// one window each round trip may keep it from ever doing so.
    pub window_limited: bool,
    /// Whether the sender ran out of data, or the receiver out of room, within the last round trip.
    pub app_limited: bool,
    /// The change of rate that XCP routers granted these packets, in bytes a second.
    pub xcp_feedback: i32,
}

impl Ack {
    /// The acknowledged packets that may grow a TCP's window. There are none during recovery, or
    /// while the window is not in use (RFC 7661).
    pub fn credit(&self) -> f64 {
        if self.window_limited && !self.recovering {
            self.packets
        } else {
            0.0
        }
    }
}

/// A sample of the delivery rate, as BBR takes them (draft-cheng-iccrg-delivery-rate-estimation).
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct DeliverySample {
    /// What was acknowledged between the sending of a packet and its own acknowledgement.
    pub bytes: Bytes,
    /// The longer of the times that those bytes took to be sent and to be acknowledged. Taking
    /// the longer keeps a burst of acknowledgements from looking like a fast path.
    pub interval: Span,
    /// Whether a lack of data may have made the sample lower than the path's rate.
    pub app_limited: bool,
}

impl DeliverySample {
    /// The rate, or `None` if no time passed.
    pub fn rate(&self) -> Option<Rate> {
        if self.interval.is_zero() {
            return None;
        }
        let bits = 8.0 * self.bytes.0 as f64;
        Some(Rate((bits / self.interval.as_secs()).round() as u64))
    }
}

/// The sign by which a sender learned of congestion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// A packet was lost.
    #[default]
    Loss,
    /// A packet arrived with an ECN mark.
    Mark,
}

/// The first loss or ECN mark of a round trip.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Congestion {
    /// When the sender learned of it.
    pub now: Time,
    /// Which of the two it was.
    pub cause: Cause,
    /// What is still in flight.
    pub in_flight: InFlight,
}

/// One packet that the sender takes for lost. The sender itself sends the data again.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Loss {
    /// When the sender gave the packet up.
    pub now: Time,
    /// When the packet left.
    pub sent_at: Time,
    /// The packet's size.
    pub bytes: Bytes,
    /// What is still in flight without it.
    pub in_flight: InFlight,
    /// How much of the stream has been sent, which TCP calls SND.NXT. TCP's loss recovery lasts
    /// until [`Ack::stream_delivered`] has reached this.
    pub stream_sent: Bytes,
}

/// The end of a pause in which the sender had nothing in flight and nothing to send.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Idle {
    /// When the pause ended.
    pub now: Time,
    /// How long it lasted.
    pub span: Span,
    /// The last round trip measured before it.
    pub rtt: Span,
    /// The moving average of the round trips before it.
    pub smoothed_rtt: Span,
    /// The initial window, if the pause outlasted a timeout (RFC 5681, section 4.1).
    pub restart_window: Option<f64>,
}

/// What the sender knows as a data packet leaves.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Departure {
    /// When the packet leaves.
    pub now: Time,
    /// What is in flight, with this packet.
    pub in_flight: InFlight,
    /// The latest round trip. The first packets have that of the handshake.
    pub rtt: Span,
    /// The moving average of the round trips.
    pub smoothed_rtt: Span,
    /// The speed of the sender's interface, which no flow can exceed.
    pub line_rate: Rate,
    /// The data that the application has ready to fill a window.
    pub backlog: Bytes,
}

impl Default for Departure {
    fn default() -> Self {
        Self {
            now: Time::ZERO,
            in_flight: InFlight::default(),
            rtt: Span::ZERO,
            smoothed_rtt: Span::ZERO,
            line_rate: Rate::FASTEST,
            backlog: Bytes::ENDLESS,
        }
    }
}
