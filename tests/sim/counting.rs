//! The flow estimators against known numbers of flows.

use crate::run::simulate;

/// The time average, over the true count.
fn accuracy(xcp: &str, groups: &[(u32, &str)]) -> f64 {
    let group = |(count, traffic): &(u32, &str)| {
        format!("{{count: {count}, {traffic}, rtt: 40ms, stagger: 37us}}")
    };
    let flows: Vec<_> = groups.iter().map(group).collect();
    let text = format!(
        "{{duration: 14s, warmup: 4s, links: [{{rate: 400mbit, xcp: {xcp}}}], flows: [{}]}}",
        flows.join(", ")
    );
    let estimate = simulate(&text, "").summary.links[0].flow_estimate.unwrap();
    let accuracy = (estimate.xcp + estimate.tcp)
        / f64::from(groups.iter().map(|(count, _)| count).sum::<u32>());
    println!("{xcp} {groups:?}: {accuracy:.3}");
    accuracy
}

#[test]
fn bloom_is_within_five_percent_at_any_rates() {
    for count in [1, 10, 100, 1000, 10_000] {
        let slow = (count, "cc: none, rate: 30kbit");
        for groups in [
            &[slow][..],
            &[slow, (1, "cc: none, rate: 90mbit")],
            &[(count, "cc: xcp")],
            &[(count, "cc: cubic")],
        ] {
            assert!((accuracy("{estimator: bloom}", groups) - 1.0).abs() <= 0.05);
        }
    }
}

#[test]
fn bloom_does_not_take_a_stream_of_short_flows_for_a_crowd() {
    let text = "{duration: 4s, warmup: 1.2s, links: [{rate: 100mbit}], flows: [{cc: reno, rtt: 40ms, size: 3kB, arrivals: 200/s}]}";
    // By Little's law, 200 a second for 60 ms.
    let (alive, counted) = (
        12.0,
        simulate(text, "").summary.links[0]
            .flow_estimate
            .unwrap()
            .tcp,
    );
    assert!((1.0..=alive).contains(&counted), "{counted}");
}

#[test]
fn zombie_is_within_fifteen_percent_of_equal_flows_sampled_or_not() {
    for (count, sample) in [1, 3, 10, 30, 100]
        .into_iter()
        .flat_map(|count| [(count, "100%"), (count, "50%")])
    {
        assert!(
            (accuracy(
                &format!("{{estimator: zombie, sample: {sample}}}"),
                &[(count, "cc: xcp")]
            ) - 1.0)
                .abs()
                <= 0.15
        );
    }
}

#[test]
fn zombie_counts_one_over_the_sum_of_squared_shares() {
    let unequal = [(1, "cc: none, rate: 90mbit"), (9, "cc: none, rate: 10mbit")];
    assert!((accuracy("{estimator: zombie}", &unequal) - 0.36).abs() < 0.02);
}
