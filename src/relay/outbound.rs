//! The stream that a relay sends, and how far it reads ahead of what it has sent.

use std::sync::Arc;

use super::Settings;
use crate::transport::{Ring, Sender, SenderConfig};
use crate::units::{Bytes, Rate, Span, Time};
use crate::wire::datagram::{ConnectionId, Datagram, Message};

/// A sender that is woken up to this late still sends all that fell due. It covers a connection's
/// rest between two bursts, and 2 ms of a late thread.
const SLACK: Span = Span::millis(3);
/// The unsent bytes may exceed a window by this much, so that the sender never runs dry. They are
/// kept few, because a program takes what it has written for sent.
const READ_AHEAD: u64 = 64 << 10;
/// RC3 sends a stream from its end, so it reads this many round trips ahead at the line rate, and
/// at least this many bytes.
const RC3_ROUND_TRIPS: u64 = 2;
const RC3_LEAST_READ_AHEAD: u64 = 4 << 20;
/// No stream reads further ahead for RC3 once all of a relay's outbound streams hold this much.
const RC3_SHARED_MEMORY: Bytes = Bytes(256 << 20);

pub struct Outbound {
    pub sender: Sender,
    /// The bytes that have been written and have not arrived yet.
    pub bytes: Ring,
    /// The length of the stream so far.
    written: u64,
    /// The line rate, if the stream has RC3.
    rc3_rate: Option<Rate>,
    /// Whether the peer's latest acknowledgement asked for a pause.
    pub is_paused: bool,
}

impl Outbound {
    pub fn new(
        now: Time,
        id: ConnectionId,
        config: Arc<SenderConfig>,
        settings: &Settings,
    ) -> Self {
        Self {
            rc3_rate: config.rc3.map(|_| config.line_rate),
            sender: Sender::new(now, id, config, SLACK),
            bytes: Ring::on_demand(settings.buffer.0 as usize),
            written: 0,
            is_paused: false,
        }
    }

    /// The bytes that are kept because they have not arrived yet.
    pub fn held(&self) -> Bytes {
        Bytes(self.written - self.sender.delivered().0)
    }

    /// How many more bytes to take from the program. `held_by_all` is what all the outbound streams
    /// of the relay hold.
    pub fn room(&self, held_by_all: Bytes) -> usize {
        if self.is_paused {
            return 0;
        }
        let mut wanted = self.sender.window().0 + READ_AHEAD;
        if let Some(rate) = self.rc3_rate
            && held_by_all < RC3_SHARED_MEMORY
        {
            let at_line_rate = rate.bytes_in(self.sender.rtt() * RC3_ROUND_TRIPS) as u64;
            wanted = wanted.max(at_line_rate).max(RC3_LEAST_READ_AHEAD);
        }
        let missing = wanted.saturating_sub(self.sender.unsent().0);
        let free = self.bytes.capacity().saturating_sub(self.held().0);
        missing.min(free) as usize
    }

    /// Adds bytes to the stream.
    pub fn write(&mut self, data: &[u8]) {
        self.bytes.write(self.written, data);
        self.written += data.len() as u64;
        self.sender.offer(Bytes(self.written));
    }

    /// Takes in a datagram from the stream's receiver.
    pub fn handle_datagram(&mut self, now: Time, datagram: &Datagram) {
        self.sender.handle_datagram(now, datagram);
        let delivered = self.sender.delivered().0;
        // An acknowledgement that was overtaken says nothing of the present.
        if let Message::Ack(ack) = datagram.message
            && ack.delivered >= delivered
        {
            self.is_paused = ack.window == 0;
        }
        self.bytes.release_below(delivered);
    }

    /// When the sender next has something to send. An idle one sends nothing, as with TCP: its
    /// empty packets would load a slow link, and make an XCP router count the flow as active.
    pub fn deadline(&self) -> Time {
        if self.sender.is_idle() {
            Time::NEVER
        } else {
            self.sender.deadline()
        }
    }
}
