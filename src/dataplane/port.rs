//! Opening and closing the packet sockets on the box's interfaces.
//!
//! The kernel waits a while in making each receive ring and in closing each socket. So ports are
//! opened and closed on a thread each, where those waits overlap.

use std::io;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::thread;

use typed_index_collections::TiVec;

use crate::ids::PortId;
use crate::sys::{self, PacketSocket, Ring};

/// The memory that all receive rings share, as far as the bounds on one ring allow.
const TOTAL_RING_BYTES: usize = 16 << 20;
const MIN_RING_BYTES: usize = 512 << 10;
const MAX_RING_BYTES: usize = 8 << 20;
/// The most threads that open ports at one time.
const MAX_OPENING_THREADS: usize = 64;

/// A network interface, opened for reading and writing every frame.
pub struct Port {
    pub socket: Arc<PacketSocket>,
    pub(super) ring: Ring,
}

impl Port {
    /// Opens an interface of the calling thread's network namespace. The box has `port_count`
    /// ports in all, which share the memory for rings.
    pub fn open(interface: &str, port_count: usize) -> io::Result<Self> {
        let index = sys::interface_index(interface)?;
        let socket = Arc::new(PacketSocket::open()?);
        let ring_bytes = (TOTAL_RING_BYTES / port_count).clamp(MIN_RING_BYTES, MAX_RING_BYTES);
        let ring = Ring::new(socket.clone(), ring_bytes)?;
        socket.attach(index)?;
        Ok(Self { socket, ring })
    }

    /// Opens all of a box's interfaces, and returns the outcome for each.
    pub fn open_all(interfaces: &TiVec<PortId, String>) -> TiVec<PortId, io::Result<Self>> {
        let mut ports = TiVec::new();
        for some in interfaces.raw.chunks(MAX_OPENING_THREADS) {
            ports.extend(Self::open_in_parallel(some, interfaces.len()));
        }
        ports
    }

    fn open_in_parallel(interfaces: &[String], port_count: usize) -> Vec<io::Result<Self>> {
        thread::scope(|scope| {
            let mut threads = Vec::new();
            for interface in interfaces {
                let open = move || Self::open(interface, port_count);
                threads.push(thread::Builder::new().spawn_scoped(scope, open));
            }
            let mut ports = Vec::new();
            for thread in threads {
                ports.push(match thread {
                    Ok(thread) => thread.join().unwrap_or_else(|panic| resume_unwind(panic)),
                    Err(cause) => Err(cause),
                });
            }
            ports
        })
    }
}

/// Closes the sockets that nothing else holds, and waits until that is done.
pub(super) fn close_all(sockets: TiVec<PortId, Arc<PacketSocket>>) {
    thread::scope(|scope| {
        for socket in sockets {
            // If no thread can be started, the socket is dropped on this one.
            let _ = thread::Builder::new().spawn_scoped(scope, || drop(socket));
        }
    });
}
