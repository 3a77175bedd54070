//! FQ-CoDel, or Flow Queue CoDel (RFC 8290). Flows are hashed into queues that take turns, each
//! under its own CoDel. A queue that has just become active goes first, so sparse flows never wait.
//!
//! Section numbers are the RFC's.

use std::collections::VecDeque;
use std::num::NonZeroU16;

use super::codel::{Codel, CodelParams, CodelQueue};
use super::{Context, Discipline, FULL_PACKET, Packet};
use crate::units::{Bytes, Span};

const DEFAULT_FLOWS: NonZeroU16 = NonZeroU16::new(1024).unwrap();
/// With a smaller quantum, a queue would need very many turns to send one packet.
const LEAST_QUANTUM: Bytes = Bytes(64);

crate::params! {
    pub struct FqCodelParams {
        /// The queueing delay that is acceptable.
        target: Span = CodelParams::default().target,
        /// How long the delay may stay above the target. It should be about a round trip.
        interval: Span = CodelParams::default().interval,
        /// How many queues the flows are hashed into.
        flows: NonZeroU16 = DEFAULT_FLOWS,
        /// What a queue may send in one turn.
        // The RFC's 1514 bytes include an Ethernet header, which weir does not count.
        quantum: Bytes = FULL_PACKET,
    }
}

impl FqCodelParams {
    fn codel(&self) -> CodelParams {
        CodelParams {
            target: self.target,
            interval: self.interval,
        }
    }
}

#[derive(Default)]
struct FlowQueue {
    codel: CodelQueue,
    /// The bytes that it may still send in its turn. A large packet can overdraw them.
    credits: i64,
    /// Whether it is on the list of new queues or that of old ones.
    is_active: bool,
}

pub struct FqCodel {
    codel_params: CodelParams,
    quantum: i64,
    queues: Vec<FlowQueue>,
    /// The active queues, by their places in `queues`, in the order of their turns.
    new_queues: VecDeque<usize>,
    old_queues: VecDeque<usize>,
    /// The bytes in all the queues.
    total_bytes: u64,
}

impl Discipline for FqCodel {
    type Params = FqCodelParams;

    fn new(params: &FqCodelParams) -> Self {
        Self {
            codel_params: params.codel(),
            quantum: params.quantum.max(LEAST_QUANTUM).0 as i64,
            queues: (0..params.flows.get())
                .map(|_| FlowQueue::default())
                .collect(),
            new_queues: VecDeque::new(),
            old_queues: VecDeque::new(),
            total_bytes: 0,
        }
    }

    fn check(params: &FqCodelParams) -> Result<(), String> {
        Codel::check(&params.codel())?;
        if params.quantum < LEAST_QUANTUM {
            return Err("write a `quantum` of 64 bytes or more".to_owned());
        }
        Ok(())
    }

    /// Adds the packet to its flow's queue, which becomes a new one if it was idle (section 4.1).
    fn enqueue(&mut self, packet: Packet) {
        let index = packet.flow() as usize % self.queues.len();
        let queue = &mut self.queues[index];
        self.total_bytes += packet.size().0;
        queue.codel.packets.push(packet);
        if !queue.is_active {
            queue.is_active = true;
            queue.credits = self.quantum;
            self.new_queues.push_back(index);
        }
    }

    /// Serves the first active queue that has both credits and a packet (section 4.2).
    fn dequeue(&mut self, context: &mut Context) -> Option<Packet> {
        loop {
            let is_new = !self.new_queues.is_empty();
            let list = if is_new {
                &mut self.new_queues
            } else {
                &mut self.old_queues
            };
            let index = *list.front()?;
            let queue = &mut self.queues[index];
            if queue.credits <= 0 {
                queue.credits += self.quantum;
                list.pop_front();
                self.old_queues.push_back(index);
                continue;
            }

            let elsewhere = Bytes(self.total_bytes - queue.codel.packets.bytes().0);
            let packet = queue.codel.dequeue(&self.codel_params, elsewhere, context);
            self.total_bytes = elsewhere.0 + queue.codel.packets.bytes().0;
            if let Some(packet) = packet {
                queue.credits -= packet.size().0 as i64;
                return Some(packet);
            }

            // A new queue that has emptied takes a turn among the old ones. Otherwise it could
            // come back as new at once, and starve them.
            list.pop_front();
            if is_new {
                self.old_queues.push_back(index);
            } else {
                queue.is_active = false;
            }
        }
    }

    /// Gives up the oldest packet of the queue with the most bytes (section 4.1). Linux drops up
    /// to 64 at once to save time.
    fn evict(&mut self) -> Option<Packet> {
        let active = self.new_queues.iter().chain(&self.old_queues).copied();
        let longest = active.max_by_key(|&index| self.queues[index].codel.packets.bytes())?;
        let packet = self.queues[longest].codel.packets.pop_oldest()?;
        self.total_bytes -= packet.size().0;
        Some(packet)
    }

    fn evicts_for_arrivals(&self) -> bool {
        true
    }
}
