use crate::ids::RouteId;
use crate::units::Time;
use crate::wire::Info;

/// What moves through links. Links read and change only `info`; the driver that owns `body` applies the changes.
#[derive(Clone, Debug)]
pub struct Packet<B> {
    pub info: Info,
    /// The fabric's note of where the packet goes, and how far it has come.
    pub route: RouteId,
    pub hop: u8,
    pub body: B,
}

pub trait Body: Sized + 'static {
    /// Hands on each segment of an offloaded frame. `crowded` warns that many of them will be dropped,
    /// so that the rest should not keep the whole frame's memory alive.
    fn split(packet: Packet<Self>, _crowded: bool, mut each: impl FnMut(Packet<Self>)) {
        each(packet);
    }
}

/// A packet and when it joined a queue, or will leave a delay line.
#[derive(Debug)]
pub struct Timed<B> {
    pub time: Time,
    pub packet: Packet<B>,
}
