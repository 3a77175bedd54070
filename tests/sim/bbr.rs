//! BBR against draft-cardwell-iccrg-bbr-congestion-control-00, and against the paper by Cardwell
//! and others, "BBR: Congestion-Based Congestion Control", 2016.

use crate::run::{Simulation, mean_mbps};

fn lone_flow(link: &str, rtt: &str) -> Simulation {
    Simulation::of(&format!(
        "duration: 30s\n\
         warmup: 10s\n\
         interval: 100ms\n\
         links: [{link}]\n\
         flows: [{{name: bbr, cc: bbr, rtt: {rtt}}}]"
    ))
}

#[test]
fn bbr_fills_a_link_but_not_its_buffer_and_pauses_every_ten_seconds() {
    let results = lone_flow("{rate: 20mbit, buffer: 8bdp}", "40ms").run();
    let link = &results.summary.links[0];
    // ProbeRTT takes about 2% of the time (section 4.3.5).
    assert!(
        (0.96..0.99).contains(&link.utilization.unwrap()),
        "{link:#?}"
    );
    assert!(link.queue_delay_ms.unwrap().mean < 10.0, "{link:#?}");
    assert_eq!(link.drops.total(), 0);

    let mut pauses = Vec::new();
    for tenth in 10..290 {
        let start = f64::from(tenth) / 10.0;
        let is_slow = mean_mbps(&results, "bbr", start + 0.05..start + 0.15) < 5.0;
        if is_slow && pauses.last().is_none_or(|last| start - last > 1.0) {
            pauses.push(start);
        }
    }
    assert_eq!(pauses.len(), 2, "{pauses:?}");
    assert!(
        (10.0..10.6).contains(&(pauses[1] - pauses[0])),
        "{pauses:?}"
    );
}

/// In the paper, BBR is at the limit up to 5% of random loss, and collapses beyond 20%.
#[test]
fn bbr_ignores_random_loss_until_it_outweighs_the_probes_gain() {
    for (loss, accepted) in [("1%", 0.9..1.0), ("5%", 0.85..1.0), ("30%", 0.0..0.2)] {
        let simulation = lone_flow("{rate: 20mbit}", "100ms").set("links.0.loss", loss);
        let utilization = simulation.summary().links[0].utilization.unwrap();
        assert!(accepted.contains(&utilization), "{loss}: {utilization}");
    }
}
