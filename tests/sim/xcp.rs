//! XCP on easy and hard paths, and beside worse-service traffic.

use weir::results::Summary;

use crate::papers::cohabitation::mean_rate;
use crate::run::{demo, simulate};

const DUMBBELL: &str = "{duration: 30s, warmup: 10s, links: [{rate: 100mbit}], flows: [{cc: xcp, count: 4, rtt: 40ms}]}";

#[track_caller]
fn assert_efficient(summary: &Summary, utilization: f64, queue_ms: f64) {
    let link = &summary.links[0];
    println!(
        "utilization {:?}, queue {} ms, Jain {:?}",
        link.utilization, link.queue_delay_ms.mean, summary.jain_index
    );
    assert!(
        link.utilization >= Some(utilization)
            && link.queue_delay_ms.mean <= queue_ms
            && link.drops.total() == 0,
        "{link:#?}"
    );
}

#[test]
fn unequal_round_trips_get_equal_shares() {
    let summary = demo("xcp-rtt-fairness", "").summary;
    assert_efficient(&summary, 0.98, 2.0);
    assert!(summary.jain_index >= Some(0.995));
}

#[test]
fn every_link_of_a_parking_lot_is_busy() {
    for link in demo("xcp-parking-lot", "").summary.links {
        assert!(
            link.utilization > Some(0.9) && link.drops.total() == 0,
            "{link:#?}"
        );
    }
}

#[test]
fn traffic_both_ways_fills_both() {
    let summary = simulate(
        DUMBBELL,
        "flows=[{cc: xcp, count: 9, rtt: 40ms}, {cc: xcp, count: 9, rtt: 80ms, direction: reverse}]",
    )
    .summary;
    assert_efficient(&summary, 0.97, 3.0);
    assert!(summary.reverse_links[0].utilization > Some(0.97));
}

#[test]
fn short_flows_come_and_go_without_loss() {
    let summary = simulate(
        DUMBBELL,
        "flows=[{cc: xcp, count: 9, rtt: 80ms}, {cc: xcp, rtt: 80ms, size: 30kB, arrivals: 100/s, stop: 28s}]",
    )
    .summary;
    assert_efficient(&summary, 0.9, 2.0);
    assert!(summary.groups[1].completed > 1500 && summary.groups[1].unfinished == 0);
}

#[test]
fn a_changing_rate_is_followed_within_a_second() {
    let results = simulate(
        DUMBBELL,
        "events=[{at: 12s, rate: 20mbit}, {at: 20s, rate: 300mbit}]",
    );
    assert!((mean_rate(&results, "xcp", (13.0, 20.0)) / 20.0 - 1.0).abs() < 0.02);
    assert!((mean_rate(&results, "xcp", (21.0, 22.0)) / 300.0 - 1.0).abs() < 0.02);
}

#[test]
fn feedback_rules_again_after_a_loss_and_after_an_outage() {
    for (loss, back_by) in [("1%", 13.0), ("100%", 15.0)] {
        let results = simulate(
            DUMBBELL,
            &format!(
                "links.0.rate=500mbit; duration=16s; events=[{{at: 11s, loss: {loss}}}, {{at: 12s, loss: none}}]"
            ),
        );
        let rate = mean_rate(&results, "xcp", (back_by, 16.0));
        assert!(
            results.summary.links[0].drops.loss > 0 && rate > 475.0,
            "{loss}: {rate}"
        );
    }
}

#[test]
fn behind_a_legacy_bottleneck_it_loses_little_and_leaves_reno_room() {
    let legacy = "{name: legacy, rate: 50mbit, xcp: false}";
    for links in [
        format!("{{rate: 200mbit}}, {legacy}"),
        format!("{legacy}, {{rate: 60mbit}}"),
        legacy.to_owned(),
    ] {
        for count in [1, 4] {
            let flows = format!(
                "{{cc: xcp, count: {count}, rtt: 40ms}}, {{cc: reno, rtt: 40ms, path: legacy}}"
            );
            let summary = simulate(
                DUMBBELL,
                &format!("duration=60s; warmup=0s; links=[{links}]; flows=[{flows}]"),
            )
            .summary;
            let xcp = summary
                .links
                .iter()
                .find(|link| link.name == "legacy")
                .unwrap()
                .classes["xcp"];
            let (lost, fair) = (
                xcp.drops as f64 / xcp.packets as f64,
                50e6 / f64::from(count + 1),
            );
            let [xcp, reno] = [0, 1].map(|group| summary.groups[group].throughput_bps / fair);
            println!(
                "{links}, {count} XCP: lost {lost:.4}, of their shares XCP has {:.2} and Reno {reno:.2}",
                xcp / f64::from(count)
            );
            assert!(lost < 0.02 && reno >= 0.5 && xcp >= 0.5 * f64::from(count));
        }
    }
}

#[test]
fn a_worse_service_flood_takes_nothing_and_fills_the_rest() {
    for normal in [
        "cc: xcp, count: 4",
        "cc: cubic",
        "cc: reno",
        "cc: none, rate: 30mbit",
    ] {
        let flood = ", {cc: none, rate: 200mbit, dscp: 2, rtt: 40ms}";
        let [alone, flooded] = ["", flood].map(|flood| {
            simulate(DUMBBELL, &format!("flows=[{{{normal}, rtt: 40ms}}{flood}]")).summary
        });
        let kept = flooded.groups[0].goodput_bps.unwrap() / alone.groups[0].goodput_bps.unwrap();
        println!("{normal}: {kept}");
        assert!((kept - 1.0).abs() < 0.02 && flooded.links[0].utilization > Some(0.999));
    }
}

#[test]
fn rc3_costs_a_long_flow_no_more_than_plain_flows_do() {
    let long_flow = |rc3: bool, seed: u32| {
        let flows = format!(
            "{{cc: cubic, rtt: 40ms}}, {{cc: reno, rc3: {rc3}, rtt: 40ms, size: 200kB, arrivals: 12/s}}"
        );
        simulate(DUMBBELL, &format!("seed={seed}; flows=[{flows}]"))
            .summary
            .groups[0]
            .goodput_bps
            .unwrap()
    };
    let [plain, rc3] =
        [false, true].map(|rc3| (1..=3).map(|seed| long_flow(rc3, seed)).sum::<f64>());
    println!("{}", rc3 / plain);
    assert!(rc3 > 0.98 * plain);
}
