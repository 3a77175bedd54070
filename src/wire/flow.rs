//! Telling flows apart by their protocol, addresses and ports.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use super::Ip;
use super::ip::{ICMP, ICMP6, TCP, UDP};
use crate::random::mix;

/// The five-tuple that names one direction of a flow. The ports are zero if a packet has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FlowKey {
    /// The IP protocol number, such as 6 for TCP.
    pub protocol: u8,
    pub source: SocketAddr,
    pub destination: SocketAddr,
}

impl FlowKey {
    /// The key of the other direction.
    pub fn reversed(&self) -> Self {
        Self {
            protocol: self.protocol,
            source: self.destination,
            destination: self.source,
        }
    }
    /// Reads the key of the packet that `ip` describes in `frame`.
    pub(super) fn of(ip: &Ip, frame: &[u8]) -> Self {
        let addresses = ip.addresses(frame);
        let (source, destination) = addresses.split_at(addresses.len() / 2);
        let ports = ip.ports(frame);
        let source_port = (ports >> u16::BITS) as u16;
        let destination_port = ports as u16;
        Self {
            protocol: ip.protocol,
            source: SocketAddr::new(parse_address(source), source_port),
            destination: SocketAddr::new(parse_address(destination), destination_port),
        }
    }
}

/// Reads an IPv6 address from 16 bytes, or an IPv4 address from 4.
fn parse_address(bytes: &[u8]) -> IpAddr {
    match <[u8; 16]>::try_from(bytes) {
        Ok(octets) => IpAddr::from(octets),
        Err(_) => IpAddr::from(<[u8; 4]>::try_from(bytes).unwrap_or_default()),
    }
}

impl fmt::Display for FlowKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let source = self.source;
        let destination = self.destination;
        match self.protocol {
            TCP => write!(formatter, "tcp {source} > {destination}"),
            UDP => write!(formatter, "udp {source} > {destination}"),
            ICMP | ICMP6 => write!(formatter, "icmp {} > {}", source.ip(), destination.ip()),
            other => write!(
                formatter,
                "ip/{other} {} > {}",
                source.ip(),
                destination.ip()
            ),
        }
    }
}

/// A hash of a flow's protocol, addresses and ports, which is the same on every machine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FlowHash(pub u32);

impl FlowHash {
    /// Hashes the flow of the packet that `ip` describes in `frame`.
    pub(super) fn of(ip: &Ip, frame: &[u8]) -> Self {
        let ports_and_protocol = u64::from(ip.ports(frame)) << u8::BITS | u64::from(ip.protocol);
        let mut hash = mix(ports_and_protocol);
        // Two IPv4 addresses fill one 64-bit word exactly, and two IPv6 addresses fill four.
        let (words, _) = ip.addresses(frame).as_chunks();
        for word in words {
            hash = mix(hash ^ u64::from_be_bytes(*word));
        }
        Self(hash as u32)
    }
}
