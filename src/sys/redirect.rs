//! Diverting the TCP connections that programs open to a listener on their own host, which then
//! learns where each was meant to go. It needs no privilege beyond that of a user namespace.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;

use ipnet::IpNet;
use socket2::SockRef;

use super::nftables::{Chain, Family, Rule};

/// The chain that sees the first packet of each connection that the host opens.
const OUTGOING: Chain = Chain {
    name: "redirect",
    kind: "nat",
    hook: libc::NF_INET_LOCAL_OUT,
    priority: libc::NF_IP_PRI_NAT_DST,
    modules: "nft_chain_nat nft_redir",
};

/// Sends every TCP connection that is opened from now on in the calling thread's network namespace
/// to an address in `destinations`, on any port, to the local `port` instead. The rules last as
/// long as the namespace, and a later call adds to them.
///
/// IPv4 connections arrive at 127.0.0.1 and IPv6 connections at ::1. One listener on `[::]` takes
/// both, but other hosts can reach it too. A destination must have a route, as it would otherwise.
pub fn redirect_tcp(destinations: &[IpNet], port: u16) -> io::Result<()> {
    for &destination in destinations {
        let rule = Rule::default()
            .if_protocol(libc::IPPROTO_TCP)
            .if_destination(destination)
            .redirect(port);
        OUTGOING.append(Family::of(destination.addr()), &[rule])?;
    }
    Ok(())
}

/// As [`redirect_tcp`], but only for a connection whose first packet has `mark`. The rule that was
/// added first wins.
pub(super) fn redirect_marked_tcp(destination: IpNet, mark: u32, port: u16) -> io::Result<()> {
    let rule = Rule::default()
        .if_protocol(libc::IPPROTO_TCP)
        .if_destination(destination)
        .if_mark(mark)
        .redirect(port);
    OUTGOING.append(Family::of(destination.addr()), &[rule])
}

/// The address and port to which the program connected, for a socket that the listener accepted.
/// A connection that was made straight to the listener is an error.
pub fn original_destination(accepted: impl AsFd) -> io::Result<SocketAddr> {
    let socket = SockRef::from(&accepted);
    let not_ip = || io::Error::from(io::ErrorKind::InvalidInput);
    let local = socket.local_addr()?.as_socket().ok_or_else(not_ip)?;
    // A listener on `[::]` shows an IPv4 connection's addresses in IPv6's form.
    let local_address = local.ip().to_canonical();
    let original = match Family::of(local_address) {
        Family::Ipv4 => socket.original_dst_v4()?,
        Family::Ipv6 => socket.original_dst_v6()?,
    };
    let original = original.as_socket().ok_or_else(not_ip)?;
    if original.ip() == local_address && original.port() == local.port() {
        return Err(io::Error::new(
            io::ErrorKind::NotFound,
            "the connection was not redirected",
        ));
    }
    Ok(original)
}
