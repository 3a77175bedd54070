//! Waits for a time or for a condition.

use std::time::{Duration, Instant};

/// How long a condition may take to come true. It is far more than even a busy machine needs.
const TIMEOUT: Duration = Duration::from_secs(30);
/// The pause between two looks at a condition.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Suspends the calling thread.
pub fn sleep(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

/// Returns once `condition` holds, and panics if that takes too long. `what` completes the
/// message "timed out waiting until".
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(
            started.elapsed() < TIMEOUT,
            "timed out waiting until {what}"
        );
        std::thread::sleep(POLL_INTERVAL);
    }
}
