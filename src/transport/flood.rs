//! A sender without congestion control, for `cc: none`.

use super::pacer::Pacer;
use super::{Framing, Transmit};
use crate::units::{Rate, Span, Time};
use crate::wire::Ecn;
use crate::wire::datagram::{ConnectionId, Datagram, Message};

/// Sends datagrams at a constant rate of IP bytes, whatever becomes of them.
pub struct Flood {
    /// Every packet is a copy of this one.
    transmit: Transmit,
    gap_nanos: f64,
    pacer: Pacer,
}

impl Flood {
    /// `slack` is how late the driver may be, and still get the packets that fell due meanwhile.
    pub fn new(now: Time, id: ConnectionId, rate: Rate, framing: Framing, slack: Span) -> Self {
        let datagram = Datagram {
            id,
            xcp: None,
            message: Message::Filler {
                length: framing.payload() as u16,
            },
        };
        let transmit = Transmit {
            datagram,
            dscp: framing.dscp,
            ecn: Ecn::capable_if(framing.ecn),
        };
        Self {
            transmit,
            gap_nanos: rate.nanos_for(framing.packet_size.into()),
            pacer: Pacer::new(now, slack),
        }
    }

    /// When the next packet is due.
    pub fn deadline(&self) -> Time {
        self.pacer.next()
    }

    /// Returns the next datagram that is due by `now`. Call it until it gives `None`.
    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit> {
        if now < self.deadline() {
            return None;
        }
        self.pacer.on_sent(now, self.gap_nanos);
        Some(self.transmit)
    }
}
