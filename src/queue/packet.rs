//! A waiting packet, as a discipline sees it.

use crate::units::{Bytes, Time};
use crate::wire::{Ecn, Info};

/// Stands for one packet in the link's buffer. It cannot be copied, so it leaves a queue only once.
#[derive(Debug)]
#[must_use = "a packet leaves a discipline by being returned, or through the `Context`"]
pub struct Packet {
    /// Where the link keeps the packet itself.
    pub(crate) slot: usize,
    arrived: Time,
    bytes: u32,
    flow: u32,
    dscp: u8,
    pub(super) ecn: Ecn,
}

impl Packet {
    pub(crate) fn new(slot: usize, arrived: Time, info: &Info) -> Self {
        Self {
            slot,
            arrived,
            bytes: info.bytes,
            flow: info.flow.0,
            dscp: info.dscp.0,
            ecn: info.ecn,
        }
    }

    /// When it reached the link. [`Context::sojourn`](super::Context::sojourn) says how long ago.
    #[inline]
    pub fn arrived(&self) -> Time {
        self.arrived
    }

    /// Its size, with the IP header.
    #[inline]
    pub fn size(&self) -> Bytes {
        Bytes(self.bytes.into())
    }

    /// A hash of its addresses, protocol and ports, which all the packets of a flow share.
    #[inline]
    pub fn flow(&self) -> u32 {
        self.flow
    }

    /// The Differentiated Services codepoint of its IP header.
    #[inline]
    pub fn dscp(&self) -> u8 {
        self.dscp
    }

    /// The ECN codepoint of its IP header.
    #[inline]
    pub fn ecn(&self) -> Ecn {
        self.ecn
    }
}
