//! The distribution of some delay: exact in its mean and maximum, and within 1% in its percentiles.

use hdrhistogram::Histogram;

use crate::units::Span;

#[derive(Clone, Debug, Default)]
pub struct Distribution {
    /// In nanoseconds. Absent until something other than zero is recorded, which keeps idle links cheap.
    histogram: Option<Histogram<u64>>,
    zeros: u64,
    sum: f64,
    max: Span,
}

impl Distribution {
    const LONGEST: Span = Span::secs(100_000);
    const DIGITS: u8 = 2;

    #[inline]
    pub fn record(&mut self, value: Span, count: u64) {
        if value.is_zero() {
            self.zeros += count;
            return;
        }
        self.sum += value.0 as f64 * count as f64;
        self.max = self.max.max(value);
        if self.histogram.is_none() {
            self.histogram = Histogram::new_with_max(Self::LONGEST.0, Self::DIGITS).ok();
        }
        if let Some(histogram) = &mut self.histogram {
            histogram.saturating_record_n(value.0, count);
        }
    }

    pub fn add(&mut self, other: &Self) {
        match (&mut self.histogram, &other.histogram) {
            // Adding fails only between different ranges, and all of these have the same.
            (Some(own), Some(other)) => drop(own.add(other)),
            (own @ None, other) => own.clone_from(other),
            (Some(_), None) => {}
        }
        self.zeros += other.zeros;
        self.sum += other.sum;
        self.max = self.max.max(other.max);
    }

    pub fn count(&self) -> u64 {
        self.zeros + self.histogram.as_ref().map_or(0, Histogram::len)
    }

    pub fn count_up_to(&self, bound: Span) -> u64 {
        self.zeros
            + self
                .histogram
                .as_ref()
                .map_or(0, |histogram| histogram.count_between(0, bound.0))
    }

    pub fn sum_secs(&self) -> f64 {
        self.sum / 1e9
    }

    pub fn mean(&self) -> Span {
        Span((self.sum / self.count().max(1) as f64).round() as u64)
    }

    pub fn max(&self) -> Span {
        self.max
    }

    pub fn quantile(&self, quantile: f64) -> Span {
        let rank = (quantile * self.count() as f64).ceil() - self.zeros as f64;
        let Some(histogram) = self.histogram.as_ref().filter(|_| rank > 0.0) else {
            return Span::ZERO;
        };
        let bucket = histogram.value_at_quantile((rank - 0.5) / histogram.len() as f64);
        Span(histogram.median_equivalent(bucket)).min(self.max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zeros_count_in_percentiles_after_merging() {
        let (mut zeros, mut spread) = (Distribution::default(), Distribution::default());
        zeros.record(Span::ZERO, 100);
        (1..=100).for_each(|millis| spread.record(Span::millis(millis), 1));
        zeros.add(&spread);
        assert_eq!(
            (zeros.quantile(0.5), zeros.mean(), zeros.max()),
            (Span::ZERO, Span::micros(25_250), Span::millis(100))
        );
        assert!((zeros.quantile(0.99).as_millis() - 98.0).abs() < 0.5);
    }
}
