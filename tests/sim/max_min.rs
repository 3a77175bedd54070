//! The weighted limiter on mixed traffic. Light flows, which are limited by something other than
//! the link, get what they use, and the bulk flows of XCP and TCP share the rest equally.

use rand::RngExt;
use rand::seq::IndexedRandom;
use weir::random::{Random, Seed};
use weir::results::{Column, Summary};

use crate::run::{Simulation, mean_mbps};

/// One bulk flow of each class. They cross only `core`, and other flows may also cross `slow`.
const TWO_BULK_FLOWS: &str = "
duration: 30s
warmup: 10s
links:
  - {name: core, rate: 100mbit}
  - {name: slow, rate: 10mbit}
flows:
  - {name: xcp, cc: xcp, rtt: 40ms, path: core}
  - {name: tcp, cc: cubic, rtt: 40ms, path: core}
";

const CALLS: &str = "cc: none, rate: 64kbit, packet_size: 200, count: 30, path: core";

/// The two bulk flows, and a group with these flow keys.
fn beside(keys: &str) -> Simulation {
    Simulation::of(&format!(
        "{TWO_BULK_FLOWS}  - {{name: light, rtt: 40ms, {keys}}}"
    ))
}

fn mbps(summary: &Summary, name: &str) -> f64 {
    let group = summary.groups.iter().find(|group| group.name == name);
    group.unwrap().throughput_bps.unwrap() / 1e6
}

#[track_caller]
fn assert_within(margin: f64, measured: f64, expected: f64, case: &str) {
    let error = measured / expected - 1.0;
    assert!(
        error.abs() <= margin,
        "{measured} against {expected}: {case}"
    );
}

#[test]
fn two_bulk_flows_get_the_same_beside_any_kind_of_light_traffic() {
    for light in [
        CALLS,
        "cc: cubic, size: 50kB, arrivals: 50/s, path: core",
        "cc: cubic, count: 10, path: [core, slow]",
        "cc: xcp, line_rate: 200kbit, count: 20, path: core",
        "cc: xcp, size: 50kB, arrivals: 50/s, path: core",
        "cc: xcp, count: 10, path: [core, slow]",
        // These are just under an eighth of the fair share of 31.5 Mbit/s.
        "cc: none, rate: 3.7mbit, count: 10, stagger: 317us, path: core",
        // These are more than the limiter's table holds.
        "cc: none, rate: 8kbit, packet_size: 500, count: 5000, stagger: 97us, path: core",
    ] {
        let summary = beside(light).summary();
        assert_within(0.1, mbps(&summary, "xcp"), mbps(&summary, "tcp"), light);
        let link = &summary.links[0];
        assert!(link.utilization >= Some(0.95), "{light}: {link:#?}");
        let target = link.xcp_target_share.unwrap();
        assert_within(0.05, link.xcp_share.unwrap(), target, light);
    }
}

#[test]
fn the_target_is_reported_beside_figures_that_count_every_flow_whole() {
    /// The calls take 1.92% of the link, and XCP is due half of the rest.
    const MAX_MIN_SHARE: f64 = 0.4904;
    const SHARE_OF_FLOWS: f64 = 1.0 / 32.0;
    let short_run = beside(CALLS).set("duration", "8s").set("warmup", "4s");

    let results = short_run.run();
    let link = &results.summary.links[0];
    assert_within(0.01, link.flow_estimate.unwrap().tcp, 31.0, "TCP's flows");
    assert_within(0.01, link.xcp_fair_share.unwrap(), SHARE_OF_FLOWS, "fair");
    assert_within(
        0.01,
        link.xcp_target_share.unwrap(),
        MAX_MIN_SHARE,
        "target",
    );
    let last_row = results.series.rows.iter().rfind(|row| *row.name == *"core");
    let last_target = last_row.unwrap().get(Column::XcpTargetShare).unwrap();
    assert_within(0.01, last_target, MAX_MIN_SHARE, "time series");

    let target_of = |limiter: &str| {
        let simulation = short_run.clone().set("links.core.xcp.limiter", limiter);
        simulation.summary().links[0].xcp_target_share
    };
    assert_within(0.05, target_of("pdrop").unwrap(), SHARE_OF_FLOWS, "pdrop");
    assert_eq!(target_of("none"), None);
}

#[test]
fn a_bulk_flow_that_joins_light_ones_has_its_share_within_five_seconds() {
    for late_flow in ["xcp", "tcp"] {
        let results = beside(CALLS)
            .set(&format!("flows.{late_flow}.start"), "5s")
            .set("duration", "15s")
            .run();
        for flow in ["xcp", "tcp"] {
            assert_within(0.1, mean_mbps(&results, flow, 10.0..15.0), 49.0, late_flow);
        }
    }
}

/// The warm-up is long, because a far flow that starts small takes that long to catch up.
#[test]
fn bulk_tcp_flows_whose_round_trips_differ_fourfold_count_whole() {
    for controller in ["reno", "cubic"] {
        for (queue, far_flows) in [("fifo", 1), ("fifo", 4), ("codel", 4)] {
            let far = format!("cc: {controller}, count: {far_flows}, path: core");
            let summary = beside(&far)
                .set("duration", "45s")
                .set("warmup", "25s")
                .set("links.core.queue", queue)
                .set("flows.tcp.cc", controller)
                .set("flows.tcp.rtt", "20ms")
                .set("flows.light.rtt", "80ms")
                .summary();
            let fair_mbps = 100.0 / f64::from(2 + far_flows);
            assert_within(
                0.1,
                mbps(&summary, "xcp"),
                fair_mbps,
                &format!("{far}, {queue}"),
            );
        }
    }
}

/// A random group of light flows.
struct LightGroup {
    /// The flow keys, but for the name and the RTT.
    keys: String,
    /// What the flows use together.
    kbps: u32,
}

impl LightGroup {
    /// Draws flows that each use under an eighth of `fair_kbps`. They may take `slow_path`, whose
    /// other link must have the rate `kbps`.
    fn draw(random: &mut Random, fair_kbps: u32, slow_path: &str) -> Self {
        /// A short flow's 14,240 bytes fill ten packets.
        const SHORT_FLOW_KBITS: u32 = 120;
        let count = random.random_range(2..=12);
        let each_kbps = random.random_range(fair_kbps / 100..fair_kbps / 9);
        let kbps = count * each_kbps;
        let cc = ["xcp", "cubic", "reno"].choose(random).unwrap();
        let arrivals = f64::from(kbps) / f64::from(SHORT_FLOW_KBITS);
        let counted = format!("count: {count}, stagger: 7ms");
        let kinds = [
            format!("cc: none, rate: {each_kbps}kbit, packet_size: 500, {counted}, path: core"),
            format!("cc: {cc}, line_rate: {each_kbps}kbit, {counted}, path: core"),
            format!("cc: {cc}, {counted}, path: {slow_path}"),
            format!("cc: {cc}, size: 14240, arrivals: {arrivals:.2}/s, path: core"),
        ];
        let keys = kinds.choose(random).unwrap().clone();
        Self { keys, kbps }
    }
}

/// Each mix is built from its answer: the link's rate is what the light flows use, and one fair
/// rate for each bulk flow.
#[test]
fn random_mixes_get_their_max_min_rates() {
    const MIXES: u64 = 20;
    for seed in 0..MIXES {
        let mut random = Seed(seed).generator();
        let fair_kbps = random.random_range(5000..20_000);
        let xcp_flows = random.random_range(1..=3);
        let tcp_flows = random.random_range(1..=3);
        let tcp = ["reno", "cubic"].choose(&mut random).unwrap();
        let rtt_ms = random.random_range(20..=80);
        let near = LightGroup::draw(&mut random, fair_kbps, "[before, core]");
        let far = LightGroup::draw(&mut random, fair_kbps, "[core, after]");
        let link_kbps = fair_kbps * (xcp_flows + tcp_flows) + near.kbps + far.kbps;
        let yaml = format!(
            "
seed: {seed}
duration: 35s
warmup: 15s
links:
  - {{name: before, rate: {}kbit}}
  - {{name: core, rate: {link_kbps}kbit}}
  - {{name: after, rate: {}kbit}}
flows:
  - {{name: xcp, cc: xcp, count: {xcp_flows}, rtt: {rtt_ms}ms, path: core}}
  - {{name: tcp, cc: {tcp}, count: {tcp_flows}, rtt: {rtt_ms}ms, path: core}}
  - {{name: near, rtt: {rtt_ms}ms, {}}}
  - {{name: far, rtt: {rtt_ms}ms, {}}}",
            near.kbps, far.kbps, near.keys, far.keys
        );

        let summary = Simulation::of(&yaml).summary();
        for (name, flows) in [("xcp", xcp_flows), ("tcp", tcp_flows)] {
            let max_min_mbps = f64::from(fair_kbps * flows) / 1e3;
            assert_within(0.1, mbps(&summary, name), max_min_mbps, &yaml);
        }
        let core = summary.links.iter().find(|link| link.name == "core");
        let utilization = core.unwrap().utilization.unwrap();
        assert!(utilization >= 0.95, "{utilization}: {yaml}");
    }
}
