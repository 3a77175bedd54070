//! Every figure must be one that can be true, and one that does not apply must be null.

use crate::run::Simulation;

#[test]
fn a_group_that_was_not_active_after_the_warm_up_has_no_rates() {
    let summary = Simulation::of(
        "
duration: 2s
warmup: 1s
links: [{rate: 1mbit, buffer: 20p}]
flows:
  - {name: completed, cc: reno, rtt: 9ms, size: 9kB}
  - {name: stopped, cc: none, rate: 99kbit, rtt: 9ms, stop: 1s}
  - {name: ceased, cc: reno, rtt: 9ms, size: 1kB, arrivals: 9/s, stop: 0.2s}
  - {name: late, cc: reno, rtt: 9ms, start: 3s}
  - {name: rare, cc: reno, rtt: 9ms, size: 1kB, arrivals: 0.0001/s}",
    )
    .summary();
    for name in ["completed", "stopped", "ceased", "late"] {
        let group = summary.group(name).unwrap();
        assert_eq!(group.goodput_bps, None, "{name}");
        assert_eq!(group.throughput_bps, None, "{name}");
    }
    // These arrivals were open all the time, and none came. That is a true zero.
    assert_eq!(summary.group("rare").unwrap().goodput_bps, Some(0.0));
}

#[test]
fn a_link_that_sent_nothing_has_no_queue_delay() {
    let summary = Simulation::of(
        "{duration: 1s, links: [{rate: 1mbit}], flows: [{cc: none, rate: 9kbit, rtt: 9ms}]}",
    )
    .summary();
    assert_eq!(summary.links[0].queue_delay_ms.unwrap().max, 0.0);
    assert!(summary.reverse_links[0].queue_delay_ms.is_none());
    assert_eq!(summary.reverse_links[0].throughput_bps, Some(0.0));
}

#[test]
fn a_queue_that_drains_after_a_groups_stop_adds_nothing_to_its_rate() {
    let summary = Simulation::of(
        "
duration: 3s
links: [{rate: 12mbit, buffer: 9MB}]
flows: [{cc: none, rate: 120mbit, stop: 100.5ms}]",
    )
    .summary();
    // A packet takes 1 ms, so 100 arrive before the stop.
    let expected_bps = (100.0 * 1500.0 * 8.0 / 0.1005_f64).round();
    assert_eq!(summary.groups[0].throughput_bps, Some(expected_bps));
}

#[test]
fn no_packet_waits_in_a_buffer_of_zero_but_one_does_in_a_buffer_given_as_a_time() {
    let flooded = Simulation::of(
        "{duration: 1s, mtu: 9000, links: [{rate: 72mbit}], flows: [{cc: none, rate: 99mbit}]}",
    );
    let longest_wait_ms = |buffer: &str| {
        let summary = flooded.clone().set("links.0.buffer", buffer).summary();
        summary.links[0].queue_delay_ms.unwrap().max
    };
    assert_eq!(longest_wait_ms("0p"), 0.0);
    // A packet takes 1 ms.
    assert!((0.9..=1.0).contains(&longest_wait_ms("0.1ms")));
}

#[test]
fn duplicates_that_drain_after_a_flow_has_completed_add_nothing_to_its_groups_rate() {
    // RC3 leaves most of the stream in the buffer, and the normal loop sends much of it again.
    let summary = Simulation::of(
        "
duration: 4s
interval: 10ms
links: [{rate: 10mbit, buffer: 10MB}]
flows: [{cc: reno, rc3: true, size: 2MB, line_rate: 100mbit, rtt: 100ms}]",
    )
    .summary();
    let throughput_bps = summary.groups[0].throughput_bps.unwrap();
    assert!((9e6..10e6).contains(&throughput_bps), "{throughput_bps}");
}
