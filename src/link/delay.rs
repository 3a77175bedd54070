//! Packets in flight.

use std::collections::{BTreeMap, VecDeque};

use super::{Packet, Timed};
use crate::units::Time;

pub struct DelayLine<B> {
    ordered: VecDeque<Timed<B>>,
    /// Packets that leave before one that entered earlier, by time and then by entry.
    overtaking: BTreeMap<(Time, u64), Packet<B>>,
    overtakers: u64,
    segments: u64,
}

impl<B> Default for DelayLine<B> {
    fn default() -> Self {
        Self { ordered: VecDeque::new(), overtaking: BTreeMap::new(), overtakers: 0, segments: 0 }
    }
}

impl<B> DelayLine<B> {
    /// The packet leaves at `exit`, or right after the one before it if that is later.
    #[inline]
    pub fn push(&mut self, exit: Time, packet: Packet<B>) {
        self.segments += u64::from(packet.info.segments);
        let time = self.ordered.back().map_or(exit, |last| last.time.max(exit));
        self.ordered.push_back(Timed { time, packet });
    }

    /// The packet leaves at `exit`, whatever is ahead of it.
    pub fn push_overtaking(&mut self, exit: Time, packet: Packet<B>) {
        if self.ordered.back().is_none_or(|last| last.time <= exit) {
            return self.push(exit, packet);
        }
        self.segments += u64::from(packet.info.segments);
        self.overtakers += 1;
        self.overtaking.insert((exit, self.overtakers), packet);
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        let ordered = self.ordered.front().map_or(Time::NEVER, |first| first.time);
        self.overtaking.first_key_value().map_or(ordered, |(&(time, _), _)| time.min(ordered))
    }

    #[inline]
    pub fn pop(&mut self, now: Time) -> Option<Timed<B>> {
        let due = self.deadline();
        if due > now {
            return None;
        }
        let next = match self.ordered.pop_front_if(|first| first.time == due) {
            Some(first) => first,
            None => self.overtaking.pop_first().map(|((time, _), packet)| Timed { time, packet })?,
        };
        self.segments -= u64::from(next.packet.info.segments);
        Some(next)
    }

    pub fn segments(&self) -> u64 {
        self.segments
    }
}
