//! The Address Resolution Protocol (ARP) of RFC 826, for IPv4 over Ethernet.

use std::net::Ipv4Addr;

use pnet_packet::Packet;
use pnet_packet::arp::{ArpHardwareTypes, ArpOperation, ArpPacket, MutableArpPacket};
use pnet_packet::ethernet::{EtherTypes, EthernetPacket};

use crate::wire::{Frame, Mac, Macs, Offload, ethernet};

const MAC_LENGTH: u8 = Mac::LENGTH as u8;
const IPV4_ADDRESS_LENGTH: u8 = 4;

/// An ARP request or reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message {
    pub operation: ArpOperation,
    pub sender_mac: Mac,
    pub sender_address: Ipv4Addr,
    /// A request does not know the target's Ethernet address. RFC 826 suggests the broadcast
    /// address in its place, and weir sends that.
    pub target_mac: Mac,
    pub target_address: Ipv4Addr,
}

impl Message {
    /// Returns `None` unless `frame` is untagged, and holds ARP for IPv4 over Ethernet.
    pub fn parse(frame: &Frame) -> Option<Self> {
        let ethernet = EthernetPacket::new(frame.bytes())?;
        if ethernet.get_ethertype() != EtherTypes::Arp {
            return None;
        }
        let arp = ArpPacket::new(ethernet.payload())?;
        let is_ipv4_over_ethernet = arp.get_hardware_type() == ArpHardwareTypes::Ethernet
            && arp.get_protocol_type() == EtherTypes::Ipv4
            && arp.get_hw_addr_len() == MAC_LENGTH
            && arp.get_proto_addr_len() == IPV4_ADDRESS_LENGTH;
        if !is_ipv4_over_ethernet {
            return None;
        }
        Some(Self {
            operation: arp.get_operation(),
            sender_mac: Mac(arp.get_sender_hw_addr().octets()),
            sender_address: arp.get_sender_proto_addr(),
            target_mac: Mac(arp.get_target_hw_addr().octets()),
            target_address: arp.get_target_proto_addr(),
        })
    }

    /// The frame that carries this message from its sender to its target.
    pub fn to_frame(self) -> Vec<u8> {
        let mut bytes = [0; ArpPacket::minimum_packet_size()];
        let mut arp = MutableArpPacket::new(&mut bytes).expect("the buffer fits the message");
        arp.set_hardware_type(ArpHardwareTypes::Ethernet);
        arp.set_protocol_type(EtherTypes::Ipv4);
        arp.set_hw_addr_len(MAC_LENGTH);
        arp.set_proto_addr_len(IPV4_ADDRESS_LENGTH);
        arp.set_operation(self.operation);
        arp.set_sender_hw_addr(self.sender_mac.0.into());
        arp.set_sender_proto_addr(self.sender_address);
        arp.set_target_hw_addr(self.target_mac.0.into());
        arp.set_target_proto_addr(self.target_address);

        let macs = Macs {
            destination: self.target_mac,
            source: self.sender_mac,
        };
        let mut frame = Offload::default().to_bytes().to_vec();
        ethernet::write_header(&mut frame, macs, EtherTypes::Arp);
        frame.extend(bytes);
        frame
    }
}
