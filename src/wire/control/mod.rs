//! The messages that a router itself sends and answers.
//!
//! It finds its neighbours with the Address Resolution Protocol (ARP) on IPv4, and with the
//! Neighbor Discovery Protocol (NDP) on IPv6. It answers pings and reports errors with the Internet
//! Control Message Protocol (ICMP). Every frame made here has an offload header in front.

mod arp;
mod discovery;
mod icmp;
mod ndp;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

pub use discovery::Discovery;
pub use icmp::{IcmpError, echo_reply, error_frame};

use super::Mac;

/// The sender or the receiver of a frame, known by its Ethernet address and its IP address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station {
    pub mac: Mac,
    pub address: IpAddr,
}

impl Station {
    pub fn new(mac: Mac, address: IpAddr) -> Self {
        Self { mac, address }
    }
}
