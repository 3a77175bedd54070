//! One of weir's own flows, between two real UDP endpoints that it shares with others.

use std::io;

use super::drawn::Placement;
use super::host_io::HostIo;
use super::udp_hosts::UdpHosts;
use crate::driver::{Flow, FlowSlot, Source, pump};
use crate::host::{PACKETS_PER_TURN, TOLERATED_LATENESS};
use crate::ids::{ByEnd, End, EndpointId};
use crate::scenario::{FlowPlan, Group, Traffic};
use crate::transport::Arrival;
use crate::units::{Span, Time};
use crate::wire::datagram::{ConnectionId, Datagram};
use crate::wire::{Dscp, Ecn};

/// After sending, a flow rests for a quantum of time, and then sends all that fell due in one
/// system call. Linux's TCP does the same with segmentation offload. A flow that acknowledgements
/// clock gets a shorter quantum, since each rest adds to its round trip.
const ACK_CLOCKED_QUANTUM: Span = Span::micros(250);
const PACED_QUANTUM: Span = Span::millis(1);
const SHORTEST_QUANTUM: Span = Span::micros(50);
/// On a short path the quantum shrinks, so that a round trip has at least this many.
const QUANTA_PER_ROUND_TRIP: u64 = 20;

/// A datagram that has arrived, without its payload. The lab's receivers only count bytes.
pub struct Headers {
    pub datagram: Datagram,
    dscp: Dscp,
    ecn: Ecn,
}

impl Headers {
    pub fn of(arrival: &Arrival) -> Self {
        Self {
            datagram: *arrival.datagram,
            dscp: arrival.dscp,
            ecn: arrival.ecn,
        }
    }

    fn to_arrival(&self) -> Arrival<'_> {
        Arrival {
            datagram: &self.datagram,
            payload: &[],
            dscp: self.dscp,
            ecn: self.ecn,
        }
    }
}

pub struct UdpFlow {
    pub flow: Flow,
    endpoints: ByEnd<EndpointId>,
    quantum: Span,
    resting_until: Time,
}

fn quantum(group: &Group, rtt: Span) -> Span {
    let usual = match &group.traffic {
        Traffic::Weir(config) if !config.pacing => ACK_CLOCKED_QUANTUM,
        _ => PACED_QUANTUM,
    };
    usual.min(rtt / QUANTA_PER_ROUND_TRIP).max(SHORTEST_QUANTUM)
}

/// Makes the id of a flow in this `slot`. Its lower half is the slot, so that a datagram leads
/// straight to its flow. Its upper half is random, so that the slot's next flow is a new one.
fn connection_id(slot: FlowSlot) -> ConnectionId {
    let upper_half = u64::from(rand::random::<u32>());
    ConnectionId(upper_half << u32::BITS | u64::from(slot.0))
}

/// The slot of the flow with this `id`. If that flow has ended, the slot may have another.
pub fn slot_of(id: ConnectionId) -> FlowSlot {
    FlowSlot(id.0 as u32)
}

impl UdpFlow {
    /// Makes a flow that will have this `slot`, and opens its endpoints if it is their first.
    pub fn open(
        mut plan: FlowPlan,
        group: &Group,
        placement: &Placement,
        slot: FlowSlot,
        io: &mut HostIo,
    ) -> io::Result<Self> {
        let hosts = &placement.hosts;
        let mut endpoint_at = |end| io.udp.endpoint(group, &hosts[end], end, &io.poller);
        let endpoints = ByEnd {
            sender: endpoint_at(End::Sender)?,
            receiver: endpoint_at(End::Receiver)?,
        };
        // Opening the endpoints is no part of the first flow's time.
        plan.start = io.clock.now();
        let quantum = quantum(group, placement.rtt);
        let id = connection_id(slot);
        let flow = Flow::new(plan, id, &group.traffic, quantum + TOLERATED_LATENESS);
        let mut flow = flow.ok_or(io::ErrorKind::InvalidInput)?;
        if let Some(line_rate) = placement.line_rate {
            flow.set_line_rate(plan.start, line_rate);
        }
        Ok(Self {
            flow,
            endpoints,
            quantum,
            resting_until: Time::ZERO,
        })
    }

    /// When the flow next sends, or reaches its `stop`.
    pub fn deadline(&self) -> Time {
        let next_send = self.flow.deadline().max(self.resting_until);
        next_send.min(self.flow.plan.stop)
    }

    /// Gives `hosts` the packets that are due, unless the flow is resting.
    pub fn send_due(&mut self, now: Time, hosts: &mut UdpHosts) {
        if self.deadline() > now {
            return;
        }
        let ByEnd { sender, receiver } = self.endpoints;
        let send = |transmit| hosts.push(sender, receiver, &transmit);
        let pumped = pump(&mut self.flow, now, PACKETS_PER_TURN, send);
        // A flow that used its whole turn has more that is due, so it does not rest.
        if (1..PACKETS_PER_TURN).contains(&pumped.packets) {
            self.resting_until = now + self.quantum;
        }
    }

    /// Takes in a datagram that has reached one `end`. Call [`Self::acknowledge`] after each batch
    /// of them at the receiver.
    pub fn handle_datagram(
        &mut self,
        now: Time,
        end: End,
        headers: &Headers,
        hosts: &mut UdpHosts,
    ) {
        match end {
            End::Sender => self.flow.handle_at_sender(now, &headers.datagram),
            End::Receiver => {
                let ByEnd { sender, receiver } = self.endpoints;
                let mut reply = |transmit| hosts.push(receiver, sender, &transmit);
                self.flow
                    .handle_at_receiver(now, &headers.to_arrival(), &mut reply);
            }
        }
    }

    /// Gives `hosts` the acknowledgements that the receiver owes.
    pub fn acknowledge(&mut self, hosts: &mut UdpHosts) {
        let ByEnd { sender, receiver } = self.endpoints;
        self.flow
            .flush_receiver(&mut |ack| hosts.push(receiver, sender, &ack));
    }
}
