//! Active queue management (AQM) and traces, under real congestion controllers.

use std::fs;

use crate::run::Simulation;

/// Four CUBIC flows on 50 Mbit/s and 40 ms, behind `queue`. The buffer is deep enough that the
/// discipline, and not overflow, has to hold them back.
fn cubic_behind(queue: &str) -> Simulation {
    Simulation::demo("bufferbloat")
        .set("events", "[]")
        .set("warmup", "10s")
        .set("links.0.buffer", "2bdp")
        .set("links.0.queue", queue)
}

#[test]
fn each_aqm_holds_the_queue_down_by_drops_or_by_marks() {
    for (queue, max_delay_ms) in [
        ("codel", 10.0),
        ("fq_codel", 10.0),
        ("pie", 25.0),
        ("red", 25.0),
    ] {
        for ecn in [false, true] {
            let summary = cubic_behind(queue)
                .set("links.0.ecn", ecn)
                .set("flows.0.ecn", ecn)
                .summary();
            let link = &summary.links[0];
            let case = format!("{queue}, ECN {ecn}: {link:#?}");
            assert!(link.queue_delay_ms.unwrap().mean < max_delay_ms, "{case}");
            assert!(link.utilization >= Some(0.9), "{case}");
            assert_eq!(link.ecn_marks > 0, ecn, "{case}");
            assert_eq!(link.drops.aqm > 0, !ecn, "{case}");
            assert_eq!(link.drops.overflow, 0, "{case}");
        }
    }
}

#[test]
fn each_aqm_serves_as_tcps_queue_beside_xcp_and_worse_service() {
    let tcp = "{cc: cubic, count: 4, rtt: 40ms}";
    let xcp = "{cc: xcp, count: 4, rtt: 40ms}";
    let worse_service = "{cc: none, rate: 99mbit, dscp: 1}";
    for queue in ["codel", "fq_codel", "pie", "red"] {
        let summary = cubic_behind(queue)
            .set("flows", format!("[{tcp}, {xcp}, {worse_service}]"))
            .summary();
        let link = &summary.links[0];
        let case = format!("{queue}: {link:#?}");
        assert!(link.drops.aqm > 0, "{case}");
        assert_eq!(link.classes["xcp"].drops, 0, "{case}");
        assert!(link.utilization > Some(0.999), "{case}");
        // XCP has half of the normal-priority flows, so it should have half of their bytes.
        assert!((0.45..0.58).contains(&link.xcp_share.unwrap()), "{case}");
    }
}

/// The mean rate of `stepped_trace`: 2.5 chances of 1,500 bytes a millisecond.
const STEPPED_TRACE_BPS: f64 = 30e6;

/// Returns a Mahimahi trace whose rate steps through 12, 48, 24 and 36 Mbit/s. Each line is a
/// millisecond at which 1,500 bytes get a chance to leave.
fn stepped_trace() -> String {
    const STEP_MS: u32 = 2000;
    let mut trace = String::new();
    let mut now_ms = 0;
    for chances_per_ms in [1, 4, 2, 3] {
        for _ in 0..STEP_MS {
            now_ms += 1;
            trace += &format!("{now_ms}\n").repeat(chances_per_ms);
        }
    }
    trace
}

#[test]
fn a_trace_gives_a_flood_its_every_byte_and_xcp_most_of_them() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("steps.trace");
    fs::write(&trace, stepped_trace()).unwrap();
    // The 16 s after the warm-up are two whole periods of the trace.
    let link_under = |flow: &str| {
        let yaml = format!(
            "duration: 17s\n\
             warmup: 1s\n\
             links: [{{trace: {trace:?}}}]\n\
             flows: [{flow}]"
        );
        Simulation::of(&yaml).summary().links.remove(0)
    };

    // Packets of this size do not divide a chance, so most of them span two.
    let flooded = link_under("{cc: none, rate: 99mbit, packet_size: 1111, rtt: 40ms}");
    let error = flooded.throughput_bps.unwrap() / STEPPED_TRACE_BPS - 1.0;
    assert!(error.abs() < 1e-3, "{flooded:#?}");

    let under_xcp = link_under("{cc: xcp, count: 2, rtt: 40ms}");
    assert!(under_xcp.utilization > Some(0.88), "{under_xcp:#?}");
    assert!(
        under_xcp.queue_delay_ms.unwrap().p50 < 5.0,
        "{under_xcp:#?}"
    );
}
