//! A congestion controller of your own: Scalable TCP (Tom Kelly, 2003).
//!
//! This program is the whole of weir's command line, with `cc: scalable` added:
//!
//! ```sh
//! cargo run --release --example controller -- demo --sim --set flows.*.cc=scalable
//! ```

use std::process::ExitCode;

use weir::congestion::{Ack, Congestion, Controller, Idle, Start, Window};
use weir::units::{Fraction, Positive};

weir::params! {
    pub struct ScalableParams {
        /// The packets added to the window for each one that is acknowledged.
        a: Positive = Positive(0.01),
        /// The part of the window that a loss removes.
        b: Fraction = Fraction(0.125),
    }
}

/// Reno adds one packet each round trip, so a large window takes long to recover from a loss.
/// Scalable TCP grows in proportion to its window, and takes the same time at any size.
pub struct Scalable {
    params: ScalableParams,
    window: Window,
}

impl Controller for Scalable {
    type Params = ScalableParams;

    fn new(params: &ScalableParams, start: &Start) -> Self {
        Self {
            params: params.clone(),
            window: start.window,
        }
    }

    fn window(&self) -> Window {
        self.window
    }

    fn on_ack(&mut self, ack: &Ack) {
        // A window that is not in use has not been tested on the path, so it must not grow.
        if !ack.window_limited {
            return;
        }
        let left_over = self.window.slow_start(ack.packets);
        self.window.size += self.params.a.0 * left_over;
    }

    fn on_congestion(&mut self, _event: &Congestion) {
        let removed = self.params.b.0 * self.window.size;
        self.window.cut_to(self.window.size - removed);
    }

    fn on_timeout(&mut self) {
        self.window.collapse();
    }

    fn on_idle(&mut self, idle: &Idle) {
        self.window.restart(idle);
    }
}

fn main() -> ExitCode {
    weir::Registry::builtin()
        .with_controller::<Scalable>("scalable")
        .run_cli()
}

/// Kelly's response function is a window of a / (b p) packets at a loss rate of p.
#[test]
fn the_mean_window_follows_kellys_formula() -> Result<(), weir::Error> {
    let registry = weir::Registry::builtin().with_controller::<Scalable>("scalable");
    let experiment = registry.parse(
        "{duration: 60s, warmup: 20s, links: [{}],
          flows: [{cc: scalable, rtt: 40ms, initial_ssthresh: 50}]}",
    )?;
    for packets_a_loss in [1000, 10_000] {
        let summary = experiment
            .set("links.0.loss.every", packets_a_loss)?
            .simulate()?;
        let window = summary.flows[0].cwnd_mean_packets.unwrap();
        let formula = 0.01 / 0.125 * f64::from(packets_a_loss);
        assert!(
            (window / formula - 1.0).abs() < 0.1,
            "{window} is not {formula}"
        );
    }
    Ok(())
}
