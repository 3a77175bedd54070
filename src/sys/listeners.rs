//! Asking the kernel whether a TCP port is open, without connecting to it. sock_diag(7) describes
//! the messages.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};

use netlink_packet_core::{Emitable, NLM_F_REQUEST, NLMSG_ERROR, NetlinkBuffer, NetlinkHeader};

use super::nftables::{NO_SEND_FLAGS, error_in};

/// The type of a request for sockets.
const SOCK_DIAG_BY_FAMILY: u16 = 20;
/// An address takes this many bytes in a request, whichever its version.
const ADDRESS_BYTES: usize = 16;
/// These values say that a socket in any state will do, and with any cookie, which is its serial
/// number.
const ANY_STATE: u32 = u32::MAX;
const ANY_COOKIE: u64 = u64::MAX;

/// The listening TCP sockets of the network namespace in which this was opened.
pub struct Listeners {
    socket: netlink_sys::Socket,
    /// The index of the interface by which connections would arrive.
    interface: u32,
}

impl Listeners {
    pub fn open(interface: u32) -> io::Result<Self> {
        // A kernel without the modules gives the answer that a closed port does, so an open one is
        // tried first.
        let open_port = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        if let Ok(socket) = netlink_sys::Socket::new(netlink_sys::protocols::NETLINK_SOCK_DIAG) {
            let listeners = Self { socket, interface };
            if listeners.has(open_port.local_addr()?).unwrap_or(false) {
                return Ok(listeners);
            }
        }
        Err(io::Error::other(
            "the kernel cannot list its sockets; load that with `sudo modprobe tcp_diag`",
        ))
    }

    /// Whether a connection to `address` would find a listener.
    pub fn has(&self, address: SocketAddr) -> io::Result<bool> {
        self.socket.send(&self.request(address), NO_SEND_FLAGS)?;
        let (reply_bytes, _sender) = self.socket.recv_from_full()?;
        let reply = NetlinkBuffer::new_checked(&reply_bytes).map_err(io::Error::other)?;
        if reply.message_type() != NLMSG_ERROR {
            return Ok(true);
        }
        match error_in(reply.payload()) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cause),
            _ => Ok(false),
        }
    }

    /// Netlink's header and a `struct inet_diag_req_v2`, which ask for the one socket that has the
    /// `local` address and no peer.
    fn request(&self, local: SocketAddr) -> Vec<u8> {
        let (family, mut local_address) = match local.ip() {
            IpAddr::V4(address) => (libc::AF_INET, address.octets().to_vec()),
            IpAddr::V6(address) => (libc::AF_INET6, address.octets().to_vec()),
        };
        local_address.resize(ADDRESS_BYTES, 0);
        let no_extensions = 0;
        let padding = 0;
        let no_peer_port: u16 = 0;
        let mut body = vec![
            family as u8,
            libc::IPPROTO_TCP as u8,
            no_extensions,
            padding,
        ];
        body.extend(ANY_STATE.to_ne_bytes());
        body.extend(local.port().to_be_bytes());
        body.extend(no_peer_port.to_be_bytes());
        body.extend(local_address);
        body.extend([0; ADDRESS_BYTES]);
        body.extend(self.interface.to_ne_bytes());
        body.extend(ANY_COOKIE.to_ne_bytes());

        let mut header = NetlinkHeader::default();
        header.message_type = SOCK_DIAG_BY_FAMILY;
        header.flags = NLM_F_REQUEST;
        header.length = (header.buffer_len() + body.len()) as u32;
        let mut request = vec![0; header.buffer_len()];
        header.emit(&mut request);
        request.extend(body);
        request
    }
}
