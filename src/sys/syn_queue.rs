//! Holding the first packet (the SYN) of each TCP connection that a host opens, until weir says
//! whether the connection may go on or is refused. It uses netfilter's queue, whose messages the
//! kernel's header linux/netfilter/nfnetlink_queue.h describes.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};

use ipnet::IpNet;
use libc::c_int;
use netlink_packet_core::{DefaultNla, NLM_F_ACK, NLM_F_REQUEST, NetlinkBuffer, NlasIterator};
use pnet_packet::Packet;
use pnet_packet::ipv4::Ipv4Packet;
use pnet_packet::ipv6::Ipv6Packet;
use pnet_packet::tcp::TcpPacket;

use super::nftables::{self, Chain, Family, NO_SEND_FLAGS, Rule, bytes, number};
use super::redirect;
use super::socket::enlarge_buffers;

/// The modules of the queue, and of the rule that fills it.
const MODULES: &str = "nfnetlink_queue nft_compat xt_NFQUEUE";
/// The chain that holds the packets. It runs before any that redirects them.
const HOLDING: Chain = Chain {
    name: "hold",
    kind: "filter",
    hook: libc::NF_INET_LOCAL_OUT,
    priority: libc::NF_IP_PRI_MANGLE,
    modules: MODULES,
};
/// Each network namespace has queues of its own, so any number will do.
const QUEUE_NUMBER: u16 = 0;
/// A packet that is to be refused gets this mark, which is the word `weir` in ASCII.
const REFUSED_MARK: u32 = u32::from_be_bytes(*b"weir");
/// The kernel copies this much of each packet, which covers its IP and TCP headers.
const COPIED_BYTES: u32 = 256;
/// A message about one packet is no longer than this.
const LONGEST_MESSAGE: usize = 4096;
/// The attributes of a message follow a `struct nfgenmsg` of this length.
const NFGENMSG_BYTES: usize = 4;

/// A packet that the kernel holds.
pub struct HeldSyn {
    /// The kernel's number for the packet, as it is on the wire.
    id: [u8; 4],
    /// Where the program is connecting, if the headers could be read.
    pub destination: Option<SocketAddr>,
}

/// The queue of the network namespace in which it was opened. If it overflows, or once it is
/// dropped, packets pass without being held.
pub struct SynQueue {
    socket: netlink_sys::Socket,
    buffer: Vec<u8>,
}

impl SynQueue {
    pub fn open() -> io::Result<Self> {
        Self::bind().map_err(|cause| {
            io::Error::other(format!(
                "the kernel has no packet queue ({cause}); load it with `sudo modprobe -a {MODULES}`"
            ))
        })
    }

    fn bind() -> io::Result<Self> {
        let socket = netlink_sys::Socket::new(netlink_sys::protocols::NETLINK_NETFILTER)?;
        enlarge_buffers(&socket);
        socket.set_no_enobufs(true)?;
        let command = [libc::NFQNL_CFG_CMD_BIND as u8, 0, 0, 0];
        let mut parameters = COPIED_BYTES.to_be_bytes().to_vec();
        parameters.push(libc::NFQNL_COPY_PACKET as u8);
        let attributes = [
            bytes(libc::NFQA_CFG_CMD as u16, &command),
            bytes(libc::NFQA_CFG_PARAMS as u16, &parameters),
            number(libc::NFQA_CFG_FLAGS as u16, libc::NFQA_CFG_F_FAIL_OPEN),
            number(libc::NFQA_CFG_MASK as u16, libc::NFQA_CFG_F_FAIL_OPEN),
        ];
        let request = message(
            libc::NFQNL_MSG_CONFIG,
            NLM_F_REQUEST | NLM_F_ACK,
            &attributes,
        );
        socket.send(&request, NO_SEND_FLAGS)?;
        nftables::await_ack(&socket)?;
        socket.set_non_blocking(true)?;
        Ok(Self {
            socket,
            buffer: Vec::with_capacity(LONGEST_MESSAGE),
        })
    }

    /// From now on, holds the SYNs to `destination`. Those that are refused go to the local
    /// `closed_port`, where the kernel answers them with a reset. Call it in the queue's namespace,
    /// and before any other rule redirects that destination.
    pub fn hold_syns_to(&self, destination: IpNet, closed_port: u16) -> io::Result<()> {
        redirect::redirect_marked_tcp(destination, REFUSED_MARK, closed_port)?;
        let rule = Rule::default()
            .if_protocol(libc::IPPROTO_TCP)
            .if_destination(destination)
            .if_syn()
            .enqueue(QUEUE_NUMBER);
        HOLDING.append(Family::of(destination.addr()), &[rule])
    }

    /// The next packet that the kernel holds, if there is one. The kernel sends each in a datagram
    /// of its own.
    pub fn poll_syn(&mut self) -> Option<HeldSyn> {
        loop {
            self.buffer.clear();
            self.socket.recv(&mut self.buffer, NO_SEND_FLAGS).ok()?;
            if let Some(syn) = parse_message(&self.buffer) {
                return Some(syn);
            }
        }
    }

    /// Lets the connection go on.
    pub fn release(&self, syn: HeldSyn) {
        self.accept(syn, Vec::new());
    }

    /// Makes the program's `connect` fail with "connection refused".
    pub fn refuse(&self, syn: HeldSyn) {
        let mark = bytes(libc::NFQA_MARK as u16, &REFUSED_MARK.to_be_bytes());
        self.accept(syn, vec![mark]);
    }

    /// Gives a packet back to the kernel, with the changes in `attributes`.
    fn accept(&self, syn: HeldSyn, mut attributes: Vec<DefaultNla>) {
        let verdict = [libc::NF_ACCEPT.to_be_bytes(), syn.id].concat();
        attributes.push(bytes(libc::NFQA_VERDICT_HDR as u16, &verdict));
        let request = message(libc::NFQNL_MSG_VERDICT, NLM_F_REQUEST, &attributes);
        // If this fails then the packet is as good as lost, and TCP sends it again.
        let _ = self.socket.send(&request, NO_SEND_FLAGS);
    }
}

impl AsFd for SynQueue {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// A message's type has the subsystem in its upper byte.
fn message_type(operation: c_int) -> c_int {
    libc::NFNL_SUBSYS_QUEUE << u8::BITS | operation
}

fn message(operation: c_int, flags: u16, attributes: &[DefaultNla]) -> Vec<u8> {
    let kind = message_type(operation);
    nftables::message_about(QUEUE_NUMBER, kind, flags, libc::NFPROTO_UNSPEC, attributes)
}

/// Reads a message from the kernel. Returns `None` if it is not about a packet.
fn parse_message(datagram: &[u8]) -> Option<HeldSyn> {
    let message = NetlinkBuffer::new_checked(datagram).ok()?;
    if c_int::from(message.message_type()) != message_type(libc::NFQNL_MSG_PACKET) {
        return None;
    }
    let mut id = None;
    let mut destination = None;
    for attribute in NlasIterator::new(message.payload().get(NFGENMSG_BYTES..)?) {
        let Ok(attribute) = attribute else {
            break;
        };
        match c_int::from(attribute.kind()) {
            libc::NFQA_PACKET_HDR => id = attribute.value().first_chunk().copied(),
            libc::NFQA_PAYLOAD => destination = tcp_destination(attribute.value()),
            _ => {}
        }
    }
    Some(HeldSyn {
        id: id?,
        destination,
    })
}

/// The destination of an IP packet whose TCP header directly follows its own.
fn tcp_destination(packet: &[u8]) -> Option<SocketAddr> {
    let with_port = |address: IpAddr, segment: &[u8]| {
        let port = TcpPacket::new(segment)?.get_destination();
        Some(SocketAddr::new(address, port))
    };
    let ipv4 = Ipv4Packet::new(packet)?;
    if ipv4.get_version() == 4 {
        return with_port(ipv4.get_destination().into(), ipv4.payload());
    }
    let ipv6 = Ipv6Packet::new(packet)?;
    if c_int::from(ipv6.get_next_header().0) != libc::IPPROTO_TCP {
        return None;
    }
    with_port(ipv6.get_destination().into(), ipv6.payload())
}
