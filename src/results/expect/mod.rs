//! Holding a run to its scenario's `expect`.
//!
//! Before the run, `path` checks that each path can exist in summary.json, and `value` reads each
//! value in its figure's unit. After the run, the figures are looked up and compared.

mod path;
#[cfg(test)]
mod tests;
mod value;

use self::path::SummaryPath;
use self::value::Expected;
use super::summary::{ExpectationSummary, Summary};
use crate::error::Result;
use crate::scenario::{Expectation, Scenario};

/// Refuses the first of a scenario's expectations that no run of it could be held to.
pub fn check(scenario: &Scenario) -> Result<()> {
    for expectation in &scenario.expectations {
        Condition::new(expectation, scenario)?;
    }
    Ok(())
}

/// Compares a `summary` with each of the scenario's expectations. One that [`check`] would refuse
/// counts as missed.
pub fn judge(scenario: &Scenario, summary: &Summary) -> Vec<ExpectationSummary> {
    if scenario.expectations.is_empty() {
        return Vec::new();
    }
    let tree = serde_json::to_value(summary).unwrap_or_default();
    let mut verdicts = Vec::new();
    for expectation in &scenario.expectations {
        verdicts.push(match Condition::new(expectation, scenario) {
            Ok(condition) => condition.judge(&tree),
            Err(_) => without_figure(expectation),
        });
    }
    verdicts
}

/// An expectation whose path and value have been understood.
struct Condition<'a> {
    expectation: &'a Expectation,
    path: SummaryPath,
    expected: Expected,
}

impl<'a> Condition<'a> {
    fn new(expectation: &'a Expectation, scenario: &Scenario) -> Result<Self> {
        let refuse = |problem: String| expectation.error(problem);
        let path = SummaryPath::parse(&expectation.path, scenario).map_err(refuse)?;
        let expected = Expected::parse(expectation, &path).map_err(refuse)?;
        Ok(Self {
            expectation,
            path,
            expected,
        })
    }

    /// Gives the first figure that misses, or else the first of all. A path that leads to no figure
    /// at all is a miss, so that an empty list cannot pass a build.
    fn judge(&self, summary: &serde_json::Value) -> ExpectationSummary {
        let is_met = |figure: &serde_json::Value| {
            let order = self.expected.compare(figure);
            order.is_some_and(|order| self.expectation.operator.accepts(order))
        };
        let figures = self.path.find(summary);
        let first_miss = figures.iter().find(|found| !is_met(found.value));
        let Some(shown) = first_miss.or(figures.first()) else {
            return without_figure(self.expectation);
        };
        ExpectationSummary {
            expect: self.expectation.text.clone(),
            met: first_miss.is_none(),
            path: shown.path.clone(),
            figure: shown.value.clone(),
        }
    }
}

fn without_figure(expectation: &Expectation) -> ExpectationSummary {
    ExpectationSummary {
        expect: expectation.text.clone(),
        met: false,
        path: expectation.path.clone(),
        figure: serde_json::Value::Null,
    }
}
