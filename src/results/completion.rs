//! The completion times of a group's flows, over all of them and by their size.

use std::collections::BTreeMap;

use super::summary::{CompletionTimes, Delays, SizeSummary};
use crate::distribution::Distribution;
use crate::scenario::Sizes;
use crate::units::{Bytes, Span};

/// In each power of ten, the bins of sizes end at these multiples of it.
const BIN_ENDS: [u64; 3] = [1, 2, 5];

/// The sizes that share an entry of `fct_by_size`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Bin {
    /// The largest of the sizes.
    largest: Bytes,
    /// The size that they all exceed, or `None` if the bin is for one size alone.
    above: Option<Bytes>,
}

impl Bin {
    /// The bin of a flow that drew `size` from `sizes`. A file's distribution gives nearly every
    /// flow a size of its own, so those share bins that end at 1, 2, 5, 10, 20 bytes and so on.
    fn of(size: Bytes, sizes: &Sizes) -> Self {
        if !matches!(sizes, Sizes::Cdf { .. }) {
            return Self {
                largest: size,
                above: None,
            };
        }
        Self::shared(size)
    }

    /// The bin that holds `size` among its neighbours.
    fn shared(size: Bytes) -> Self {
        let mut above = Bytes(0);
        let mut power_of_ten: u64 = 1;
        loop {
            for multiple in BIN_ENDS {
                let largest = Bytes(power_of_ten.saturating_mul(multiple));
                if size <= largest {
                    return Self {
                        largest,
                        above: Some(above),
                    };
                }
                above = largest;
            }
            power_of_ten = power_of_ten.saturating_mul(10);
        }
    }
}

/// The completion times of some flows.
#[derive(Default)]
struct Times {
    distribution: Distribution,
    /// The sum of the flows' sizes.
    bytes: f64,
    /// The sum of each flow's size times its completion time in nanoseconds.
    weighted_nanos: f64,
}

impl Times {
    fn record(&mut self, size: Bytes, time: Span) {
        self.distribution.record(time, 1);
        self.bytes += size.0 as f64;
        self.weighted_nanos += size.0 as f64 * time.0 as f64;
    }

    fn add(&mut self, other: &Self) {
        self.distribution.add(&other.distribution);
        self.bytes += other.bytes;
        self.weighted_nanos += other.weighted_nanos;
    }

    /// The figures of the flows, or `None` if there are none.
    fn summary(&self) -> Option<CompletionTimes> {
        let delays = Delays::new(&self.distribution)?;
        let mean_by_bytes = Span((self.weighted_nanos / self.bytes).round() as u64);
        Some(CompletionTimes {
            mean: delays.mean,
            p50: delays.p50,
            p99: delays.p99,
            max: delays.max,
            mean_by_bytes: Some(mean_by_bytes.as_millis()),
        })
    }
}

/// The flows of one group that completed.
#[derive(Default)]
pub struct Completions {
    by_size: BTreeMap<Bin, Times>,
}

impl Completions {
    /// Counts a flow that drew `size` from its group's `sizes`, and completed in `time`.
    pub fn record(&mut self, size: Bytes, sizes: &Sizes, time: Span) {
        let times = self.by_size.entry(Bin::of(size, sizes)).or_default();
        times.record(size, time);
    }

    /// Counts a relayed connection that carried `size`. Any size may occur, so they share bins.
    pub fn record_relayed(&mut self, size: Bytes, time: Span) {
        // A connection that carried nothing counts as one byte, which is the least that a bin holds.
        let size = size.max(Bytes(1));
        let times = self.by_size.entry(Bin::shared(size)).or_default();
        times.record(size, time);
    }

    pub fn count(&self) -> u64 {
        let bins = self.by_size.values();
        bins.map(|times| times.distribution.count()).sum()
    }

    /// The figures of all the flows, or `None` if there are none.
    pub fn overall(&self) -> Option<CompletionTimes> {
        let mut all = Times::default();
        for times in self.by_size.values() {
            all.add(times);
        }
        all.summary()
    }

    /// The figures of each size or bin of sizes, from the smallest.
    pub fn by_size(&self) -> Vec<SizeSummary> {
        let mut summaries = Vec::new();
        for (bin, times) in &self.by_size {
            if let Some(fct_ms) = times.summary() {
                summaries.push(SizeSummary {
                    size: bin.largest.0,
                    above_size: bin.above.map(|size| size.0),
                    completed: times.distribution.count(),
                    fct_ms,
                });
            }
        }
        summaries
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::cdf;

    fn from_a_file() -> Sizes {
        Sizes::Cdf {
            points: cdf::parse(b"0 0\n1e6 1").unwrap().into(),
            unit: Bytes(1),
        }
    }

    #[test]
    fn the_mean_by_bytes_weights_each_flow_by_its_own_size() {
        let mut completions = Completions::default();
        for (size, millis) in [(1000, 10), (6000, 20), (9000, 70)] {
            completions.record(Bytes(size), &from_a_file(), Span::millis(millis));
        }
        assert_eq!(completions.overall().unwrap().mean_by_bytes, Some(47.5));
        let up_to_ten_thousand = completions.by_size()[1].fct_ms;
        assert_eq!(up_to_ten_thousand.mean, 45.0);
        assert_eq!(up_to_ten_thousand.mean_by_bytes, Some(50.0));
    }

    #[test]
    fn sizes_from_a_file_share_three_bins_for_each_power_of_ten() {
        let sizes = from_a_file();
        let mut completions = Completions::default();
        for size in 1000..=10_001 {
            completions.record(Bytes(size), &sizes, Span::millis(1));
        }
        let mut bins = Vec::new();
        for bin in completions.by_size() {
            bins.push([bin.above_size.unwrap(), bin.size, bin.completed]);
        }
        let expected = [
            [500, 1000, 1],
            [1000, 2000, 1000],
            [2000, 5000, 3000],
            [5000, 10_000, 5000],
            [10_000, 20_000, 1],
        ];
        assert_eq!(bins, expected);
    }
}
