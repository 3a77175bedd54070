//! Runs scenarios in the simulator and reads their results, for the tests and `make reproduce`.

use std::fmt::Display;
use std::ops::{ControlFlow, Range};

use weir::Registry;
use weir::config::Override;
use weir::results::{Column, Results, Scope, Summary};
use weir::scenario::{Scenario, builtin};

/// A scenario's text and the changes to it, as `weir sim FILE --set PATH=VALUE` would take them.
#[derive(Clone)]
pub struct Simulation {
    yaml: String,
    changes: Vec<Override>,
}

impl Simulation {
    /// Starts from the text of a scenario file.
    pub fn of(yaml: &str) -> Self {
        Self {
            yaml: yaml.to_owned(),
            changes: Vec::new(),
        }
    }

    /// Starts from the built-in scenario `configs/NAME.yaml`.
    pub fn demo(name: &str) -> Self {
        Self::of(builtin::find(name).unwrap().text)
    }

    /// Changes one value, as `--set PATH=VALUE` does.
    pub fn set(mut self, path: &str, value: impl Display) -> Self {
        let change = format!("{path}={value}").parse().unwrap();
        self.changes.push(change);
        self
    }

    /// Runs the scenario to its end.
    pub fn run(&self) -> Results {
        let scenario =
            Scenario::parse(&self.yaml, "test", &self.changes, &Registry::builtin()).unwrap();
        weir::sim::run(&scenario, None, |_| ControlFlow::Continue(())).unwrap()
    }

    /// Runs the scenario to its end, and returns what summary.json would hold.
    pub fn summary(&self) -> Summary {
        self.run().summary
    }
}

/// Returns a group's mean rate of IP bytes in Mbit/s, over the intervals of the time series that
/// end after `seconds.start` and no later than `seconds.end`.
pub fn mean_mbps(results: &Results, group: &str, seconds: Range<f64>) -> f64 {
    let mut rates_bps = Vec::new();
    for row in &results.series.rows {
        let is_of_group = row.scope == Scope::Group && *row.name == *group;
        let is_in_time = seconds.start < row.time && row.time <= seconds.end;
        if is_of_group && is_in_time {
            rates_bps.extend(row.get(Column::Throughput));
        }
    }
    rates_bps.iter().sum::<f64>() / rates_bps.len() as f64 / 1e6
}
