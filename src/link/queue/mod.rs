//! How normal traffic is queued. A new discipline is a file that implements [`Discipline`], and a variant of
//! [`QueueConfig`].

mod codel;
mod fifo;
mod fq_codel;
mod pie;
mod red;

pub use codel::CodelParams;
pub use fifo::Fifo;
pub use fq_codel::FqCodelParams;
pub use pie::PieParams;
pub use red::RedParams;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Body, ByClass, Class, DropReason, Ledger, LinkConfig, Timed};
use crate::random::Random;
use crate::units::Time;
use crate::wire::{Ecn, Info};

/// The size that the algorithms take for a full packet.
const FULL_PACKET: u64 = 1500;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum QueueConfig {
    #[default]
    Fifo,
    Codel(CodelParams),
    FqCodel(FqCodelParams),
    Pie(PieParams),
    Red(RedParams),
}

impl QueueConfig {
    /// The remedy, if the constants cannot work.
    pub fn fault(&self) -> Option<&'static str> {
        match self {
            Self::Codel(CodelParams { interval, .. })
            | Self::FqCodel(FqCodelParams { interval, .. })
                if interval.is_zero() =>
            {
                Some("`interval` is zero; write a time such as 100ms")
            }
            Self::FqCodel(params) if params.quantum < FqCodelParams::LEAST_QUANTUM => {
                Some("write a `quantum` of 64 bytes or more")
            }
            Self::Pie(params) if params.update < PieParams::SHORTEST_UPDATE => {
                Some("write an `update` of 100us or more")
            }
            Self::Red(params) if params.min >= params.max => {
                Some("`min` is not below `max`; lower it")
            }
            _ => None,
        }
    }

    pub(super) fn build<B: Body>(self) -> Box<dyn Discipline<B>> {
        match self {
            Self::Fifo => Box::new(Fifo::default()),
            Self::Codel(params) => Box::new(codel::Codel::new(params)),
            Self::FqCodel(params) => Box::new(fq_codel::FqCodel::new(params)),
            Self::Pie(params) => Box::new(pie::Pie::new(params)),
            Self::Red(params) => Box::new(red::Red::new(params)),
        }
    }
}

/// The buffer's limit is enforced outside, between `admit` and `push`.
pub trait Discipline<B> {
    /// Judges an arrival. Returns false only if [`Context::signal`] dropped it.
    /// `room` is the part of the buffer that this queue may fill, in the buffer's own unit.
    fn admit(&mut self, _arrival: &mut Info, _room: u64, _context: &mut Context) -> bool {
        true
    }

    fn push(&mut self, item: Timed<B>);

    /// `None` only once nothing is left.
    fn pop(&mut self, context: &mut Context) -> Option<Timed<B>>;

    /// Gives up one packet to make room.
    fn shed(&mut self) -> Option<Timed<B>>;

    /// Whether a full buffer sheds a queued packet rather than refuse this queue's own arrival.
    fn sheds_for_arrivals(&self) -> bool {
        false
    }

    /// Empties the queue, keeping each flow's order.
    fn drain(&mut self) -> Vec<Timed<B>>;

    fn backlog(&self) -> &Backlog;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Backlog {
    pub packets: u64,
    pub bytes: u64,
    /// Bytes by [`Class::of_kind`].
    pub by_kind: ByClass<u64>,
}

impl Backlog {
    #[inline]
    pub fn add(&mut self, info: &Info) {
        self.packets += 1;
        self.bytes += u64::from(info.bytes);
        self.by_kind[Class::of_kind(info.kind)] += u64::from(info.bytes);
    }

    #[inline]
    pub fn remove(&mut self, info: &Info) {
        self.packets -= 1;
        self.bytes -= u64::from(info.bytes);
        self.by_kind[Class::of_kind(info.kind)] -= u64::from(info.bytes);
    }
}

pub struct Context<'a> {
    pub now: Time,
    pub link: &'a LinkConfig,
    pub random: &'a mut Random,
    pub ledger: &'a mut Ledger,
}

impl<'a> Context<'a> {
    pub(super) fn new(
        now: Time,
        link: &'a LinkConfig,
        random: &'a mut Random,
        ledger: &'a mut Ledger,
    ) -> Self {
        Self {
            now,
            link,
            random,
            ledger,
        }
    }

    /// Signals congestion with a mark where that is possible, and a drop otherwise. Returns whether the packet lives.
    pub fn signal(&mut self, info: &mut Info) -> bool {
        if self.link.ecn && info.ecn != Ecn::NotCapable {
            info.ecn = Ecn::Marked;
            self.ledger.ecn_marks += 1;
            return true;
        }
        self.discard(info)
    }

    /// Drops a packet even if it could be marked. Returns false, as `signal` would.
    pub fn discard(&mut self, info: &Info) -> bool {
        self.ledger
            .count_drop(Class::of_kind(info.kind), DropReason::Aqm);
        false
    }
}

/// The methods of [`Discipline`] for one that keeps its packets in a single `self.queue`.
macro_rules! backed_by_fifo {
    () => {
        fn push(&mut self, item: Timed<B>) {
            self.queue.push(item);
        }

        fn shed(&mut self) -> Option<Timed<B>> {
            self.queue.pop_newest()
        }

        fn drain(&mut self) -> Vec<Timed<B>> {
            self.queue.drain()
        }

        fn backlog(&self) -> &super::Backlog {
            self.queue.backlog()
        }
    };
}
use backed_by_fifo;
