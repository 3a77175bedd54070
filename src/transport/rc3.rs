//! The low-priority loop of RC3, Recursively Cautious Congestion Control (Mittal, Sherry, Ratnasamy
//! and Shenker, NSDI 2014, section 2.1).
//!
//! While TCP's slow start leaves the path idle, this loop sends the stream backwards from its end,
//! as fast as the interface allows. Its packets go at ever lower levels of priority, with ever more
//! packets at each level, so that they take only capacity that nobody else wants. The stream is
//! complete when the two loops meet.

use std::num::{NonZeroU8, NonZeroU32};
use std::ops::Range;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::outgoing::Outgoing;

/// Level n is sent with DSCP n.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Rc3Config {
    /// Packets at the first level.
    pub first: NonZeroU32,
    /// How many times more each further level has.
    pub growth: NonZeroU32,
    /// The last level takes all that is left.
    pub levels: NonZeroU8,
}

impl Default for Rc3Config {
    /// The paper's levels: 40 packets, 400, 4,000, and the rest.
    fn default() -> Self {
        const {
            Self {
                first: NonZeroU32::new(40).unwrap(),
                growth: NonZeroU32::new(10).unwrap(),
                levels: NonZeroU8::new(4).unwrap(),
            }
        }
    }
}

impl Rc3Config {
    /// The level of a flow's low-priority packet with this `number`, counted from 1.
    pub fn level_of_packet(&self, number: u64) -> u8 {
        let mut packets_of_level = u64::from(self.first.get());
        let mut packets_so_far = packets_of_level;
        let mut level = 1;
        while packets_so_far < number && level < self.levels.get() {
            level += 1;
            packets_of_level = packets_of_level.saturating_mul(self.growth.get().into());
            packets_so_far = packets_so_far.saturating_add(packets_of_level);
        }
        level
    }
}

/// The bytes of the stream for one low-priority packet.
pub struct LowPacket {
    pub range: Range<u64>,
    /// The level of priority, from 1 for the best of the low ones.
    pub level: u8,
}

/// The loop works in passes, each from the end of the available data down to the normal loop. A
/// stream that is longer than the sender's buffer takes several passes, each above the last.
pub struct LowLoop {
    config: Rc3Config,
    /// The bytes that are left of the present pass.
    pass: Range<u64>,
    /// The end of the highest bytes that this loop has sent.
    pub highest_end: u64,
    /// The present level. Levels go on across passes, so that no flow gets the better ones twice.
    level: u8,
    packets_of_level: u64,
    packets_sent_at_level: u64,
}

impl LowLoop {
    pub fn new(config: Rc3Config) -> Self {
        Self {
            config,
            pass: 0..0,
            highest_end: 0,
            level: 1,
            packets_of_level: config.first.get().into(),
            packets_sent_at_level: 0,
        }
    }

    /// What is left of the present pass, or else all of the next one. It may be empty.
    fn unsent(&self, stream: &Outgoing, payload: u64) -> Range<u64> {
        let rest_of_pass = self.pass.start.max(stream.next)..self.pass.end;
        if !rest_of_pass.is_empty() {
            return rest_of_pass;
        }
        let next_pass = self.highest_end.max(stream.next)..stream.limit();
        if next_pass.is_empty() || stream.ends_with(&next_pass) {
            return next_pass;
        }
        // More data will follow, so a part of a packet can wait for it.
        let part_of_a_packet = (next_pass.end - next_pass.start) % payload;
        next_pass.start..next_pass.end - part_of_a_packet
    }

    pub fn has_data(&self, stream: &Outgoing, payload: u64) -> bool {
        !self.unsent(stream, payload).is_empty()
    }

    /// Takes the highest unsent packet, of up to `payload` bytes.
    pub fn take(&mut self, stream: &Outgoing, payload: u64) -> Option<LowPacket> {
        let unsent = self.unsent(stream, payload);
        if unsent.is_empty() {
            return None;
        }
        // The packet begins where one of the normal loop's would, so that the two loops meet
        // without overlap.
        let whole_packets_below = (unsent.end - unsent.start - 1) / payload;
        let start = unsent.start + whole_packets_below * payload;
        self.pass = unsent.start..start;
        self.highest_end = self.highest_end.max(unsent.end);
        Some(LowPacket {
            range: start..unsent.end,
            level: self.count_packet(),
        })
    }

    /// Counts one more packet, and returns its level.
    fn count_packet(&mut self) -> u8 {
        let is_level_full = self.packets_sent_at_level >= self.packets_of_level;
        if is_level_full && self.level < self.config.levels.get() {
            let growth = u64::from(self.config.growth.get());
            self.level += 1;
            self.packets_of_level = self.packets_of_level.saturating_mul(growth);
            self.packets_sent_at_level = 0;
        }
        self.packets_sent_at_level += 1;
        self.level
    }
}
