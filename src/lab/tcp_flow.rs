//! A flow of the kernel's TCP. weir only keeps its sender supplied and its receiver drained.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use socket2::Socket;

use super::host_io::{HostIo, SocketId};
use super::network::Pair;
use crate::driver::FlowSlot;
use crate::ids::End;
use crate::scenario::{FlowPlan, FlowSample};
use crate::sys::tcp;
use crate::transport::{Framing, SenderStats};
use crate::units::{Bytes, Time};
use crate::wire::Ecn;

/// Waking a thread for each packet would cost as much as forwarding it. So a receiver is read when
/// this small part of its buffer is full, which hardly narrows the window that it offers.
const READS_PER_BUFFER: u64 = 16;
const MAX_UNREAD_BYTES: u64 = 512 << 10;

/// How a flow stood when it was last sampled.
struct Sampled {
    at: Time,
    bytes_received: u64,
    retransmits: u32,
}

pub struct TcpFlow {
    pub plan: FlowPlan,
    sender: Socket,
    /// This is the listening socket until the connection has been accepted.
    receiver: Socket,
    is_accepted: bool,
    bytes_unsent: u64,
    bytes_received: u64,
    /// When the last byte arrived.
    completed: Option<Time>,
    sampled: Sampled,
}

/// Turns the error that only means "not now" into `None`.
fn unless_blocked<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(cause) if cause.kind() == ErrorKind::WouldBlock => Ok(None),
        Err(cause) => Err(cause),
    }
}

impl TcpFlow {
    /// Starts to connect a flow that will have this `slot`, and has the poller watch its sockets.
    /// `cc` is the name of the kernel's controller.
    pub fn open(
        plan: FlowPlan,
        cc: &str,
        framing: &Framing,
        hosts: &Pair,
        slot: FlowSlot,
        io: &HostIo,
    ) -> io::Result<Self> {
        // The kernel sets the ECN bits itself, if the hosts have agreed to use them.
        let traffic_class = framing.dscp.traffic_class(Ecn::NotCapable);
        hosts.receiver.namespace.enter()?;
        let listener = tcp::socket(cc, traffic_class)?;
        listener.bind(&SocketAddr::from((hosts.receiver.v4, 0)).into())?;
        listener.listen(1)?;
        let address = listener.local_addr()?.as_socket();

        hosts.sender.namespace.enter()?;
        let sender = tcp::socket(cc, traffic_class)?;
        tcp::connect(&sender, address.ok_or(ErrorKind::AddrNotAvailable)?)?;

        let token = |end| SocketId { flow: slot, end }.to_token();
        io.poller.watch_writes(&sender, token(End::Sender))?;
        io.poller.watch_reads(&listener, token(End::Receiver))?;
        Ok(Self {
            plan,
            sender,
            receiver: listener,
            is_accepted: false,
            bytes_unsent: plan.size.unwrap_or(Bytes::ENDLESS).0,
            bytes_received: 0,
            completed: None,
            sampled: Sampled {
                at: plan.start,
                bytes_received: 0,
                retransmits: 0,
            },
        })
    }

    pub fn is_over(&self, now: Time) -> bool {
        self.completed.is_some() || now >= self.plan.stop
    }

    /// Does what one of the flow's sockets has become ready for.
    pub fn handle_ready(&mut self, socket: SocketId, io: &mut HostIo) -> io::Result<()> {
        match socket.end {
            End::Sender => self.write(io),
            End::Receiver if self.is_accepted => self.read(io),
            End::Receiver => self.accept(socket, io),
        }
    }

    fn write(&mut self, io: &HostIo) -> io::Result<()> {
        if let Some(written) = unless_blocked(io.zeros.send(&self.sender, self.bytes_unsent))? {
            self.bytes_unsent -= written as u64;
        }
        if self.bytes_unsent == 0 {
            io.poller.forget(&self.sender);
        }
        Ok(())
    }

    fn accept(&mut self, socket: SocketId, io: &HostIo) -> io::Result<()> {
        if let Some((connection, _)) = unless_blocked(self.receiver.accept())? {
            io.poller.watch_reads(&connection, socket.to_token())?;
            self.receiver = connection;
            self.is_accepted = true;
        }
        Ok(())
    }

    fn read(&mut self, io: &mut HostIo) -> io::Result<()> {
        if let Some(length) = unless_blocked(tcp::discard(&self.receiver, &mut io.read_buffer))? {
            self.bytes_received += length as u64;
        }
        if self.completed.is_none() && self.plan.size == Some(Bytes(self.bytes_received)) {
            self.completed = Some(io.clock.now());
        }
        tcp::set_low_watermark(&self.receiver, self.bytes_worth_reading()?)
    }

    /// How many bytes may gather at the receiver before its thread is woken to read them. A flow's
    /// last byte always wakes it, so that the flow's end is timed exactly.
    fn bytes_worth_reading(&self) -> io::Result<u64> {
        let buffer_bytes = self.receiver.recv_buffer_size()? as u64;
        let harmless = (buffer_bytes / READS_PER_BUFFER).min(MAX_UNREAD_BYTES);
        let size = self.plan.size.unwrap_or(Bytes::ENDLESS);
        Ok(harmless.min(size.0.saturating_sub(self.bytes_received)))
    }

    /// Returns what the flow has done since the last call. The kernel tells only its present window
    /// and smoothed RTT, so those stand for the whole interval.
    pub fn take_sample(&mut self, now: Time) -> FlowSample {
        let mut stats = SenderStats::default();
        if let Ok(status) = tcp::status(&self.sender) {
            stats.retransmits = status
                .retransmits
                .wrapping_sub(self.sampled.retransmits)
                .into();
            self.sampled.retransmits = status.retransmits;
            stats.add_window(status.window_packets.into(), now - self.sampled.at);
            if !status.smoothed_rtt.is_zero() {
                stats.add_rtt(status.smoothed_rtt);
            }
        }
        let bytes_received = self.bytes_received + tcp::unread(&self.receiver);
        let bytes = bytes_received.saturating_sub(self.sampled.bytes_received);
        self.sampled.at = now;
        self.sampled.bytes_received = bytes_received;
        FlowSample {
            plan: self.plan,
            bytes,
            stats,
            completed: self.completed,
            last: self.is_over(now),
        }
    }
}
