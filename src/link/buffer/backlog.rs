//! The account of what waits in a queue, and the limit that it is held against.

use crate::link::{ByClass, Class};
use crate::units::Bytes;
use crate::wire::Info;

/// How much waits in a queue.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backlog {
    pub packets: u64,
    pub bytes: u64,
    /// The same bytes, by the class that each packet would have at normal priority.
    pub bytes_by_kind: ByClass<u64>,
}

impl Backlog {
    #[inline]
    pub fn add(&mut self, info: &Info) {
        self.packets += 1;
        self.bytes += u64::from(info.bytes);
        self.bytes_by_kind[Class::of_kind(info.kind)] += u64::from(info.bytes);
    }

    #[inline]
    pub fn remove(&mut self, info: &Info) {
        self.packets -= 1;
        self.bytes -= u64::from(info.bytes);
        self.bytes_by_kind[Class::of_kind(info.kind)] -= u64::from(info.bytes);
    }
}

/// How much may wait in a link's buffer. The packet that is being sent does not count, nor one
/// that an idle link has taken and that waits for its trace's next opportunity.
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

/// All of these figures are in the limit's own unit, which is bytes or packets.
impl Limit {
    #[inline]
    pub fn amount(self) -> u64 {
        match self {
            Self::Bytes(Bytes(amount)) | Self::Packets(amount) => amount,
        }
    }

    /// How much of the limit a packet of Ethernet's full size takes up.
    #[inline]
    pub(super) fn cost_of_full_packet(self) -> u64 {
        match self {
            Self::Bytes(_) => 1500,
            Self::Packets(_) => 1,
        }
    }

    /// How much of the limit a queue takes up.
    #[inline]
    pub(super) fn used_by(self, backlog: &Backlog) -> u64 {
        match self {
            Self::Bytes(_) => backlog.bytes,
            Self::Packets(_) => backlog.packets,
        }
    }

    /// How much of the limit an arrival would take up.
    #[inline]
    pub(super) fn cost_of(self, info: &Info) -> u64 {
        match self {
            Self::Bytes(_) => info.bytes.into(),
            Self::Packets(_) => info.segments.into(),
        }
    }
}
