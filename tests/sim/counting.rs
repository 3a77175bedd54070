//! The XCP router's flow estimators, against known numbers of flows.

use crate::run::Simulation;

/// Some flows that are all alike.
#[derive(Clone, Copy, Debug)]
struct Group {
    count: u32,
    /// The flow keys that say what each flow sends.
    traffic: &'static str,
}

impl Group {
    fn new(count: u32, traffic: &'static str) -> Self {
        Self { count, traffic }
    }

    fn to_yaml(self) -> String {
        let Self { count, traffic } = self;
        format!("{{count: {count}, {traffic}, rtt: 40ms, stagger: 37us}}")
    }
}

/// Asserts that the time average of the estimate, divided by the true number of flows, is less
/// than `margin` from `expected_ratio`. `router` is the value of the link's `xcp` key.
#[track_caller]
fn assert_counts(router: &str, groups: &[Group], expected_ratio: f64, margin: f64) {
    let flows: Vec<String> = groups.iter().map(|group| group.to_yaml()).collect();
    let flows = flows.join(", ");
    let yaml = format!(
        "duration: 14s\n\
         warmup: 4s\n\
         links: [{{rate: 400mbit, xcp: {router}}}]\n\
         flows: [{flows}]"
    );
    let summary = Simulation::of(&yaml).summary();
    let estimate = summary.links[0].flow_estimate.unwrap();
    let true_count: u32 = groups.iter().map(|group| group.count).sum();
    let ratio = (estimate.xcp + estimate.tcp) / f64::from(true_count);
    assert!(
        (ratio - expected_ratio).abs() < margin,
        "{router} counts {ratio:.3} of {groups:?}"
    );
}

#[test]
fn bloom_is_within_five_percent_at_any_rates() {
    let fast_flow = Group::new(1, "cc: none, rate: 90mbit");
    for count in [1, 10, 100, 1000, 10_000] {
        let slow_flows = Group::new(count, "cc: none, rate: 30kbit");
        for groups in [
            vec![slow_flows],
            vec![slow_flows, fast_flow],
            vec![Group::new(count, "cc: xcp")],
            vec![Group::new(count, "cc: cubic")],
        ] {
            assert_counts("{estimator: bloom}", &groups, 1.0, 0.05);
        }
    }
}

#[test]
fn bloom_does_not_take_a_stream_of_short_flows_for_a_crowd() {
    const SHORT_FLOWS: &str = "
duration: 4s
warmup: 1.2s
links: [{rate: 100mbit}]
flows: [{cc: reno, rtt: 40ms, size: 3kB, arrivals: 200/s}]";
    /// The flows alive at one moment, by Little's law: 200 start a second, and each lasts 60 ms.
    const ALIVE: f64 = 12.0;

    let summary = Simulation::of(SHORT_FLOWS).summary();
    let counted = summary.links[0].flow_estimate.unwrap().tcp;
    assert!((1.0..=ALIVE).contains(&counted), "{counted}");
}

#[test]
fn zombie_is_within_fifteen_percent_of_equal_flows_sampled_or_not() {
    for count in [1, 3, 10, 30, 100] {
        for sample in ["100%", "50%"] {
            let router = format!("{{estimator: zombie, sample: {sample}}}");
            assert_counts(&router, &[Group::new(count, "cc: xcp")], 1.0, 0.15);
        }
    }
}

#[test]
fn zombie_counts_one_over_the_sum_of_squared_shares() {
    // One flow has half of the packets and nine have an eighteenth each, so the ten count as
    // 1 / (1/4 + 9/324) = 3.6.
    let unequal = [
        Group::new(1, "cc: none, rate: 90mbit"),
        Group::new(9, "cc: none, rate: 10mbit"),
    ];
    assert_counts("{estimator: zombie}", &unequal, 0.36, 0.02);
}
