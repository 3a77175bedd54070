//! UDP sockets that move many datagrams a call, and tell each one's traffic class.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::LazyLock;

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg,
};

use super::{enlarge_buffers, get_option, set_option};

const BUFFER_BYTES: libc::c_int = 16 << 20;

/// Before Linux 6.2 a packet socket cannot describe a batch of datagrams, so a box would lose it.
static MAY_BATCH: LazyLock<bool> = LazyLock::new(|| {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release
        .split(|c: char| !c.is_ascii_digit())
        .map(|number| number.parse::<u32>().ok());
    (numbers.next().flatten(), numbers.next().flatten()) >= (Some(6), Some(2))
});

/// The other end, and the local address that it wrote to, from which answers must come.
#[derive(Clone, Copy)]
pub struct Peer {
    pub address: SocketAddr,
    local_v4: Option<libc::in_pktinfo>,
    local_v6: Option<libc::in6_pktinfo>,
}

pub struct Received {
    pub length: usize,
    /// Each datagram but the last has this many bytes.
    pub stride: usize,
    pub traffic_class: u8,
    pub peer: Option<Peer>,
}

pub struct UdpPort {
    socket: UdpSocket,
    ipv6: bool,
}

impl UdpPort {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        enlarge_buffers(&socket, BUFFER_BYTES);
        set_option(&socket, libc::IPPROTO_IP, libc::IP_RECVTOS, &1)?;
        // Datagrams come one by one where the kernel lacks this.
        let _ = set_option(&socket, libc::SOL_UDP, libc::UDP_GRO, &1);
        if address.is_ipv6() {
            set_option(&socket, libc::IPPROTO_IPV6, libc::IPV6_RECVTCLASS, &1)?;
        }
        if address.ip().is_unspecified() {
            let (level, name) = if address.is_ipv6() {
                (libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO)
            } else {
                (libc::IPPROTO_IP, libc::IP_PKTINFO)
            };
            set_option(&socket, level, name, &1)?;
        }
        Ok(Self {
            socket,
            ipv6: address.is_ipv6(),
        })
    }

    pub fn connect(&self, peer: SocketAddr) -> io::Result<()> {
        self.socket.connect(peer)
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Of the route to the connected peer.
    pub fn path_mtu(&self) -> io::Result<u32> {
        let (level, name) = if self.ipv6 {
            (libc::IPPROTO_IPV6, libc::IPV6_MTU)
        } else {
            (libc::IPPROTO_IP, libc::IP_MTU)
        };
        get_option::<libc::c_int>(&self.socket, level, name).map(|mtu| mtu as u32)
    }

    /// How often the receive buffer has been full.
    pub fn drops(&self) -> u64 {
        const DROPS: usize = libc::SK_MEMINFO_DROPS as usize;
        get_option::<[u32; DROPS + 1]>(&self.socket, libc::SOL_SOCKET, libc::SO_MEMINFO)
            .map_or(0, |info| info[DROPS].into())
    }

    /// `None` when nothing waits.
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<Option<Received>> {
        #[repr(align(8))]
        struct Control([u8; 192]);
        let (mut parts, mut control) = ([IoSliceMut::new(buffer)], Control([0; 192]));
        let message = match recvmsg::<SockaddrStorage>(
            self.socket.as_raw_fd(),
            &mut parts,
            Some(&mut control.0),
            MsgFlags::empty(),
        ) {
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(None),
            other => other?,
        };
        let v4 = message
            .address
            .and_then(|from| from.as_sockaddr_in().map(|&from| SocketAddr::from(from)));
        let address = v4.or(message
            .address
            .and_then(|from| from.as_sockaddr_in6().map(|&from| from.into())));
        let peer = address.map(|address| Peer {
            address,
            local_v4: None,
            local_v6: None,
        });
        let mut received = Received {
            length: message.bytes,
            stride: message.bytes.max(1),
            traffic_class: 0,
            peer,
        };
        for item in message.cmsgs()? {
            match (item, &mut received.peer) {
                (ControlMessageOwned::UdpGroSegments(stride), _) => {
                    received.stride = stride.max(1) as usize
                }
                (ControlMessageOwned::Ipv4Tos(class), _) => received.traffic_class = class,
                (ControlMessageOwned::Ipv6TClass(class), _) => received.traffic_class = class as u8,
                (ControlMessageOwned::Ipv4PacketInfo(local), Some(peer)) => {
                    peer.local_v4 = Some(libc::in_pktinfo {
                        ipi_ifindex: 0,
                        ..local
                    })
                }
                (ControlMessageOwned::Ipv6PacketInfo(local), Some(peer)) => {
                    peer.local_v6 = Some(libc::in6_pktinfo {
                        ipi6_ifindex: 0,
                        ..local
                    })
                }
                _ => {}
            }
        }
        Ok(Some(received))
    }

    /// Sends `bytes` as datagrams of `stride` bytes, to `peer` or else to the connected one.
    pub fn send(
        &self,
        bytes: &[u8],
        stride: usize,
        traffic_class: u8,
        peer: Option<&Peer>,
    ) -> io::Result<()> {
        let send = |bytes: &[u8]| {
            let (wide_class, segment) = (i32::from(traffic_class), stride as u16);
            let as_ipv6 = peer.map_or(self.ipv6, |peer| peer.address.ip().to_canonical().is_ipv6());
            let class = if as_ipv6 {
                ControlMessage::Ipv6TClass(&wide_class)
            } else {
                ControlMessage::Ipv4Tos(&traffic_class)
            };
            let mut control = vec![class];
            control
                .extend((bytes.len() > stride).then_some(ControlMessage::UdpGsoSegments(&segment)));
            control.extend(
                peer.and_then(|peer| peer.local_v4.as_ref())
                    .map(ControlMessage::Ipv4PacketInfo),
            );
            control.extend(
                peer.and_then(|peer| peer.local_v6.as_ref())
                    .map(ControlMessage::Ipv6PacketInfo),
            );
            let address = peer.map(|peer| SockaddrStorage::from(peer.address));
            sendmsg(
                self.socket.as_raw_fd(),
                &[IoSlice::new(bytes)],
                &control,
                MsgFlags::empty(),
                address.as_ref(),
            )
            .map(drop)
        };
        match MAY_BATCH.then(|| send(bytes)) {
            // The interface cannot segment, or the path's MTU has shrunk and the kernel must fragment.
            None | Some(Err(Errno::EIO | Errno::EINVAL | Errno::EMSGSIZE)) => {
                Ok(bytes.chunks(stride.max(1)).try_for_each(send)?)
            }
            Some(outcome) => Ok(outcome?),
        }
    }
}

impl AsFd for UdpPort {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
