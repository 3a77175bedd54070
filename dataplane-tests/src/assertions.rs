//! Asserts that a figure lies in a range.
//!
//! A machine that stalls can spoil a time or a rate, so a test that misses one may be tried again.
//! It cannot excuse a corrupt file, a leak or a wrong count, so every other failure is final.

use std::fmt::Debug;
use std::ops::RangeBounds;
use std::panic::panic_any;

/// The payload of the panic for a missed time or rate, by which it is told from all other panics.
pub(crate) struct TimingFailure {
    /// What was missed, and by how much.
    pub message: String,
}

/// Asserts that `value` is in `range`, for a figure that a stall of the machine cannot excuse.
#[track_caller]
pub fn assert_within(what: &str, value: f64, range: impl RangeBounds<f64> + Debug) {
    println!("{what}: {value:.4}");
    assert!(
        range.contains(&value),
        "{what} is {value}, outside {range:?}"
    );
}

/// Asserts that `value` is in `range`, for a time, a rate or a figure that is made of them.
///
/// A miss ends the attempt, so a test should make its other assertions first. A value that is not
/// finite means that nothing was measured, and that failure is final.
#[track_caller]
pub fn assert_timing(what: &str, value: f64, range: impl RangeBounds<f64> + Debug) {
    println!("{what}: {value:.4}");
    assert!(value.is_finite(), "{what} is {value}");
    if !range.contains(&value) {
        fail_timing(format!("{what} is {value}, outside {range:?}"));
    }
}

/// Fails the test because of a time or a rate, in a way that lets it be tried again.
#[track_caller]
pub fn fail_timing(message: String) -> ! {
    // The report of a panic shows its place, but shows its payload only if that is a string.
    eprintln!("{message}");
    panic_any(TimingFailure { message })
}
