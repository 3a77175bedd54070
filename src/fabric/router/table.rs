//! A router's own addresses and its routes.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::ids::PortId;

/// An IPv4 subnet with a longer prefix than this has no broadcast address (RFC 3021).
const LONGEST_BROADCAST_PREFIX: u8 = 30;

/// Where a route leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    pub port: PortId,
    /// The next router, or `None` if the destination is on the port's own subnet.
    pub via: Option<IpAddr>,
}

/// One of the router's own addresses.
#[derive(Clone, Debug, PartialEq)]
struct OwnAddress {
    port: PortId,
    /// The address, with the prefix length of its subnet.
    net: IpNet,
}

/// The way to all the addresses in a prefix.
#[derive(Clone, Debug, PartialEq)]
struct RouteEntry {
    /// Its host bits are zero, so equal prefixes compare as equal.
    prefix: IpNet,
    hop: NextHop,
}

/// How well one of the router's addresses suits as the source of a packet to some peer. The
/// fields are compared in order, and `true` is better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Suitability {
    peer_can_reach_it: bool,
    is_on_peers_port: bool,
    is_on_peers_subnet: bool,
}

/// A router's addresses and routes. They do not change while the box runs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RoutingTable {
    addresses: Vec<OwnAddress>,
    /// These are sorted with the longest prefix first, so the first match is the best.
    routes: Vec<RouteEntry>,
}

impl RoutingTable {
    /// Gives `port` an address and a route to its subnet. Returns false if another port is on the
    /// same subnet.
    pub fn add_address(&mut self, port: PortId, address: IpNet) -> bool {
        self.addresses.push(OwnAddress { port, net: address });
        let route = RouteEntry {
            prefix: address.trunc(),
            hop: NextHop { port, via: None },
        };
        // The port may have another address on the same subnet.
        if self.routes.contains(&route) {
            return true;
        }
        self.add_route(route.prefix, route.hop)
    }

    /// Adds a route. Returns false, and adds nothing, if the prefix has one already.
    pub fn add_route(&mut self, prefix: IpNet, hop: NextHop) -> bool {
        let prefix = prefix.trunc();
        if self.routes.iter().any(|route| route.prefix == prefix) {
            return false;
        }
        let position = self
            .routes
            .partition_point(|route| route.prefix.prefix_len() >= prefix.prefix_len());
        self.routes.insert(position, RouteEntry { prefix, hop });
        true
    }

    /// The next hop of the longest prefix that contains `destination`.
    pub fn lookup(&self, destination: IpAddr) -> Option<NextHop> {
        let mut routes = self.routes.iter();
        let best = routes.find(|route| route.prefix.contains(&destination))?;
        Some(best.hop)
    }

    /// The port on whose subnet `neighbour` is another host than the router itself.
    pub fn attached_port(&self, neighbour: IpAddr) -> Option<PortId> {
        let mut addresses = self.addresses.iter();
        let own = addresses.find(|own| own.net.contains(&neighbour) && own.net.addr() != neighbour);
        Some(own?.port)
    }

    /// The port that has `address`, if it is one of the router's own.
    pub fn owner(&self, address: IpAddr) -> Option<PortId> {
        let mut addresses = self.addresses.iter();
        let own = addresses.find(|own| own.net.addr() == address)?;
        Some(own.port)
    }

    /// The address from which the router sends to `peer` on `port`. The best is one on the peer's
    /// subnet, then one on the port, and then any of the peer's IP version.
    pub fn source_address(&self, port: PortId, peer: IpAddr) -> Option<IpAddr> {
        let addresses = self.addresses.iter();
        let same_version = addresses.filter(|own| own.net.addr().is_ipv4() == peer.is_ipv4());
        let best = same_version.max_by_key(|own| Suitability {
            peer_can_reach_it: own.net.contains(&peer) || self.is_routable(own.net.addr()),
            is_on_peers_port: own.port == port,
            is_on_peers_subnet: own.net.contains(&peer),
        })?;
        Some(best.net.addr())
    }

    /// Whether `address` can name a single host on a network (RFC 1812, section 5.3.7).
    pub fn is_one_host(&self, address: IpAddr) -> bool {
        !self.is_broadcast(address)
            && !address.is_multicast()
            && !address.is_unspecified()
            && !address.is_loopback()
    }

    /// Whether `address` is one host's, and means the same on other links (RFC 4291, section
    /// 2.5.6).
    pub fn is_routable(&self, address: IpAddr) -> bool {
        let is_link_local = match address {
            IpAddr::V4(v4) => v4.is_link_local(),
            IpAddr::V6(v6) => v6.is_unicast_link_local(),
        };
        !is_link_local && self.is_one_host(address)
    }

    /// Whether `address` is 255.255.255.255 or the broadcast address of a port's subnet. IPv6 has
    /// no broadcasts.
    fn is_broadcast(&self, address: IpAddr) -> bool {
        let IpAddr::V4(v4) = address else {
            return false;
        };
        let is_subnet_broadcast = |own: &OwnAddress| {
            own.net.prefix_len() <= LONGEST_BROADCAST_PREFIX && own.net.broadcast() == address
        };
        v4.is_broadcast() || self.addresses.iter().any(is_subnet_broadcast)
    }
}
