//! CoDel (RFC 8289).

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Backlog, Context, Discipline, Fifo, backed_by_fifo};
use crate::link::{Body, Timed};
use crate::units::{Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CodelParams {
    pub target: Span,
    pub interval: Span,
}

impl Default for CodelParams {
    fn default() -> Self {
        Self {
            target: Span::millis(5),
            interval: Span::millis(100),
        }
    }
}

/// The state that section 5.2 keeps for one queue.
#[derive(Default)]
pub struct ControlLaw {
    /// When the delay will have been above the target for a whole interval.
    above_until: Option<Time>,
    dropping: bool,
    drop_next: Time,
    count: u32,
    last_count: u32,
    largest_packet: u32,
}

impl ControlLaw {
    /// Section 5.5. `total` covers `queue` and any queues that share the link with it.
    pub fn pop<B>(
        &mut self,
        params: &CodelParams,
        queue: &mut Fifo<B>,
        total: &mut Backlog,
        context: &mut Context,
    ) -> Option<Timed<B>> {
        let now = context.now;
        let mut take = |law: &mut Self| law.take(params, queue, total, now);
        let (mut item, mut overdue) = take(self)?;
        self.dropping &= overdue;
        if self.dropping {
            while self.dropping && now >= self.drop_next {
                self.count = self.count.saturating_add(1);
                if context.signal(&mut item.packet.info) {
                    self.schedule(params, self.drop_next);
                    break;
                }
                (item, overdue) = take(self)?;
                self.dropping = overdue;
                if overdue {
                    self.schedule(params, self.drop_next);
                }
            }
        } else if overdue {
            // A drop rate that controlled the queue a moment ago is a better start than one drop an interval.
            let recent = self.count.saturating_sub(self.last_count);
            self.count = if recent > 1 && now - self.drop_next < params.interval * 16 {
                recent
            } else {
                1
            };
            (self.last_count, self.dropping) = (self.count, true);
            self.schedule(params, now);
            if !context.signal(&mut item.packet.info) {
                (item, _) = take(self)?;
            }
        }
        Some(item)
    }

    fn schedule(&mut self, params: &CodelParams, from: Time) {
        self.drop_next = from + params.interval.scaled(1.0 / f64::from(self.count).sqrt());
    }

    /// Section 5.6: the next packet, and whether the delay has stayed too high for long enough to drop it.
    fn take<B>(
        &mut self,
        params: &CodelParams,
        queue: &mut Fifo<B>,
        total: &mut Backlog,
        now: Time,
    ) -> Option<(Timed<B>, bool)> {
        let Some(item) = queue.pop_oldest() else {
            (self.above_until, self.dropping) = (None, false);
            return None;
        };
        total.remove(&item.packet.info);
        self.largest_packet = self.largest_packet.max(item.packet.info.bytes);
        if now - item.time < params.target || total.bytes <= self.largest_packet.into() {
            self.above_until = None;
            return Some((item, false));
        }
        Some((
            item,
            now >= *self.above_until.get_or_insert(now + params.interval),
        ))
    }
}

pub struct Codel<B> {
    params: CodelParams,
    queue: Fifo<B>,
    law: ControlLaw,
}

impl<B> Codel<B> {
    pub fn new(params: CodelParams) -> Self {
        Self {
            params,
            queue: Fifo::default(),
            law: ControlLaw::default(),
        }
    }
}

impl<B: Body> Discipline<B> for Codel<B> {
    backed_by_fifo!();

    fn pop(&mut self, context: &mut Context) -> Option<Timed<B>> {
        let mut total = *self.queue.backlog();
        self.law
            .pop(&self.params, &mut self.queue, &mut total, context)
    }
}
