//! The settings of a link.

use std::sync::Arc;

use super::xcp::{Limiter, XcpConfig};
use super::{Limit, LossModel, Trace};
use crate::queue::QueueConfig;
use crate::units::{Bytes, Rate, Span};
use crate::wire::Dscp;

/// One direction of a link, with every value resolved.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkConfig {
    pub capacity: Capacity,
    /// The bytes that each packet takes of the capacity beside its IP bytes, for a link's framing.
    pub overhead: Bytes,
    pub delay: Span,
    /// The standard deviation of the delay.
    pub jitter: Span,
    /// Whether jitter may let one packet overtake another.
    pub reorder: bool,
    pub buffer: Limit,
    /// Whether an empty buffer takes a packet that is larger than its limit. A buffer that was given
    /// as a time does, so that it never turns out too small for a jumbo frame.
    pub buffer_fits_any_packet: bool,
    pub loss: LossModel,
    /// The DSCP of each worse-service class, best first.
    pub priorities: Vec<Dscp>,
    pub queue: QueueConfig,
    /// Whether the queue discipline marks the packets that are capable of ECN, and does not drop them.
    pub ecn: bool,
    /// The link's XCP router, if it has one.
    pub xcp: Option<XcpConfig>,
}

impl LinkConfig {
    /// Whether XCP's packets wait apart from the others, and take turns with them.
    pub fn has_weighted_limiter(&self) -> bool {
        self.xcp.is_some_and(|xcp| xcp.limiter == Limiter::Weighted)
    }
}

/// How fast a link sends.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Capacity {
    #[default]
    Unlimited,
    Rate(Rate),
    Trace(Arc<Trace>),
}

impl Capacity {
    #[inline]
    pub fn is_unlimited(&self) -> bool {
        matches!(self, Self::Unlimited)
    }

    /// The rate over a long time, or `None` if there is no limit.
    pub fn mean(&self) -> Option<Rate> {
        match self {
            Self::Unlimited => None,
            Self::Rate(rate) => Some(*rate),
            Self::Trace(trace) => Some(trace.mean_rate()),
        }
    }

    /// The highest rate that the link keeps up for a moment, or `None` if there is no limit.
    pub fn peak(&self) -> Option<Rate> {
        match self {
            Self::Trace(trace) => Some(trace.peak_rate()),
            _ => self.mean(),
        }
    }
}
