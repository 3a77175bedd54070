//! The distribution of a delay, kept in bounded memory however many samples it has.

use hdrhistogram::Histogram;

use crate::units::Span;

/// The longest delay that the histogram tells apart. In percentiles, longer ones count as this.
const LONGEST_DELAY: Span = Span::secs(100_000);

/// The decimal digits of a delay that the histogram keeps. Two make it accurate to 1%.
const SIGNIFICANT_DIGITS: u8 = 2;

/// Samples of a delay. Their mean and maximum are exact, and their percentiles are within 1%.
#[derive(Clone, Debug, Default)]
pub struct Distribution {
    /// The samples above zero, in nanoseconds. It is absent until there is one, which keeps idle
    /// links cheap.
    histogram: Option<Histogram<u64>>,
    /// How many samples were zero. They are not in the histogram.
    zero_count: u64,
    /// The sum of all samples.
    sum_nanos: f64,
    /// The shortest sample in the histogram. It means nothing while there is none.
    min_above_zero: Span,
    max: Span,
}

impl Distribution {
    /// Records `count` samples of the same `delay`.
    #[inline]
    pub fn record(&mut self, delay: Span, count: u64) {
        if delay.is_zero() {
            self.zero_count += count;
            return;
        }
        self.sum_nanos += delay.0 as f64 * count as f64;
        self.max = self.max.max(delay);
        if self.histogram.is_none() {
            self.histogram = Histogram::new_with_max(LONGEST_DELAY.0, SIGNIFICANT_DIGITS).ok();
            self.min_above_zero = delay;
        }
        self.min_above_zero = self.min_above_zero.min(delay);
        if let Some(histogram) = &mut self.histogram {
            histogram.saturating_record_n(delay.0, count);
        }
    }

    /// Adds all the samples of `other`.
    pub fn add(&mut self, other: &Self) {
        if let Some(other_histogram) = &other.histogram {
            match &mut self.histogram {
                Some(histogram) => {
                    // Adding fails only between different ranges, and all of these have the same.
                    let _ = histogram.add(other_histogram);
                    self.min_above_zero = self.min_above_zero.min(other.min_above_zero);
                }
                None => {
                    self.histogram = Some(other_histogram.clone());
                    self.min_above_zero = other.min_above_zero;
                }
            }
        }
        self.zero_count += other.zero_count;
        self.sum_nanos += other.sum_nanos;
        self.max = self.max.max(other.max);
    }

    /// Returns the number of samples.
    pub fn count(&self) -> u64 {
        self.zero_count + self.histogram.as_ref().map_or(0, Histogram::len)
    }

    /// Returns the number of samples that are at most `bound`, as far as the histogram can tell.
    pub fn count_up_to(&self, bound: Span) -> u64 {
        match &self.histogram {
            Some(histogram) => self.zero_count + histogram.count_between(0, bound.0),
            None => self.zero_count,
        }
    }

    /// Returns the sum of all samples, in seconds.
    pub fn sum_secs(&self) -> f64 {
        self.sum_nanos / 1e9
    }

    /// Returns the mean, or zero if there are no samples.
    pub fn mean(&self) -> Span {
        let mean_nanos = self.sum_nanos / self.count().max(1) as f64;
        Span(mean_nanos.round() as u64)
    }

    /// Returns the longest sample, or zero if there are none.
    pub fn max(&self) -> Span {
        self.max
    }

    /// Returns the delay that the share `quantile` of the samples does not exceed. So 0.99 gives
    /// the 99th percentile. It is never outside the range of the samples, and is zero if there are none.
    pub fn quantile(&self, quantile: f64) -> Span {
        // A sample's rank is its place in sorted order, from 1. The zeros come first.
        let rank = (quantile * self.count() as f64).ceil();
        if rank >= self.count() as f64 {
            return self.max;
        }
        let rank_in_histogram = rank - self.zero_count as f64;
        match &self.histogram {
            Some(histogram) if rank_in_histogram > 0.0 => {
                // The histogram rounds up to a rank. Asking for half a rank less keeps a rounding
                // error from taking it to the next.
                let share = (rank_in_histogram - 0.5) / histogram.len() as f64;
                let in_bucket = histogram.value_at_quantile(share);
                let middle_of_bucket = Span(histogram.median_equivalent(in_bucket));
                middle_of_bucket.clamp(self.min_above_zero, self.max)
            }
            _ => Span::ZERO,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_percentile_of_equal_samples_is_that_sample() {
        // The last delay is beyond what the histogram tells apart.
        let delays = (1..500).map(Span::millis).chain([LONGEST_DELAY * 3]);
        for delay in delays {
            for count in [1, 1000] {
                let mut recorded = Distribution::default();
                recorded.record(delay, count);
                let mut merged = Distribution::default();
                merged.add(&recorded);
                assert_eq!(merged.quantile(0.5), delay);
                assert_eq!(merged.quantile(0.99), delay);
            }
        }
    }

    #[test]
    fn the_99th_percentile_of_a_few_samples_is_the_longest() {
        for millis in 2..500 {
            let mut delays = Distribution::default();
            delays.record(Span::millis(1), 50);
            delays.record(Span::millis(millis), 1);
            assert_eq!(delays.quantile(0.99), Span::millis(millis));
        }
    }

    #[test]
    fn zeros_count_in_percentiles_after_merging() {
        let mut one_to_hundred = Distribution::default();
        for millis in 1..=100 {
            one_to_hundred.record(Span::millis(millis), 1);
        }
        let mut merged = Distribution::default();
        merged.record(Span::ZERO, 100);
        merged.add(&one_to_hundred);

        assert_eq!(merged.quantile(0.5), Span::ZERO);
        assert_eq!(merged.mean(), Span::micros(25_250));
        assert_eq!(merged.max(), Span::millis(100));
        // The 198th of the 200 samples is the 98th of those above zero.
        assert!((merged.quantile(0.99).as_millis() - 98.0).abs() < 0.5);
    }
}
