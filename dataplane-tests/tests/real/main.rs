//! weir on real packets. These tests take turns and leave wide margins; exact figures are asserted in virtual time.

mod bridge;
mod cleanup;
mod faults;
mod lab;
mod router;
mod shell;
mod transfer;
mod turn;
mod watching;

use serde_json::Value;

use self::turn::in_turn;

/// `path` is as in `links/0/utilization`.
#[track_caller]
fn figure(summary: &Value, path: &str) -> f64 {
    summary
        .pointer(&format!("/{path}"))
        .and_then(Value::as_f64)
        .unwrap_or_else(|| panic!("no {path} in {summary:#}"))
}

#[track_caller]
fn assert_within(what: &str, value: f64, range: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
    println!("{what}: {value:.4}");
    assert!(
        range.contains(&value),
        "{what} is {value}, outside {range:?}"
    );
}
