//! The shared buffer: which queue a packet joins, who goes when it is full, and who is served next.

use super::queue::{Backlog, Context, Discipline, Fifo};
use super::xcp::Turns;
use super::{Body, ByClass, Class, DropReason, Limit, LinkConfig, Timed};
use crate::wire::{Dscp, Info, Kind};

pub struct Buffer<B> {
    limit: Limit,
    /// Indexed by DSCP.
    levels: [Option<u8>; Dscp::MAX as usize + 1],
    /// XCP's own queue, and the turns that it takes with `shared`. Used under the weighted limiter alone.
    xcp: Fifo<B>,
    pub turns: Option<Turns>,
    /// All other normal traffic.
    shared: Box<dyn Discipline<B>>,
    worse: Vec<Fifo<B>>,
    /// What `shared` holds, and what the `worse` queues hold together.
    shared_backlog: Backlog,
    worse_backlog: Backlog,
}

impl<B: Body> Buffer<B> {
    pub fn new(config: &LinkConfig) -> Self {
        let mut levels = [None; Dscp::MAX as usize + 1];
        for (level, dscp) in (0..).zip(&config.priorities) {
            levels[usize::from(dscp.0 & Dscp::MAX)] = Some(level);
        }
        Self {
            limit: config.buffer,
            levels,
            xcp: Fifo::default(),
            turns: Self::separates_xcp(config).then(Turns::default),
            shared: config.queue.build(),
            worse: config.priorities.iter().map(|_| Fifo::default()).collect(),
            shared_backlog: Backlog::default(),
            worse_backlog: Backlog::default(),
        }
    }

    fn separates_xcp(config: &LinkConfig) -> bool {
        config.xcp.is_some_and(|xcp| xcp.is_weighted())
    }

    /// Every packet stays, even beyond a smaller limit, and each flow keeps its order.
    pub fn reconfigure(&mut self, old: &LinkConfig, new: &LinkConfig) {
        self.limit = new.buffer;
        if (&old.priorities, old.queue, Self::separates_xcp(old))
            == (&new.priorities, new.queue, Self::separates_xcp(new))
        {
            return;
        }
        let mut old = std::mem::replace(self, Self::new(new));
        let mut waiting = old.shared.drain();
        waiting.extend(
            old.worse
                .iter_mut()
                .chain([&mut old.xcp])
                .flat_map(Fifo::drain),
        );
        waiting.sort_by_key(|item| item.time);
        waiting
            .into_iter()
            .for_each(|item| self.push(self.class_of(&item.packet.info), item));
    }

    #[inline]
    pub fn class_of(&self, info: &Info) -> Class {
        self.levels[usize::from(info.dscp.0 & Dscp::MAX)]
            .map_or(Class::of_kind(info.kind), |n| Class::of_level(n.into()))
    }

    #[inline]
    pub fn waits_apart(&self, kind: Kind) -> bool {
        self.turns.is_some() && matches!(kind, Kind::Xcp | Kind::XcpControl)
    }

    #[inline]
    pub fn packets(&self) -> u64 {
        self.xcp.backlog().packets + self.shared_backlog.packets + self.worse_backlog.packets
    }

    /// The bytes that XCP's controller has to drain.
    #[inline]
    pub fn controlled_bytes(&self) -> u64 {
        if self.turns.is_some() {
            self.xcp.backlog().bytes
        } else {
            self.shared_backlog.bytes
        }
    }

    pub fn queued_bytes(&self) -> ByClass<Option<u64>> {
        let mut queued = ByClass::default();
        for class in [Class::XCP, Class::TCP, Class::OTHER] {
            queued[class] =
                Some(self.xcp.backlog().by_kind[class] + self.shared_backlog.by_kind[class]);
        }
        for (level, queue) in self.worse.iter().enumerate() {
            queued[Class::of_level(level)] = Some(queue.backlog().bytes);
        }
        queued
    }

    #[inline]
    fn size(&self, backlog: &Backlog) -> u64 {
        self.limit.measure(backlog.packets, backlog.bytes)
    }

    #[inline]
    fn cost(&self, info: &Info) -> u64 {
        self.limit.measure(info.segments.into(), info.bytes.into())
    }

    #[inline]
    fn used(&self) -> u64 {
        self.size(self.xcp.backlog())
            + self.size(&self.shared_backlog)
            + self.size(&self.worse_backlog)
    }

    /// The most that TCP may queue: the part of the buffer that matches its part of the link.
    fn shared_limit(&self) -> u64 {
        self.turns.as_ref().map_or(self.limit.amount(), |turns| {
            (turns.tcp_room() * self.limit.amount() as f64) as u64
        })
    }

    /// Whether less than half of an offloaded frame will find room.
    pub fn is_crowded_for(&self, info: &Info) -> bool {
        let class = self.class_of(info);
        let (used, limit) = match class.level() {
            Some(_) => (self.used(), self.limit.amount()),
            None if self.waits_apart(info.kind) => {
                (self.size(self.xcp.backlog()), self.limit.amount())
            }
            None => (self.size(&self.shared_backlog), self.shared_limit()),
        };
        used + self.cost(info) / 2 > limit
    }

    #[inline]
    pub fn offer(&mut self, class: Class, mut item: Timed<B>, context: &mut Context) {
        let info = &mut item.packet.info;
        let joins_shared = class.level().is_none() && !self.waits_apart(info.kind);
        if joins_shared && !self.shared.admit(info, self.shared_limit(), context) {
            return;
        }
        match self.make_room(class, info, context) {
            Ok(()) => self.push(class, item),
            Err(reason) => context.ledger.count_drop(class, reason),
        }
    }

    #[inline]
    fn make_room(
        &mut self,
        class: Class,
        info: &Info,
        context: &mut Context,
    ) -> Result<(), DropReason> {
        let cost = self.cost(info);
        if class == Class::TCP && self.shared_limit() < self.limit.amount() {
            while self.shared_backlog.packets >= Turns::LEAST_ROOM
                && self.size(&self.shared_backlog) + cost > self.shared_limit()
            {
                if !(self.shared.sheds_for_arrivals()
                    && self.shed_shared(DropReason::Limiter, context))
                {
                    return Err(DropReason::Limiter);
                }
            }
        }
        while self.packets() > 0 && self.used() + cost > self.limit.amount() {
            if !(self.push_out_below(class, context)
                || class.level().is_none() && self.shed_normal(info, context))
            {
                return Err(DropReason::Overflow);
            }
        }
        Ok(())
    }

    /// Drops the newest packet of the lowest class, if that is lower than `class`.
    fn push_out_below(&mut self, class: Class, context: &mut Context) -> bool {
        let first_lower = class.level().map_or(0, |level| level + 1);
        let mut lower = self.worse.iter_mut().enumerate().skip(first_lower).rev();
        let Some((level, victim)) =
            lower.find_map(|(level, queue)| Some((level, queue.pop_newest()?)))
        else {
            return false;
        };
        self.worse_backlog.remove(&victim.packet.info);
        context
            .ledger
            .count_drop(Class::of_level(level), DropReason::PushedOut);
        true
    }

    /// Between XCP and TCP, the one that holds more than its part of a full buffer gives way.
    fn shed_normal(&mut self, arrival: &Info, context: &mut Context) -> bool {
        let xcp_part =
            self.turns.as_ref().map_or(1.0, Turns::xcp_share) * self.limit.amount() as f64;
        let xcp_is_over = self.size(self.xcp.backlog()) as f64 >= xcp_part;
        if self.waits_apart(arrival.kind) {
            return !xcp_is_over && self.shed_shared(DropReason::Overflow, context);
        }
        if xcp_is_over && let Some(victim) = self.xcp.pop_newest() {
            context.ledger.count_drop(
                Class::of_kind(victim.packet.info.kind),
                DropReason::Overflow,
            );
            return true;
        }
        self.shared.sheds_for_arrivals() && self.shed_shared(DropReason::Overflow, context)
    }

    fn shed_shared(&mut self, reason: DropReason, context: &mut Context) -> bool {
        let Some(victim) = self.shared.shed() else {
            return false;
        };
        self.shared_backlog = *self.shared.backlog();
        let class = Class::of_kind(victim.packet.info.kind);
        context.ledger.count_drop(
            class,
            if class == Class::TCP {
                reason
            } else {
                DropReason::Overflow
            },
        );
        true
    }

    #[inline]
    fn push(&mut self, class: Class, item: Timed<B>) {
        if let Some(queue) = class.level().and_then(|level| self.worse.get_mut(level)) {
            self.worse_backlog.add(&item.packet.info);
            queue.push(item);
        } else if self.waits_apart(item.packet.info.kind) {
            self.xcp.push(item);
        } else {
            self.shared_backlog.add(&item.packet.info);
            self.shared.push(item);
        }
    }

    /// A packet that found the link idle and never waited still counts as its class's turn.
    #[inline]
    pub fn on_passed_through(&mut self, class: Class, info: &Info) {
        let is_xcp = self.waits_apart(info.kind);
        if let Some(turns) = self.turns.as_mut().filter(|_| class.level().is_none()) {
            if is_xcp {
                turns.on_xcp_sent(info.bytes)
            } else {
                turns.on_tcp_sent(info.bytes)
            }
        }
    }

    /// `None` only once the buffer is empty.
    #[inline]
    pub fn pop(&mut self, context: &mut Context) -> Option<Timed<B>> {
        let xcp_goes_first =
            self.xcp.backlog().packets > 0 && self.turns.as_ref().is_some_and(Turns::is_xcps);
        if !xcp_goes_first && self.shared_backlog.packets > 0 {
            let item = self.shared.pop(context);
            self.shared_backlog = *self.shared.backlog();
            if let Some(item) = item {
                self.turns
                    .iter_mut()
                    .for_each(|turns| turns.on_tcp_sent(item.packet.info.bytes));
                return Some(item);
            }
        }
        if let Some(item) = self.xcp.pop_oldest() {
            self.turns
                .iter_mut()
                .for_each(|turns| turns.on_xcp_sent(item.packet.info.bytes));
            return Some(item);
        }
        let item = self.worse.iter_mut().find_map(Fifo::pop_oldest)?;
        self.worse_backlog.remove(&item.packet.info);
        Some(item)
    }
}
