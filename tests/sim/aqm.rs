//! Queue disciplines and traces under real controllers.

use crate::run::{demo, simulate};

#[test]
fn each_aqm_holds_the_queue_down_by_drops_or_by_marks() {
    for (queue, most_ms) in [
        ("codel", 10.0),
        ("fq_codel", 10.0),
        ("pie", 25.0),
        ("red", 25.0),
    ] {
        for ecn in [false, true] {
            let changes = format!(
                "events=[]; warmup=10s; links.0.buffer=2bdp; links.0.queue={queue}; links.0.ecn={ecn}; flows.0.ecn={ecn}"
            );
            let link = demo("bufferbloat", &changes).summary.links.remove(0);
            println!(
                "{queue}, ECN {ecn}: {} ms at {:?}",
                link.queue_delay_ms.mean, link.utilization
            );
            assert!(link.queue_delay_ms.mean < most_ms && link.utilization >= Some(0.9));
            assert_eq!(
                (link.ecn_marks > 0, link.drops.aqm > 0, link.drops.overflow),
                (ecn, !ecn, 0)
            );
        }
    }
}

#[test]
fn each_aqm_serves_as_tcps_queue_beside_xcp_and_worse_service() {
    for queue in ["codel", "fq_codel", "pie", "red"] {
        let flows = "{cc: cubic, count: 4, rtt: 40ms}, {cc: xcp, count: 4, rtt: 40ms}, {cc: none, rate: 99mbit, dscp: 1}";
        let summary = demo(
            "bufferbloat",
            &format!(
                "events=[]; warmup=10s; links.0.buffer=2bdp; links.0.queue={queue}; flows=[{flows}]"
            ),
        )
        .summary;
        let link = &summary.links[0];
        assert!(
            link.drops.aqm > 0 && link.classes["xcp"].drops == 0 && link.utilization > Some(0.999),
            "{queue}: {link:#?}"
        );
        assert!(
            link.xcp_share
                .is_some_and(|share| (0.45..0.58).contains(&share)),
            "{queue}: {link:#?}"
        );
    }
}

#[test]
fn a_trace_gives_a_flood_its_every_byte_and_xcp_most_of_them() {
    let folder = tempfile::tempdir().unwrap();
    let chances = |millis: u32| {
        std::iter::repeat_n(
            format!("{millis}\n"),
            [1, 4, 2, 3][(millis as usize - 1) / 2000],
        )
    };
    let path = folder.path().join("steps.trace");
    std::fs::write(&path, (1..=8000).flat_map(chances).collect::<String>()).unwrap();
    let run = |flow: &str| {
        let text = format!(
            "{{duration: 17s, warmup: 1s, links: [{{trace: {path:?}}}], flows: [{{{flow}, rtt: 40ms}}]}}"
        );
        simulate(&text, "").summary.links.remove(0)
    };
    // 2.5 chances of 1,500 bytes a millisecond.
    assert!(
        (run("cc: none, rate: 99mbit, packet_size: 1111").throughput_bps / 30e6 - 1.0).abs() < 1e-3
    );
    let xcp = run("cc: xcp, count: 2");
    assert!(
        xcp.utilization > Some(0.88) && xcp.queue_delay_ms.p50 < 5.0,
        "{xcp:#?}"
    );
}
