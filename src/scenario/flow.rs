//! Both ends of one of weir's own flows, as either engine runs it.

use super::{FlowPlan, Traffic};
use crate::ids::End;
use crate::transport::{Arrival, Flood, Framing, Receiver, Sender, SenderStats, Transmit};
use crate::units::{Bytes, Rate, Span, Time};
use crate::wire::datagram::{ConnectionId, Datagram};

/// What a flow did since its last sample.
#[derive(Clone, Copy, Debug)]
pub struct FlowSample {
    /// With the time at which it really started.
    pub plan: FlowPlan,
    /// Distinct payload bytes that reached the receiver.
    pub bytes: u64,
    pub stats: SenderStats,
    /// When the last byte arrived.
    pub completed: Option<Time>,
    /// No sample of this flow follows.
    pub last: bool,
}

#[expect(
    clippy::large_enum_variant,
    reason = "floods are few, and a box would cost senders a cache miss"
)]
enum Source {
    Reliable(Sender),
    Flood(Flood),
}

pub struct Flow {
    pub plan: FlowPlan,
    pub id: ConnectionId,
    pub framing: Framing,
    source: Source,
    receiver: Receiver,
    reported: u64,
    completed: Option<Time>,
}

impl Flow {
    /// `None` for traffic that is not weir's own.
    pub fn new(plan: FlowPlan, id: ConnectionId, traffic: &Traffic, slack: Span) -> Option<Self> {
        let (source, framing) = match traffic {
            Traffic::Weir(config) => {
                let mut sender = Sender::new(plan.start, id, config.clone(), slack);
                sender.offer(plan.size.unwrap_or(Bytes::ENDLESS), plan.size.is_some());
                (Source::Reliable(sender), config.framing)
            }
            &Traffic::Flood { rate, framing } => (
                Source::Flood(Flood::new(plan.start, id, rate, framing, slack)),
                framing,
            ),
            Traffic::Kernel { .. } | Traffic::Commands { .. } => return None,
        };
        Some(Self {
            plan,
            id,
            framing,
            source,
            receiver: Receiver::new(id, None),
            reported: 0,
            completed: None,
        })
    }

    pub fn set_line_rate(&mut self, line_rate: Rate) {
        if let Source::Reliable(sender) = &mut self.source {
            sender.set_line_rate(line_rate);
        }
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.plan.stop.min(match &self.source {
            Source::Reliable(sender) => sender.deadline(),
            Source::Flood(flood) => flood.deadline(),
        })
    }

    #[inline]
    pub fn is_over(&self, now: Time) -> bool {
        now >= self.plan.stop
            || matches!(&self.source, Source::Reliable(sender) if sender.outcome().is_some())
    }

    #[inline]
    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit> {
        match &mut self.source {
            Source::Reliable(sender) => sender.poll_transmit(now),
            Source::Flood(flood) => flood.poll_transmit(now),
        }
    }

    #[inline]
    pub fn handle_at_sender(&mut self, now: Time, datagram: &Datagram) {
        if let Source::Reliable(sender) = &mut self.source {
            sender.handle_datagram(now, datagram);
        }
    }

    /// Call [`Self::flush_receiver`] after each batch.
    #[inline]
    pub fn handle_at_receiver(
        &mut self,
        now: Time,
        arrival: &Arrival,
        reply: &mut impl FnMut(Transmit),
    ) {
        self.receiver.handle_datagram(arrival, reply);
        if self.receiver.is_complete() {
            self.completed.get_or_insert(now);
        }
    }

    #[inline]
    pub fn flush_receiver(&mut self, reply: &mut impl FnMut(Transmit)) {
        self.receiver.flush(reply);
    }

    #[inline]
    pub fn prefetch(&self, end: End) {
        match (end, &self.source) {
            (End::Receiver, _) => self.receiver.prefetch(),
            (End::Sender, Source::Reliable(sender)) => sender.prefetch(),
            (End::Sender, Source::Flood(_)) => {}
        }
    }

    pub fn take_sample(&mut self, now: Time) -> FlowSample {
        let bytes = self.receiver.received()
            - std::mem::replace(&mut self.reported, self.receiver.received());
        let stats = match &mut self.source {
            Source::Reliable(sender) => sender.take_stats(now),
            Source::Flood(_) => SenderStats::default(),
        };
        FlowSample {
            plan: self.plan,
            bytes,
            stats,
            completed: self.completed,
            last: self.is_over(now),
        }
    }
}
