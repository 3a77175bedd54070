//! A queue discipline of your own: a step, as data centres use for ECN. It signals congestion with
//! every packet that has waited longer than a threshold.
//!
//! This program is the whole of weir's command line, with `queue: step` added:
//!
//! ```sh
//! cargo run --release --example queue -- demo --sim --set links.0.queue=step
//! ```

use std::process::ExitCode;

use weir::queue::{Context, Discipline, Fifo, Packet};
use weir::units::Span;

weir::params! {
    pub struct StepParams {
        /// A packet that has waited longer than this is marked, or dropped if it cannot be.
        threshold: Span = Span::millis(5),
    }
}

pub struct Step {
    threshold: Span,
    queue: Fifo,
}

impl Discipline for Step {
    type Params = StepParams;

    fn new(params: &StepParams) -> Self {
        Self {
            threshold: params.threshold,
            queue: Fifo::default(),
        }
    }

    fn enqueue(&mut self, packet: Packet) {
        self.queue.push(packet);
    }

    fn dequeue(&mut self, context: &mut Context) -> Option<Packet> {
        while let Some(packet) = self.queue.pop_oldest() {
            if context.sojourn(&packet) <= self.threshold {
                return Some(packet);
            }
            // If the packet could not be marked it is gone, and the next one gets its turn.
            if let Some(marked) = context.signal(packet) {
                return Some(marked);
            }
        }
        None
    }

    fn evict(&mut self) -> Option<Packet> {
        self.queue.pop_newest()
    }
}

fn main() -> ExitCode {
    weir::Registry::builtin()
        .with_queue::<Step>("step")
        .run_cli()
}

#[test]
fn late_packets_are_dropped_or_else_marked() -> Result<(), weir::Error> {
    let registry = weir::Registry::builtin().with_queue::<Step>("step");
    let experiment = registry.parse(
        "{duration: 10s, links: [{rate: 20mbit, ecn: true, queue: {step: {threshold: 8ms}}}],
          flows: [{cc: reno, rtt: 40ms}]}",
    )?;
    let link = experiment.simulate()?.links.remove(0);
    assert!(link.queue_delay_ms.unwrap().max > 7.0 && link.queue_delay_ms.unwrap().max <= 8.0);
    assert!(link.drops.aqm > 0);
    assert_eq!(link.ecn_marks, 0);

    let link = experiment
        .set("flows.0.ecn", true)?
        .simulate()?
        .links
        .remove(0);
    assert_eq!(link.drops.aqm, 0);
    assert!(link.ecn_marks > 0);
    Ok(())
}
