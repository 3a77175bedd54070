//! The store that disciplines build on.

use std::collections::VecDeque;

use super::Packet;
use crate::units::Bytes;

/// Packets in the order of their arrival (first in, first out), and their total size.
#[derive(Debug, Default)]
pub struct Fifo {
    packets: VecDeque<Packet>,
    bytes: u64,
}

impl Fifo {
    /// Adds a packet at the tail.
    #[inline]
    pub fn push(&mut self, packet: Packet) {
        self.bytes += packet.size().0;
        self.packets.push_back(packet);
    }

    /// Takes the packet at the head.
    #[inline]
    pub fn pop_oldest(&mut self) -> Option<Packet> {
        let packet = self.packets.pop_front()?;
        self.bytes -= packet.size().0;
        Some(packet)
    }

    /// Takes the packet at the tail.
    pub fn pop_newest(&mut self) -> Option<Packet> {
        let packet = self.packets.pop_back()?;
        self.bytes -= packet.size().0;
        Some(packet)
    }

    /// The packet at the head.
    #[inline]
    pub fn oldest(&self) -> Option<&Packet> {
        self.packets.front()
    }

    /// The number of packets.
    #[inline]
    pub fn len(&self) -> usize {
        self.packets.len()
    }

    /// Whether there is no packet.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// The size of all the packets.
    #[inline]
    pub fn bytes(&self) -> Bytes {
        Bytes(self.bytes)
    }
}
