//! Makes a relayed connection to a closed port fail in `connect`, as it would without the relay.
//!
//! The relay's listener accepts every connection at once, so by itself the relay could only reset
//! one that the other host refuses. Programs that wait for a port, or that try IPv6 and then IPv4,
//! would take it for open. So the kernel holds each connection's first packet (its SYN) until this
//! thread has looked whether the other host listens. If it does not, the packet waits for a round
//! trip, and then goes to a local port that is closed.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};

use socket2::{Domain, Socket, Type};

use super::network::{Host, INTERFACE};
use super::relays::ip_versions;
use crate::sys::{Clock, HeldSyn, Listeners, SynQueue, Waker, interface_index};
use crate::units::{Span, Time};

/// What the lab's main thread tells the thread.
struct Shared {
    waker: Waker,
    should_stop: AtomicBool,
    rtt_nanos: AtomicU64,
}

/// The thread that refuses one host's connections. Dropping it ends the thread.
pub struct Refusals {
    shared: Arc<Shared>,
    /// This is `None` only while it is being dropped.
    thread: Option<JoinHandle<()>>,
    /// These sockets keep anything else from listening at the closed ports.
    _closed_ports: Vec<Socket>,
}

impl Refusals {
    /// Starts to watch the connections from `host` to `peer`.
    pub fn start(host: &Host, peer: &Host, rtt: Span, clock: Clock) -> io::Result<Self> {
        let listeners = peer
            .namespace
            .run_inside(|| Listeners::open(interface_index(INTERFACE)?))?;
        let mut closed_ports = Vec::new();
        let queue = host.namespace.run_inside(|| {
            let queue = SynQueue::open()?;
            for version in ip_versions(peer) {
                let address = SocketAddr::new(version.loopback, 0);
                let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
                socket.bind(&address.into())?;
                let closed = socket.local_addr()?.as_socket().unwrap_or(address);
                queue.hold_syns_to(version.peer, closed.port())?;
                closed_ports.push(socket);
            }
            Ok(queue)
        })?;

        let shared = Arc::new(Shared {
            waker: Waker::new()?,
            should_stop: AtomicBool::new(false),
            rtt_nanos: AtomicU64::new(rtt.0),
        });
        let threads_shared = shared.clone();
        let thread = thread::Builder::new()
            .name("weir-refusals".to_owned())
            .spawn(move || run(queue, &listeners, &threads_shared, clock))?;
        Ok(Self {
            shared,
            thread: Some(thread),
            _closed_ports: closed_ports,
        })
    }

    /// Sets how long a refusal takes.
    pub fn set_rtt(&self, rtt: Span) {
        self.shared.rtt_nanos.store(rtt.0, Ordering::Relaxed);
    }
}

impl Drop for Refusals {
    fn drop(&mut self) {
        self.shared.should_stop.store(true, Ordering::Release);
        self.shared.waker.wake();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// A connection to a closed port, whose refusal is due at a later time.
struct Waiting {
    syn: HeldSyn,
    due: Time,
}

fn run(mut queue: SynQueue, listeners: &Listeners, shared: &Shared, clock: Clock) {
    // In doubt the connection goes to the relay, which resets it if the port is closed after all.
    let is_open = |syn: &HeldSyn| match syn.destination {
        Some(destination) => listeners.has(destination).unwrap_or(true),
        None => true,
    };
    let mut waiting: VecDeque<Waiting> = VecDeque::new();
    while !shared.should_stop.load(Ordering::Acquire) {
        let next_due = waiting.front().map_or(Time::NEVER, |first| first.due);
        shared.waker.wait_with(&queue, clock.until(next_due));
        while let Some(syn) = queue.poll_syn() {
            if is_open(&syn) {
                queue.release(syn);
            } else {
                let due = clock.now() + Span(shared.rtt_nanos.load(Ordering::Relaxed));
                waiting.push_back(Waiting { syn, due });
            }
        }
        while let Some(Waiting { syn, .. }) = waiting.pop_front_if(|first| first.due <= clock.now())
        {
            // The port may have opened while a real packet would have been on its way.
            if is_open(&syn) {
                queue.release(syn);
            } else {
                queue.refuse(syn);
            }
        }
    }
}
