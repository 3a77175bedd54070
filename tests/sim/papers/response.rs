//! Response functions: a controller's mean window on a path that loses every nth packet.
//!
//! That n is the loss period, and the time from one loss to the next is a cycle. Windows are in
//! packets.

use super::Claim;
use crate::run::Simulation;

/// The loss periods that are tested, which are loss rates from 1e-3 to 1e-6.
const LOSS_PERIODS: [f64; 4] = [1e3, 1e4, 1e5, 1e6];

/// Reno's mean window at each loss period, at any RTT (draft-ietf-tcpm-cubic-02, Tables 1 and 2).
const RENO_WINDOWS: [f64; 4] = [38.0, 120.0, 379.0, 1200.0];
/// CUBIC's at an RTT of 100 ms, with C = 0.4 (Table 1).
const CUBIC_WINDOWS_AT_100_MS: [f64; 4] = [38.0, 187.0, 1054.0, 5926.0];
/// CUBIC's at an RTT of 10 ms, where it grows as Reno does (Table 2).
const CUBIC_WINDOWS_AT_10_MS: [f64; 4] = RENO_WINDOWS;

/// The layer in which LTCP's mean window lies at each loss period (draft-bhandarkar-ltcp-00,
/// Table 1).
const LTCP_LAYERS: [f64; 4] = [2.0, 4.0, 7.0, 9.0];

/// The part of a published window by which weir's may differ from it.
const MARGIN: f64 = 0.1;

/// The part of its window that CUBIC keeps after a loss.
const CUBIC_BETA: f64 = 0.7;

/// One published point of a response function.
struct Point {
    controller: &'static str,
    rtt_ms: f64,
    loss_period: f64,
    mean_window: f64,
}

impl Point {
    /// Runs the one flow of `simulation` at this point, and claims that it has the published
    /// window. It measures over whole cycles, after a warm-up of as many.
    fn claim(&self, simulation: Simulation) -> Claim {
        let Self {
            controller,
            rtt_ms,
            loss_period,
            mean_window,
        } = *self;
        // About 300,000 packets keep a run short, but the longest periods need a few cycles too.
        let cycles = (3e5 / loss_period).clamp(4.0, 100.0);
        let round_trips = cycles * loss_period / mean_window;
        let measured_ms = round_trips * rtt_ms;
        let summary = simulation
            .set("links.0.loss.every", loss_period)
            .set("flows.0.cc", controller)
            .set("flows.0.rtt", format!("{rtt_ms}ms"))
            .set("warmup", format!("{measured_ms}ms"))
            .set("duration", format!("{}ms", 2.0 * measured_ms))
            .summary();

        let loss_rate = 1.0 / loss_period;
        let figure = format!("{controller}, {rtt_ms} ms, loss {loss_rate:e}: mean window");
        let measured = summary.flows[0].cwnd_mean_packets.unwrap();
        Claim::within(figure, mean_window, measured, MARGIN * mean_window)
    }
}

/// A built-in scenario whose flow starts in congestion avoidance, at `window`.
fn starting_at(demo: &str, window: f64) -> Simulation {
    Simulation::demo(demo)
        .set("flows.0.initial_window", window)
        .set("flows.0.initial_ssthresh", window)
}

/// A CUBIC flow that starts as if it had just lost a packet at a window of `w_max`.
fn cubic_after_loss_at(w_max: f64) -> Simulation {
    starting_at("cubic-response", CUBIC_BETA * w_max).set("flows.0.params.w_max", w_max)
}

/// Reno and CUBIC against Tables 1 and 2 of draft-ietf-tcpm-cubic-02.
pub fn reno_and_cubic() -> Vec<Claim> {
    let mut claims = Vec::new();
    for (rtt_ms, cubic_windows) in [
        (100.0, CUBIC_WINDOWS_AT_100_MS),
        (10.0, CUBIC_WINDOWS_AT_10_MS),
    ] {
        for (row, loss_period) in LOSS_PERIODS.into_iter().enumerate() {
            let reno = Point {
                controller: "reno",
                rtt_ms,
                loss_period,
                mean_window: RENO_WINDOWS[row],
            };
            // The scenario's `params` are CUBIC's, which Reno would refuse.
            let start = starting_at("cubic-response", reno.mean_window).set("flows.0.params", "{}");
            claims.push(reno.claim(start));

            let cubic = Point {
                controller: "cubic",
                mean_window: cubic_windows[row],
                ..reno
            };
            // A plateau 14% above the mean window is 5% above the steady plateau.
            claims.push(cubic.claim(cubic_after_loss_at(1.14 * cubic.mean_window)));
        }
    }
    claims
}

/// LTCP against section 4.2 of draft-bhandarkar-ltcp-00: in layer K and at a loss rate of p, the
/// mean window is sqrt(4.5 K / p).
pub fn ltcp() -> Vec<Claim> {
    let mut claims = Vec::new();
    for (loss_period, layer) in LOSS_PERIODS.into_iter().zip(LTCP_LAYERS) {
        let window = (4.5 * layer * loss_period).sqrt();
        let point = Point {
            controller: "ltcp",
            rtt_ms: 100.0,
            loss_period,
            mean_window: window.round(),
        };
        claims.push(point.claim(starting_at("ltcp-response", window)));
    }
    claims
}
