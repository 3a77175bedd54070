//! Gathering values into Prometheus's metric families, and writing those as text.
//!
//! A family is all the series of one metric: they share its name, and differ in their labels.

use std::collections::BTreeMap;

use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use crate::distribution::Distribution;
use crate::units::Span;

/// The upper bounds of every histogram's buckets, in microseconds.
const BUCKET_BOUNDS_MICROS: [u64; 19] = [
    10, 25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000,
    500_000, 1_000_000, 2_500_000, 5_000_000, 10_000_000,
];

/// The labels of a series, each as its name and then its value.
pub type Labels<'a> = &'a [(&'static str, &'a str)];

/// The answer to one scrape, while it is being gathered.
///
/// Each method adds one series to the family called `name`, which gets the prefix `weir_`. `help`
/// describes the family, and is taken from its first series.
#[derive(Default)]
pub struct Families {
    by_name: BTreeMap<&'static str, MetricFamily>,
}

impl Families {
    /// Adds a value that only ever grows.
    pub fn counter(&mut self, name: &'static str, labels: Labels, value: f64, help: &str) {
        let mut counter = Counter::default();
        counter.set_value(value);
        self.add_series(name, labels, MetricType::COUNTER, help)
            .set_counter(counter);
    }

    /// Adds a value that may rise and fall. One that is `None` gets no series.
    pub fn gauge(
        &mut self,
        name: &'static str,
        labels: Labels,
        value: impl Into<Option<f64>>,
        help: &str,
    ) {
        let Some(value) = value.into() else {
            return;
        };
        let mut gauge = Gauge::default();
        gauge.set_value(value);
        self.add_series(name, labels, MetricType::GAUGE, help)
            .set_gauge(gauge);
    }

    /// Adds a distribution of times, in seconds.
    pub fn histogram(
        &mut self,
        name: &'static str,
        labels: Labels,
        times: &Distribution,
        help: &str,
    ) {
        let mut buckets = Vec::new();
        for bound in BUCKET_BOUNDS_MICROS.map(Span::micros) {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(bound.as_secs());
            bucket.set_cumulative_count(times.count_up_to(bound));
            buckets.push(bucket);
        }
        let mut histogram = Histogram::default();
        histogram.set_bucket(buckets);
        histogram.set_sample_count(times.count());
        histogram.set_sample_sum(times.sum_secs());
        self.add_series(name, labels, MetricType::HISTOGRAM, help)
            .set_histogram(histogram);
    }

    /// The families in Prometheus's text format, in the order of their names.
    pub fn encode(self) -> String {
        let families: Vec<MetricFamily> = self.by_name.into_values().collect();
        // Encoding fails only for a family without a name or a series, and there is none such.
        TextEncoder::new()
            .encode_to_string(&families)
            .unwrap_or_default()
    }

    /// Adds a series that has no value yet.
    fn add_series(
        &mut self,
        name: &'static str,
        labels: Labels,
        kind: MetricType,
        help: &str,
    ) -> &mut Metric {
        let family = self.by_name.entry(name).or_insert_with(|| {
            let mut family = MetricFamily::default();
            family.set_name(format!("weir_{name}"));
            family.set_help(help.to_owned());
            family.set_field_type(kind);
            family
        });
        let mut pairs = Vec::new();
        for &(label, value) in labels {
            let mut pair = LabelPair::default();
            pair.set_name(label.to_owned());
            pair.set_value(value.to_owned());
            pairs.push(pair);
        }
        family.mut_metric().push_mut(Metric::from_label(pairs))
    }
}
