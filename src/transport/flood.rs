use super::pacer::Pacer;
use super::{Framing, Transmit};
use crate::units::{Bytes, Rate, Span, Time};
use crate::wire::Ecn;
use crate::wire::datagram::{ConnectionId, Datagram, Message};

/// Datagrams at a constant rate of IP bytes, whatever becomes of them.
pub struct Flood {
    rate: Rate,
    framing: Framing,
    slack: Span,
    pacer: Pacer,
    unsent: u64,
}

impl Flood {
    pub fn new(now: Time, rate: Rate, framing: Framing, size: Option<Bytes>, slack: Span) -> Self {
        Self { rate, framing, slack, pacer: Pacer::starting(now), unsent: size.map_or(u64::MAX, |size| size.0) }
    }

    pub fn deadline(&self) -> Time {
        if self.is_spent() { Time::NEVER } else { self.pacer.next() }
    }

    pub fn is_spent(&self) -> bool {
        self.unsent == 0
    }

    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit> {
        if self.deadline() > now {
            return None;
        }
        let length = self.unsent.min(self.framing.payload());
        self.unsent -= length;
        let datagram = Datagram { id: ConnectionId(0), xcp: None, message: Message::Filler { length: length as u16 } };
        self.pacer.on_sent(now, self.slack, self.rate.nanos_for(self.framing.ip_bytes(&datagram).0));
        Some(Transmit { datagram, dscp: self.framing.dscp, ecn: Ecn::capable_if(self.framing.ecn) })
    }
}
