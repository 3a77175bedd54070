//! Gathering values into Prometheus's metric families.

use std::collections::BTreeMap;

use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use crate::distribution::Distribution;
use crate::units::Span;

const BUCKET_MICROS: [u64; 19] = [
    10, 25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000,
    500_000, 1_000_000, 2_500_000, 5_000_000, 10_000_000,
];

pub type Labels<'a> = &'a [(&'static str, &'a str)];

#[derive(Default)]
pub struct Families(BTreeMap<&'static str, (&'static str, MetricType, Vec<Metric>)>);

impl Families {
    fn add(
        &mut self,
        name: &'static str,
        help: &'static str,
        kind: MetricType,
        labels: Labels,
    ) -> &mut Metric {
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.to_owned());
            pair.set_value(value.to_owned());
            pair
        };
        let (.., metrics) = self.0.entry(name).or_insert((help, kind, Vec::new()));
        metrics.push_mut(Metric::from_label(labels.iter().map(pair).collect()))
    }

    pub fn counter(&mut self, name: &'static str, labels: Labels, value: f64, help: &'static str) {
        let mut counter = Counter::default();
        counter.set_value(value);
        self.add(name, help, MetricType::COUNTER, labels)
            .set_counter(counter);
    }

    /// A value that is not known has no series.
    pub fn gauge(
        &mut self,
        name: &'static str,
        labels: Labels,
        value: impl Into<Option<f64>>,
        help: &'static str,
    ) {
        let (Some(value), mut gauge) = (value.into(), Gauge::default()) else {
            return;
        };
        gauge.set_value(value);
        self.add(name, help, MetricType::GAUGE, labels)
            .set_gauge(gauge);
    }

    pub fn histogram(
        &mut self,
        name: &'static str,
        labels: Labels,
        values: &Distribution,
        help: &'static str,
    ) {
        let bucket = |bound: Span| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(bound.as_secs());
            bucket.set_cumulative_count(values.count_up_to(bound));
            bucket
        };
        let mut histogram = Histogram::default();
        histogram.set_bucket(BUCKET_MICROS.map(Span::micros).map(bucket).into());
        histogram.set_sample_count(values.count());
        histogram.set_sample_sum(values.sum_secs());
        self.add(name, help, MetricType::HISTOGRAM, labels)
            .set_histogram(histogram);
    }

    pub fn encode(self) -> String {
        let family = |(name, (help, kind, metrics)): (&str, (&str, _, _))| {
            let mut family = MetricFamily::default();
            family.set_name(format!("weir_{name}"));
            family.set_help(help.to_owned());
            family.set_field_type(kind);
            family.set_metric(metrics);
            family
        };
        // It fails only for a family without a name or a series, and none is made so.
        TextEncoder::new()
            .encode_to_string(&self.0.into_iter().map(family).collect::<Vec<_>>())
            .unwrap_or_default()
    }
}
