//! Figures from ns-2.35 on a drop-tail dumbbell with packets of 1,500 bytes.

use super::Claim;
use crate::run::{demo, simulate};
use weir::results::Summary;

fn dumbbell(rate: &str, buffer: u32, flows: &str, seconds: u32) -> Summary {
    let text = format!(
        "{{duration: {seconds}s, warmup: {}s, links: [{{rate: {rate}, buffer: {buffer}p}}], flows: [{flows}]}}",
        seconds / 3
    );
    simulate(&text, "").summary
}

fn link_claims(
    what: &str,
    summary: &Summary,
    (utilization, queue): (f64, f64),
    margins: (f64, f64),
) -> [Claim; 2] {
    let link = &summary.links[0];
    [
        Claim::within(
            format!("{what}: utilization"),
            utilization,
            link.utilization.unwrap(),
            margins.0,
        ),
        Claim::within(
            format!("{what}: mean queue, ms"),
            queue,
            link.queue_delay_ms.mean,
            margins.1,
        ),
    ]
}

pub fn tcp() -> Vec<Claim> {
    let shared = demo("yeah-meets-reno", "").summary;
    let reno_share = shared.groups[1].throughput_bps / shared.links[0].throughput_bps;
    let rows = [
        (
            "Reno, 100mbit, 40 ms, 333p",
            dumbbell("100mbit", 333, "{cc: reno, rtt: 40ms}", 180),
            (1.0, 22.9),
        ),
        (
            "Reno, 100mbit, 40 ms, 83p",
            dumbbell("100mbit", 83, "{cc: reno, rtt: 40ms}", 120),
            (0.892, 2.2),
        ),
        (
            "YeAH, 100mbit, 40 ms, 333p",
            dumbbell("100mbit", 333, "{cc: yeah, rtt: 40ms}", 120),
            (1.0, 6.6),
        ),
        ("YeAH and Reno, 100mbit, 40 ms, 333p", shared, (1.0, 22.5)),
        (
            "YeAH, 500mbit, 200 ms, loss 5e-7",
            demo("yeah-long-path", "").summary,
            (0.993, 2.5),
        ),
    ];
    let claims = rows.iter().flat_map(|(what, summary, figures)| {
        link_claims(what, summary, *figures, (0.03, (0.25 * figures.1).max(1.0)))
    });
    claims
        .chain([Claim {
            what: "YeAH and Reno: Reno's share".into(),
            published: 0.52,
            measured: reno_share,
            accepted: 0.4..=0.6,
        }])
        .collect()
}

pub fn xcp() -> Vec<Claim> {
    let group = |count, rtt| format!("{{cc: xcp, count: {count}, rtt: {rtt}ms}}");
    let rows = [
        (
            "10 XCP, 100mbit, 40 ms",
            dumbbell("100mbit", 333, &group(10, 40), 30),
            (0.997, 0.2),
        ),
        (
            "6 XCP, 100mbit, 20 to 200 ms",
            dumbbell(
                "100mbit",
                667,
                &[20, 80, 200].map(|rtt| group(2, rtt)).join(", "),
                45,
            ),
            (0.999, 0.4),
        ),
        (
            "500 XCP, 150mbit, 80 ms",
            dumbbell("150mbit", 1000, &group(500, 80), 45),
            (0.999, 0.03),
        ),
        (
            "10 XCP, 1gbit, 100 ms",
            dumbbell("1gbit", 8333, &group(10, 100), 30),
            (1.0, 0.03),
        ),
    ];
    let claims = rows.iter().flat_map(|(what, summary, figures)| {
        let drops = Claim::within(
            format!("{what}: drops"),
            0.0,
            summary.links[0].drops.total() as f64,
            0.0,
        );
        let fairness = Claim::within(
            format!("{what}: Jain's index"),
            1.0,
            summary.jain_index.unwrap(),
            0.005,
        );
        link_claims(what, summary, *figures, (0.02, 2.0))
            .into_iter()
            .chain([drops, fairness])
    });
    claims.collect()
}
