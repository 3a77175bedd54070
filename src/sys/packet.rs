//! AF_PACKET sockets. packet(7) describes each option.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use socket2::{Domain, Socket, Type};

use super::{checked, enlarge_buffers, get_option, set_option, zeroed};
use crate::wire::Mac;

const BUFFER_BYTES: libc::c_int = 16 << 20;
const WRITES_A_CALL: usize = 64;

pub fn interface_index(name: &str) -> io::Result<u32> {
    Ok(nix::net::if_::if_nametoindex(name)?)
}

pub fn interface_names() -> Vec<String> {
    let interfaces = nix::net::if_::if_nameindex();
    interfaces
        .iter()
        .flatten()
        .map(|interface| interface.name().to_string_lossy().into_owned())
        .collect()
}

/// The interface that a socket is attached to.
#[derive(Clone, Copy, Debug)]
pub struct Attachment {
    pub index: u32,
    pub mac: Mac,
}

/// The state of an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Condition {
    pub mtu: u32,
    pub is_up: bool,
}

/// Frames are read and written with the offload header in front.
pub struct PacketSocket(Socket);

impl PacketSocket {
    /// It receives nothing until it is attached.
    pub fn open() -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        for option in [libc::PACKET_VNET_HDR, libc::PACKET_IGNORE_OUTGOING] {
            set_option(&socket, libc::SOL_PACKET, option, &1)?;
        }
        enlarge_buffers(&socket, BUFFER_BYTES);
        Ok(Self(socket))
    }

    /// Takes every frame on the interface. It needs no privilege, so it can be repeated when the interface is made again.
    pub fn attach(&self, index: u32) -> io::Result<()> {
        let (sll_family, sll_protocol) = (libc::AF_PACKET as u16, (libc::ETH_P_ALL as u16).to_be());
        let address = libc::sockaddr_ll {
            sll_family,
            sll_protocol,
            sll_ifindex: index as i32,
            ..zeroed()
        };
        // SAFETY: the kernel reads that many bytes of a live value.
        checked(unsafe {
            libc::bind(
                self.0.as_raw_fd(),
                (&raw const address).cast(),
                size_of_val(&address) as u32,
            )
        })?;
        let promiscuous = libc::packet_mreq {
            mr_ifindex: index as i32,
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        set_option(
            &self.0,
            libc::SOL_PACKET,
            libc::PACKET_ADD_MEMBERSHIP,
            &promiscuous,
        )
    }

    /// The interface's index and address. `None` once it is gone, or if it is not Ethernet.
    pub fn attachment(&self) -> Option<Attachment> {
        let (mut address, mut length) = (
            zeroed::<libc::sockaddr_ll>(),
            size_of::<libc::sockaddr_ll>() as u32,
        );
        // SAFETY: the kernel writes at most `length` bytes of a plain value.
        checked(unsafe {
            libc::getsockname(
                self.0.as_raw_fd(),
                (&raw mut address).cast(),
                &raw mut length,
            )
        })
        .ok()?;
        (address.sll_hatype == libc::ARPHRD_ETHER).then_some(Attachment {
            index: address.sll_ifindex as u32,
            mac: Mac(*address.sll_addr.first_chunk()?),
        })
    }

    /// The MTU, and whether the interface is up with a carrier.
    pub fn condition(&self, name: &str) -> io::Result<Condition> {
        let mut request = libc::ifreq {
            ifr_name: [0; libc::IFNAMSIZ],
            ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_mtu: 0 },
        };
        request
            .ifr_name
            .iter_mut()
            .zip(name.bytes().take(libc::IFNAMSIZ - 1))
            .for_each(|(to, byte)| *to = byte as _);
        // SAFETY: each request fills the member of the union that is read after it.
        unsafe {
            checked(libc::ioctl(
                self.0.as_raw_fd(),
                libc::SIOCGIFMTU as _,
                &raw mut request,
            ))?;
            let mtu = request.ifr_ifru.ifru_mtu as u32;
            checked(libc::ioctl(
                self.0.as_raw_fd(),
                libc::SIOCGIFFLAGS as _,
                &raw mut request,
            ))?;
            Ok(Condition {
                mtu,
                is_up: i32::from(request.ifr_ifru.ifru_flags) & libc::IFF_RUNNING != 0,
            })
        }
    }

    /// Frames that found the ring full since the last call.
    pub(super) fn take_drops(&self) -> u64 {
        get_option::<libc::tpacket_stats>(&self.0, libc::SOL_PACKET, libc::PACKET_STATISTICS)
            .map_or(0, |stats| stats.tp_drops.into())
    }

    /// An interface that goes down leaves an error, which keeps `poll` awake until it is read.
    pub fn clear_error(&self) {
        let _ = self.0.take_error();
    }

    /// Reads the next frame that was too long for the ring. False unless it fills `buffer` exactly.
    pub(super) fn read_queued(&self, buffer: &mut [u8]) -> bool {
        let mut read = || {
            nix::sys::socket::recv(
                self.0.as_raw_fd(),
                buffer,
                nix::sys::socket::MsgFlags::MSG_TRUNC,
            )
        };
        // A pending error is reported first, once.
        read().or_else(|_| read()) == Ok(buffer.len())
    }

    /// Writes frames of two parts each, and tells `refused` the position of each that the kernel did not take.
    pub fn write<'a>(
        &self,
        frames: impl Iterator<Item = [&'a [u8]; 2]>,
        mut refused: impl FnMut(usize),
    ) {
        let (mut frames, mut base) = (frames.peekable(), 0);
        while frames.peek().is_some() {
            let mut parts = [[IoSlice::new(&[]); 2]; WRITES_A_CALL];
            let count = parts
                .iter_mut()
                .zip(&mut frames)
                .map(|(parts, frame)| *parts = frame.map(IoSlice::new))
                .count();
            let mut messages =
                [const { std::mem::MaybeUninit::<libc::mmsghdr>::uninit() }; WRITES_A_CALL];
            for (message, parts) in messages.iter_mut().zip(&mut parts[..count]) {
                // SAFETY: zeros are null pointers and zero lengths.
                let header = &mut message.write(unsafe { std::mem::zeroed() }).msg_hdr;
                (header.msg_iovlen, header.msg_iov) = (
                    if parts[1].is_empty() { 1 } else { 2 },
                    parts.as_mut_ptr().cast(),
                );
            }
            let mut done = 0;
            while done < count {
                // SAFETY: the first `count` messages are written, and point at `parts`, whose slices are laid out as iovecs.
                let sent = unsafe {
                    libc::sendmmsg(
                        self.0.as_raw_fd(),
                        messages[done..].as_mut_ptr().cast(),
                        (count - done) as u32,
                        0,
                    )
                };
                if sent <= 0 {
                    refused(base + done);
                }
                done += sent.max(1) as usize;
            }
            base += count;
        }
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
