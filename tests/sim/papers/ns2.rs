//! Figures from ns-2.35, on a dumbbell with a drop-tail queue and packets of 1,500 bytes.

use weir::results::Summary;

use super::Claim;
use crate::run::Simulation;

/// The part of ns-2's mean queue by which weir's may differ from it.
const QUEUE_MARGIN: f64 = 0.25;

/// ns-2's XCP uses from 0.997 to 1.000 of the link, whatever the scenario. This margin is that
/// spread, rounded up.
const XCP_UTILIZATION_MARGIN: f64 = 0.005;

/// The queue that XCP's router is meant to tolerate: ALLOWED_QUEUE in draft-falk-xcp-spec-03.
const XCP_ALLOWED_QUEUE_MS: f64 = 2.0;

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

    fn mean_queue_ms(&self) -> f64 {
        self.summary.links[0].queue_delay_ms.unwrap().mean
    }

    fn queue_claim(&self) -> Claim {
        let figure = format!("{}: mean queue, ms", self.name);
        let margin_ms = QUEUE_MARGIN * self.ns2_queue_ms;
        Claim::within(figure, self.ns2_queue_ms, self.mean_queue_ms(), margin_ms)
    }

    /// Claims that the mean queue is no longer than `limit_ms`.
    fn queue_limit_claim(&self, limit_ms: f64) -> Claim {
        Claim {
            figure: format!("{}: mean queue, ms, at most {limit_ms}", self.name),
            published: self.ns2_queue_ms,
            measured: self.mean_queue_ms(),
            accepted: 0.0..=limit_ms,
        }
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

    /// Claims all that XCP does in ns-2 apart from its queue: a full link, no drops, equal shares.
    fn xcp_claims(&self) -> Vec<Claim> {
        vec![
            self.utilization_claim(XCP_UTILIZATION_MARGIN),
            self.no_drops_claim(),
            self.fairness_claim(),
        ]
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
    let reno_share =
        together.groups[1].throughput_bps.unwrap() / together.links[0].throughput_bps.unwrap();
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
        claims.push(experiment.utilization_claim(0.03));
        claims.push(experiment.queue_claim());
    }
    claims.push(Claim {
        figure: "YeAH and Reno: Reno's share".into(),
        published: 0.52,
        measured: reno_share,
        accepted: 0.4..=0.6,
    });
    claims
}

/// XCP with equal and unequal round trips, and on a fast link.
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
        claims.extend(experiment.xcp_claims());
        // weir's XCP paces its packets and ns-2's does not, so weir's queue may only be shorter.
        claims.push(experiment.queue_limit_claim(experiment.ns2_queue_ms));
    }
    claims
}

/// So many XCP flows that each has a window of two packets.
///
/// weir does not reproduce ns-2's queue here, as docs/reproduction.md says. The queue is held only
/// to the draft's limit.
pub fn xcp_with_tiny_windows() -> Vec<Claim> {
    let experiment = Experiment {
        name: "500 XCP, 150mbit, 80 ms",
        summary: dumbbell(
            "{rate: 150mbit, buffer: 1000p}",
            &["{cc: xcp, count: 500, rtt: 80ms}"],
            45,
        ),
        ns2_utilization: 0.999,
        ns2_queue_ms: 0.03,
    };
    let mut claims = experiment.xcp_claims();
    claims.push(experiment.queue_limit_claim(XCP_ALLOWED_QUEUE_MS));
    claims
}

/// What ns-2 measured for one flow alone.
struct Figures {
    utilization: f64,
    queue_ms: f64,
}

/// ns-2's figures for a high-speed TCP on 100 Mbit/s at 40 ms.
struct Rival {
    cc: &'static str,
    /// With a buffer of 333 packets.
    deep_buffer: Figures,
    /// With a buffer of 83 packets.
    shallow_buffer: Figures,
    /// What one Reno flow gets beside it, with the deep buffer.
    reno_share: f64,
}

impl Rival {
    fn claims(&self) -> Vec<Claim> {
        let cc = self.cc;
        let flow = format!("{{cc: {cc}, rtt: 40ms}}");
        let link = |buffer| format!("{{rate: 100mbit, buffer: {buffer}, xcp: false}}");
        let mut claims = Vec::new();
        for (buffer, duration_s, ns2) in [
            ("333p", 60, &self.deep_buffer),
            ("83p", 45, &self.shallow_buffer),
        ] {
            let summary = dumbbell(&link(buffer), &[&flow], duration_s);
            let bottleneck = &summary.links[0];
            claims.push(Claim::within(
                format!("{cc}, {buffer}: utilization"),
                ns2.utilization,
                bottleneck.utilization.unwrap(),
                0.03,
            ));
            claims.push(Claim::within(
                format!("{cc}, {buffer}: mean queue, ms"),
                ns2.queue_ms,
                bottleneck.queue_delay_ms.unwrap().mean,
                QUEUE_MARGIN * ns2.queue_ms,
            ));
        }
        let together = dumbbell(&link("333p"), &[&flow, "{cc: reno, rtt: 40ms}"], 90);
        let reno_share =
            together.groups[1].throughput_bps.unwrap() / together.links[0].throughput_bps.unwrap();
        claims.push(Claim::within(
            format!("{cc} and Reno: Reno's share"),
            self.reno_share,
            reno_share,
            0.1,
        ));
        claims
    }
}

/// HighSpeed, against ns-2's port of the module for Linux.
pub fn highspeed() -> Vec<Claim> {
    let rival = Rival {
        cc: "highspeed",
        deep_buffer: Figures {
            utilization: 0.995,
            queue_ms: 26.8,
        },
        shallow_buffer: Figures {
            utilization: 0.936,
            queue_ms: 2.8,
        },
        reno_share: 0.111,
    };
    rival.claims()
}

/// H-TCP, against ns-2's port of the module for Linux.
pub fn htcp() -> Vec<Claim> {
    let rival = Rival {
        cc: "htcp",
        deep_buffer: Figures {
            utilization: 1.0,
            queue_ms: 13.8,
        },
        shallow_buffer: Figures {
            utilization: 1.0,
            queue_ms: 3.1,
        },
        reno_share: 0.242,
    };
    rival.claims()
}

/// Compound, against ns-2's port of the module for Linux.
pub fn compound() -> Vec<Claim> {
    let rival = Rival {
        cc: "compound",
        deep_buffer: Figures {
            utilization: 1.0,
            queue_ms: 23.4,
        },
        shallow_buffer: Figures {
            utilization: 0.987,
            queue_ms: 4.5,
        },
        reno_share: 0.497,
    };
    rival.claims()
}
