//! Where an IP packet's headers lie in a frame.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use pnet_packet::ipv4::{Ipv4Flags, Ipv4Packet};
use pnet_packet::ipv6::Ipv6Packet;
use pnet_packet::tcp::TcpPacket;

use super::FlowHash;
use crate::random::mix;

pub const ICMP: u8 = 1;
pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const ICMP6: u8 = 58;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const DESTINATION_OPTIONS: u8 = 60;

/// Offsets into the frame, checked once: `start < transport <= payload <= end <= frame.len()`.
#[derive(Clone, Copy, Debug)]
pub struct Ip {
    pub v6: bool,
    pub start: usize,
    pub transport: usize,
    /// Equals `transport` unless a whole TCP or UDP header lies there.
    pub payload: usize,
    /// Before any Ethernet padding.
    pub end: usize,
    pub protocol: u8,
    pub traffic_class: u8,
    pub fragment: bool,
}

impl Ip {
    pub(super) fn parse_v4(frame: &[u8], start: usize) -> Option<Self> {
        let header = Ipv4Packet::new(frame.get(start..)?)?;
        let transport = start + usize::from(header.get_header_length()) * 4;
        if header.get_version() != 4 || header.get_header_length() < 5 {
            return None;
        }
        Self {
            v6: false,
            start,
            transport,
            payload: transport,
            end: start + usize::from(header.get_total_length()),
            protocol: header.get_next_level_protocol().0,
            traffic_class: header.get_dscp() << 2 | header.get_ecn(),
            fragment: header.get_fragment_offset() != 0
                || header.get_flags() & Ipv4Flags::MoreFragments != 0,
        }
        .find_payload(frame)
    }

    pub(super) fn parse_v6(frame: &[u8], start: usize) -> Option<Self> {
        let header =
            Ipv6Packet::new(frame.get(start..)?).filter(|header| header.get_version() == 6)?;
        let mut transport = start + Ipv6Packet::minimum_packet_size();
        let end = transport + usize::from(header.get_payload_length());
        let (mut protocol, mut fragment) = (header.get_next_header().0, false);
        while !fragment
            && matches!(
                protocol,
                HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION_OPTIONS
            )
        {
            let &[next, length] = frame.get(transport..)?.first_chunk()?;
            fragment = protocol == FRAGMENT;
            transport += if fragment {
                8
            } else {
                8 + usize::from(length) * 8
            };
            protocol = next;
        }
        let traffic_class = header.get_traffic_class();
        Self {
            v6: true,
            start,
            transport,
            payload: transport,
            end,
            protocol,
            traffic_class,
            fragment,
        }
        .find_payload(frame)
    }

    fn find_payload(mut self, frame: &[u8]) -> Option<Self> {
        let body = frame.get(self.transport..self.end)?;
        let header = match self.protocol {
            _ if self.fragment => None,
            TCP => TcpPacket::new(body)
                .map(|tcp| usize::from(tcp.get_data_offset()) * 4)
                .filter(|&n| n >= 20),
            UDP => Some(8),
            _ => None,
        };
        self.payload += header.filter(|&length| length <= body.len()).unwrap_or(0);
        Some(self)
    }

    pub fn has_ports(&self) -> bool {
        self.payload > self.transport
    }

    /// The source address and then the destination.
    pub(super) fn addresses<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        if self.v6 {
            &frame[self.start + 8..self.start + 40]
        } else {
            &frame[self.start + 12..self.start + 20]
        }
    }

    fn ports(&self, frame: &[u8]) -> [u8; 4] {
        frame[self.transport..self.payload]
            .first_chunk()
            .copied()
            .unwrap_or_default()
    }

    pub(super) fn flow_hash(&self, frame: &[u8]) -> FlowHash {
        let ports =
            u64::from(u32::from_be_bytes(self.ports(frame))) << 8 | u64::from(self.protocol);
        let (words, _) = self.addresses(frame).as_chunks();
        FlowHash(words.iter().fold(mix(ports), |hash, word| {
            mix(hash ^ u64::from_be_bytes(*word))
        }) as u32)
    }

    pub(super) fn flow_key(&self, frame: &[u8]) -> FlowKey {
        let addresses = self.addresses(frame);
        let (source, destination) = addresses.split_at(addresses.len() / 2);
        let address = |bytes: &[u8]| match <[u8; 16]>::try_from(bytes) {
            Ok(v6) => IpAddr::from(v6),
            Err(_) => IpAddr::from(<[u8; 4]>::try_from(bytes).unwrap_or_default()),
        };
        let [a, b, c, d] = self.ports(frame);
        FlowKey {
            protocol: self.protocol,
            source: SocketAddr::new(address(source), u16::from_be_bytes([a, b])),
            destination: SocketAddr::new(address(destination), u16::from_be_bytes([c, d])),
        }
    }
}

/// Ports are zero for protocols without them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FlowKey {
    pub protocol: u8,
    pub source: SocketAddr,
    pub destination: SocketAddr,
}

impl fmt::Display for FlowKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            source,
            destination,
            ..
        } = self;
        match self.protocol {
            TCP => write!(f, "tcp {source} > {destination}"),
            UDP => write!(f, "udp {source} > {destination}"),
            ICMP | ICMP6 => write!(f, "icmp {} > {}", source.ip(), destination.ip()),
            other => write!(f, "ip/{other} {} > {}", source.ip(), destination.ip()),
        }
    }
}
