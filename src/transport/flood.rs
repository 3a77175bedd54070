use super::pacer::Pacer;
use super::{Framing, Transmit};
use crate::units::{Rate, Span, Time};
use crate::wire::Ecn;
use crate::wire::datagram::{ConnectionId, Datagram, Message};

/// Datagrams at a constant rate of IP bytes, whatever becomes of them.
pub struct Flood {
    transmit: Transmit,
    gap_nanos: f64,
    slack: Span,
    pacer: Pacer,
}

impl Flood {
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
            gap_nanos: rate.nanos_for(framing.packet.into()),
            slack,
            pacer: Pacer::starting(now),
        }
    }

    pub fn deadline(&self) -> Time {
        self.pacer.next()
    }

    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit> {
        (self.deadline() <= now).then(|| {
            self.pacer.on_sent(now, self.slack, self.gap_nanos);
            self.transmit
        })
    }
}
