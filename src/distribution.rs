//! The distribution of a delay, kept in bounded memory however many values it has.
//!
//! It is a histogram: it counts the values in narrow ranges, which are called buckets.

use hdrhistogram::Histogram;

use crate::units::Span;

/// The longest delay that the histogram tells apart. In percentiles, longer ones count as this.
const LONGEST_DELAY: Span = Span::secs(100_000);

/// The decimal digits of a delay that the histogram keeps. Two make it accurate to 1%.
const SIGNIFICANT_DIGITS: u8 = 2;

/// Measured values of a delay. Their mean and maximum are exact, and their percentiles are within 1%.
#[derive(Clone, Debug, Default)]
pub struct Distribution {
    /// The values above zero, in nanoseconds. It is absent until there is one, which keeps idle
    /// links cheap.
    histogram: Option<Histogram<u64>>,
    /// How many values were zero. They are not in the histogram.
    zero_count: u64,
    /// The sum of all values.
    sum_nanos: f64,
    /// The shortest value in the histogram. It means nothing while there is none.
    min_above_zero: Span,
    max: Span,
}

impl Distribution {
    /// Records `count` values of the same `delay`.
    #[inline]
    pub fn record(&mut self, delay: Span, count: u64) {
        if delay.is_zero() {
            self.zero_count += count;
            return;
        }
        self.sum_nanos += delay.0 as f64 * count as f64;
        self.max = self.max.max(delay);
        if self.histogram.is_none() {
            // This fails only for bounds that make no sense, and these two are constants.
            self.histogram = Histogram::new_with_max(LONGEST_DELAY.0, SIGNIFICANT_DIGITS).ok();
            self.min_above_zero = delay;
        }
        self.min_above_zero = self.min_above_zero.min(delay);
        if let Some(histogram) = &mut self.histogram {
            histogram.saturating_record_n(delay.0, count);
        }
    }

    /// Adds all the values of `other`.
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

    /// Returns the number of values.
    pub fn count(&self) -> u64 {
        self.zero_count + self.histogram.as_ref().map_or(0, Histogram::len)
    }

    /// Returns the number of values that are at most `bound`, as far as the histogram can tell.
    pub fn count_up_to(&self, bound: Span) -> u64 {
        match &self.histogram {
            Some(histogram) => self.zero_count + histogram.count_between(0, bound.0),
            None => self.zero_count,
        }
    }

    /// Returns the sum of all values, in seconds.
    pub fn sum_secs(&self) -> f64 {
        self.sum_nanos / 1e9
    }

    /// Returns the mean, or zero if there are no values.
    pub fn mean(&self) -> Span {
        let mean_nanos = self.sum_nanos / self.count().max(1) as f64;
        Span(mean_nanos.round() as u64)
    }

    /// Returns the longest value, or zero if there are none.
    pub fn max(&self) -> Span {
        self.max
    }

    /// Returns the delay that the share `quantile` of the values does not exceed. So 0.99 gives
    /// the 99th percentile. It is never outside the range of the values, and is zero if there are none.
    pub fn quantile(&self, quantile: f64) -> Span {
        // A value's rank is its place in sorted order, from 1. The zeros come first.
        let rank = (quantile * self.count() as f64).ceil();
        if rank >= self.count() as f64 {
            return self.max;
        }
        let rank_in_histogram = rank - self.zero_count as f64;
        match &self.histogram {
            Some(histogram) if rank_in_histogram > 0.0 => {
                // The histogram multiplies the share by its count and rounds up, so an error in the last
                // digit could turn rank 98 into 99. Asking for rank 97.5 is safe from that.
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
    fn every_percentile_of_equal_values_is_that_sample() {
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
    fn the_99th_percentile_of_a_few_values_is_the_longest() {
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
        // The 198th of the 200 values is the 98th of those above zero.
        assert!((merged.quantile(0.99).as_millis() - 98.0).abs() < 0.5);
    }
}
