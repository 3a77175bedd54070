//! Hosts wired by hand with `ip`, as a user would, and the programs that run on them.
//! Every address here lies in a namespace that this process made.

mod net;
mod process;
mod weir;

use std::fs::File;
use std::time::{Duration, Instant};

pub use net::Net;
pub use process::{Process, command};
pub use weir::{Metrics, WeirBox, http_get, lab, weir};

/// Holds the machine for one test. `None` if the test cannot run here, which is said loudly, and in CI is a failure.
pub fn take_turn(programs: &[&str]) -> Option<File> {
    let installed = |program: &&str| {
        command(&format!("command -v {program}"))
            .output()
            .is_ok_and(|found| found.status.success())
    };
    let missing = ["ip"]
        .iter()
        .chain(programs)
        .copied()
        .find(|program| !installed(program));
    if let Some(lack) = missing.or(::weir::sys::Namespace::new()
        .is_err()
        .then_some("the privilege to make namespaces"))
    {
        return skip(lack);
    }
    let lock = File::open(std::env::current_exe().unwrap().parent().unwrap()).unwrap();
    lock.lock().unwrap();
    Some(lock)
}

pub fn skip<T>(lack: &str) -> Option<T> {
    let message = format!(
        "SKIPPED {}: it needs {lack}; `make test` sets that up",
        std::thread::current().name().unwrap_or_default()
    );
    assert!(std::env::var_os("CI").is_none(), "{message}");
    // Past the test runner's capture.
    ::weir::error::say(format_args!("\n*** {message} ***"));
    None
}

pub fn sleep(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(
            started.elapsed() < Duration::from_secs(30),
            "timed out waiting until {what}"
        );
        sleep(0.01);
    }
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// The round trips in ping's output, in milliseconds.
pub fn ping_times(output: &str) -> Vec<f64> {
    output
        .split("time=")
        .skip(1)
        .filter_map(|rest| rest.split(' ').next()?.parse().ok())
        .collect()
}

/// The goodput in iperf3's JSON, in bits a second.
pub fn iperf_rate(output: &str) -> f64 {
    let json = output.find("{\n").and_then(|start| {
        serde_json::Deserializer::from_str(&output[start..])
            .into_iter::<serde_json::Value>()
            .next()?
            .ok()
    });
    json.and_then(|json| json["end"]["sum_received"]["bits_per_second"].as_f64())
        .unwrap_or_else(|| panic!("iperf3 said: {output}"))
}

/// TCP's payload in each 1,500 IP bytes, with timestamps.
pub const TCP_EFFICIENCY: f64 = 1448.0 / 1500.0;
