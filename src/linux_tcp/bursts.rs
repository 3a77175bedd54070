//! How many segments leave together, and when.
//!
//! With TCP segmentation offload (TSO), Linux hands the interface a burst of about a millisecond's
//! data at once. It would rather wait for the next acknowledgement than send a small one. Only a
//! rate-based controller has its bursts paced.

use crate::units::{Rate, Span, Time};

/// A burst is what the pace sends in 1/1024 of a second.
const BURST_TIME: Span = Span::micros(977);
const LARGEST_BURST_BYTES: u64 = 65_536;
/// Short paths get larger bursts. The limit on a burst gains [`LARGEST_BURST_BYTES`], halved once
/// for each time that this span fits into the least RTT.
const HALVING_RTT: Span = Span::micros(512);
/// The limit on a burst is never below two segments, except that it may be one if a rate-based
/// controller's pace is below these 1.2 Mbit/s.
const SLOW_PACE: Rate = Rate(1_200_000);
/// The first segments of a connection are not paced.
const UNPACED_SEGMENTS: u64 = 10;
/// A burst is put off only within this time of the last one, and of the next acknowledgement.
const LONGEST_DEFERRAL: Span = Span::millis(1);
/// A burst of at least a third of the window is never put off. Linux calls this number
/// `tcp_tso_win_divisor`.
const WINDOW_DIVISOR: u64 = 3;

/// How fast a sender means to go.
#[derive(Clone, Copy)]
pub enum Pace {
    /// The controller set this rate, and bursts are spaced out to keep it.
    Enforced(Rate),
    /// The rate follows from the window, and only sizes the bursts.
    Nominal(Rate),
}

impl Pace {
    /// The most segments in one burst.
    pub fn burst_segments(self, least_rtt: Span, packet_size: u64) -> u64 {
        let (Self::Enforced(rate) | Self::Nominal(rate)) = self;
        let halvings = (least_rtt.0 / HALVING_RTT.0) as u32;
        let for_short_path = LARGEST_BURST_BYTES.checked_shr(halvings).unwrap_or(0);
        let bytes = (rate.bytes_in(BURST_TIME) as u64).saturating_add(for_short_path);
        let least_segments = match self {
            Self::Enforced(rate) if rate < SLOW_PACE => 1,
            _ => 2,
        };
        (bytes.min(LARGEST_BURST_BYTES) / packet_size).max(least_segments)
    }
}

pub struct Pacer {
    /// The earliest time for the next burst. Without pacing, it is when the last one left.
    next_departure: Time,
    segments_sent: u64,
    /// The speed of the host's own interface.
    line_rate: Rate,
    /// When the host would be done with its bursts so far, if it sent them at `line_rate`.
    busy_until: Time,
}

impl Pacer {
    pub fn new(line_rate: Rate) -> Self {
        Self {
            next_departure: Time::ZERO,
            segments_sent: 0,
            line_rate,
            busy_until: Time::ZERO,
        }
    }

    /// When the next burst may leave. The host may be ahead of its line rate by a burst's time.
    /// The line rate therefore holds bursts back only if it is the path's bottleneck.
    pub fn deadline(&self) -> Time {
        self.next_departure.max(self.busy_until - BURST_TIME)
    }

    pub fn on_burst(&mut self, now: Time, segments: u64, packet_size: u64, pace: Pace) {
        let lateness = now - self.next_departure;
        self.next_departure = self.next_departure.max(now);
        self.segments_sent += segments;
        let work = self.line_rate.nanos_for(segments * packet_size).ceil();
        self.busy_until = self.busy_until.max(now) + Span(work as u64);
        if let Pace::Enforced(rate) = pace
            && self.segments_sent >= UNPACED_SEGMENTS
        {
            // A burst that is late makes up for that by at most half of its own time.
            let span = Span(rate.nanos_for(segments * packet_size) as u64);
            self.next_departure += span - lateness.min(span / 2);
        }
    }

    /// Whether a burst that is smaller than it could be should wait for the next acknowledgement.
    pub fn should_defer(&self, now: Time, burst: &SmallBurst) -> bool {
        let soon = (burst.smoothed_rtt / 2).min(LONGEST_DEFERRAL);
        let next_ack = burst.oldest_sent + burst.smoothed_rtt;
        now - self.next_departure <= LONGEST_DEFERRAL
            && WINDOW_DIVISOR * burst.segments < burst.window
            && next_ack - now <= soon
    }
}

/// What decides whether a small burst waits.
pub struct SmallBurst {
    /// The segments that both the congestion window and the receiver's window allow now.
    pub segments: u64,
    /// The smaller of those two windows, in segments.
    pub window: u64,
    /// When the first unacknowledged segment left.
    pub oldest_sent: Time,
    pub smoothed_rtt: Span,
}
