//! CoDel, or Controlled Delay (RFC 8289). Once packets have waited longer than a target for a
//! whole interval, it drops one, and then drops ever more often until the delay has fallen.
//!
//! Section numbers and variable names are the RFC's.

use super::{Context, Discipline, Fifo, Packet};
use crate::units::{Bytes, Span, Time};

crate::params! {
    pub struct CodelParams {
        /// The queueing delay that is acceptable.
        target: Span = Span::millis(5),
        /// How long the delay may stay above the target. It should be about a round trip.
        interval: Span = Span::millis(100),
    }
}

/// Dropping that resumes within this many intervals goes on at its earlier rate (section 5.5).
const RECENT_INTERVALS: u64 = 16;

/// A packet from the head of the queue, with the judgement of section 5.6.
struct Head {
    packet: Packet,
    ok_to_drop: bool,
}

/// A queue with the state that section 5.2 keeps for it. FQ-CoDel has one for each flow.
#[derive(Default)]
pub struct CodelQueue {
    pub packets: Fifo,
    /// When the delay will have been above the target for a whole interval.
    first_above_time: Option<Time>,
    dropping: bool,
    drop_next: Time,
    /// The drops of the present dropping state, which set how often it drops.
    count: u32,
    /// The `count` with which that state began.
    last_count: u32,
    largest_packet: Bytes,
}

impl CodelQueue {
    /// Returns the next packet to send, after any drops that are due (section 5.5).
    /// `queued_elsewhere` is what other queues of the same link hold.
    pub fn dequeue(
        &mut self,
        params: &CodelParams,
        queued_elsewhere: Bytes,
        context: &mut Context,
    ) -> Option<Packet> {
        let now = context.now();
        let take_head = |queue: &mut Self| queue.take_head(params, queued_elsewhere, now);
        let mut head = take_head(self)?;
        if !head.ok_to_drop {
            self.dropping = false;
            return Some(head.packet);
        }
        if !self.dropping {
            self.start_dropping(params, now);
            return match context.signal(head.packet) {
                Some(marked) => Some(marked),
                None => Some(take_head(self)?.packet),
            };
        }
        while now >= self.drop_next {
            self.count = self.count.saturating_add(1);
            if let Some(marked) = context.signal(head.packet) {
                self.schedule_drop(params, self.drop_next);
                return Some(marked);
            }
            head = take_head(self)?;
            if !head.ok_to_drop {
                self.dropping = false;
                break;
            }
            self.schedule_drop(params, self.drop_next);
        }
        Some(head.packet)
    }

    fn start_dropping(&mut self, params: &CodelParams, now: Time) {
        // A rate of drops that controlled the queue a moment ago is a better start than one drop
        // an interval.
        let last_drops = self.count.saturating_sub(self.last_count);
        let is_recent = now - self.drop_next < params.interval * RECENT_INTERVALS;
        self.count = if last_drops > 1 && is_recent {
            last_drops
        } else {
            1
        };
        self.last_count = self.count;
        self.dropping = true;
        self.schedule_drop(params, now);
    }

    /// The control law: the gap between drops is the interval over the square root of their count.
    fn schedule_drop(&mut self, params: &CodelParams, from: Time) {
        self.drop_next = from + params.interval.scaled(1.0 / f64::from(self.count).sqrt());
    }

    /// Takes the oldest packet, and judges whether the delay has been too high for long enough to
    /// drop it. The RFC calls this dodequeue.
    fn take_head(&mut self, params: &CodelParams, elsewhere: Bytes, now: Time) -> Option<Head> {
        let Some(packet) = self.packets.pop_oldest() else {
            self.first_above_time = None;
            self.dropping = false;
            return None;
        };
        self.largest_packet = self.largest_packet.max(packet.size());
        let is_below_target = now - packet.arrived() < params.target;
        // With no more than one packet left, a drop would leave the link idle.
        let is_nearly_empty = self.packets.bytes() + elsewhere <= self.largest_packet;
        let ok_to_drop = if is_below_target || is_nearly_empty {
            self.first_above_time = None;
            false
        } else {
            now >= *self.first_above_time.get_or_insert(now + params.interval)
        };
        Some(Head { packet, ok_to_drop })
    }
}

pub struct Codel {
    params: CodelParams,
    queue: CodelQueue,
}

impl Discipline for Codel {
    type Params = CodelParams;

    fn new(params: &CodelParams) -> Self {
        Self {
            params: params.clone(),
            queue: CodelQueue::default(),
        }
    }

    fn check(params: &CodelParams) -> Result<(), String> {
        if params.interval.is_zero() {
            return Err("`interval` is zero; write a time such as 100ms".to_owned());
        }
        Ok(())
    }

    fn enqueue(&mut self, packet: Packet) {
        self.queue.packets.push(packet);
    }

    fn dequeue(&mut self, context: &mut Context) -> Option<Packet> {
        self.queue.dequeue(&self.params, Bytes(0), context)
    }

    fn evict(&mut self) -> Option<Packet> {
        self.queue.packets.pop_newest()
    }
}
