//! FQ-CoDel (RFC 8290).

use std::collections::VecDeque;
use std::num::NonZeroU16;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::codel::{CodelParams, ControlLaw};
use super::{Backlog, Context, Discipline, Fifo};
use crate::link::{Body, Timed};
use crate::units::{Bytes, Span};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FqCodelParams {
    pub target: Span,
    pub interval: Span,
    /// How many queues the flows are hashed into.
    pub flows: NonZeroU16,
    /// What a queue may send in one turn.
    pub quantum: Bytes,
}

impl FqCodelParams {
    pub const LEAST_QUANTUM: Bytes = Bytes(64);
}

impl Default for FqCodelParams {
    fn default() -> Self {
        let CodelParams { target, interval } = CodelParams::default();
        // The RFC's quantum of 1514 includes an Ethernet header, which weir does not count.
        Self {
            target,
            interval,
            flows: NonZeroU16::MIN.saturating_add(1023),
            quantum: Bytes(super::FULL_PACKET),
        }
    }
}

struct FlowQueue<B> {
    queue: Fifo<B>,
    law: ControlLaw,
    credits: i64,
    listed: bool,
}

pub struct FqCodel<B> {
    codel: CodelParams,
    quantum: i64,
    flows: Vec<FlowQueue<B>>,
    new: VecDeque<usize>,
    old: VecDeque<usize>,
    total: Backlog,
}

impl<B> FqCodel<B> {
    pub fn new(params: FqCodelParams) -> Self {
        let idle = |_| FlowQueue {
            queue: Fifo::default(),
            law: ControlLaw::default(),
            credits: 0,
            listed: false,
        };
        Self {
            codel: CodelParams {
                target: params.target,
                interval: params.interval,
            },
            quantum: params.quantum.max(FqCodelParams::LEAST_QUANTUM).0 as i64,
            flows: (0..params.flows.get()).map(idle).collect(),
            new: VecDeque::new(),
            old: VecDeque::new(),
            total: Backlog::default(),
        }
    }
}

impl<B: Body> Discipline<B> for FqCodel<B> {
    /// Section 4.1.
    fn push(&mut self, item: Timed<B>) {
        let index = item.packet.info.flow.0 as usize % self.flows.len();
        let flow = &mut self.flows[index];
        self.total.add(&item.packet.info);
        flow.queue.push(item);
        if !flow.listed {
            (flow.listed, flow.credits) = (true, self.quantum);
            self.new.push_back(index);
        }
    }

    /// Section 4.2.
    fn pop(&mut self, context: &mut Context) -> Option<Timed<B>> {
        loop {
            let is_new = !self.new.is_empty();
            let list = if is_new { &mut self.new } else { &mut self.old };
            let index = *list.front()?;
            let flow = &mut self.flows[index];
            let spent = flow.credits <= 0;
            if spent {
                flow.credits += self.quantum;
            } else if let Some(item) =
                flow.law
                    .pop(&self.codel, &mut flow.queue, &mut self.total, context)
            {
                flow.credits -= i64::from(item.packet.info.bytes);
                return Some(item);
            }
            list.pop_front();
            // An emptied new queue takes a turn among the old, or it could come back as new at once and starve them.
            flow.listed = spent || is_new;
            if flow.listed {
                self.old.push_back(index);
            }
        }
    }

    /// Section 4.1: from the head of the queue with the most bytes. One packet rather than Linux's batch of up to 64.
    fn shed(&mut self) -> Option<Timed<B>> {
        let fattest = *self
            .new
            .iter()
            .chain(&self.old)
            .max_by_key(|&&index| self.flows[index].queue.backlog().bytes)?;
        self.flows[fattest]
            .queue
            .pop_oldest()
            .inspect(|item| self.total.remove(&item.packet.info))
    }

    fn sheds_for_arrivals(&self) -> bool {
        true
    }

    fn drain(&mut self) -> Vec<Timed<B>> {
        self.total = Backlog::default();
        self.flows
            .iter_mut()
            .flat_map(|flow| flow.queue.drain())
            .collect()
    }

    fn backlog(&self) -> &Backlog {
        &self.total
    }
}
