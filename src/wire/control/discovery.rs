//! Finding a neighbour's Ethernet address, whatever the version of IP.
//!
//! IPv4's Address Resolution Protocol (ARP) and IPv6's Neighbor Discovery Protocol (NDP) ask and
//! answer the same question, so the router sees both as a [`Discovery`].

use std::net::{IpAddr, Ipv6Addr};

use pnet_packet::arp::ArpOperations;
use pnet_packet::icmpv6::ndp::NeighborAdvertFlags;

use super::{Station, arp, ndp};
use crate::wire::{Frame, Mac};

/// A question for an Ethernet address, or an answer to one.
pub struct Discovery {
    /// The station that sent the message. Both a question and an answer reveal its addresses.
    pub sender: Station,
    /// The IP address whose owner is asked to answer, or `None` if this is an answer.
    pub wanted: Option<IpAddr>,
}

impl Discovery {
    /// Returns `None` unless `frame` holds ARP, or a neighbour solicitation or advertisement.
    pub fn parse(frame: &Frame) -> Option<Self> {
        if let Some(message) = arp::Message::parse(frame) {
            let is_request = message.operation == ArpOperations::Request;
            return Some(Self {
                sender: Station::new(message.sender_mac, message.sender_address.into()),
                wanted: is_request.then_some(message.target_address.into()),
            });
        }
        let message = ndp::Message::parse(frame)?;
        let target = IpAddr::from(message.target);
        match message.kind {
            ndp::Kind::Solicitation => Some(Self {
                sender: Station::new(message.sender_mac, frame.flow_key()?.source.ip()),
                wanted: Some(target),
            }),
            ndp::Kind::Advertisement { .. } => Some(Self {
                sender: Station::new(message.sender_mac, target),
                wanted: None,
            }),
        }
    }

    /// The frame with which `own` asks for the Ethernet address of `wanted`. Returns `None` if the
    /// two IP addresses differ in version.
    pub fn question(own: Station, wanted: IpAddr) -> Option<Vec<u8>> {
        match (own.address, wanted) {
            (IpAddr::V4(own_address), IpAddr::V4(wanted)) => {
                let request = arp::Message {
                    operation: ArpOperations::Request,
                    sender_mac: own.mac,
                    sender_address: own_address,
                    target_mac: Mac::BROADCAST,
                    target_address: wanted,
                };
                Some(request.to_frame())
            }
            (IpAddr::V6(own_address), IpAddr::V6(wanted)) => {
                let solicitation = ndp::Message {
                    kind: ndp::Kind::Solicitation,
                    target: wanted,
                    sender_mac: own.mac,
                };
                Some(solicitation.to_frame(own_address, ndp::solicited_node(wanted)))
            }
            _ => None,
        }
    }

    /// The frame with which the router `own` answers this question. Returns `None` if its IP
    /// address and the asker's differ in version.
    pub fn answer(&self, own: Station) -> Option<Vec<u8>> {
        match (own.address, self.sender.address) {
            (IpAddr::V4(own_address), IpAddr::V4(asker_address)) => {
                let reply = arp::Message {
                    operation: ArpOperations::Reply,
                    sender_mac: own.mac,
                    sender_address: own_address,
                    target_mac: self.sender.mac,
                    target_address: asker_address,
                };
                Some(reply.to_frame())
            }
            (IpAddr::V6(own_address), IpAddr::V6(_)) => {
                Some(advertisement(own.mac, own_address, self.sender))
            }
            _ => None,
        }
    }
}

/// The frame with which a router answers a solicitation from `asker` (RFC 4861, section 7.2.4).
fn advertisement(own_mac: Mac, own_address: Ipv6Addr, asker: Station) -> Vec<u8> {
    let mut flags = NeighborAdvertFlags::Router | NeighborAdvertFlags::Override;
    let destination = if asker.address.is_unspecified() {
        // A host that checks whether an address is taken has none of its own yet, so it can be
        // reached only by telling all nodes.
        ndp::all_nodes()
    } else {
        flags |= NeighborAdvertFlags::Solicited;
        asker
    };
    let message = ndp::Message {
        kind: ndp::Kind::Advertisement { flags },
        target: own_address,
        sender_mac: own_mac,
    };
    message.to_frame(own_address, destination)
}
