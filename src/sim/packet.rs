//! A simulated packet. It has headers alone, since nothing ever looks at a payload.

use crate::driver::FlowSlot;
use crate::link::{Body, Packet};
use crate::wire::datagram::Datagram;
use crate::wire::{Kind, xcp};

/// What the simulator keeps in each packet.
pub struct Headers {
    /// The datagram as it was sent.
    pub datagram: Datagram,
    /// The slot of the packet's flow, which saves looking the flow up.
    pub flow: FlowSlot,
}

impl Body for Headers {}

impl Packet<Headers> {
    /// The datagram, with the feedback that XCP routers have written into it.
    #[inline]
    pub fn datagram(&self) -> Datagram {
        let mut datagram = self.body.datagram;
        if self.info.kind == Kind::Xcp {
            datagram.xcp = Some(xcp::Header::Standard(self.info.stamp));
        }
        datagram
    }
}
