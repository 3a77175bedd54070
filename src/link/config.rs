use std::sync::Arc;

use super::queue::QueueConfig;
use super::xcp::XcpConfig;
use super::{LossModel, Trace};
use crate::units::{Bytes, Rate, Span};
use crate::wire::Dscp;

/// One direction of a link, with every value resolved.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkConfig {
    pub capacity: Capacity,
    /// Charged against the capacity for each packet, beside its IP bytes.
    pub overhead: Bytes,
    pub delay: Span,
    /// The standard deviation of the delay.
    pub jitter: Span,
    pub reorder: bool,
    pub buffer: Limit,
    pub loss: LossModel,
    /// The worse-service classes, best first.
    pub priorities: Vec<Dscp>,
    pub queue: QueueConfig,
    pub ecn: bool,
    pub xcp: Option<XcpConfig>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Capacity {
    #[default]
    Unlimited,
    Rate(Rate),
    Trace(Arc<Trace>),
}

impl Capacity {
    pub fn mean(&self) -> Option<Rate> {
        match self {
            Self::Unlimited => None,
            Self::Rate(rate) => Some(*rate),
            Self::Trace(trace) => Some(trace.mean_rate()),
        }
    }

    pub fn peak(&self) -> Option<Rate> {
        match self {
            Self::Trace(trace) => Some(trace.peak_rate()),
            _ => self.mean(),
        }
    }
}

/// How much may wait. The packet being sent does not count, and an empty buffer takes a packet of any size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Bytes(Bytes),
    Packets(u64),
}

impl Default for Limit {
    fn default() -> Self {
        Self::Packets(1000)
    }
}

impl Limit {
    pub fn amount(self) -> u64 {
        match self {
            Self::Bytes(Bytes(amount)) | Self::Packets(amount) => amount,
        }
    }

    /// Picks the figure that is in this limit's unit.
    pub fn measure(self, packets: u64, bytes: u64) -> u64 {
        if matches!(self, Self::Bytes(_)) {
            bytes
        } else {
            packets
        }
    }
}
