//! One of weir's own flows, on two real sockets.

use std::io;

use super::hosts::Tools;
use super::network::{Host, Pair};
use crate::ids::End;
use crate::scenario::{Flow, FlowPlan, FlowSample, Group, Traffic};
use crate::sys::UdpPort;
use crate::units::{Span, Time};
use crate::wire::datagram::ConnectionId;

/// A busy sender lets packets fall due for this long, and sends them in one call, as Linux's TCP does with TSO.
const CLOCKED_QUANTUM: Span = Span::micros(250);
const PACED_QUANTUM: Span = Span::millis(1);
/// Beyond the quantum: the delay that a sender makes up for.
const SLACK: Span = Span::millis(2);
const PACKETS_A_TURN: usize = 256;

pub struct UdpFlow {
    pub flow: Flow,
    sender: UdpPort,
    receiver: UdpPort,
    quantum: Span,
    resting_until: Time,
    reported_drops: u64,
}

impl UdpFlow {
    pub fn open(plan: FlowPlan, id: ConnectionId, group: &Group, pair: &Pair) -> io::Result<Self> {
        let bind = |host: &Host| {
            host.namespace
                .enter()
                .and_then(|()| UdpPort::bind((host.v4, 0).into()))
        };
        let (sender, receiver) = (bind(&pair.sender)?, bind(&pair.receiver)?);
        sender.connect(receiver.address()?)?;
        receiver.connect(sender.address()?)?;
        let clocked = matches!(&group.traffic, Traffic::Weir(config) if !config.pacing);
        let quantum = if clocked {
            CLOCKED_QUANTUM
        } else {
            PACED_QUANTUM
        }
        .min(group.rtt / 20)
        .max(Span::micros(50));
        let flow = Flow::new(plan, id, &group.traffic, quantum + SLACK)
            .ok_or(io::ErrorKind::InvalidInput)?;
        Ok(Self {
            flow,
            sender,
            receiver,
            quantum,
            resting_until: Time::ZERO,
            reported_drops: 0,
        })
    }

    pub fn watch(&self, slot: usize, tools: &Tools) -> io::Result<()> {
        tools
            .poller
            .watch_reads(&self.sender, End::Sender.token(slot))?;
        tools
            .poller
            .watch_reads(&self.receiver, End::Receiver.token(slot))
    }

    pub fn deadline(&self) -> Time {
        self.flow
            .deadline()
            .max(self.resting_until)
            .min(self.flow.plan.stop)
    }

    pub fn on_ready(&mut self, end: End, tools: &mut Tools) -> io::Result<()> {
        let Tools {
            inbox,
            batch,
            clock,
            ..
        } = tools;
        if end == End::Sender {
            return inbox.drain(&self.sender, |arrival, _| {
                self.flow.handle_at_sender(clock.now(), arrival.datagram)
            });
        }
        let mut reply = |transmit| batch.push(&self.receiver, None, &transmit, None);
        inbox.drain(&self.receiver, |arrival, _| {
            self.flow
                .handle_at_receiver(clock.now(), arrival, &mut reply)
        })?;
        self.flow.flush_receiver(&mut reply);
        batch.flush(&self.receiver, None);
        Ok(())
    }

    pub fn drive(&mut self, now: Time, tools: &mut Tools) {
        if self.deadline() > now || self.flow.is_over(now) {
            return;
        }
        let due = std::iter::from_fn(|| self.flow.poll_transmit(now)).take(PACKETS_A_TURN);
        let sent = due
            .map(|transmit| tools.batch.push(&self.sender, None, &transmit, None))
            .count();
        tools.batch.flush(&self.sender, None);
        if (1..PACKETS_A_TURN).contains(&sent) {
            self.resting_until = now + self.quantum;
        }
    }

    pub fn take_sample(&mut self, now: Time, tools: &mut Tools) -> FlowSample {
        let drops = self.sender.drops() + self.receiver.drops();
        tools.health.host_drops +=
            drops.saturating_sub(std::mem::replace(&mut self.reported_drops, drops));
        self.flow.take_sample(now)
    }
}
