//! Reads the metrics that weir serves to Prometheus.

use weir::sys::Namespace;

use crate::http_get;

/// The TCP port on which a box serves its metrics by default.
pub const METRICS_PORT: u16 = 9347;

/// The result of one scrape.
pub struct Metrics {
    /// The page in Prometheus's text format, where a series is a line `name{labels} value`.
    pub text: String,
}

impl Metrics {
    /// Fetches the metrics from `port` on the namespace's loopback interface.
    pub fn scrape(namespace: &Namespace, port: u16) -> Self {
        let text = http_get(namespace, port, "/metrics").unwrap();
        Self { text }
    }

    /// The sum of the series of `weir_NAME` whose line contains every one of `labels`. It panics
    /// if there are none, so that a misspelt name cannot pass for a zero.
    #[track_caller]
    pub fn sum(&self, name: &str, labels: &[&str]) -> f64 {
        let full_name = format!("weir_{name}");
        let mut values = Vec::new();
        for line in self.text.lines() {
            let has_name = line.split(['{', ' ']).next() == Some(&full_name);
            let has_labels = labels.iter().all(|label| line.contains(label));
            if has_name && has_labels {
                let last_word = line.rsplit(' ').next().unwrap();
                values.push(last_word.parse::<f64>().unwrap());
            }
        }
        assert!(!values.is_empty(), "no {name} {labels:?} in\n{}", self.text);
        values.iter().sum()
    }
}
