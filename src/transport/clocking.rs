//! How a window becomes packets in flight and a pace.

use super::SenderConfig;
use super::rtt::Rtt;
use crate::congestion::Window;
use crate::random::mix;
use crate::units::Span;
use crate::wire::datagram::ConnectionId;

/// Linux's, in slow start and after it.
const PACING_GAINS: [f64; 2] = [2.0, 1.2];
/// With fewer packets than this, the acknowledgements are a smoother clock than a timer.
const SMALL_WINDOW: f64 = 3.0;

pub enum Clocking {
    Acks,
    Paced,
    /// XCP sets a rate, so the fraction of its window counts. The pace carries it; a small window saves it up from
    /// round to round until it makes a packet.
    Rate {
        saved: f64,
    },
}

impl Clocking {
    pub fn new(config: &SenderConfig, id: ConnectionId) -> Self {
        match (config.algorithm.is_xcp(), config.pacing) {
            // Flows with equal windows must not round up together.
            (true, _) => Self::Rate {
                saved: f64::from(mix(id.0) as u16) / 65_536.0,
            },
            (false, true) => Self::Paced,
            (false, false) => Self::Acks,
        }
    }

    #[inline]
    pub fn allows_more(&self, in_flight: usize, window: &Window) -> bool {
        match self {
            Self::Rate { .. } if window.size >= SMALL_WINDOW => (in_flight as f64) < window.size,
            Self::Rate { saved } => in_flight as f64 + 1.0 <= window.size + saved,
            Self::Acks | Self::Paced => in_flight as f64 + 1.0 <= window.size,
        }
    }

    /// The pace, if there is one.
    #[inline]
    pub fn packets_a_round(&self, window: &Window) -> Option<f64> {
        match self {
            Self::Acks => None,
            Self::Paced => Some(window.size * PACING_GAINS[usize::from(!window.in_slow_start())]),
            Self::Rate { .. } => Some(window.size + f64::from(window.size < SMALL_WINDOW)),
        }
    }

    pub fn on_round_end(&mut self, window: &Window) {
        if let Self::Rate { saved } = self {
            *saved = (*saved + window.size).fract();
        }
    }

    /// A small window gives few samples, whose average lags by several round trips.
    /// A rate set by that average would make the routers' loop oscillate.
    #[inline]
    pub fn round_trip(&self, rtt: &Rtt) -> Span {
        if matches!(self, Self::Rate { .. }) {
            rtt.latest
        } else {
            rtt.smoothed
        }
    }
}
