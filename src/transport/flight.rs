//! Normal-priority packets in flight, and which of them are lost (RFC 9002, section 6.1).

use std::collections::VecDeque;
use std::ops::Range;

use super::rtt::Rtt;
use crate::cache::prefetch;
use crate::units::Time;
use crate::wire::datagram::Ack;

const PACKET_THRESHOLD: u64 = 3;
const REMEMBERED_LOSSES: usize = 64;
/// The most eighths of a round trip by which a packet may be overtaken, as in RACK (RFC 8985, section 6.2).
const MOST_TOLERANCE: u64 = 8;

#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub number: u64,
    pub time: Time,
    pub offset: u64,
    pub length: u16,
}

impl Sent {
    pub fn bytes(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.length)
    }
}

/// What one acknowledgement covered for the first time.
#[derive(Default)]
pub struct Progress {
    pub packets: u64,
    pub newest: Option<Sent>,
}

#[derive(Default)]
pub struct Flight {
    /// Above every acknowledged number.
    ahead: VecDeque<Sent>,
    /// Overtaken, but not yet given up.
    holes: VecDeque<Sent>,
    /// The latest numbers to be given up. An acknowledgement of one shows that the path reorders.
    given_up: VecDeque<u64>,
    /// No tolerance would cover a packet that came later than this.
    remembered_until: Time,
    /// Zero until then, while three later packets also prove a loss.
    tolerance: u64,
    acknowledged_below: u64,
    pub next_number: u64,
}

impl Flight {
    pub fn packets(&self) -> usize {
        self.ahead.len() + self.holes.len()
    }

    pub fn oldest(&self) -> Option<&Sent> {
        self.holes.front().or(self.ahead.front())
    }

    #[inline]
    pub fn prefetch(&self) {
        self.ahead.front().into_iter().for_each(prefetch);
        self.ahead.back().into_iter().for_each(prefetch);
    }

    /// Returns the packet's number.
    pub fn on_sent(&mut self, time: Time, offset: u64, length: u16) -> u64 {
        self.ahead.push_back(Sent {
            number: self.next_number,
            time,
            offset,
            length,
        });
        self.next_number += 1;
        self.next_number - 1
    }

    #[inline]
    pub fn on_ack(&mut self, ack: &Ack) -> Progress {
        let mut progress = Progress::default();
        for run in ack.numbers().filter(|run| !run.is_empty()) {
            if !self.holes.is_empty() {
                let [from, to] = [run.start, run.end]
                    .map(|end| self.holes.partition_point(|hole| hole.number < end));
                self.holes
                    .drain(from..to)
                    .for_each(|sent| progress.add(sent));
            }
            if self
                .given_up
                .back()
                .is_some_and(|&newest| newest >= run.start)
            {
                self.notice_reordering(&run);
            }
            while let Some(sent) = self.ahead.pop_front_if(|sent| sent.number < run.end) {
                if sent.number < run.start {
                    self.holes.push_back(sent)
                } else {
                    progress.add(sent)
                }
            }
        }
        self.acknowledged_below = self.acknowledged_below.max(ack.next_number);
        progress
    }

    fn notice_reordering(&mut self, arrived: &Range<u64>) {
        if self.given_up.iter().any(|number| arrived.contains(number)) {
            self.tolerance = (self.tolerance + 2).min(MOST_TOLERANCE);
            self.given_up.clear();
        }
    }

    /// When the oldest hole counts as lost.
    #[inline]
    pub fn loss_deadline(&self, rtt: &Rtt) -> Time {
        match self.holes.front() {
            None => Time::NEVER,
            Some(hole)
                if self.tolerance == 0
                    && hole.number + PACKET_THRESHOLD < self.acknowledged_below =>
            {
                Time::ZERO
            }
            Some(hole) => hole.time + rtt.loss_delay(self.tolerance.max(1)),
        }
    }

    #[inline]
    pub fn poll_loss(&mut self, now: Time, rtt: &Rtt) -> Option<Sent> {
        if now > self.remembered_until {
            self.given_up.clear();
        }
        if self.loss_deadline(rtt) > now {
            return None;
        }
        let lost = self.holes.pop_front()?;
        if self.given_up.len() == REMEMBERED_LOSSES {
            self.given_up.pop_front();
        }
        self.given_up.push_back(lost.number);
        self.remembered_until = now + rtt.loss_delay(MOST_TOLERANCE) * 2;
        Some(lost)
    }
}

impl Progress {
    fn add(&mut self, sent: Sent) {
        self.packets += 1;
        self.newest = Some(sent);
    }
}
