//! Setting up interfaces in the calling thread's network namespace, with the messages that the `ip`
//! command would send. rtnetlink(7) describes them.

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
use netlink_packet_route::route::{
    RouteAttribute, RouteHeader, RouteMessage, RouteMetric, RouteProtocol, RouteScope, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::{Namespace, interface_index};
use crate::wire::Mac;

/// A request that changes something which exists already needs no flags of its own.
const NO_FLAGS: u16 = 0;
/// Sending on the socket needs no flags of send(2).
const NO_SEND_FLAGS: libc::c_int = 0;

/// The end of a virtual Ethernet (veth) pair that lies in another namespace.
pub struct FarEnd<'a> {
    pub name: &'a str,
    pub mac: Mac,
    pub namespace: &'a Namespace,
}

/// Makes a veth pair, which is two interfaces joined as if by a cable. The near end is called
/// `name`, and both ends have the maximum transmission unit `mtu`.
pub fn add_veth(name: &str, mtu: u16, far: &FarEnd) -> io::Result<()> {
    let far_end = link_message(vec![
        LinkAttribute::IfName(far.name.to_owned()),
        LinkAttribute::Mtu(mtu.into()),
        LinkAttribute::Address(far.mac.0.into()),
        LinkAttribute::NetNsFd(far.namespace.as_fd().as_raw_fd()),
    ]);
    let near_end = link_message(vec![
        LinkAttribute::IfName(name.to_owned()),
        LinkAttribute::Mtu(mtu.into()),
        LinkAttribute::LinkInfo(vec![
            LinkInfo::Kind(InfoKind::Veth),
            LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(far_end))),
        ]),
    ]);
    request(RouteNetlinkMessage::NewLink(near_end), NLM_F_CREATE)
}

/// Sets the interface `name` up.
pub fn bring_up(name: &str) -> io::Result<()> {
    let mut message = link_message(vec![LinkAttribute::IfName(name.to_owned())]);
    message.header.flags = LinkFlags::Up;
    message.header.change_mask = LinkFlags::Up;
    request(RouteNetlinkMessage::SetLink(message), NO_FLAGS)
}

/// Gives the interface `name` an address. IPv6's duplicate address detection is skipped, so that
/// the address can be used at once.
pub fn add_address(name: &str, address: IpNet) -> io::Result<()> {
    let mut message = AddressMessage::default();
    message.header.family = family_of(address.addr());
    message.header.prefix_len = address.prefix_len();
    message.header.index = interface_index(name)?;
    message.header.flags = AddressHeaderFlags::Nodad;
    message.attributes = vec![
        AddressAttribute::Local(address.addr()),
        AddressAttribute::Address(address.addr()),
    ];
    request(RouteNetlinkMessage::NewAddress(message), NLM_F_CREATE)
}

/// Tells the interface `name` a neighbour's Ethernet address for good, so that it never has to ask.
pub fn add_neighbour(name: &str, address: IpAddr, mac: Mac) -> io::Result<()> {
    let mut message = NeighbourMessage::default();
    message.header.family = family_of(address);
    message.header.ifindex = interface_index(name)?;
    message.header.state = NeighbourState::Permanent;
    message.attributes = vec![
        NeighbourAttribute::Destination(address.into()),
        NeighbourAttribute::LinkLayerAddress(mac.0.into()),
    ];
    request(RouteNetlinkMessage::NewNeighbour(message), NLM_F_CREATE)
}

/// Routes `destination` out of the interface `name`. Every TCP connection on that route, whether it
/// is opened or accepted, starts with the kernel's congestion `controller`. ip-route(8) calls this
/// `congctl`.
pub fn add_route_with_controller(
    name: &str,
    destination: IpNet,
    controller: &str,
) -> io::Result<()> {
    let mut message = RouteMessage::default();
    message.header.address_family = family_of(destination.addr());
    message.header.destination_prefix_length = destination.prefix_len();
    message.header.table = RouteHeader::RT_TABLE_MAIN;
    message.header.protocol = RouteProtocol::Static;
    message.header.scope = RouteScope::Link;
    message.header.kind = RouteType::Unicast;
    message.attributes = vec![
        RouteAttribute::Destination(destination.addr().into()),
        RouteAttribute::Oif(interface_index(name)?),
        RouteAttribute::Metrics(vec![RouteMetric::CcAlgo(controller.to_owned())]),
    ];
    request(RouteNetlinkMessage::NewRoute(message), NLM_F_CREATE)
}

/// Adds a route to every address of its family by way of `gateway`, on the interface `name`. TCP
/// connections that take it use the kernel's congestion `controller`, if one is named.
pub fn add_default_route(name: &str, gateway: IpAddr, controller: Option<&str>) -> io::Result<()> {
    let mut message = default_route(name, family_of(gateway))?;
    message.header.kind = RouteType::Unicast;
    message
        .attributes
        .push(RouteAttribute::Gateway(gateway.into()));
    if let Some(controller) = controller {
        let metric = RouteMetric::CcAlgo(controller.to_owned());
        message
            .attributes
            .push(RouteAttribute::Metrics(vec![metric]));
    }
    request(RouteNetlinkMessage::NewRoute(message), NLM_F_CREATE)
}

/// Has the host take for its own every address of that family to which it has no other route. Its
/// own programs reach those from the address `source`.
pub fn add_local_default_route(source: IpAddr) -> io::Result<()> {
    let mut message = default_route("lo", family_of(source))?;
    message.header.kind = RouteType::Local;
    message.header.scope = RouteScope::Host;
    message
        .attributes
        .push(RouteAttribute::PrefSource(source.into()));
    request(RouteNetlinkMessage::NewRoute(message), NLM_F_CREATE)
}

/// The start of a message about a route to every address of `family`, by the interface `name`.
fn default_route(name: &str, family: AddressFamily) -> io::Result<RouteMessage> {
    let mut message = RouteMessage::default();
    message.header.address_family = family;
    message.header.table = RouteHeader::RT_TABLE_MAIN;
    message.header.protocol = RouteProtocol::Static;
    message.attributes = vec![RouteAttribute::Oif(interface_index(name)?)];
    Ok(message)
}

/// Sends one request to the kernel, and waits for it to be acknowledged or refused.
fn request(message: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
    let mut request = NetlinkMessage::from(message);
    request.header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
    request.finalize();
    let mut request_bytes = vec![0; request.buffer_len()];
    request.serialize(&mut request_bytes);

    let socket = netlink_sys::Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
    socket.send(&request_bytes, NO_SEND_FLAGS)?;
    let (reply_bytes, _sender) = socket.recv_from_full()?;

    let reply = NetlinkMessage::<RouteNetlinkMessage>::deserialize(&reply_bytes)
        .map_err(io::Error::other)?;
    match reply.payload {
        // An acknowledgement is an error message too, but has no code.
        NetlinkPayload::Error(error) if error.code.is_some() => Err(error.to_io()),
        _ => Ok(()),
    }
}

/// A message about an interface, which netlink calls a link.
fn link_message(attributes: Vec<LinkAttribute>) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.attributes = attributes;
    message
}

fn family_of(address: IpAddr) -> AddressFamily {
    match address {
        IpAddr::V4(_) => AddressFamily::Inet,
        IpAddr::V6(_) => AddressFamily::Inet6,
    }
}
