//! Round trips of seconds and minutes.

use weir::Registry;
use weir::units::Span;

use crate::run::Simulation;
use crate::workspace::assert_contains;

/// One flow that is measured from its 40th round trip to its 50th.
fn lone_flow(cc: &str, rate: &str, rtt: Span) -> Simulation {
    Simulation::of(&format!(
        "{{links: [{{rate: {rate}}}], flows: [{{cc: {cc}, rtt: {rtt}}}]}}"
    ))
    .set("duration", rtt * 50)
    .set("warmup", rtt * 40)
    .set("interval", rtt)
}

#[test]
fn xcp_fills_a_long_path_with_a_short_queue_and_no_loss() {
    // XCP's header has room for an RTT of 16 s, which the last two exceed.
    for (rate, rtt_seconds) in [("10mbit", 3), ("1mbit", 40), ("100kbit", 600)] {
        let rtt = Span::secs(rtt_seconds);
        let link = lone_flow("xcp", rate, rtt).summary().links.remove(0);
        assert!(link.utilization > Some(0.99), "{link:#?}");
        assert!(
            link.queue_delay_ms.unwrap().mean < rtt.as_millis() / 20.0,
            "{link:#?}"
        );
        assert_eq!(link.drops.total(), 0, "{link:#?}");
    }
}

#[test]
fn every_controller_completes_a_flow_at_ten_minutes_without_resending() {
    for cc in Registry::builtin().controller_names() {
        let summary = lone_flow(cc, "1mbit", Span::secs(600))
            .set("warmup", "0s")
            .set("flows.0.size", "10kB")
            .summary();
        let flow = &summary.flows[0];
        // The handshake takes one round trip, and the data half of one.
        let seconds = flow.fct_ms.unwrap() / 1000.0;
        // A sender that paces its first window leaves seven gaps between its eight packets.
        let windows_per_rtt = match cc {
            "bbr" => 2.885 * 0.99,
            "prague" => 2.0,
            _ => f64::INFINITY,
        };
        let least = 900.0 + 7.0 * 600.0 / (10.0 * windows_per_rtt);
        assert!((least..least + 1.0).contains(&seconds), "{cc}: {flow:#?}");
        assert_eq!(flow.retransmits, 0, "{cc}");
    }
}

#[test]
fn xcp_follows_a_delay_that_an_event_makes_long() {
    let summary = lone_flow("xcp", "10mbit", Span::secs(3))
        .set("flows.0.rtt", "40ms")
        .set("links.0.buffer", "3s")
        .set("events", "[{at: 1s, delay: 1.5s}]")
        .summary();
    assert!(summary.links[0].utilization > Some(0.95), "{summary:#?}");
}

#[test]
fn a_path_beyond_a_senders_limit_gets_a_warning() {
    let warnings = |rate: &str, flow: &str| {
        let yaml =
            format!("{{duration: 9h, links: [{{rate: {rate}, buffer: 9p}}], flows: [{flow}]}}");
        Registry::builtin()
            .parse(&yaml)
            .unwrap()
            .warnings()
            .join("\n")
    };
    assert_eq!(warnings("1mbit", "{cc: xcp, rtt: 10min}"), "");
    assert_contains(
        &warnings("1mbit", "{cc: xcp, rtt: 11min}"),
        "flows.0.rtt: weir's senders",
    );
    assert_contains(
        &warnings("1mbit", "{cc: reno, stack: kernel, rtt: 3min}"),
        "cannot connect",
    );
    assert_contains(
        &warnings("1gbit", "{cc: xcp, rtt: 1min}"),
        "4 GiB in flight",
    );
    assert_eq!(warnings("1gbit", "{cc: xcp, rtt: 1min, count: 2}"), "");
}
