//! Packets in flight.

use std::collections::{BTreeMap, VecDeque};

use super::{Packet, Timed};
use crate::cache::prefetch_after;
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
        Self {
            ordered: VecDeque::new(),
            overtaking: BTreeMap::new(),
            overtakers: 0,
            segments: 0,
        }
    }
}

impl<B> DelayLine<B> {
    /// The packet leaves at `exit`, or right after the one before it if that is later.
    #[inline(always)]
    pub fn push(&mut self, exit: Time, packet: Packet<B>) {
        self.segments += u64::from(packet.info.segments);
        let time = self
            .ordered
            .back()
            .inspect(|last| prefetch_after(*last))
            .map_or(exit, |last| last.time.max(exit));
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

    #[inline(always)]
    pub fn deadline(&self) -> Time {
        let ordered = self.ordered.front().map_or(Time::NEVER, |first| first.time);
        if self.overtaking.is_empty() {
            ordered
        } else {
            self.first_overtaker().min(ordered)
        }
    }

    #[inline(never)]
    fn first_overtaker(&self) -> Time {
        self.overtaking
            .first_key_value()
            .map_or(Time::NEVER, |(&(time, _), _)| time)
    }

    #[inline(always)]
    pub fn pop(&mut self, now: Time) -> Option<Timed<B>> {
        if !self.overtaking.is_empty() {
            self.merge_overtaker(now);
        }
        let first = self.ordered.front().filter(|first| first.time <= now)?;
        prefetch_after(first);
        self.segments -= u64::from(first.packet.info.segments);
        self.ordered.pop_front()
    }

    /// The next to leave, unless another overtakes it.
    #[inline]
    pub fn first(&self) -> Option<&Packet<B>> {
        self.ordered.front().map(|item| &item.packet)
    }

    /// Moves the first overtaker to the front of the line, if it is due and ahead of all there.
    #[inline(never)]
    fn merge_overtaker(&mut self, now: Time) {
        let time = self.first_overtaker();
        if time <= now && self.ordered.front().is_none_or(|first| time < first.time) {
            self.overtaking
                .pop_first()
                .into_iter()
                .for_each(|(_, packet)| self.ordered.push_front(Timed { time, packet }));
        }
    }

    pub fn segments(&self) -> u64 {
        self.segments
    }
}
