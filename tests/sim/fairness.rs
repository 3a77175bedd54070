//! The weighted limiter, which shares a link between XCP and TCP by their numbers of flows.

use weir::results::Summary;

use crate::run::{Simulation, mean_mbps};

/// A group of XCP flows and a group of TCP flows on one link.
const SHARED_LINK: &str = "
duration: 60s
warmup: 25s
links: [{rate: 200mbit}]
flows:
  - {name: xcp, cc: xcp, count: 10, rtt: 20ms}
  - {name: tcp, cc: cubic, count: 3, rtt: 20ms, start: 2s}";

/// The rate of that link.
const LINK_BPS: f64 = 200e6;

/// The places of the two groups among a summary's `groups`.
const XCP_GROUP: usize = 0;
const TCP_GROUP: usize = 1;

/// The shared link, with another controller for the TCP group.
fn xcp_beside(controller: &str) -> Simulation {
    Simulation::of(SHARED_LINK).set("flows.tcp.cc", controller)
}

/// Asserts, for several RTTs and numbers of flows, that each class is within 10% of its fair share
/// of a full link, and that TCP's queue adds little to XCP's RTT.
fn assert_fair(simulation: &Simulation) {
    for rtt_ms in [20.0, 100.0] {
        for (xcp_flows, tcp_flows) in [(10, 1), (10, 3), (2, 8)] {
            let summary = simulation
                .clone()
                .set("flows.*.rtt", format!("{rtt_ms}ms"))
                .set("flows.xcp.count", xcp_flows)
                .set("flows.tcp.count", tcp_flows)
                .summary();
            let case = format!("{xcp_flows} XCP and {tcp_flows} TCP flows at {rtt_ms} ms");

            let fair_bps_per_flow = LINK_BPS / f64::from(xcp_flows + tcp_flows);
            for (group, flows) in [(XCP_GROUP, xcp_flows), (TCP_GROUP, tcp_flows)] {
                let group = &summary.groups[group];
                let of_fair_share =
                    group.throughput_bps.unwrap() / (fair_bps_per_flow * f64::from(flows));
                assert!((of_fair_share - 1.0).abs() <= 0.1, "{case}: {group:#?}");
            }

            let utilization = summary.links[0].utilization.unwrap();
            assert!(utilization >= 0.95, "{case}: {utilization}");

            let xcp_rtt_ms = summary.groups[XCP_GROUP].rtt_ms.unwrap().mean;
            assert!(xcp_rtt_ms / rtt_ms <= 1.15, "{case}: {xcp_rtt_ms} ms");
        }
    }
}

#[test]
fn xcp_and_reno_get_their_shares() {
    assert_fair(&xcp_beside("reno"));
}

#[test]
fn xcp_and_cubic_get_their_shares() {
    assert_fair(&xcp_beside("cubic"));
}

#[test]
fn xcp_and_ltcp_get_their_shares() {
    assert_fair(&xcp_beside("ltcp"));
}

#[test]
fn xcp_and_yeah_get_their_shares() {
    assert_fair(&xcp_beside("yeah"));
}

#[test]
fn xcp_and_a_flood_get_their_shares() {
    let flooded = xcp_beside("none")
        .set("flows.tcp.rate", "100mbit")
        .set("duration", "15s")
        .set("warmup", "8s");
    assert_fair(&flooded);
}

#[test]
fn xcp_has_the_link_within_twenty_round_trips_of_tcps_leaving() {
    const TCP_STOP_S: f64 = 10.0;
    /// From this rate on, which is 95% of the link's, XCP counts as having the link.
    const FULL_MBPS: f64 = 190.0;

    for rtt_s in [0.02, 0.1] {
        let results = Simulation::of(SHARED_LINK)
            .set("flows.*.rtt", format!("{rtt_s}s"))
            .set("flows.xcp.count", 2)
            .set("flows.tcp.count", 8)
            .set("flows.tcp.stop", format!("{TCP_STOP_S}s"))
            .set("duration", "13s")
            .set("warmup", "0s")
            .set("interval", format!("{rtt_s}s"))
            .run();
        // The time series has a row for each round trip. Half a round to either side picks one row.
        let xcp_mbps_after = |rounds: u32| {
            let row_s = TCP_STOP_S + f64::from(rounds) * rtt_s;
            mean_mbps(&results, "xcp", row_s - rtt_s / 2.0..row_s + rtt_s / 2.0)
        };
        let rates: Vec<f64> = (0..=25).map(xcp_mbps_after).collect();
        let case = format!("{rtt_s} s: {rates:.0?}");
        assert!(rates[0] < 80.0, "{case}");
        assert!(
            rates[1..=20].iter().any(|&rate| rate >= FULL_MBPS),
            "{case}"
        );
        assert!(rates[25] >= FULL_MBPS, "{case}");
    }
}

/// Asserts that a group gets what remains of the link while the other sends only 6 Mbit/s.
#[track_caller]
fn assert_takes_the_rest(summary: &Summary, group: usize) {
    let rest_bps = LINK_BPS - 6e6;
    assert!(
        summary.groups[group].throughput_bps.unwrap() > 0.98 * rest_bps,
        "{:#?}",
        summary.groups
    );
}

#[test]
fn what_one_class_leaves_the_other_gets() {
    let short_run = Simulation::of(SHARED_LINK)
        .set("duration", "20s")
        .set("warmup", "10s");

    let slow_tcp = short_run
        .clone()
        .set("flows.tcp.cc", "none")
        .set("flows.tcp.rate", "2mbit");
    assert_takes_the_rest(&slow_tcp.summary(), XCP_GROUP);

    let slow_xcp = short_run.set("flows.xcp.line_rate", "600kbit");
    assert_takes_the_rest(&slow_xcp.summary(), TCP_GROUP);
}
