//! RC3's recursive low-priority loop (Mittal, Sherry, Ratnasamy and Shenker, section 2.1).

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

pub struct LowLoop {
    config: Rc3Config,
    /// What is left of the present pass, which runs from the end towards the start.
    pass: Range<u64>,
    /// Where that pass began. A stream longer than the buffer takes several, each above the last.
    pub top: u64,
    /// They go on across passes, so that no flow gets the better levels twice.
    level: u8,
    level_size: u64,
    level_sent: u64,
}

impl LowLoop {
    pub fn new(config: Rc3Config) -> Self {
        Self {
            config,
            pass: 0..0,
            top: 0,
            level: 1,
            level_size: config.first.get().into(),
            level_sent: 0,
        }
    }

    fn remaining(&self, stream: &Outgoing, payload: u64) -> Option<Range<u64>> {
        let current = self.pass.start.max(stream.next)..self.pass.end;
        if !current.is_empty() {
            return Some(current);
        }
        let fresh = self.top.max(stream.next)..stream.limit();
        let whole_packets =
            fresh.start..fresh.end - fresh.end.saturating_sub(fresh.start) % payload;
        Some(if stream.ends_with(&fresh) {
            fresh
        } else {
            whole_packets
        })
        .filter(|pass| !pass.is_empty())
    }

    pub fn has_data(&self, stream: &Outgoing, payload: u64) -> bool {
        self.remaining(stream, payload).is_some()
    }

    /// The next bytes to send, once only, and their level. Packets are cut where the normal loop would cut them.
    pub fn take(&mut self, stream: &Outgoing, payload: u64) -> Option<(Range<u64>, u8)> {
        let Range { start, end } = self.remaining(stream, payload)?;
        let cut = start + (end - start - 1) / payload * payload;
        (self.pass, self.top) = (start..cut, self.top.max(end));
        if self.level_sent >= self.level_size && self.level < self.config.levels.get() {
            (self.level, self.level_sent) = (self.level + 1, 0);
            self.level_size = self
                .level_size
                .saturating_mul(self.config.growth.get().into());
        }
        self.level_sent += 1;
        Some((cut..end, self.level))
    }
}
