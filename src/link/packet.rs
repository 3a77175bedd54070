//! A packet on its way through the links.

use crate::ids::RouteId;
use crate::units::Time;
use crate::wire::Info;

/// Links read and change only a packet's `info`. Its `body` belongs to the driver: it is a real
/// frame in the box, and a datagram in the simulator. The driver applies the changes to it at the end.
#[derive(Clone, Debug)]
pub struct Packet<B> {
    pub info: Info,
    /// The route that the packet takes through the fabric.
    pub route: RouteId,

    pub body: B,
}

/// What a driver keeps in each packet.
pub trait Body: Sized + 'static {
    /// Passes each segment of an offloaded frame to `each`. `is_crowded` warns that many of them
    /// will be dropped, so that the rest should not keep the whole frame's memory in use.
    fn split(packet: Packet<Self>, _is_crowded: bool, mut each: impl FnMut(Packet<Self>)) {
        each(packet);
    }
}

/// A packet with a time. In a queue it is when the packet arrived, and anywhere else it is when
/// the packet leaves.
#[derive(Debug)]
pub struct Timed<B> {
    pub time: Time,
    pub packet: Packet<B>,
}
