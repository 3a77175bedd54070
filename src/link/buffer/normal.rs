//! The packets of normal priority, and the scheduling of the `weighted` limiter.
//!
//! Without that limiter they all share one queue. With it, XCP's packets wait in a queue of their
//! own, which takes turns with the shared one, and each of the two has its part of the buffer.

use super::Surroundings;
use super::backlog::{Backlog, Limit};
use super::packet_queue::PacketQueue;
use super::shared::SharedQueue;
use crate::link::xcp::Turns;
use crate::link::{Class, DropReason, Ledger, LinkConfig, Timed};
use crate::wire::{Info, Kind};

/// TCP may always queue this many packets, however small its share is.
const LEAST_TCP_PACKETS: u64 = 8;

pub struct NormalQueues<B> {
    pub shared: SharedQueue<B>,
    /// This queue stays empty unless there are `turns`.
    pub xcp: PacketQueue<B>,
    pub turns: Option<Turns>,
}

impl<B> NormalQueues<B> {
    pub fn new(config: &LinkConfig) -> Self {
        Self {
            shared: SharedQueue::new(&config.queue),
            xcp: PacketQueue::default(),
            turns: config.has_weighted_limiter().then(Turns::default),
        }
    }

    #[inline]
    pub fn packets(&self) -> u64 {
        self.xcp.backlog.packets + self.shared.backlog().packets
    }

    /// How much of the `limit` both queues take up.
    #[inline]
    pub fn used(&self, limit: Limit) -> u64 {
        limit.used_by(&self.xcp.backlog) + limit.used_by(self.shared.backlog())
    }

    /// Whether this kind of packet joins XCP's own queue.
    #[inline]
    pub fn waits_apart(&self, kind: Kind) -> bool {
        self.turns.is_some() && matches!(kind, Kind::Xcp | Kind::XcpControl)
    }

    /// What waits in the queue that XCP's packets join.
    #[inline]
    pub fn xcp_backlog(&self) -> &Backlog {
        if self.turns.is_some() {
            &self.xcp.backlog
        } else {
            self.shared.backlog()
        }
    }

    /// How much of the `limit` the shared queue may fill.
    #[inline]
    pub fn shared_room(&self, limit: Limit) -> u64 {
        match &self.turns {
            Some(turns) => (turns.tcp_room() * limit.amount() as f64) as u64,
            None => limit.amount(),
        }
    }

    /// Lets the discipline judge an arrival that would join it. Returns false if it is dropped.
    #[inline]
    pub fn admit(&mut self, info: &mut Info, link: &mut Surroundings) -> bool {
        if self.waits_apart(info.kind) {
            return true;
        }
        let room = self.shared_room(link.config.buffer);
        self.shared.admit(info, room, link)
    }

    /// Holds TCP to its part of the buffer. Returns false if this arrival of TCP's does not fit.
    #[inline]
    pub fn fit_tcp_into_its_part(&mut self, info: &Info, link: &mut Surroundings) -> bool {
        let limit = link.config.buffer;
        let room = self.shared_room(limit);
        if room >= limit.amount() {
            return true;
        }
        loop {
            let backlog = self.shared.backlog();
            let fits = limit.used_by(backlog) + limit.cost_of(info) <= room;
            if fits || backlog.packets < LEAST_TCP_PACKETS {
                return true;
            }
            if !self.shared.evicts_for_arrivals() {
                return false;
            }
            if !self.evict_shared(DropReason::Limiter, link.ledger) {
                return false;
            }
        }
    }

    /// Drops one waiting packet from a full buffer in favour of an `arrival`, and returns whether
    /// it did. Between XCP and TCP, the one that holds more than its share gives way.
    pub fn evict_for(&mut self, arrival: &Info, link: &mut Surroundings) -> bool {
        let limit = link.config.buffer;
        let xcp_share = self.turns.as_ref().map_or(1.0, Turns::xcp_share);
        let xcp_has_its_share =
            limit.used_by(&self.xcp.backlog) as f64 >= xcp_share * limit.amount() as f64;
        let shared_gives_way = if self.waits_apart(arrival.kind) {
            !xcp_has_its_share
        } else if xcp_has_its_share && let Some(victim) = self.xcp.pop_newest() {
            let class = Class::of_kind(victim.packet.info.kind);
            link.ledger.count_drop(class, DropReason::Overflow);
            return true;
        } else {
            self.shared.evicts_for_arrivals()
        };
        if !shared_gives_way {
            return false;
        }
        self.evict_shared(DropReason::Overflow, link.ledger)
    }

    /// Drops one packet of the shared queue, and returns whether there was one. The limiter is
    /// aimed at TCP's data alone, so any other victim counts as an overflow.
    fn evict_shared(&mut self, reason_for_tcp: DropReason, ledger: &mut Ledger) -> bool {
        let Some(victim) = self.shared.evict() else {
            return false;
        };
        match Class::of_kind(victim.packet.info.kind) {
            Class::TCP => ledger.count_drop(Class::TCP, reason_for_tcp),
            class => ledger.count_drop(class, DropReason::Overflow),
        }
        true
    }

    #[inline]
    pub fn push(&mut self, item: Timed<B>) {
        if self.waits_apart(item.packet.info.kind) {
            self.xcp.push(item);
        } else {
            self.shared.push(item);
        }
    }

    /// Returns the packet to send, or `None` once both queues are empty. A queue that has nothing
    /// leaves its turn to the other.
    #[inline]
    pub fn pop(&mut self, link: &mut Surroundings) -> Option<Timed<B>> {
        let is_xcps_turn = self.turns.as_ref().is_some_and(Turns::is_xcps_turn);
        let xcp_goes_first = is_xcps_turn && self.xcp.backlog.packets > 0;
        if !xcp_goes_first && self.shared.backlog().packets > 0 {
            let room = self.shared_room(link.config.buffer);
            if let Some(item) = self.shared.pop(room, link) {
                self.count_turn(&item.packet.info);
                return Some(item);
            }
        }
        let item = self.xcp.pop_oldest()?;
        self.count_turn(&item.packet.info);
        Some(item)
    }

    /// Charges a packet that is being sent to its queue's turns.
    #[inline]
    pub fn count_turn(&mut self, info: &Info) {
        let Some(turns) = &mut self.turns else {
            return;
        };
        match info.kind {
            Kind::Xcp | Kind::XcpControl => turns.on_xcp_sent(info.bytes),
            Kind::Tcp | Kind::Other => turns.on_tcp_sent(info.bytes),
        }
    }
}
