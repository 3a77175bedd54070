//! One direction of one link: loss, then the buffer, then the shaper, then the delay line.
//!
//! Time is logical. A departure follows from the arrival and the previous departure, never from when
//! the caller got round to asking.

mod buffer;
mod class;
mod config;
mod delay;
mod ledger;
mod loss;
mod packet;
pub mod queue;
mod shaper;
#[cfg(test)]
mod tests;
mod trace;
pub mod xcp;

pub use class::{ByClass, Class, MAX_LEVELS, XcpAndTcp};
pub use config::{Capacity, Limit, LinkConfig};
pub use delay::DelayLine;
pub use ledger::{DropCounts, DropReason, Ledger, LinkSample};
pub use loss::{Gilbert, LossModel};
pub use packet::{Body, Packet, Timed};
use rand::RngExt;
pub use trace::Trace;

use self::buffer::Buffer;
use self::loss::Loss;
use self::queue::{Context, QueueConfig};
use self::shaper::Shaper;
use self::xcp::XcpRouter;
use crate::random::{Random, Seed};
use crate::units::{Span, Time};

pub struct Link<B> {
    config: LinkConfig,
    seed: Seed,
    /// Everything up to this moment has happened.
    clock: Time,
    loss: Loss,
    buffer: Buffer<B>,
    xcp: Option<XcpRouter>,
    shaper: Shaper,
    line: DelayLine<B>,
    queue_random: Random,
    jitter_random: Random,
    ledger: Ledger,
    /// When the ledger's capacity was last brought up to date, and what had yet to leave then.
    settled: (Time, f64),
}

impl<B: Body> Link<B> {
    pub fn new(config: LinkConfig, seed: Seed) -> Self {
        let blank = LinkConfig::default();
        let mut link = Self {
            seed,
            clock: Time::ZERO,
            loss: Loss::new(seed.branch("loss", 0).generator()),
            buffer: Buffer::new(&blank),
            xcp: None,
            shaper: Shaper::default(),
            line: DelayLine::default(),
            queue_random: seed.branch("queue", 0).generator(),
            jitter_random: seed.branch("jitter", 0).generator(),
            ledger: Ledger::default(),
            settled: (Time::ZERO, 0.0),
            config: blank,
        };
        link.reconfigure(Time::ZERO, config);
        link
    }

    /// Packets that are queued or in flight stay.
    pub fn reconfigure(&mut self, now: Time, config: LinkConfig) {
        self.settle(now);
        self.shaper.set_capacity(self.clock, &config.capacity);
        self.buffer.reconfigure(&self.config, &config);
        // A link without a limit is never a bottleneck, so it has nothing to tell XCP.
        match (
            config
                .xcp
                .filter(|_| config.capacity != Capacity::Unlimited),
            &mut self.xcp,
        ) {
            (Some(xcp), Some(router)) => router.reconfigure(xcp),
            (xcp, router) => {
                *router = xcp.map(|xcp| XcpRouter::new(self.clock, xcp, self.seed.branch("xcp", 0)))
            }
        }
        self.config = config;
        self.advance(now);
    }

    /// An arrival from before the link's clock counts as arriving now.
    #[inline(always)]
    pub fn handle_packet(&mut self, now: Time, packet: Packet<B>) {
        self.advance(now);
        self.ledger.arrived += u64::from(packet.info.segments);
        let config = &self.config;
        if matches!(
            (&config.capacity, config.loss),
            (Capacity::Unlimited, LossModel::None)
        ) && config.jitter.is_zero()
            && self.buffer.packets() == 0
        {
            // All segments would fare alike, so the frame stays whole.
            self.ledger
                .count_sent(self.buffer.class_of(&packet.info), &packet.info, Span::ZERO);
            self.line.push(self.clock + config.delay, packet);
        } else if packet.info.segments > 1 {
            let crowded = self.buffer.is_crowded_for(&packet.info);
            B::split(packet, crowded, |segment| self.admit(segment));
        } else {
            self.admit(packet);
        }
    }

    /// The next packet to have reached the far end by `now`, and when it did.
    #[inline(always)]
    pub fn poll_packet(&mut self, now: Time) -> Option<Timed<B>> {
        self.advance(now);
        let item = self.line.pop(now)?;
        self.ledger.delivered += u64::from(item.packet.info.segments);
        Some(item)
    }

    /// No packet reaches the far end before this.
    #[inline(always)]
    pub fn deadline(&self) -> Time {
        let in_flight = self.line.deadline();
        if self.buffer.packets() > 0 && (in_flight == Time::NEVER || self.config.reorder) {
            return in_flight.min(self.shaper.next_start(self.clock));
        }
        in_flight
    }

    #[inline]
    pub fn first_in_flight(&self) -> Option<&Packet<B>> {
        self.line.first()
    }

    pub fn least_delay(&self) -> Span {
        if self.config.jitter.is_zero() {
            self.config.delay
        } else {
            Span::ZERO
        }
    }

    pub fn take_sample(&mut self, now: Time) -> LinkSample {
        self.settle(now);
        LinkSample {
            xcp: self.xcp.as_ref().map(XcpRouter::sample),
            ledger: std::mem::take(&mut self.ledger),
            held: self.buffer.packets() + self.line.segments(),
            queued_bytes: self.buffer.queued_bytes(),
        }
    }

    #[inline(always)]
    fn admit(&mut self, packet: Packet<B>) {
        let class = self.buffer.class_of(&packet.info);
        if self.loss.strikes(&self.config.loss) {
            return self.ledger.count_drop(class, DropReason::Loss);
        }
        if let Some(router) = self.xcp.as_mut().filter(|_| class.level().is_none())
            && !router.admit(
                &packet.info,
                u64::from(packet.info.bytes) + self.config.overhead.0,
            )
        {
            return self.ledger.count_drop(class, DropReason::Limiter);
        }
        if self.buffer.packets() == 0
            && matches!(self.config.queue, QueueConfig::Fifo)
            && self.shaper.next_start(self.clock) == self.clock
        {
            self.buffer.on_passed_through(class, &packet.info);
            return self.transmit(class, Span::ZERO, packet);
        }
        let mut context = Context::new(
            self.clock,
            &self.config,
            &mut self.queue_random,
            &mut self.ledger,
        );
        self.buffer.offer(
            class,
            Timed {
                time: self.clock,
                packet,
            },
            &mut context,
        );
        self.advance(self.clock);
    }

    /// Starts every packet whose turn comes by `now`.
    #[inline(always)]
    fn advance(&mut self, now: Time) {
        let now = now.max(self.clock);
        while self.buffer.packets() > 0 {
            let start = self.shaper.next_start(self.clock);
            if start > now {
                break;
            }
            self.set_clock(start);
            self.send_next();
        }
        self.set_clock(now);
    }

    #[inline(always)]
    fn set_clock(&mut self, now: Time) {
        self.clock = now;
        if let Some(router) = self.xcp.as_mut().filter(|router| router.deadline() <= now) {
            let queued = self.buffer.controlled_bytes();
            router.handle_timeout(
                now,
                queued,
                &self.shaper,
                self.buffer.turns.as_mut(),
                &mut self.ledger,
            );
        }
    }

    #[inline(never)]
    fn send_next(&mut self) {
        let mut context = Context::new(
            self.clock,
            &self.config,
            &mut self.queue_random,
            &mut self.ledger,
        );
        let Some(Timed {
            time: arrived,
            packet,
        }) = self.buffer.pop(&mut context)
        else {
            return;
        };
        self.transmit(
            self.buffer.class_of(&packet.info),
            self.clock - arrived,
            packet,
        );
    }

    #[inline(always)]
    fn transmit(&mut self, class: Class, waited: Span, mut packet: Packet<B>) {
        let charged = u64::from(packet.info.bytes) + self.config.overhead.0;
        if let Some(router) = self.xcp.as_mut().filter(|_| class.level().is_none()) {
            router.on_departure(&mut packet.info, charged, self.buffer.controlled_bytes());
        }
        self.ledger.count_sent(class, &packet.info, waited);
        if !matches!(self.config.capacity, Capacity::Unlimited) {
            self.ledger.used_bytes += charged as f64;
        }
        let sent = self.shaper.send(self.clock, charged);
        if self.config.jitter.is_zero() {
            return self.line.push(sent + self.config.delay, packet);
        }
        self.jitter(sent, packet);
    }

    #[inline(never)]
    fn jitter(&mut self, sent: Time, packet: Packet<B>) {
        let deviation = self
            .jitter_random
            .sample::<f64, _>(rand_distr::StandardNormal)
            * self.config.jitter.as_secs();
        let exit = sent + Span::from_secs(self.config.delay.as_secs() + deviation);
        if self.config.reorder {
            self.line.push_overtaking(exit, packet)
        } else {
            self.line.push(exit, packet)
        }
    }

    /// Brings the ledger's time integrals up to `now`.
    fn settle(&mut self, now: Time) {
        self.advance(now);
        let (since, unsent_then) = std::mem::replace(
            &mut self.settled,
            (self.clock, self.shaper.unsent(self.clock)),
        );
        self.ledger.span += self.clock - since;
        self.ledger.capacity_bytes += self.shaper.capacity_between(since, self.clock);
        self.ledger.used_bytes += unsent_then - self.settled.1;
        if let Some(router) = &mut self.xcp {
            router.settle(self.clock, &mut self.ledger);
        }
    }
}
