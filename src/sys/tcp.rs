//! The kernel's TCP.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::sys::socket::{MsgFlags, recv};
use socket2::{Domain, Socket, Type};

use super::get_option;
use crate::units::Span;

/// Enough that the sender never runs dry between two turns of its thread.
const UNSENT_BYTES: u32 = 2 << 20;

pub struct Status {
    pub window_packets: u32,
    pub smoothed_rtt: Span,
    pub retransmits: u32,
}

pub fn available_controllers() -> Vec<String> {
    let list = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control")
        .unwrap_or_default();
    list.split_whitespace().map(str::to_owned).collect()
}

/// It resets when it is closed, so nothing is sent afterwards and no port lingers.
pub fn socket(controller: &str, traffic_class: u8) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None)?;
    socket.set_tcp_congestion(controller.as_bytes())?;
    socket.set_tos_v4(traffic_class.into())?;
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_notsent_lowat(UNSENT_BYTES)?;
    socket.set_linger(Some(Duration::ZERO))?;
    Ok(socket)
}

pub fn connect(socket: &Socket, peer: SocketAddr) -> io::Result<()> {
    socket.connect(&peer.into()).or_else(|cause| {
        if cause.raw_os_error() == Some(libc::EINPROGRESS) {
            Ok(())
        } else {
            Err(cause)
        }
    })
}

/// Throws away up to `scratch.len()` bytes without copying them, and returns how many.
pub fn discard(socket: &Socket, scratch: &mut [u8]) -> io::Result<usize> {
    Ok(recv(
        socket.as_raw_fd(),
        scratch,
        MsgFlags::MSG_TRUNC | MsgFlags::MSG_DONTWAIT,
    )?)
}

pub fn status(socket: &Socket) -> io::Result<Status> {
    let info: libc::tcp_info = get_option(socket, libc::IPPROTO_TCP, libc::TCP_INFO)?;
    Ok(Status {
        window_packets: info.tcpi_snd_cwnd,
        smoothed_rtt: Span::micros(info.tcpi_rtt.into()),
        retransmits: info.tcpi_total_retrans,
    })
}
