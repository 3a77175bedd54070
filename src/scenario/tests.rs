use super::*;
use crate::link::xcp::{Estimator, Limiter};
use crate::link::{Capacity, Limit, LossModel};
use crate::units::{Bytes, Rate, Time};

const CLEAN: &str = "duration: 10s
links:
  - {name: core, rate: 100mbit, delay: 5ms, loss: 0.1%, queue: fq_codel, xcp: {estimator: zombie}}
flows:
  - {cc: cubic, count: 2, rtt: 40ms}
  - {cc: xcp, count: 2, rtt: 40ms, direction: reverse}
events:
  - {at: 5s, rate: 50mbit, xcp: {limiter: pdrop}}
";

fn parse(text: &str) -> Result<Scenario> {
    Scenario::parse(text, "test", &[])
}

#[test]
fn defaults_follow_from_the_rest_of_the_file() {
    let scenario = parse(CLEAN).unwrap();
    let crate::ids::ByDirection { forward, reverse } = &scenario.links.raw[0].configs;
    assert_eq!(
        (forward.buffer, reverse.buffer),
        (Limit::Bytes(Bytes(500_000)), Limit::Bytes(Bytes(500_000)))
    );
    assert_eq!(
        (&reverse.capacity, reverse.loss),
        (&Capacity::Rate(Rate::mbit(100)), LossModel::None)
    );
    let route = &scenario.groups.raw[1].routes.sender;
    assert_eq!(
        (route.access_delay, &route.links[..]),
        (Span::millis(15), &[crate::ids::LinkId(1)][..])
    );
    let (changed, xcp) = (
        &scenario.events[0].configs.reverse,
        scenario.events[0].configs.forward.xcp.unwrap(),
    );
    assert_eq!(
        (changed.buffer, xcp.limiter, xcp.estimator),
        (
            Limit::Bytes(Bytes(250_000)),
            Limiter::Pdrop,
            Estimator::Zombie
        )
    );
}

#[test]
fn the_resolved_file_resolves_to_itself() {
    for text in builtin::SCENARIOS
        .iter()
        .map(|(_, text)| *text)
        .chain([CLEAN])
    {
        let first = parse(text).unwrap();
        let second = parse(&first.resolved).unwrap();
        assert_eq!(
            (first.resolved, first.links, first.events),
            (second.resolved, second.links, second.events)
        );
    }
}

#[test]
fn an_untidy_file_means_the_same() {
    let untidy = "---\n# comment\nx-common: &common {count: \"2\", rtt: 40 MS}   \n\nDuration: '10 sec'
links:
  - {name: core, RATE: 100 Mbit/s, delay: 5000µs, loss: 1e-3, queue: FQ-CoDel, xcp: {estimator: Zombie}}
flows:
  - {<<: *common, cc: CUBIC}
  - <<: *common
    cc: ' XCP '
    direction: Reverse
    stop:
events:
  - {at: 5s, rate: 50mbit, xcp: {limiter: pdrop}}
";
    assert_eq!(
        parse(untidy).unwrap().resolved,
        parse(CLEAN).unwrap().resolved
    );
}

#[test]
fn each_mistake_is_named_with_its_line_and_remedy() {
    let bomb = (1..12).fold("x-0: &a0 [1, 1]\n".to_owned(), |text, n| {
        format!(
            "{text}x-{n}: &a{n} [{}]\n",
            format!("*a{}, ", n - 1).repeat(9)
        )
    });
    for (from, to, expected) in [
        (
            "rate: 100mbit",
            "rte: 100mbit",
            "line 3: links.0.rte: unknown key `rte`; did you mean `rate`?",
        ),
        (
            "rate: 100mbit",
            "rate: 100",
            "line 3: links.0.rate: `100` has no unit; write 100mbit",
        ),
        ("rate: 100mbit", "rate: '1,5mbit'", "use a point"),
        ("rate: 100mbit", "rate: 1,5mbit", "line 3"),
        (
            "rate: 100mbit",
            "rate: 1mbit, rate: 2mbit",
            "keep one of the two",
        ),
        (
            "rate: 100mbit",
            "rate: 1mbit, Rate: 2mbit",
            "line 3: links.0.rate: this is a duplicate key",
        ),
        (
            "rate: 100mbit",
            "rate: 1mbit, buffer: 99GB",
            "write a smaller buffer",
        ),
        (
            "zombie",
            "zombi",
            "links.0.xcp.estimator: `zombi` is unknown; did you mean `zombie`?",
        ),
        ("{estimator: zombie}", "[pdrop]", "found a list"),
        (
            "cc: cubic",
            "cc: cubik",
            "line 5: flows.0.cc: weir has no controller `cubik`; did you mean `cubic`?",
        ),
        (
            "cc: cubic",
            "cc: cubic, params: {bet: 1}",
            "flows.0.params.bet: unknown key `bet`; did you mean `beta`?",
        ),
        (
            "cc: cubic",
            "cc: cubic, rate: 1mbit",
            "flows.0.rate: it does not apply",
        ),
        ("cubic, count: 2", "cubic, count: 0", "write 1 to"),
        (
            "cubic, count: 2",
            "cubic, count: 9999999",
            "may count 100000 flows",
        ),
        (
            "rtt: 40ms}",
            "rtt: 4ms}",
            "line 5: flows.0.rtt: the links' delays alone take 10ms",
        ),
        (
            "at: 5s",
            "at: 5s, link: cor",
            "line 8: events.0.link: there is no link `cor`; did you mean `core`?",
        ),
        (
            "  - {cc: xcp",
            "\t- {cc: xcp",
            "line 6: this line is indented with a tab",
        ),
        ("duration: 10s\n", &bomb, "250000 values"),
    ] {
        let error = parse(&CLEAN.replacen(from, to, 1))
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default();
        assert!(error.contains(expected), "{to}: {error}");
    }
}

#[test]
fn overrides_reach_entries_by_index_or_name() {
    let set = |change: &str| Scenario::parse(CLEAN, "test", &[change.parse().unwrap()]);
    for change in [
        "links.0.reverse.rate=1gbit",
        "links.core.reverse={rate: 1gbit}",
    ] {
        assert_eq!(
            set(change).unwrap().links.raw[0].configs.reverse.capacity,
            Capacity::Rate(Rate::mbit(1000))
        );
    }
    let groups = set("Flows.*.RTT=80ms").unwrap().groups;
    assert!(groups.iter().all(|group| group.rtt == Span::millis(80)));
    assert_eq!(
        set("events.*.at=0s").unwrap().fabric_links().raw[0]
            .config
            .capacity,
        Capacity::Rate(Rate::mbit(50))
    );
    assert!(
        set("links.3.rate=1gbit")
            .err()
            .unwrap()
            .to_string()
            .contains("an index below 1")
    );
    assert!(
        set("links.0.rate=1")
            .err()
            .unwrap()
            .to_string()
            .starts_with("`links.0.rate=1`: links.0.rate:")
    );
}

#[test]
fn arrivals_are_poisson_and_sizes_follow_their_weights() {
    let text = "links: [{}]\nflows: [{cc: reno, arrivals: 200/s, stop: 100s, size: [{size: 1, weight: 9}, {size: 2}]}]";
    let mut schedule = Schedule::new(&parse(text).unwrap(), |_| true);
    let plans: Vec<_> =
        std::iter::from_fn(|| schedule.poll_flow(Time::at(Span::secs(999)))).collect();
    let part = |count: usize| count as f64 / 20_000.0;
    let long_gaps = plans
        .windows(2)
        .filter(|pair| pair[1].start - pair[0].start > Span::millis(5))
        .count();
    assert!(
        (part(plans.len()) - 1.0).abs() < 0.02 && (part(long_gaps) - (-1.0f64).exp()).abs() < 0.01
    );
    assert!(
        (part(
            plans
                .iter()
                .filter(|plan| plan.size == Some(Bytes(2)))
                .count()
        ) - 0.1)
            .abs()
            < 0.01
    );
}
