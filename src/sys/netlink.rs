//! Setting up interfaces in the calling thread's namespace.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd};

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{
    InfoData, InfoKind, InfoVeth, LinkAttribute, LinkFlags, LinkInfo, LinkMessage,
};
use netlink_packet_route::neighbour::{NeighbourAttribute, NeighbourMessage, NeighbourState};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::{Namespace, interface_index};
use crate::wire::Mac;

fn request(message: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
    let socket = netlink_sys::Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
    let mut message = NetlinkMessage::from(message);
    message.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    socket.send(&bytes, 0)?;
    match NetlinkMessage::<RouteNetlinkMessage>::deserialize(&socket.recv_from_full()?.0)
        .map_err(io::Error::other)?
        .payload
    {
        NetlinkPayload::Error(error) if error.code.is_some() => Err(error.to_io()),
        _ => Ok(()),
    }
}

fn link(attributes: Vec<LinkAttribute>) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.attributes = attributes;
    message
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() {
        AddressFamily::Inet
    } else {
        AddressFamily::Inet6
    }
}

/// The other end of a veth pair.
pub struct FarEnd<'a> {
    pub name: &'a str,
    pub mac: Mac,
    pub namespace: &'a Namespace,
}

pub fn add_veth(name: &str, mtu: u16, far: &FarEnd) -> io::Result<()> {
    let peer = link(vec![
        LinkAttribute::IfName(far.name.to_owned()),
        LinkAttribute::Mtu(mtu.into()),
        LinkAttribute::Address(far.mac.0.into()),
        LinkAttribute::NetNsFd(far.namespace.as_fd().as_raw_fd()),
    ]);
    let kind = LinkAttribute::LinkInfo(vec![
        LinkInfo::Kind(InfoKind::Veth),
        LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(peer))),
    ]);
    let message = link(vec![
        LinkAttribute::IfName(name.to_owned()),
        LinkAttribute::Mtu(mtu.into()),
        kind,
    ]);
    request(RouteNetlinkMessage::NewLink(message), NLM_F_CREATE)
}

pub fn bring_up(name: &str) -> io::Result<()> {
    let mut message = link(vec![LinkAttribute::IfName(name.to_owned())]);
    (message.header.flags, message.header.change_mask) = (LinkFlags::Up, LinkFlags::Up);
    request(RouteNetlinkMessage::SetLink(message), 0)
}

pub fn add_address(name: &str, address: IpNet) -> io::Result<()> {
    let mut message = AddressMessage::default();
    (message.header.family, message.header.prefix_len) =
        (family(address.addr()), address.prefix_len());
    (message.header.index, message.header.flags) =
        (interface_index(name)?, AddressHeaderFlags::Nodad);
    message.attributes = vec![
        AddressAttribute::Local(address.addr()),
        AddressAttribute::Address(address.addr()),
    ];
    request(RouteNetlinkMessage::NewAddress(message), NLM_F_CREATE)
}

pub fn add_neighbour(name: &str, address: IpAddr, mac: Mac) -> io::Result<()> {
    let mut message = NeighbourMessage::default();
    (message.header.family, message.header.ifindex) = (family(address), interface_index(name)?);
    message.header.state = NeighbourState::Permanent;
    message.attributes = vec![
        NeighbourAttribute::Destination(address.into()),
        NeighbourAttribute::LinkLayerAddress(mac.0.into()),
    ];
    request(RouteNetlinkMessage::NewNeighbour(message), NLM_F_CREATE)
}
