//! A flow of the kernel's TCP.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use socket2::Socket;

use super::hosts::Tools;
use super::network::Pair;
use crate::ids::End;
use crate::scenario::{FlowPlan, FlowSample};
use crate::sys::tcp;
use crate::transport::{Framing, SenderStats};
use crate::units::{Bytes, Time};
use crate::wire::Ecn;

pub struct TcpFlow {
    pub plan: FlowPlan,
    sender: Socket,
    /// It listens until `accepted`.
    receiver: Socket,
    accepted: bool,
    unsent: u64,
    received: u64,
    completed: Option<Time>,
    /// At the last sample: its time, the bytes received and the retransmissions.
    reported: (Time, u64, u32),
}

fn unless_blocked<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    outcome.map(Some).or_else(|cause| {
        if cause.kind() == ErrorKind::WouldBlock {
            Ok(None)
        } else {
            Err(cause)
        }
    })
}

impl TcpFlow {
    pub fn open(plan: FlowPlan, cc: &str, framing: &Framing, pair: &Pair) -> io::Result<Self> {
        let class = framing.dscp.traffic_class(Ecn::NotCapable);
        pair.receiver.namespace.enter()?;
        let receiver = tcp::socket(cc, class)?;
        receiver.bind(&SocketAddr::from((pair.receiver.v4, 0)).into())?;
        receiver.listen(1)?;
        pair.sender.namespace.enter()?;
        let sender = tcp::socket(cc, class)?;
        tcp::connect(
            &sender,
            receiver
                .local_addr()?
                .as_socket()
                .ok_or(ErrorKind::AddrNotAvailable)?,
        )?;
        let unsent = plan.size.unwrap_or(Bytes::ENDLESS).0;
        Ok(Self {
            plan,
            sender,
            receiver,
            accepted: false,
            unsent,
            received: 0,
            completed: None,
            reported: (plan.start, 0, 0),
        })
    }

    pub fn watch(&self, slot: usize, tools: &Tools) -> io::Result<()> {
        tools
            .poller
            .watch_writes(&self.sender, End::Sender.token(slot))?;
        tools
            .poller
            .watch_reads(&self.receiver, End::Receiver.token(slot))
    }

    pub fn is_over(&self, now: Time) -> bool {
        self.completed.is_some() || now >= self.plan.stop
    }

    pub fn on_ready(&mut self, end: End, slot: usize, tools: &mut Tools) -> io::Result<()> {
        if end == End::Sender {
            let zeros = &tools.zeros[..self.unsent.min(tools.zeros.len() as u64) as usize];
            self.unsent -= unless_blocked(self.sender.send(zeros))?.unwrap_or(0) as u64;
            if self.unsent == 0 {
                tools.poller.forget(&self.sender);
            }
        } else if self.accepted {
            let length = unless_blocked(tcp::discard(&self.receiver, &mut tools.scratch))?;
            self.received += length.unwrap_or(0) as u64;
            if self.plan.size == Some(Bytes(self.received)) {
                self.completed.get_or_insert(tools.clock.now());
            }
        } else if let Some((stream, _)) = unless_blocked(self.receiver.accept())? {
            tools.poller.watch_reads(&stream, end.token(slot))?;
            (self.receiver, self.accepted) = (stream, true);
        }
        Ok(())
    }

    /// The window and the RTT are the kernel's at this moment, and stand for the whole interval.
    pub fn take_sample(&mut self, now: Time) -> FlowSample {
        let (since, received, retransmits) = self.reported;
        let (mut stats, seconds) = (SenderStats::default(), (now - since).as_secs());
        self.reported = (now, self.received, retransmits);
        if let Ok(status) = tcp::status(&self.sender) {
            self.reported.2 = status.retransmits;
            stats.retransmits = status.retransmits.wrapping_sub(retransmits).into();
            (stats.window_seconds, stats.seconds) =
                (f64::from(status.window_packets) * seconds, seconds);
            if !status.smoothed_rtt.is_zero() {
                (stats.rtt_sum, stats.rtt_samples, stats.rtt_min) =
                    (status.smoothed_rtt, 1, Some(status.smoothed_rtt));
            }
        }
        FlowSample {
            plan: self.plan,
            bytes: self.received - received,
            stats,
            completed: self.completed,
            last: self.is_over(now),
        }
    }
}
