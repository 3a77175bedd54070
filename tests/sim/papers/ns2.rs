//! Figures from ns-2.35, on a dumbbell with a drop-tail queue and packets of 1,500 bytes.

use weir::results::Summary;

use super::Claim;
use crate::run::Simulation;

/// One experiment: weir's run of it, and what ns-2 measured at its bottleneck.
struct Experiment {
    name: &'static str,
    summary: Summary,
    ns2_utilization: f64,
    /// The mean wait in the queue.
    ns2_queue_ms: f64,
}

impl Experiment {
    fn utilization_claim(&self, margin: f64) -> Claim {
        let figure = format!("{}: utilization", self.name);
        let measured = self.summary.links[0].utilization.unwrap();
        Claim::within(figure, self.ns2_utilization, measured, margin)
    }

    fn queue_claim(&self, margin_ms: f64) -> Claim {
        let figure = format!("{}: mean queue, ms", self.name);
        let measured = self.summary.links[0].queue_delay_ms.mean;
        Claim::within(figure, self.ns2_queue_ms, measured, margin_ms)
    }

    /// Claims that the bottleneck drops nothing, as under XCP in ns-2.
    fn no_drops_claim(&self) -> Claim {
        let figure = format!("{}: drops", self.name);
        let measured = self.summary.links[0].drops.total() as f64;
        Claim::within(figure, 0.0, measured, 0.0)
    }

    /// Claims that all flows get equal shares, as under XCP in ns-2.
    fn fairness_claim(&self) -> Claim {
        let figure = format!("{}: Jain's index", self.name);
        Claim::within(figure, 1.0, self.summary.jain_index.unwrap(), 0.005)
    }
}

/// Runs groups of flows over one link. The first third of the time is the warm-up.
fn dumbbell(link: &str, groups: &[&str], duration_s: u32) -> Summary {
    let warmup_s = duration_s / 3;
    let flows = groups.join(", ");
    let yaml = format!(
        "duration: {duration_s}s\n\
         warmup: {warmup_s}s\n\
         links: [{link}]\n\
         flows: [{flows}]"
    );
    Simulation::of(&yaml).summary()
}

/// Reno and YeAH, alone and together.
pub fn reno_and_yeah() -> Vec<Claim> {
    let one_bdp = "{rate: 100mbit, buffer: 333p}";
    let quarter_bdp = "{rate: 100mbit, buffer: 83p}";
    let reno = "{cc: reno, rtt: 40ms}";
    let yeah = "{cc: yeah, rtt: 40ms}";

    let together = Simulation::demo("yeah-meets-reno").summary();
    let reno_share = together.groups[1].throughput_bps / together.links[0].throughput_bps;
    let experiments = [
        Experiment {
            name: "Reno, 100mbit, 40 ms, 333p",
            summary: dumbbell(one_bdp, &[reno], 180),
            ns2_utilization: 1.0,
            ns2_queue_ms: 22.9,
        },
        Experiment {
            name: "Reno, 100mbit, 40 ms, 83p",
            summary: dumbbell(quarter_bdp, &[reno], 120),
            ns2_utilization: 0.892,
            ns2_queue_ms: 2.2,
        },
        Experiment {
            name: "YeAH, 100mbit, 40 ms, 333p",
            summary: dumbbell(one_bdp, &[yeah], 120),
            ns2_utilization: 1.0,
            ns2_queue_ms: 6.6,
        },
        Experiment {
            name: "YeAH and Reno, 100mbit, 40 ms, 333p",
            summary: together,
            ns2_utilization: 1.0,
            ns2_queue_ms: 22.5,
        },
        Experiment {
            name: "YeAH, 500mbit, 200 ms, loss 5e-7",
            summary: Simulation::demo("yeah-long-path").summary(),
            ns2_utilization: 0.993,
            ns2_queue_ms: 2.5,
        },
    ];

    let mut claims = Vec::new();
    for experiment in experiments {
        let queue_margin_ms = (0.25 * experiment.ns2_queue_ms).max(1.0);
        claims.push(experiment.utilization_claim(0.03));
        claims.push(experiment.queue_claim(queue_margin_ms));
    }
    claims.push(Claim {
        figure: "YeAH and Reno: Reno's share".into(),
        published: 0.52,
        measured: reno_share,
        accepted: 0.4..=0.6,
    });
    claims
}

/// XCP with few and many flows, unequal round trips, and a fast link.
pub fn xcp() -> Vec<Claim> {
    let experiments = [
        Experiment {
            name: "10 XCP, 100mbit, 40 ms",
            summary: dumbbell(
                "{rate: 100mbit, buffer: 333p}",
                &["{cc: xcp, count: 10, rtt: 40ms}"],
                30,
            ),
            ns2_utilization: 0.997,
            ns2_queue_ms: 0.2,
        },
        Experiment {
            name: "6 XCP, 100mbit, 20 to 200 ms",
            summary: dumbbell(
                "{rate: 100mbit, buffer: 667p}",
                &[
                    "{cc: xcp, count: 2, rtt: 20ms}",
                    "{cc: xcp, count: 2, rtt: 80ms}",
                    "{cc: xcp, count: 2, rtt: 200ms}",
                ],
                45,
            ),
            ns2_utilization: 0.999,
            ns2_queue_ms: 0.4,
        },
        Experiment {
            name: "500 XCP, 150mbit, 80 ms",
            summary: dumbbell(
                "{rate: 150mbit, buffer: 1000p}",
                &["{cc: xcp, count: 500, rtt: 80ms}"],
                45,
            ),
            ns2_utilization: 0.999,
            ns2_queue_ms: 0.03,
        },
        Experiment {
            name: "10 XCP, 1gbit, 100 ms",
            summary: dumbbell(
                "{rate: 1gbit, buffer: 8333p}",
                &["{cc: xcp, count: 10, rtt: 100ms}"],
                30,
            ),
            ns2_utilization: 1.0,
            ns2_queue_ms: 0.03,
        },
    ];

    let mut claims = Vec::new();
    for experiment in experiments {
        claims.push(experiment.utilization_claim(0.02));
        claims.push(experiment.queue_claim(2.0));
        claims.push(experiment.no_drops_claim());
        claims.push(experiment.fairness_claim());
    }
    claims
}
