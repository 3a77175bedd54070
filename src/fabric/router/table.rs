//! A router's addresses and routes.

use std::net::IpAddr;

use ipnet::IpNet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    pub port: usize,
    /// `None` on an attached subnet.
    pub via: Option<IpAddr>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RoutingTable {
    addresses: Vec<(usize, IpNet)>,
    /// Longest prefix first.
    routes: Vec<(IpNet, NextHop)>,
}

impl RoutingTable {
    /// False if another port is on the same subnet.
    pub fn add_address(&mut self, port: usize, address: IpNet) -> bool {
        let hop = NextHop { port, via: None };
        self.addresses.push((port, address));
        self.add_route(address, hop) || self.routes.contains(&(address.trunc(), hop))
    }

    /// False if the prefix has a route already.
    pub fn add_route(&mut self, prefix: IpNet, hop: NextHop) -> bool {
        let is_new = self
            .routes
            .iter()
            .all(|(known, _)| *known != prefix.trunc());
        if is_new {
            let at = self
                .routes
                .partition_point(|(known, _)| known.prefix_len() >= prefix.prefix_len());
            self.routes.insert(at, (prefix.trunc(), hop));
        }
        is_new
    }

    pub fn lookup(&self, destination: IpAddr) -> Option<NextHop> {
        self.routes
            .iter()
            .find_map(|(prefix, hop)| prefix.contains(&destination).then_some(*hop))
    }

    pub fn attached_port(&self, neighbour: IpAddr) -> Option<usize> {
        self.addresses.iter().find_map(|(port, own)| {
            (own.contains(&neighbour) && own.addr() != neighbour).then_some(*port)
        })
    }

    /// The port that has this address.
    pub fn owner(&self, address: IpAddr) -> Option<usize> {
        self.addresses
            .iter()
            .find_map(|(port, own)| (own.addr() == address).then_some(*port))
    }

    /// The address from which to speak to `peer` on `port`: on its subnet, else on the port, else any of its version.
    pub fn source(&self, port: usize, peer: IpAddr) -> Option<IpAddr> {
        let same_version = self
            .addresses
            .iter()
            .filter(|(_, own)| own.addr().is_ipv4() == peer.is_ipv4());
        same_version
            .max_by_key(|(at, own)| {
                (
                    own.contains(&peer) || self.is_routable(own.addr()),
                    *at == port,
                    own.contains(&peer),
                )
            })
            .map(|(_, own)| own.addr())
    }

    /// RFC 1812, section 5.3.7.
    pub fn is_one_host(&self, address: IpAddr) -> bool {
        let broadcasts =
            |(_, own): &(usize, IpNet)| own.prefix_len() < 31 && own.broadcast() == address;
        let is_broadcast = matches!(address, IpAddr::V4(v4) if v4.is_broadcast() || self.addresses.iter().any(broadcasts));
        !(is_broadcast
            || address.is_multicast()
            || address.is_unspecified()
            || address.is_loopback())
    }

    /// Whether the address is one host's, and means the same on other links (RFC 4291, section 2.5.6).
    pub fn is_routable(&self, address: IpAddr) -> bool {
        let is_link_local = match address {
            IpAddr::V4(v4) => v4.is_link_local(),
            IpAddr::V6(v6) => v6.is_unicast_link_local(),
        };
        !is_link_local && self.is_one_host(address)
    }
}
