//! What the addresses that the shell uses stand for in the caller's network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;

use super::resolver::Alias;
use crate::lab::network::Pair;

/// `$WEIR_HOST`, which stands for the caller's 127.0.0.1. RFC 2544 keeps it off the Internet.
pub const HOST_V4: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);
/// `$WEIR_HOST6`, which stands for the caller's ::1. RFC 4193 keeps it off the Internet.
pub const HOST_V6: Ipv6Addr = Ipv6Addr::new(0xfd00, 0x19, 0, 0, 0, 0, 0, 1);

/// The ranges of RFC 6890 that mean something only on one host or one link, or name many hosts.
const SPECIAL_NETWORKS: [&str; 9] = [
    "0.0.0.0/8",
    "127.0.0.0/8",
    "224.0.0.0/4",
    "255.255.255.255/32",
    "::/128",
    "::1/128",
    "::ffff:0:0/96",
    "fe80::/10",
    "ff00::/8",
];

#[derive(Clone)]
pub struct Addresses {
    /// The networks for which the far host is no gateway, and behaves as it always does.
    pub inside: Vec<IpNet>,
    resolvers: Vec<Alias>,
}

impl Addresses {
    pub fn new(pair: &Pair, resolvers: Vec<Alias>) -> Self {
        Self {
            inside: inside_networks(pair),
            resolvers,
        }
    }

    /// Where the outer socket goes for a packet to `destination`, or `None` if that is inside.
    pub fn outer_destination(&self, destination: SocketAddr) -> Option<SocketAddr> {
        let address = destination.ip();
        if self.inside.iter().any(|network| network.contains(&address)) {
            return None;
        }
        for resolver in &self.resolvers {
            if resolver.inner == destination {
                return Some(resolver.outer);
            }
        }
        let outer_address = match address {
            IpAddr::V4(HOST_V4) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(HOST_V6) => Ipv6Addr::LOCALHOST.into(),
            other => other,
        };
        Some(SocketAddr::new(outer_address, destination.port()))
    }
}

/// The networks whose addresses do not lead outside: the link's own, and the special ones.
pub fn inside_networks(pair: &Pair) -> Vec<IpNet> {
    let mut networks = pair.receiver.subnets().to_vec();
    for text in SPECIAL_NETWORKS {
        networks.push(text.parse().expect("the table holds networks"));
    }
    networks
}
