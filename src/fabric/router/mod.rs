//! An IPv4 and IPv6 router. Frames come and go with their offload header in front.

mod neighbours;
mod table;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

pub use table::{NextHop, RoutingTable};

use self::neighbours::{Due, Neighbours};
use crate::units::{Span, Time};
use crate::wire::build::{TCP, UDP};
use crate::wire::control::{self, Discovery, IcmpError, Station};
use crate::wire::{self, ETHERNET_HEADER, Frame, Mac, Macs, Offload};

/// Linux's limits on ICMP errors: 1,000 a second, in bursts of 50.
const COMPLAINT_GAP: Span = Span::millis(1);
const COMPLAINT_BURST: u64 = 50;

#[derive(Clone, Copy, Debug)]
pub struct Interface {
    pub mac: Mac,
    pub mtu: u16,
}

pub struct Router {
    table: RoutingTable,
    pub interfaces: Vec<Interface>,
    neighbours: Neighbours,
    /// Frames that the router made or held, each with the port to leave by.
    outbox: VecDeque<(usize, Vec<u8>)>,
    complaints_paid_until: Time,
}

impl Router {
    pub fn new(table: RoutingTable, interfaces: Vec<Interface>) -> Self {
        Self {
            table,
            interfaces,
            neighbours: Neighbours::default(),
            outbox: VecDeque::new(),
            complaints_paid_until: Time::ZERO,
        }
    }

    /// Returns the port by which the frame, now rewritten, goes on.
    pub fn handle_frame(&mut self, now: Time, port: usize, bytes: &mut [u8]) -> Option<usize> {
        let frame = Frame::parse_with_offload(bytes)?;
        if let Some(discovery) = Discovery::parse(&frame) {
            self.on_discovery(now, port, &discovery);
            return None;
        }
        let for_router = frame.destination() == self.interfaces[port].mac;
        let ip = *frame.ip().filter(|ip| {
            for_router && ip.start == ETHERNET_HEADER && ip.is_intact(frame.bytes())
        })?;
        let (source, destination) = frame
            .flow_key()
            .map(|key| (key.source.ip(), key.destination.ip()))?;
        if self.table.owner(destination).is_some() {
            let reply = control::echo_reply(
                &frame,
                Station::new(self.interfaces[port].mac, destination),
                Station::new(frame.source(), source),
            );
            self.outbox.extend(
                reply
                    .filter(|_| self.table.is_one_host(source))
                    .map(|reply| (port, reply)),
            );
            return matches!(ip.protocol, TCP | UDP)
                .then(|| self.complain(now, port, &frame, IcmpError::NoPort))?;
        }
        if !self.table.is_routable(source) || !self.table.is_routable(destination) {
            return None;
        }
        if ip.hop_limit(frame.bytes()) <= 1 {
            return self.complain(now, port, &frame, IcmpError::TimeExceeded);
        }
        let Some(hop) = self.table.lookup(destination) else {
            return self.complain(now, port, &frame, IcmpError::NoRoute);
        };
        let Interface { mac: own, mtu } = self.interfaces[hop.port];
        let too_big = frame.segment_info(frame.info(), 0).bytes > mtu.into();
        if too_big && !ip.may_fragment(frame.bytes()) {
            return self.complain(now, port, &frame, IcmpError::TooBig { mtu });
        }
        let neighbour = (hop.port, hop.via.unwrap_or(destination));
        let Some(next) = self.neighbours.find(now, neighbour) else {
            self.neighbours.hold(neighbour, port, bytes);
            return None;
        };
        ip.pass_on(
            &mut bytes[Offload::LENGTH..],
            Macs {
                destination: next,
                source: own,
            },
        );
        if too_big {
            wire::fragment(&Frame::parse_with_offload(bytes)?, mtu.into(), |piece| {
                self.outbox.push_back((hop.port, piece))
            });
        }
        (!too_big).then_some(hop.port)
    }

    fn on_discovery(&mut self, now: Time, port: usize, discovery: &Discovery) {
        let Station { mac, address } = discovery.sender;
        if let Some(own) = discovery
            .wanted
            .filter(|wanted| self.table.owner(*wanted) == Some(port))
        {
            self.outbox.extend(
                discovery
                    .answer(Station::new(self.interfaces[port].mac, own))
                    .map(|answer| (port, answer)),
            );
        }
        if self.table.attached_port(address) == Some(port) && !mac.is_multicast() {
            for (from, mut frame) in self.neighbours.learn(now, (port, address), mac) {
                let onward = self.handle_frame(now, from, &mut frame);
                self.outbox.extend(onward.map(|port| (port, frame)));
            }
        }
    }

    /// Answers by the way that the packet came. Always `None`: the packet goes no further.
    fn complain(
        &mut self,
        now: Time,
        port: usize,
        about: &Frame,
        complaint: IcmpError,
    ) -> Option<usize> {
        let (source, destination) = about
            .flow_key()
            .map(|key| (key.source.ip(), key.destination.ip()))?;
        let paid_until = self.complaints_paid_until.max(now);
        if paid_until - now >= COMPLAINT_GAP * COMPLAINT_BURST || !self.table.is_routable(source) {
            return None;
        }
        let own = if complaint == IcmpError::NoPort {
            destination
        } else {
            self.table.source(port, source)?
        };
        let message = control::error_frame(
            complaint,
            about,
            Station::new(self.interfaces[port].mac, own),
            Station::new(about.source(), source),
        )?;
        self.outbox.push_back((port, message));
        self.complaints_paid_until = paid_until + COMPLAINT_GAP;
        None
    }

    pub fn deadline(&self) -> Time {
        self.neighbours.deadline()
    }

    /// The next frame of the router's own, and the port to leave by.
    pub fn poll_frame(&mut self, now: Time) -> Option<(usize, Vec<u8>)> {
        while let Some(due) = self.neighbours.poll(now) {
            match due {
                Due::Ask((port, wanted)) => {
                    let own = self
                        .table
                        .source(port, wanted)
                        .map(|own| Station::new(self.interfaces[port].mac, own));
                    self.outbox.extend(
                        own.and_then(|own| Discovery::question(own, wanted))
                            .map(|question| (port, question)),
                    );
                }
                Due::GaveUp(frames) => frames.iter().for_each(|(from, bytes)| {
                    Frame::parse_with_offload(bytes)
                        .and_then(|frame| self.complain(now, *from, &frame, IcmpError::NoHost));
                }),
            }
        }
        self.outbox.pop_front()
    }
}
