//! The first bytes of the stream from the opening relay, which tell the serving relay all that it
//! needs to answer at once. Being part of the stream, they are sent again if they are lost.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use crate::transport::Framing;
use crate::units::Span;

/// A preamble starts with these three letters and its version.
const MAGIC: [u8; 4] = *b"TCP\x01";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Preamble {
    /// The round trip that the handshake took, so that the way back needs no handshake of its own.
    pub rtt: Span,
    /// The bytes of the stream on the way back for which the opening relay has room.
    pub window: u32,
    /// The size of the opening relay's IP packets. Those on the way back are no larger.
    pub packet_size: u16,
    /// Where the program wanted to connect. A tunnel ignores it.
    pub destination: SocketAddr,
}

impl Preamble {
    /// The length of a preamble in bytes.
    pub const LENGTH: usize = 32;

    pub fn to_bytes(self) -> Vec<u8> {
        let micros = u32::try_from(Duration::from(self.rtt).as_micros()).unwrap_or(u32::MAX);
        let address = match self.destination.ip() {
            IpAddr::V4(address) => address.to_ipv6_mapped(),
            IpAddr::V6(address) => address,
        };
        let mut bytes = MAGIC.to_vec();
        bytes.extend(micros.to_be_bytes());
        bytes.extend(self.window.to_be_bytes());
        bytes.extend(self.packet_size.to_be_bytes());
        bytes.extend(self.destination.port().to_be_bytes());
        bytes.extend(address.octets());
        bytes
    }

    /// Reads the start of a stream. Returns `None` if it is no preamble, or names a packet size
    /// that leaves no room for data.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let rest = bytes.strip_prefix(&MAGIC)?;
        let (micros, rest) = rest.split_first_chunk()?;
        let (window, rest) = rest.split_first_chunk()?;
        let (packet_size, rest) = rest.split_first_chunk()?;
        let (port, rest) = rest.split_first_chunk()?;
        let address = Ipv6Addr::from_octets(*rest.first_chunk()?);

        let packet_size = u16::from_be_bytes(*packet_size);
        if packet_size < Framing::SMALLEST_PACKET {
            return None;
        }
        Some(Self {
            rtt: Span::micros(u32::from_be_bytes(*micros).max(1).into()),
            window: u32::from_be_bytes(*window),
            packet_size,
            destination: SocketAddr::new(address.to_canonical(), u16::from_be_bytes(*port)),
        })
    }
}
