//! An IPv4 and IPv6 router, which forwards packets, finds its neighbours and reports errors.
//!
//! Every frame that comes in or goes out has its offload header in front.

mod neighbours;
mod table;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::IpAddr;

pub use table::{NextHop, RoutingTable};
use typed_index_collections::TiVec;

use self::neighbours::{Neighbour, Neighbours, Timeout};
use crate::ids::PortId;
use crate::units::{Span, Time};
use crate::wire::build::{TCP, UDP};
use crate::wire::control::{self, Discovery, IcmpError, Station};
use crate::wire::{self, ETHERNET_HEADER, Frame, Ip, Mac, Macs, Offload};

/// The router sends at most one ICMP error in this time, on average. This is Linux's limit.
const ICMP_ERROR_INTERVAL: Span = Span::millis(1);
/// How many ICMP errors may be sent at once. This is Linux's limit too.
const ICMP_ERROR_BURST: u64 = 50;

/// The router's own side of one port.
#[derive(Clone, Copy, Debug)]
pub struct Interface {
    pub mac: Mac,
    /// The most IP bytes that a packet may have to leave by this port.
    pub mtu: u16,
}

/// A frame that the router made itself, or that it held until its neighbour answered.
pub struct OutgoingFrame {
    /// The port by which it leaves.
    pub port: PortId,
    pub bytes: Vec<u8>,
}

/// How a packet is to go on.
struct Forwarding {
    neighbour: Neighbour,
    /// Whether the packet exceeds the MTU of the neighbour's port.
    needs_fragmenting: bool,
}

/// The router's tables, and the frames that it has yet to send.
pub struct Router {
    table: RoutingTable,
    interfaces: TiVec<PortId, Interface>,
    neighbours: Neighbours,
    outgoing: VecDeque<OutgoingFrame>,
    /// When the ICMP errors sent so far would have ended, had they been spaced by
    /// [`ICMP_ERROR_INTERVAL`]. How far this lies ahead shows how much of a burst is used up.
    icmp_errors_end: Time,
}

impl Router {
    pub fn new(table: RoutingTable, interfaces: TiVec<PortId, Interface>) -> Self {
        Self {
            table,
            interfaces,
            neighbours: Neighbours::default(),
            outgoing: VecDeque::new(),
            icmp_errors_end: Time::ZERO,
        }
    }

    pub fn set_mtu(&mut self, port: PortId, mtu: u16) {
        self.interfaces[port].mtu = mtu;
    }

    /// Takes a frame that arrived on `port`. If it is to be forwarded, it is rewritten in place
    /// and the port by which it leaves is returned. Otherwise it may have given rise to other
    /// frames, which [`Self::poll_frame`] returns.
    pub fn handle_frame(&mut self, now: Time, port: PortId, bytes: &mut [u8]) -> Option<PortId> {
        let frame = Frame::parse_with_offload(bytes)?;
        if let Some(discovery) = Discovery::parse(&frame) {
            self.handle_discovery(now, port, &discovery);
            return None;
        }

        let ip = *frame.ip()?;
        let is_sent_to_router = frame.destination() == self.interfaces[port].mac;
        let is_untagged = ip.start == ETHERNET_HEADER;
        if !is_sent_to_router || !is_untagged || !ip.is_intact(frame.bytes()) {
            return None;
        }

        let key = frame.flow_key()?;
        let source = key.source.ip();
        let destination = key.destination.ip();
        if self.table.owner(destination).is_some() {
            self.answer_echo_request(port, &frame, source, destination);
            if matches!(ip.protocol, TCP | UDP) {
                self.send_error(now, port, &frame, IcmpError::NoPort);
            }
            return None;
        }
        if !self.table.is_routable(source) || !self.table.is_routable(destination) {
            return None;
        }

        match self.plan_forwarding(&frame, &ip, destination) {
            Ok(forwarding) => self.forward(now, port, bytes, &ip, forwarding),
            Err(error) => {
                self.send_error(now, port, &frame, error);
                None
            }
        }
    }

    /// When a neighbour must next be asked for its address, or be given up.
    pub fn deadline(&self) -> Time {
        self.neighbours.deadline()
    }

    /// The next frame that the router has to send by `now`.
    pub fn poll_frame(&mut self, now: Time) -> Option<OutgoingFrame> {
        while let Some(timeout) = self.neighbours.poll_timeout(now) {
            match timeout {
                Timeout::Solicit(neighbour) => self.solicit(neighbour),
                Timeout::Unreachable(held_frames) => {
                    for held in held_frames {
                        if let Some(frame) = Frame::parse_with_offload(&held.bytes) {
                            self.send_error(now, held.entry_port, &frame, IcmpError::NoHost);
                        }
                    }
                }
            }
        }
        self.outgoing.pop_front()
    }

    /// Decides how a packet goes on, or which error its sender is to get.
    fn plan_forwarding(
        &self,
        frame: &Frame,
        ip: &Ip,
        destination: IpAddr,
    ) -> Result<Forwarding, IcmpError> {
        if ip.hop_limit(frame.bytes()) <= 1 {
            return Err(IcmpError::TimeExceeded);
        }
        let hop = self.table.lookup(destination).ok_or(IcmpError::NoRoute)?;
        let mtu = self.interfaces[hop.port].mtu;
        // No segment of an offloaded frame is longer than its first.
        let first_segment = frame.segment_info(frame.info(), 0);
        let needs_fragmenting = first_segment.bytes > mtu.into();
        if needs_fragmenting && !ip.may_fragment(frame.bytes()) {
            return Err(IcmpError::TooBig { mtu });
        }
        Ok(Forwarding {
            neighbour: Neighbour {
                port: hop.port,
                address: hop.via.unwrap_or(destination),
            },
            needs_fragmenting,
        })
    }

    /// Readdresses a frame to its neighbour, and returns the port by which it leaves. It returns
    /// `None` if the frame must wait for the neighbour's address, or leaves as fragments.
    fn forward(
        &mut self,
        now: Time,
        entry_port: PortId,
        bytes: &mut [u8],
        ip: &Ip,
        forwarding: Forwarding,
    ) -> Option<PortId> {
        let neighbour = forwarding.neighbour;
        let Some(neighbour_mac) = self.neighbours.resolve(now, neighbour) else {
            self.neighbours.hold(neighbour, entry_port, bytes);
            return None;
        };
        let interface = self.interfaces[neighbour.port];
        let macs = Macs {
            destination: neighbour_mac,
            source: interface.mac,
        };
        ip.prepare_for_next_hop(&mut bytes[Offload::LENGTH..], macs);
        if !forwarding.needs_fragmenting {
            return Some(neighbour.port);
        }
        let frame = Frame::parse_with_offload(bytes)?;
        wire::fragment(&frame, interface.mtu.into(), |fragment| {
            self.send(neighbour.port, fragment);
        });
        None
    }

    /// Takes an ARP or neighbour discovery message. The router answers if it is asked for, and
    /// learns the sender's address either way.
    fn handle_discovery(&mut self, now: Time, port: PortId, discovery: &Discovery) {
        if let Some(wanted) = discovery.wanted
            && self.table.owner(wanted) == Some(port)
            && let Some(answer) = discovery.answer(self.own_station(port, wanted))
        {
            self.send(port, answer);
        }

        let Station { mac, address } = discovery.sender;
        if self.table.attached_port(address) != Some(port) || mac.is_multicast() {
            return;
        }
        for mut held in self.neighbours.learn(now, Neighbour { port, address }, mac) {
            if let Some(exit) = self.handle_frame(now, held.entry_port, &mut held.bytes) {
                self.send(exit, held.bytes);
            }
        }
    }

    /// Asks a neighbour for its Ethernet address.
    fn solicit(&mut self, neighbour: Neighbour) {
        let Neighbour { port, address } = neighbour;
        if let Some(own_address) = self.table.source_address(port, address)
            && let Some(question) =
                Discovery::question(self.own_station(port, own_address), address)
        {
            self.send(port, question);
        }
    }

    /// Replies to `frame` if it is a ping of `own_address` from a single host.
    fn answer_echo_request(
        &mut self,
        port: PortId,
        frame: &Frame,
        source: IpAddr,
        own_address: IpAddr,
    ) {
        let from = self.own_station(port, own_address);
        let to = Station::new(frame.source(), source);
        if self.table.is_one_host(source)
            && let Some(reply) = control::echo_reply(frame, from, to)
        {
            self.send(port, reply);
        }
    }

    /// Sends an ICMP error back by the port on which `cause` came, if the rate limit allows.
    fn send_error(&mut self, now: Time, port: PortId, cause: &Frame, error: IcmpError) {
        let errors_end = self.icmp_errors_end.max(now);
        if errors_end - now >= ICMP_ERROR_INTERVAL * ICMP_ERROR_BURST {
            return;
        }
        if let Some(message) = self.error_frame(port, cause, error) {
            self.send(port, message);
            self.icmp_errors_end = errors_end + ICMP_ERROR_INTERVAL;
        }
    }

    /// The frame that reports `error` to the sender of `cause`, or `None` if none may be sent.
    fn error_frame(&self, port: PortId, cause: &Frame, error: IcmpError) -> Option<Vec<u8>> {
        let key = cause.flow_key()?;
        let sender = key.source.ip();
        if !self.table.is_routable(sender) {
            return None;
        }
        let own_address = match error {
            // The packet was meant for the router, which answers from the address that was used.
            IcmpError::NoPort => key.destination.ip(),
            _ => self.table.source_address(port, sender)?,
        };
        let from = self.own_station(port, own_address);
        let to = Station::new(cause.source(), sender);
        control::error_frame(error, cause, from, to)
    }

    /// The router as the sender of a frame on `port`.
    fn own_station(&self, port: PortId, address: IpAddr) -> Station {
        Station::new(self.interfaces[port].mac, address)
    }

    fn send(&mut self, port: PortId, bytes: Vec<u8>) {
        self.outgoing.push_back(OutgoingFrame { port, bytes });
    }
}
