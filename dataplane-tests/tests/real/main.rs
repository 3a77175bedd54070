//! Tests weir on real packets. These tests take turns and leave wide margins, because exact figures
//! are asserted in virtual time.

mod bridge;
mod capture;
mod cleanup;
mod faults;
mod fidelity;
mod lab;
mod router;
mod shell;
mod summary;
mod transfer;
mod turn;
mod watching;

use self::turn::in_turn;

#[track_caller]
fn assert_within(what: &str, value: f64, range: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
    println!("{what}: {value:.4}");
    assert!(
        range.contains(&value),
        "{what} is {value}, outside {range:?}"
    );
}
