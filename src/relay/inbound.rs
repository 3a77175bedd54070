//! The stream that a relay receives, and the back-pressure from the program that reads it.
//!
//! The receive window is large from the start, because RC3 and XCP fill a path within a round trip
//! or two. A program that stops reading would then cost a whole window of memory. So once bytes
//! pile up, the acknowledgements give a window of zero. The peer then takes no more from its own
//! program, and sends only what it holds already.

use super::Settings;
use crate::transport::{Arrival, Receiver, Ring, Transmit};
use crate::units::{Span, Time};
use crate::wire::datagram::{ConnectionId, Message};

/// This many bytes may wait for a program that reads nothing, before the peer is asked to pause.
const LEAST_BACKLOG: u64 = 128 << 10;
/// A program's reading is measured over this many round trips, and at least over this time.
const ROUND_TRIPS_PER_PERIOD: u64 = 2;
const SHORTEST_PERIOD: Span = Span::millis(10);
/// The peer hears of the room that reading has made at least once for this many bytes.
const BYTES_PER_UPDATE: u64 = 64 << 10;

pub struct Inbound {
    pub receiver: Receiver,
    /// The acknowledgements that wait to be sent.
    acks: Vec<Transmit>,
    /// Whether the peer is being asked to pause.
    is_paused: bool,
    read_since_ack: u64,
    /// What the program has read in this period, and what it read in the one before.
    read_in_period: u64,
    read_in_last_period: u64,
    period_end: Time,
}

impl Inbound {
    pub fn new(id: ConnectionId, settings: &Settings) -> Self {
        let store = Ring::on_demand(settings.buffer.0 as usize);
        Self {
            receiver: Receiver::new(id, Some(store)),
            acks: Vec::new(),
            is_paused: false,
            read_since_ack: 0,
            read_in_period: 0,
            read_in_last_period: 0,
            period_end: Time::ZERO,
        }
    }

    /// Takes in a data packet.
    pub fn handle_data(&mut self, arrival: &Arrival) {
        let was_complete = self.receiver.is_complete();
        self.receiver
            .handle_datagram(arrival, &mut |ack| self.acks.push(ack));
        if self.receiver.is_complete() && !was_complete {
            self.receiver.confirm();
        }
    }

    /// Notes that the program has taken the next `length` bytes.
    pub fn consume(&mut self, length: u64) {
        self.receiver.consume(length);
        self.read_since_ack += length;
        self.read_in_period += length;
    }

    /// Passes the acknowledgements that are owed to `send`. Call it after the program has been
    /// offered what there is to read.
    pub fn flush(&mut self, now: Time, rtt: Span, send: &mut impl FnMut(Transmit)) {
        if now >= self.period_end {
            self.read_in_last_period = std::mem::take(&mut self.read_in_period);
            self.period_end = now + (rtt * ROUND_TRIPS_PER_PERIOD).max(SHORTEST_PERIOD);
        }
        // The end of a pause takes a round trip to bring new bytes. A slow reader must have enough
        // to last that long, so the backlog that is allowed grows with its rate.
        let allowed = LEAST_BACKLOG + self.read_in_last_period;
        let must_pause = self.receiver.readable() > allowed;
        if must_pause != self.is_paused || self.read_since_ack >= BYTES_PER_UPDATE {
            self.receiver.request_ack();
        }
        self.is_paused = must_pause;

        self.receiver.flush(&mut |ack| self.acks.push(ack));
        for mut transmit in self.acks.drain(..) {
            if let Message::Ack(ack) = &mut transmit.datagram.message {
                self.read_since_ack = 0;
                if self.is_paused {
                    ack.window = 0;
                }
            }
            send(transmit);
        }
    }
}
