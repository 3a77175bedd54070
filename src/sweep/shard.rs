//! The part of a sweep that one machine runs, as `--shard` gives it.

use std::str::FromStr;

/// One of several parts of a sweep. The runs are dealt out to the parts in turn.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    /// Which part this is, from 1 to `count`.
    number: usize,
    /// How many parts there are.
    count: usize,
}

impl Shard {
    /// Returns whether this part has the run at `position` in the whole sweep, counted from 0.
    pub fn has(self, position: usize) -> bool {
        position % self.count == self.number - 1
    }

    /// Reads `K/N`, where K is from 1 to N.
    fn parse(text: &str) -> Option<Self> {
        let (number, count) = text.split_once('/')?;
        let number = number.trim().parse().ok()?;
        let count = count.trim().parse().ok()?;
        (1..=count)
            .contains(&number)
            .then_some(Self { number, count })
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).ok_or_else(|| "write K/N with K from 1 to N, as in 3/8".to_owned())
    }
}
