//! `weir shell --outside`: the far host as a gateway to all that weir's caller can reach.
//!
//! ```text
//!   the shell's host            the far host         the caller's network
//!   command ─────── link ─────► transparent socket ═ ordinary socket ─────► server
//! ```
//!
//! An ordinary user cannot add an interface or a route to the caller's network, so no packet is
//! forwarded. The far host takes each TCP connection and UDP flow for its own, whatever the
//! address. weir then opens one like it from the caller's network, as any program could, and copies
//! between the two. The socket on the far host is called inner, and the other one outer. Nothing
//! listens in the caller's network, so nothing there can start to talk to the shell.

mod addresses;
mod leftovers;
mod resolver;
mod stream;
mod tcp;
mod udp;
mod wiring;

use std::io;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use self::addresses::{Addresses, HOST_V4, HOST_V6};
use self::leftovers::Leftovers;
use self::tcp::TcpProxy;
use self::udp::UdpProxy;
use super::network::{Pair, controller_of_programs};
use crate::error::{Context, Result};
use crate::scenario::Group;
use crate::sys::{Signals, Waker, privileges};
use crate::units::Span;
use crate::wire::control::IcmpError;

/// The most TCP connections at once, and also the most UDP flows.
const MAX_FLOWS: usize = 4096;
/// A connection has two descriptors, and a UDP flow has one.
const DESCRIPTORS_PER_CONNECTION_AND_FLOW: u64 = 3;
/// This many descriptors are left for the rest of weir.
const RESERVED_DESCRIPTORS: u64 = 128;
/// How often the gateway and weir's signals are looked at while the gateway finishes.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// What the gateway's threads are asked to do.
struct Control {
    /// The command has ended, so the TCP proxy should end once its last data has been passed on.
    should_finish: AtomicBool,
    should_stop: AtomicBool,
    tcp_waker: Waker,
    udp_waker: Waker,
}

/// The running gateway. Dropping it stops it.
pub struct Gateway {
    control: Arc<Control>,
    /// Each thread returns warnings for the user.
    tcp_thread: Option<JoinHandle<Vec<String>>>,
    udp_thread: Option<JoinHandle<Vec<String>>>,
}

impl Gateway {
    /// Makes the receiver of `group`'s pair the gateway of its sender. The calling thread must be in
    /// the caller's network. Names resolve only in a PID namespace that it makes afterwards.
    pub fn start(pair: &Pair, group: &Group) -> Result<Self> {
        let addresses = Addresses::new(pair, resolver::make_reachable(pair)?);
        let sockets = wiring::wire(pair, controller_of_programs(group), &addresses)
            .cannot("make a gateway for `--outside`")?;
        Self::start_threads(pair, group.rtt, addresses, sockets).cannot("start the gateway")
    }

    fn start_threads(
        pair: &Pair,
        rtt: Span,
        addresses: Addresses,
        sockets: wiring::Sockets,
    ) -> io::Result<Self> {
        let control = Arc::new(Control {
            should_finish: AtomicBool::new(false),
            should_stop: AtomicBool::new(false),
            tcp_waker: Waker::new()?,
            udp_waker: Waker::new()?,
        });
        let limit = flow_limit(privileges::raise_descriptor_limit());
        let leftovers = Leftovers::new(&pair.sender, rtt)?;
        let tcp = TcpProxy::new(sockets.tcp, addresses.clone(), limit, control.clone())?;
        let udp = UdpProxy::new(sockets.udp, addresses, limit, control.clone())?;

        let mut gateway = Self {
            control,
            tcp_thread: None,
            udp_thread: None,
        };
        let named = |name: &str| thread::Builder::new().name(name.into());
        gateway.tcp_thread = Some(named("weir-gate-tcp").spawn(move || tcp.run(leftovers))?);
        gateway.udp_thread = Some(named("weir-gate-udp").spawn(move || udp.run())?);
        Ok(gateway)
    }

    /// Tells `command` the addresses that stand for the caller's loopback.
    pub fn introduce(command: &mut Command) {
        command.env("WEIR_HOST", HOST_V4.to_string());
        command.env("WEIR_HOST6", HOST_V6.to_string());
    }

    /// Waits until what the programs wrote to connections that they have closed has been passed on,
    /// or until a signal asks to stop. The link must still run.
    pub fn await_last_data(&self, signals: &Signals) {
        self.control.should_finish.store(true, SeqCst);
        self.control.tcp_waker.wake();
        if let Some(thread) = &self.tcp_thread {
            while !thread.is_finished() && !signals.should_stop() {
                thread::sleep(POLL_INTERVAL);
            }
        }
    }

    /// Resets every connection that is still open, and returns warnings for the user.
    pub fn stop(&mut self) -> Vec<String> {
        self.control.should_stop.store(true, SeqCst);
        self.control.tcp_waker.wake();
        self.control.udp_waker.wake();
        let mut warnings = Vec::new();
        for thread in [self.tcp_thread.take(), self.udp_thread.take()] {
            match thread.map(JoinHandle::join) {
                Some(Ok(found)) => warnings.extend(found),
                Some(Err(_)) => warnings.push("a thread of the gateway failed".to_owned()),
                None => {}
            }
        }
        warnings
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.stop();
    }
}

/// How many connections, and how many UDP flows, fit in a process's limit on descriptors.
fn flow_limit(descriptor_limit: u64) -> usize {
    let spare = descriptor_limit.saturating_sub(RESERVED_DESCRIPTORS);
    (spare / DESCRIPTORS_PER_CONNECTION_AND_FLOW).clamp(1, MAX_FLOWS as u64) as usize
}

/// The ICMP error that makes a program's socket fail as an outer socket has, as nearly as may be.
fn icmp_error_for(cause: &io::Error) -> IcmpError {
    match cause.raw_os_error() {
        Some(libc::ECONNREFUSED) => IcmpError::NoPort,
        Some(libc::ENETUNREACH | libc::EADDRNOTAVAIL | libc::EAFNOSUPPORT) => IcmpError::NoRoute,
        _ => IcmpError::NoHost,
    }
}
