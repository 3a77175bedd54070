//! Linux's interfaces, and all of weir's `unsafe`.
#![allow(unsafe_code)]

mod clock;
mod namespace;
pub mod netlink;
mod packet;
pub mod privileges;
mod process;
mod ring;
mod signals;
pub mod tcp;
mod udp;
mod wait;

use std::io;
use std::os::fd::{AsFd, AsRawFd};

pub use clock::{Clock, CpuTimes, Stamps, sharpen_timers};
pub use namespace::{Namespace, set_sysctl};
pub use packet::{Attachment, Condition, PacketSocket, interface_index, interface_names};
pub use process::{ChildId, Nursery};
pub use ring::{Ring, Slot};
pub use signals::{OnHangup, Signals};
pub use udp::{Peer, Received, UdpPort};
pub use wait::{Poller, Waker, wait};

/// A C value for which any bytes are valid.
///
/// # Safety
/// The type must hold nothing but integers.
unsafe trait Plain: Sized {}

// SAFETY: each is made of integers alone.
unsafe impl Plain for libc::c_int {}
unsafe impl<const N: usize> Plain for [u32; N] {}
unsafe impl Plain for libc::tpacket_stats {}
unsafe impl Plain for libc::tcp_info {}
unsafe impl Plain for libc::sockaddr_ll {}

fn zeroed<T: Plain>() -> T {
    // SAFETY: any bytes are a valid `Plain`.
    unsafe { std::mem::zeroed() }
}

fn checked(status: libc::c_int) -> io::Result<libc::c_int> {
    if status < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(status)
    }
}

fn set_option<T>(
    socket: impl AsFd,
    level: libc::c_int,
    name: libc::c_int,
    value: &T,
) -> io::Result<()> {
    let (socket, length) = (
        socket.as_fd().as_raw_fd(),
        size_of::<T>() as libc::socklen_t,
    );
    // SAFETY: the kernel reads `length` bytes of a live value.
    checked(unsafe {
        libc::setsockopt(
            socket,
            level,
            name,
            std::ptr::from_ref(value).cast(),
            length,
        )
    })
    .map(drop)
}

fn get_option<T: Plain>(socket: impl AsFd, level: libc::c_int, name: libc::c_int) -> io::Result<T> {
    let (mut value, mut length) = (zeroed::<T>(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the kernel writes at most `length` bytes, and any bytes are a valid `Plain`.
    checked(unsafe {
        libc::getsockopt(
            socket.as_fd().as_raw_fd(),
            level,
            name,
            (&raw mut value).cast(),
            &raw mut length,
        )
    })?;
    Ok(value)
}

/// Beyond `rmem_max` and `wmem_max` where the caller is allowed to, and up to them otherwise.
fn enlarge_buffers(socket: impl AsFd, bytes: libc::c_int) {
    for (forced, plain) in [
        (libc::SO_RCVBUFFORCE, libc::SO_RCVBUF),
        (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF),
    ] {
        let _ = set_option(&socket, libc::SOL_SOCKET, forced, &bytes)
            .or_else(|_| set_option(&socket, libc::SOL_SOCKET, plain, &bytes));
    }
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
