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
/// CUBIC's steady plateau over its mean window: 4 / (3 + beta), from the integral of its curve.
const CUBIC_PLATEAU_OVER_MEAN: f64 = 4.0 / (3.0 + CUBIC_BETA);

/// Starting windows, as multiples of the published one. A flow that starts at half or at twice
/// that window is far outside the margin, and passes only if it converges.
const HALF: f64 = 0.5;
const TWICE: f64 = 2.0;
/// A start within the margin, for the rows at which convergence is too slow to simulate.
const NEARBY: f64 = 1.05;

/// The warm-up that CUBIC needs where it follows its cubic curve.
///
/// The curve is flat at its plateau, so a plateau that is off by a part e moves by only 0.56 e³ in
/// a cycle. After n cycles it is off by 1 / sqrt(1.12 n) at most, which for 200 is under 7%.
const CUBIC_CONVERGENCE_CYCLES: f64 = 200.0;
/// The warm-up that LTCP needs. A loss leaves 0.8 of its window, and so 0.64 of any error in the
/// window's square. Eight cycles leave under 3% of that error.
const LTCP_CONVERGENCE_CYCLES: f64 = 8.0;
/// The longest loss period at which hundreds of cycles are quick to simulate.
const LONGEST_CHEAP_PERIOD: f64 = 1e4;

/// One published point of a response function.
struct Point {
    controller: &'static str,
    rtt_ms: f64,
    loss_period: f64,
    mean_window: f64,
}

impl Point {
    /// Returns how many cycles are measured. About 300,000 packets keep a run short, but the
    /// longest periods need a few cycles too.
    fn measured_cycles(&self) -> f64 {
        (3e5 / self.loss_period).clamp(4.0, 100.0)
    }

    /// Returns a scenario whose one flow starts in congestion avoidance, at `start` times its
    /// steady state. Its link has no rate, so it never queues.
    fn scenario(&self, start: f64) -> Simulation {
        let mut window = start * self.mean_window;
        let mut simulation = Simulation::of("{links: [{name: path}], flows: [{name: flow}]}");
        if self.controller == "cubic" {
            // CUBIC's state is its plateau, so it starts as if it had just lost a packet there.
            let w_max = CUBIC_PLATEAU_OVER_MEAN * window;
            window = CUBIC_BETA * w_max;
            // The tables assume that there is no fast convergence.
            simulation = simulation
                .set("flows.0.params.fast_convergence", false)
                .set("flows.0.params.w_max", w_max);
        }
        simulation
            .set("links.0.loss.every", self.loss_period)
            .set("flows.0.cc", self.controller)
            .set("flows.0.rtt", format!("{}ms", self.rtt_ms))
            .set("flows.0.initial_window", window)
            .set("flows.0.initial_ssthresh", window)
    }

    /// Claims that a flow which starts at `start` times the published window has that window after
    /// a warm-up that is as long as the measurement.
    fn claim(&self, start: f64) -> Claim {
        self.claim_after(self.measured_cycles(), start)
    }

    /// Claims the same after a warm-up of `warmup_cycles`.
    fn claim_after(&self, warmup_cycles: f64, start: f64) -> Claim {
        let Self {
            controller,
            rtt_ms,
            loss_period,
            mean_window,
        } = *self;
        let cycle_ms = loss_period / mean_window * rtt_ms;
        let warmup_ms = warmup_cycles * cycle_ms;
        let duration_ms = warmup_ms + self.measured_cycles() * cycle_ms;
        let summary = self
            .scenario(start)
            .set("warmup", format!("{warmup_ms}ms"))
            .set("duration", format!("{duration_ms}ms"))
            .summary();

        let loss_rate = 1.0 / loss_period;
        let figure = format!(
            "{controller}, {rtt_ms} ms, loss {loss_rate:e}: mean window, from {start} times it"
        );
        let measured = summary.flows[0].cwnd_mean_packets.unwrap();
        Claim::within(figure, mean_window, measured, MARGIN * mean_window)
    }
}

/// Reno against Tables 1 and 2 of draft-ietf-tcpm-cubic-02. Its window does not depend on the RTT,
/// so Table 1 is approached from below, and the cheap rows of Table 2 from above.
pub fn reno() -> Vec<Claim> {
    let mut claims = Vec::new();
    for (loss_period, mean_window) in LOSS_PERIODS.into_iter().zip(RENO_WINDOWS) {
        let long_path = Point {
            controller: "reno",
            rtt_ms: 100.0,
            loss_period,
            mean_window,
        };
        claims.push(long_path.claim(HALF));
        if loss_period <= LONGEST_CHEAP_PERIOD {
            let short_path = Point {
                rtt_ms: 10.0,
                ..long_path
            };
            claims.push(short_path.claim(TWICE));
        }
    }
    claims
}

/// CUBIC against Table 1, from both sides where the loss period is short enough.
///
/// At the longer periods convergence would take up to 200 million packets. Those flows start
/// nearby, so they show only that CUBIC stays at the published window.
pub fn cubic_at_100_ms() -> Vec<Claim> {
    let mut claims = Vec::new();
    for (loss_period, mean_window) in LOSS_PERIODS.into_iter().zip(CUBIC_WINDOWS_AT_100_MS) {
        let point = Point {
            controller: "cubic",
            rtt_ms: 100.0,
            loss_period,
            mean_window,
        };
        if loss_period <= LONGEST_CHEAP_PERIOD {
            claims.push(point.claim_after(CUBIC_CONVERGENCE_CYCLES, HALF));
            claims.push(point.claim_after(CUBIC_CONVERGENCE_CYCLES, TWICE));
        } else {
            claims.push(point.claim(NEARBY));
        }
    }
    claims
}

/// CUBIC against Table 2. It grows as Reno does there, and so converges in a few cycles.
pub fn cubic_at_10_ms() -> Vec<Claim> {
    let mut claims = Vec::new();
    for (loss_period, mean_window) in LOSS_PERIODS.into_iter().zip(CUBIC_WINDOWS_AT_10_MS) {
        let point = Point {
            controller: "cubic",
            rtt_ms: 10.0,
            loss_period,
            mean_window,
        };
        claims.push(point.claim(HALF));
        if loss_period <= LONGEST_CHEAP_PERIOD {
            claims.push(point.claim(TWICE));
        }
    }
    claims
}

/// LTCP against section 4.2 of draft-bhandarkar-ltcp-00: in layer K and at a loss rate of p, the
/// mean window is sqrt(4.5 K / p).
pub fn ltcp() -> Vec<Claim> {
    let mut claims = Vec::new();
    for (loss_period, layer) in LOSS_PERIODS.into_iter().zip(LTCP_LAYERS) {
        let point = Point {
            controller: "ltcp",
            rtt_ms: 100.0,
            loss_period,
            mean_window: (4.5 * layer * loss_period).sqrt().round(),
        };
        claims.push(point.claim_after(LTCP_CONVERGENCE_CYCLES, HALF));
    }
    claims
}
