//! The weighted limiter.

use crate::papers::cohabitation::mean_rate;
use crate::run::simulate;

const SHARED: &str = "
duration: 60s
warmup: 25s
links: [{rate: 200mbit}]
flows: [{name: xcp, cc: xcp, count: 10, rtt: 20ms}, {name: tcp, cc: cubic, count: 3, rtt: 20ms, start: 2s}]";

fn assert_fair_against(tcp: &str) {
    for (rtt, (xcp_flows, tcp_flows)) in [20.0, 100.0]
        .into_iter()
        .flat_map(|rtt| [(10, 1), (10, 3), (2, 8)].map(|flows| (rtt, flows)))
    {
        let changes = format!(
            "flows.*.rtt={rtt}ms; flows.xcp.count={xcp_flows}; flows.tcp.count={tcp_flows}; {tcp}"
        );
        let summary = simulate(SHARED, &changes).summary;
        let fair = |flows| 200e6 * f64::from(flows) / f64::from(xcp_flows + tcp_flows);
        let shares = [
            summary.groups[0].throughput_bps / fair(xcp_flows),
            summary.groups[1].throughput_bps / fair(tcp_flows),
        ];
        let (utilization, stretch) = (
            summary.links[0].utilization.unwrap(),
            summary.groups[0].rtt_ms.unwrap().mean / rtt,
        );
        println!("{changes}: shares {shares:.3?}, utilization {utilization:.3}, RTT {stretch:.3}");
        assert!(
            shares.iter().all(|share| (share - 1.0).abs() <= 0.1)
                && utilization >= 0.95
                && stretch <= 1.15
        );
    }
}

#[test]
fn against_reno() {
    assert_fair_against("flows.tcp.cc=reno");
}

#[test]
fn against_cubic() {
    assert_fair_against("flows.tcp.cc=cubic");
}

#[test]
fn against_ltcp() {
    assert_fair_against("flows.tcp.cc=ltcp");
}

#[test]
fn against_yeah() {
    assert_fair_against("flows.tcp.cc=yeah");
}

#[test]
fn against_a_flood() {
    assert_fair_against("flows.tcp.cc=none; flows.tcp.rate=100mbit; duration=15s; warmup=8s");
}

#[test]
fn xcp_has_the_link_within_twenty_round_trips_of_tcps_leaving() {
    for rtt in [0.02, 0.1] {
        let results = simulate(
            SHARED,
            &format!(
                "flows.*.rtt={rtt}s; flows.xcp.count=2; flows.tcp.count=8; flows.tcp.stop=10s; duration=13s; warmup=0s; interval={rtt}s"
            ),
        );
        let rate = |round: f64| {
            mean_rate(
                &results,
                "xcp",
                (10.0 + (round - 0.5) * rtt, 10.0 + (round + 0.5) * rtt),
            )
        };
        let first = (1..=25).map(f64::from).find(|&round| rate(round) >= 190.0);
        println!("{rtt} s: {first:?} round trips");
        assert!(
            rate(0.0) < 80.0 && first.is_some_and(|round| round <= 20.0) && rate(25.0) >= 190.0
        );
    }
}

#[test]
fn what_one_class_leaves_the_other_gets() {
    for (change, group) in [
        ("flows.tcp.cc=none; flows.tcp.rate=2mbit", 0),
        ("flows.xcp.line_rate=600kbit", 1),
    ] {
        let summary = simulate(SHARED, &format!("duration=20s; warmup=10s; {change}")).summary;
        assert!(
            summary.groups[group].throughput_bps > 0.98 * 194e6,
            "{change}: {:#?}",
            summary.groups
        );
    }
}
