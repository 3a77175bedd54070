//! The gateway's UDP flows.
//!
//! Each pair of a source and a destination has an outer socket of its own. That is connected, so
//! only the address and port to which the program wrote can answer. In the terms of RFC 4787, both
//! the mapping and the filtering depend on address and port.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use ahash::AHashMap;
use slab::Slab;

use super::addresses::Addresses;
use super::wiring::UdpSockets;
use super::{Control, icmp_error_for};
use crate::sys::intercept::{Intercepted, connected_udp};
use crate::sys::nftables::Family;
use crate::sys::{Poller, receive_drops};
use crate::units::Span;
use crate::wire::FlowKey;
use crate::wire::proxy::{udp_error, udp_header};

// These are the poller's tokens. Any other is a flow's slot.
const WAKER: u64 = u64::MAX;
const INNER_PORTS: u64 = u64::MAX - 1;

/// No datagram is longer than this.
const SCRATCH_BYTES: usize = 64 << 10;
/// The most datagrams that are read from one socket before the others get their turn.
const DATAGRAMS_PER_TURN: usize = 64;
/// A flow is forgotten after this long without a datagram (RFC 4787, section 4.3).
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// How often idle flows are looked for.
const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

struct Flow {
    /// The direction from the program to its server.
    key: FlowKey,
    outer: UdpSocket,
    last_used: Instant,
}

pub struct UdpProxy {
    sockets: UdpSockets,
    addresses: Addresses,
    control: Arc<Control>,
    poller: Poller,
    flows: Slab<Flow>,
    slots: AHashMap<FlowKey, usize>,
    max_flows: usize,
    /// The datagrams that the gateway itself has lost, but for those that open sockets still count.
    lost: u64,
    scratch: Vec<u8>,
}

impl UdpProxy {
    pub fn new(
        sockets: UdpSockets,
        addresses: Addresses,
        max_flows: usize,
        control: Arc<Control>,
    ) -> io::Result<Self> {
        let poller = Poller::new()?;
        poller.watch_reads(&control.udp_waker, WAKER)?;
        for port in sockets.ports.iter() {
            poller.watch_reads(port, INNER_PORTS)?;
        }
        Ok(Self {
            sockets,
            addresses,
            control,
            poller,
            flows: Slab::new(),
            slots: AHashMap::new(),
            max_flows,
            lost: 0,
            scratch: vec![0; SCRATCH_BYTES],
        })
    }

    /// Carries datagrams until the gateway ends, and returns warnings for the user.
    pub fn run(mut self) -> Vec<String> {
        let mut tokens = Vec::new();
        let mut next_sweep = Instant::now();
        while !self.control.should_stop.load(SeqCst) {
            self.poller.wait(Span::from(SWEEP_INTERVAL), &mut tokens);
            let now = Instant::now();
            for &token in &tokens {
                match token {
                    WAKER => {}
                    INNER_PORTS => self.read_inner_ports(now),
                    slot => self.read_outer_socket(slot as usize, now),
                }
            }
            if now >= next_sweep {
                self.forget_idle_flows(now);
                next_sweep = now + SWEEP_INTERVAL;
            }
        }
        self.warnings()
    }

    fn read_inner_ports(&mut self, now: Instant) {
        for family in Family::BOTH {
            for _datagram in 0..DATAGRAMS_PER_TURN {
                let Some(port) = self.sockets.ports.get(family) else {
                    break;
                };
                let Some(datagram) = port.receive(&mut self.scratch) else {
                    break;
                };
                if let Err(cause) = self.send_outside(&datagram, now) {
                    self.handle_error(&datagram.flow, &cause);
                }
            }
        }
    }

    /// Passes on the datagram that has just been read.
    fn send_outside(&mut self, datagram: &Intercepted, now: Instant) -> io::Result<()> {
        let slot = match self.slots.get(&datagram.flow) {
            Some(&slot) => slot,
            None => match self.addresses.outer_destination(datagram.flow.destination) {
                Some(destination) => self.add_flow(datagram.flow, destination, now)?,
                None => return Ok(()),
            },
        };
        let flow = &mut self.flows[slot];
        flow.last_used = now;
        flow.outer.send(&self.scratch[..datagram.length])?;
        Ok(())
    }

    /// Opens an outer socket, and returns the flow's slot. If the table is full, the flow that has
    /// been idle longest makes room.
    fn add_flow(
        &mut self,
        key: FlowKey,
        destination: SocketAddr,
        now: Instant,
    ) -> io::Result<usize> {
        if self.flows.len() >= self.max_flows
            && let Some((slot, _flow)) = self.flows.iter().min_by_key(|(_, flow)| flow.last_used)
        {
            self.remove(slot);
        }
        let outer = connected_udp(destination)?;
        let slot = self.flows.vacant_key();
        self.poller.watch_reads(&outer, slot as u64)?;
        self.slots.insert(key, slot);
        Ok(self.flows.insert(Flow {
            key,
            outer,
            last_used: now,
        }))
    }

    /// Passes a server's datagrams on to the program, from the address to which it wrote.
    fn read_outer_socket(&mut self, slot: usize, now: Instant) {
        for _datagram in 0..DATAGRAMS_PER_TURN {
            let Some(flow) = self.flows.get_mut(slot) else {
                return;
            };
            let key = flow.key;
            let payload = match flow.outer.recv(&mut self.scratch) {
                Ok(length) => &self.scratch[..length],
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => return,
                Err(cause) => return self.handle_error(&key, &cause),
            };
            flow.last_used = now;
            let answer = key.reversed();
            let header = udp_header(&answer, payload);
            if let Some(port) = self.sockets.ports.for_flow(&answer)
                && port.send(&answer, &header, payload).is_err()
            {
                self.lost += 1;
            }
        }
    }

    /// Tells the program of an outer socket's error, unless it is one that only loses a datagram.
    fn handle_error(&mut self, key: &FlowKey, cause: &io::Error) {
        match cause.raw_os_error() {
            Some(libc::EAGAIN | libc::ENOBUFS | libc::EMSGSIZE) => self.lost += 1,
            _ => {
                if let Some(packet) = udp_error(key, icmp_error_for(cause)) {
                    self.sockets.injectors.answer(key, &packet);
                }
            }
        }
    }

    fn forget_idle_flows(&mut self, now: Instant) {
        let mut idle = Vec::new();
        for (slot, flow) in &self.flows {
            if now - flow.last_used >= IDLE_TIMEOUT {
                idle.push(slot);
            }
        }
        for slot in idle {
            self.remove(slot);
        }
    }

    fn remove(&mut self, slot: usize) {
        let flow = self.flows.remove(slot);
        self.slots.remove(&flow.key);
        self.lost += receive_drops(&flow.outer);
    }

    fn warnings(&self) -> Vec<String> {
        let mut lost = self.lost;
        for port in self.sockets.ports.iter() {
            lost += receive_drops(port);
        }
        for (_slot, flow) in &self.flows {
            lost += receive_drops(&flow.outer);
        }
        if lost == 0 {
            return Vec::new();
        }
        vec![format!(
            "the gateway lost {lost} UDP datagrams that the link did not; send more slowly, \
             or raise net.core.rmem_max"
        )]
    }
}
