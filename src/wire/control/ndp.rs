//! The two messages with which IPv6's Neighbor Discovery Protocol (NDP) finds Ethernet addresses.
//! RFC 4861 lays them out in sections 4.3 and 4.4. Both are ICMPv6 messages.

use std::net::Ipv6Addr;

use pnet_packet::icmpv6::ndp::{
    MutableNeighborAdvertPacket, MutableNeighborSolicitPacket, NdpOption, NdpOptionPacket,
    NdpOptionType, NdpOptionTypes, NeighborAdvertPacket, NeighborSolicitPacket,
};
use pnet_packet::icmpv6::{Icmpv6Packet, Icmpv6Types};

use super::{Station, icmp};
use crate::wire::{ETHERNET_HEADER, Frame, Mac};

/// NDP is sent with the highest hop limit. A message that still has it on arrival has passed no
/// router, and so comes from this link (RFC 4861, section 7.1).
const HOP_LIMIT: u8 = 255;

/// An option starts with one byte for its type and one for its length.
const OPTION_HEADER: usize = NdpOptionPacket::minimum_packet_size();
/// The length of an option that holds an Ethernet address, in NDP's units of 8 bytes.
const MAC_OPTION_UNITS: u8 = 1;
/// The length in bytes of either message with one such option.
const MESSAGE_LENGTH: usize =
    NeighborSolicitPacket::minimum_packet_size() + OPTION_HEADER + Mac::LENGTH;

/// The multicast group of all nodes on a link (RFC 4291, section 2.7.1).
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// The first 104 bits of every solicited-node multicast group (RFC 4291, section 2.7.1).
const SOLICITED_NODE_PREFIX: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 1, 0xff00, 0);
/// The last 24 bits of an address, which choose its solicited-node group.
const SOLICITED_NODE_MASK: Ipv6Addr = Ipv6Addr::new(0, 0, 0, 0, 0, 0, 0x00ff, 0xffff);

/// A neighbour solicitation or advertisement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    /// The address that is asked for, or advertised.
    pub target: Ipv6Addr,
    /// The Ethernet address of the message's sender.
    pub sender_mac: Mac,
}

/// Which of the protocol's messages this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The sender asks for the target's Ethernet address.
    Solicitation,
    /// The sender is the target. `flags` holds bits of pnet's `NeighborAdvertFlags`.
    Advertisement { flags: u8 },
}

impl Message {
    /// Returns `None` unless `frame` is untagged, and holds an intact solicitation or advertisement
    /// from this link.
    pub fn parse(frame: &Frame) -> Option<Self> {
        let ip = frame.ip()?;
        let is_untagged = ip.start == ETHERNET_HEADER;
        if !ip.is_ipv6 || !is_untagged || ip.hop_limit(frame.bytes()) != HOP_LIMIT {
            return None;
        }
        let bytes = icmp::find_message(frame)?;
        let sender_mac = |options| mac_in_first_option(options).unwrap_or(frame.source());
        match Icmpv6Packet::new(bytes)?.get_icmpv6_type() {
            Icmpv6Types::NeighborSolicit => {
                let solicitation = NeighborSolicitPacket::new(bytes)?;
                Some(Self {
                    kind: Kind::Solicitation,
                    target: solicitation.get_target_addr(),
                    sender_mac: sender_mac(solicitation.get_options_raw()),
                })
            }
            Icmpv6Types::NeighborAdvert => {
                let advertisement = NeighborAdvertPacket::new(bytes)?;
                Some(Self {
                    kind: Kind::Advertisement {
                        flags: advertisement.get_flags(),
                    },
                    target: advertisement.get_target_addr(),
                    sender_mac: sender_mac(advertisement.get_options_raw()),
                })
            }
            _ => None,
        }
    }

    /// The frame that carries this message from the address `source` to `destination`.
    pub fn to_frame(self, source: Ipv6Addr, destination: Station) -> Vec<u8> {
        let mut bytes = vec![0; MESSAGE_LENGTH];
        match self.kind {
            Kind::Solicitation => {
                let mut solicitation = MutableNeighborSolicitPacket::new(&mut bytes)
                    .expect("the buffer fits the message");
                solicitation.set_icmpv6_type(Icmpv6Types::NeighborSolicit);
                solicitation.set_target_addr(self.target);
                solicitation.set_options(&[self.mac_option(NdpOptionTypes::SourceLLAddr)]);
            }
            Kind::Advertisement { flags } => {
                let mut advertisement = MutableNeighborAdvertPacket::new(&mut bytes)
                    .expect("the buffer fits the message");
                advertisement.set_icmpv6_type(Icmpv6Types::NeighborAdvert);
                advertisement.set_flags(flags);
                advertisement.set_target_addr(self.target);
                advertisement.set_options(&[self.mac_option(NdpOptionTypes::TargetLLAddr)]);
            }
        }
        let sender = Station::new(self.sender_mac, source.into());
        icmp::to_frame(bytes, sender, destination, HOP_LIMIT)
    }

    /// The link-layer address option that names the sender (RFC 4861, section 4.6.1).
    fn mac_option(&self, option_type: NdpOptionType) -> NdpOption {
        NdpOption {
            option_type,
            length: MAC_OPTION_UNITS,
            data: self.sender_mac.0.to_vec(),
        }
    }
}

/// The Ethernet address in the first of `options`, if that is a link-layer address option.
///
/// pnet's own list of options must not be used on a received message, and nor must an option's
/// `payload`. They multiply the length field by 8 within one byte, which overflows from 32 on.
fn mac_in_first_option(options: &[u8]) -> Option<Mac> {
    let option = NdpOptionPacket::new(options)?;
    let is_link_layer_address = matches!(
        option.get_option_type(),
        NdpOptionTypes::SourceLLAddr | NdpOptionTypes::TargetLLAddr
    );
    if !is_link_layer_address || option.get_length() != MAC_OPTION_UNITS {
        return None;
    }
    let octets = options[OPTION_HEADER..].first_chunk()?;
    Some(Mac(*octets))
}

/// The multicast group that every node on the link has joined.
pub fn all_nodes() -> Station {
    multicast_group(ALL_NODES)
}

/// The multicast group that the owner of `target` has joined, in order to hear solicitations.
pub fn solicited_node(target: Ipv6Addr) -> Station {
    multicast_group(SOLICITED_NODE_PREFIX | (target & SOLICITED_NODE_MASK))
}

/// A group's Ethernet address is 33:33 and the last four bytes of its IPv6 address (RFC 2464,
/// section 7).
fn multicast_group(group: Ipv6Addr) -> Station {
    let [.., a, b, c, d] = group.octets();
    Station::new(Mac([0x33, 0x33, a, b, c, d]), group.into())
}
