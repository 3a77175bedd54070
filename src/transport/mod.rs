//! A reliable byte stream over datagrams, free of I/O: `handle_*` takes input and `poll_*` gives output.

mod clocking;
mod flight;
mod flood;
mod handshake;
mod outgoing;
mod pacer;
mod rc3;
mod receiver;
mod ring;
mod rtt;
mod sender;
mod stats;
#[cfg(test)]
mod tests;

pub use flood::Flood;
pub use rc3::Rc3Config;
pub use receiver::{Arrival, Receiver};
pub use ring::Ring;
pub use sender::{Outcome, Sender};
pub use stats::SenderStats;

use crate::congestion::{Algorithm, Window};
use crate::units::{Bytes, Rate, Span};
use crate::wire::build::{IPV4_HEADER, IPV6_HEADER, UDP_HEADER};
use crate::wire::datagram::{DATA_HEADER, Datagram};
use crate::wire::{Dscp, Ecn};

/// A datagram to send, and its IP header's traffic class.
#[derive(Clone, Copy, Debug)]
pub struct Transmit {
    pub datagram: Datagram,
    pub dscp: Dscp,
    pub ecn: Ecn,
}

/// How a sender's packets look on the wire.
#[derive(Clone, Copy, Debug)]
pub struct Framing {
    /// IP bytes of a full packet.
    pub packet: u16,
    pub ipv6: bool,
    pub dscp: Dscp,
    pub ecn: bool,
}

impl Framing {
    pub const ETHERNET: Self = Self {
        packet: 1500,
        ipv6: false,
        dscp: Dscp(0),
        ecn: false,
    };
    pub const SMALLEST_PACKET: u16 = 100;

    /// The IP and UDP headers.
    pub fn envelope(&self) -> usize {
        UDP_HEADER + if self.ipv6 { IPV6_HEADER } else { IPV4_HEADER }
    }

    /// The stream's bytes in a full packet.
    pub fn payload(&self) -> u64 {
        usize::from(self.packet)
            .saturating_sub(self.envelope() + DATA_HEADER)
            .max(1) as u64
    }

    pub fn ip_bytes(&self, datagram: &Datagram) -> Bytes {
        Bytes((self.envelope() + datagram.length()) as u64)
    }
}

#[derive(Clone, Debug)]
pub struct SenderConfig {
    pub algorithm: Algorithm,
    pub window: Window,
    pub framing: Framing,
    /// No packet leaves faster than this.
    pub line_rate: Rate,
    /// Spread each window over the round trip. XCP always does.
    pub pacing: bool,
    pub rc3: Option<Rc3Config>,
    /// How long the peer may be silent.
    pub patience: Option<Span>,
}

impl SenderConfig {
    pub fn new(algorithm: Algorithm, line_rate: Rate) -> Self {
        Self {
            algorithm,
            window: Window::INITIAL,
            framing: Framing::ETHERNET,
            line_rate,
            pacing: false,
            rc3: None,
            patience: None,
        }
    }
}
