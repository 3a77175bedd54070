//! Finding network interfaces, and asking for their state. netdevice(7) describes the requests.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use super::socket::check_status;

/// The kernel's number for an interface in the calling thread's network namespace.
pub fn interface_index(name: &str) -> io::Result<u32> {
    Ok(nix::net::if_::if_nametoindex(name)?)
}

/// The names of the interfaces in the calling thread's network namespace. The list is empty if the
/// kernel does not give it.
pub fn interface_names() -> Vec<String> {
    let Ok(interfaces) = nix::net::if_::if_nameindex() else {
        return Vec::new();
    };
    interfaces
        .iter()
        .map(|interface| interface.name().to_string_lossy().into_owned())
        .collect()
}

/// The state of an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InterfaceState {
    /// The maximum transmission unit, which is the size in bytes of the largest IP packet.
    pub mtu: u32,
    /// Whether the interface is up and has a carrier.
    pub is_up: bool,
}

impl InterfaceState {
    /// Asks for the state of the interface `name`, in the network namespace of `socket`.
    pub(super) fn read(socket: BorrowedFd, name: &str) -> io::Result<Self> {
        let socket = socket.as_raw_fd();
        let mut request = request_for(name);

        // SAFETY: `SIOCGIFMTU` reads and writes one `ifreq`, and `request` is one.
        check_status(unsafe { libc::ioctl(socket, libc::SIOCGIFMTU as _, &raw mut request) })?;
        // SAFETY: `SIOCGIFMTU` has just succeeded, so the union holds its `ifru_mtu` member.
        let mtu = unsafe { request.ifr_ifru.ifru_mtu };

        // SAFETY: `SIOCGIFFLAGS` reads and writes one `ifreq`, and `request` is one.
        check_status(unsafe { libc::ioctl(socket, libc::SIOCGIFFLAGS as _, &raw mut request) })?;
        // SAFETY: `SIOCGIFFLAGS` has just succeeded, so the union holds its `ifru_flags` member.
        let flags = unsafe { request.ifr_ifru.ifru_flags };

        Ok(Self {
            mtu: mtu as u32,
            is_up: i32::from(flags) & libc::IFF_RUNNING != 0,
        })
    }
}

/// A request about the interface `name`. A long name is cut, to leave room for C's final zero.
pub(super) fn request_for(name: &str) -> libc::ifreq {
    let mut ifr_name = [0; libc::IFNAMSIZ];
    for (index, byte) in name.bytes().take(libc::IFNAMSIZ - 1).enumerate() {
        ifr_name[index] = byte as libc::c_char;
    }
    libc::ifreq {
        ifr_name,
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_mtu: 0 },
    }
}
