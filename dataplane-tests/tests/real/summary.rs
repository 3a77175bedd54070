//! Reads the summary of a run.

use std::fs;
use std::path::Path;

use serde_json::Value;

/// The summary of the run that worked in `folder` with `--out out`.
pub fn read_summary(folder: impl AsRef<Path>) -> Value {
    let text = fs::read_to_string(folder.as_ref().join("out/summary.json")).unwrap();
    text.parse().unwrap()
}

/// The number at `path`, such as `links/0/utilization`. It panics if there is none.
#[track_caller]
pub fn figure(summary: &Value, path: &str) -> f64 {
    match summary.pointer(&format!("/{path}")).and_then(Value::as_f64) {
        Some(number) => number,
        None => panic!("no {path} in {summary:#}"),
    }
}
