//! XCP on easy and hard paths, and normal flows beside worse-service traffic.

use weir::results::Summary;

use crate::run::{Simulation, mean_mbps};

/// Four XCP flows on one link. Most tests change a few values of it.
const DUMBBELL: &str = "
duration: 30s
warmup: 10s
links: [{rate: 100mbit}]
flows: [{cc: xcp, count: 4, rtt: 40ms}]";

/// The dumbbell with these groups of flows in place of its own.
fn dumbbell_with(groups: &[&str]) -> Simulation {
    Simulation::of(DUMBBELL).set("flows", format!("[{}]", groups.join(", ")))
}

/// Asserts what XCP promises of the first link: that it is busy, with a short queue and no drops.
#[track_caller]
fn assert_efficient(summary: &Summary, min_utilization: f64, max_queue_ms: f64) {
    let link = &summary.links[0];
    assert!(link.utilization >= Some(min_utilization), "{link:#?}");
    assert!(
        link.queue_delay_ms.unwrap().mean <= max_queue_ms,
        "{link:#?}"
    );
    assert_eq!(link.drops.total(), 0, "{link:#?}");
}

#[track_caller]
fn assert_within_two_percent(measured: f64, expected: f64) {
    let error = measured / expected - 1.0;
    assert!(error.abs() < 0.02, "{measured} against {expected}");
}

#[test]
fn unequal_round_trips_get_equal_shares() {
    let summary = Simulation::demo("xcp-rtt-fairness").summary();
    assert_efficient(&summary, 0.98, 2.0);
    assert!(summary.jain_index.unwrap() >= 0.995, "{summary:#?}");
}

#[test]
fn every_link_of_a_parking_lot_is_busy() {
    for link in Simulation::demo("xcp-parking-lot").summary().links {
        assert!(link.utilization > Some(0.9), "{link:#?}");
        assert_eq!(link.drops.total(), 0, "{link:#?}");
    }
}

#[test]
fn traffic_both_ways_fills_both_directions() {
    let forward = "{cc: xcp, count: 9, rtt: 40ms}";
    let reverse = "{cc: xcp, count: 9, rtt: 80ms, direction: reverse}";
    let summary = dumbbell_with(&[forward, reverse]).summary();
    assert_efficient(&summary, 0.97, 3.0);
    let way_back = &summary.reverse_links[0];
    assert!(way_back.utilization > Some(0.97), "{way_back:#?}");
}

#[test]
fn short_flows_come_and_go_without_loss() {
    let long = "{cc: xcp, count: 9, rtt: 80ms}";
    let short = "{cc: xcp, rtt: 80ms, size: 30kB, arrivals: 100/s, stop: 28s}";
    let summary = dumbbell_with(&[long, short]).summary();
    assert_efficient(&summary, 0.9, 2.0);
    let short_flows = &summary.groups[1];
    assert!(short_flows.completed > 1500, "{short_flows:#?}");
    assert_eq!(short_flows.unfinished, 0);
}

#[test]
fn a_changing_rate_is_followed_within_a_second() {
    let events = "[{at: 12s, rate: 20mbit}, {at: 20s, rate: 300mbit}]";
    let results = Simulation::of(DUMBBELL).set("events", events).run();
    assert_within_two_percent(mean_mbps(&results, "xcp", 13.0..20.0), 20.0);
    assert_within_two_percent(mean_mbps(&results, "xcp", 21.0..22.0), 300.0);
}

/// After a loss, an XCP sender may fall back to Reno's growth, which would take far longer to
/// fill this link than the routers' feedback does.
#[test]
fn feedback_rules_again_after_a_loss_and_after_an_outage() {
    for (loss, recovered_by_s) in [("1%", 13.0), ("100%", 15.0)] {
        let events = format!("[{{at: 11s, loss: {loss}}}, {{at: 12s, loss: none}}]");
        let results = Simulation::of(DUMBBELL)
            .set("links.0.rate", "500mbit")
            .set("duration", "16s")
            .set("events", events)
            .run();
        assert!(results.summary.links[0].drops.loss > 0);
        let rate_mbps = mean_mbps(&results, "xcp", recovered_by_s..16.0);
        assert!(rate_mbps > 475.0, "after a loss of {loss}: {rate_mbps}");
    }
}

/// A bottleneck that gives no XCP feedback, and its rate.
const LEGACY_LINK: &str = "{name: legacy, rate: 50mbit, xcp: false}";
const LEGACY_BPS: f64 = 50e6;

/// Runs XCP flows over all of `links`, and one Reno flow over the legacy link among them. Asserts
/// that XCP loses under 2% of its packets there, and that both get at least half their fair share.
fn assert_shares_with_reno(links: &str, xcp_flows: u32) {
    let xcp = format!("{{cc: xcp, count: {xcp_flows}, rtt: 40ms}}");
    let reno = "{cc: reno, rtt: 40ms, path: legacy}";
    let summary = dumbbell_with(&[&xcp, reno])
        .set("duration", "60s")
        .set("warmup", "0s")
        .set("links", links)
        .summary();
    let case = format!("{xcp_flows} XCP over {links}");

    let legacy = summary.links.iter().find(|link| link.name == "legacy");
    let xcp_class = legacy.unwrap().classes["xcp"];
    let loss_rate = xcp_class.drops as f64 / xcp_class.packets as f64;
    assert!(loss_rate < 0.02, "{case}: {loss_rate}");

    let fair_bps = LEGACY_BPS / f64::from(xcp_flows + 1);
    let xcp_bps_per_flow = summary.groups[0].throughput_bps.unwrap() / f64::from(xcp_flows);
    let reno_bps = summary.groups[1].throughput_bps.unwrap();
    assert!(
        xcp_bps_per_flow >= fair_bps / 2.0,
        "{case}: {xcp_bps_per_flow}"
    );
    assert!(reno_bps >= fair_bps / 2.0, "{case}: {reno_bps}");
}

#[test]
fn behind_a_legacy_bottleneck_xcp_loses_little_and_leaves_reno_room() {
    let router_before = format!("[{{rate: 200mbit}}, {LEGACY_LINK}]");
    let router_after = format!("[{LEGACY_LINK}, {{rate: 60mbit}}]");
    let no_router = format!("[{LEGACY_LINK}]");
    for links in [router_before, router_after, no_router] {
        for xcp_flows in [1, 4] {
            assert_shares_with_reno(&links, xcp_flows);
        }
    }
}

#[test]
fn a_worse_service_flood_takes_nothing_and_fills_the_rest() {
    let flood = "{cc: none, rate: 200mbit, dscp: 2, rtt: 40ms}";
    for normal in [
        "{cc: xcp, count: 4, rtt: 40ms}",
        "{cc: cubic, rtt: 40ms}",
        "{cc: reno, rtt: 40ms}",
        "{cc: none, rate: 30mbit, rtt: 40ms}",
    ] {
        println!("{normal}");
        let alone = dumbbell_with(&[normal]).summary();
        let flooded = dumbbell_with(&[normal, flood]).summary();
        assert_within_two_percent(
            flooded.groups[0].goodput_bps.unwrap(),
            alone.groups[0].goodput_bps.unwrap(),
        );
        assert!(flooded.links[0].utilization > Some(0.999));
    }
}

/// Returns a long CUBIC flow's goodput beside `short_flows`, as the mean of three seeds.
fn long_flow_bps_beside(short_flows: &str) -> f64 {
    const SEEDS: u32 = 3;
    let mut sum_bps = 0.0;
    for seed in 1..=SEEDS {
        let summary = dumbbell_with(&["{cc: cubic, rtt: 40ms}", short_flows])
            .set("seed", seed)
            .summary();
        sum_bps += summary.groups[0].goodput_bps.unwrap();
    }
    sum_bps / f64::from(SEEDS)
}

#[test]
fn rc3_costs_a_long_flow_no_more_than_plain_flows_do() {
    let short_flows = "cc: reno, rtt: 40ms, size: 200kB, arrivals: 12/s";
    let beside_plain = long_flow_bps_beside(&format!("{{{short_flows}, rc3: false}}"));
    let beside_rc3 = long_flow_bps_beside(&format!("{{{short_flows}, rc3: true}}"));
    assert!(
        beside_rc3 > 0.98 * beside_plain,
        "{beside_rc3} against {beside_plain}"
    );
}

/// ns-2's XCP follows its feedback after every loss, and reaches 0.93 and 0.57 here. Reno's formula
/// gives 0.37 and 0.12.
#[test]
fn random_loss_does_not_hold_xcp_to_renos_rate() {
    for (loss, least_utilization) in [("0.01%", 0.80), ("0.1%", 0.46)] {
        let summary = dumbbell_with(&["{cc: xcp, rtt: 40ms}"])
            .set("links.0.loss", loss)
            .summary();
        let utilization = summary.links[0].utilization.unwrap();
        assert!(utilization >= least_utilization, "{loss}: {utilization}");
    }
}

/// A tiny buffer drops packets without a queue to show for it, so its losses can look random.
/// `legacy_burst: 1` falls back at every loss, as the draft does.
#[test]
fn behind_a_tiny_legacy_buffer_reno_gets_what_the_drafts_rule_leaves_it() {
    let links = "[{name: legacy, rate: 20mbit, buffer: 4p, xcp: false}, {rate: 24mbit}]";
    let reno_bps = |legacy_burst: u32| {
        let xcp = "{cc: xcp, count: 4, rtt: 40ms, stagger: 0.3s}";
        let mut sum_bps = 0.0;
        // Which flow a full buffer drops from depends on small differences of the round trips.
        for reno_rtt in ["38.7ms", "39.4ms", "40.1ms", "40.8ms", "41.5ms"] {
            let reno = format!("{{cc: reno, rtt: {reno_rtt}, path: legacy}}");
            let summary = dumbbell_with(&[xcp, &reno])
                .set("links", links)
                .set("duration", "60s")
                .set("flows.0.params.legacy_burst", legacy_burst)
                .summary();
            sum_bps += summary.groups[1].throughput_bps.unwrap();
        }
        sum_bps
    };
    let ratio = reno_bps(3) / reno_bps(1);
    assert!(ratio > 0.9, "{ratio}");
}

/// The handshake takes a round trip, and the data half of one and 0.8 ms on the link.
#[test]
fn a_flow_within_the_first_window_is_as_quick_as_tcp() {
    for cc in ["xcp", "cubic"] {
        let flow = format!("{{cc: {cc}, rtt: 40ms, size: 10kB}}");
        let summary = dumbbell_with(&[&flow]).set("warmup", "0s").summary();
        let millis = summary.flows[0].fct_ms.unwrap();
        assert!((60.8..61.0).contains(&millis), "{cc}: {millis}");
    }
}
