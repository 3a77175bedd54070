//! Tests of how a scenario's file is understood.

use super::*;
use crate::config::Registry;
use crate::error::Result;
use crate::link::xcp::{Estimator, Limiter};
use crate::link::{Limit, LossModel};
use crate::units::{Bytes, Rate};

/// A valid file, which the tests change in one place at a time.
const CLEAN: &str = "duration: 10s
links:
  - {name: core, rate: 100mbit, delay: 5ms, loss: 0.1%, queue: fq_codel, xcp: {estimator: zombie}}
flows:
  - {cc: cubic, count: 2, rtt: 40ms}
  - {cc: xcp, count: 2, rtt: 40ms, direction: reverse}
events:
  - {at: 5s, rate: 50mbit, xcp: {limiter: pdrop}}
";
const CORE: DuplexId = DuplexId(0);

fn parse(text: &str) -> Result<Scenario> {
    Scenario::parse(text, "test", &[], &Registry::builtin())
}

/// The clean file under a `--set` flag.
fn with_set(change: &str) -> Result<Scenario> {
    Scenario::parse(
        CLEAN,
        "test",
        &[change.parse().unwrap()],
        &Registry::builtin(),
    )
}

#[track_caller]
fn error_of(outcome: Result<Scenario>) -> String {
    match outcome {
        Ok(scenario) => panic!("this was accepted:\n{}", scenario.resolved),
        Err(error) => error.to_string(),
    }
}

/// Checks the error that the clean file gives once its first `from` is replaced by `to`.
#[track_caller]
fn assert_refused(from: &str, to: &str, expected: &str) {
    let error = error_of(parse(&CLEAN.replacen(from, to, 1)));
    assert!(error.contains(expected), "{error}");
}

#[test]
fn the_way_back_has_the_same_rate_and_buffer_but_no_loss() {
    let scenario = parse(CLEAN).unwrap();
    let link = &scenario.links[CORE].configs;
    let one_bdp = Limit::Bytes(Bytes(500_000));
    assert_eq!(link.forward.buffer, one_bdp);
    assert_eq!(link.reverse.buffer, one_bdp);
    assert_eq!(link.reverse.capacity, Capacity::Rate(Rate::mbit(100)));
    assert_eq!(link.reverse.loss, LossModel::None);
}

#[test]
fn a_route_makes_up_the_rtt_that_its_links_leave() {
    let scenario = parse(CLEAN).unwrap();
    let route = &scenario.groups[GroupId(1)].routes.sender;
    assert_eq!(route.access_delay, Span::millis(15));
    assert_eq!(route.links, [LinkId::new(CORE, Direction::Reverse)]);
}

#[test]
fn an_event_keeps_the_keys_that_it_does_not_set() {
    let scenario = parse(CLEAN).unwrap();
    let changed = &scenario.events[0].configs;
    assert_eq!(changed.reverse.buffer, Limit::Bytes(Bytes(250_000)));
    let xcp = changed.forward.xcp.unwrap();
    assert_eq!(xcp.limiter, Limiter::Pdrop);
    assert_eq!(xcp.estimator, Estimator::Zombie);
}

#[test]
fn unnamed_groups_take_the_first_free_name() {
    let flows = "[{cc: reno}, {cc: cubic, name: reno-2}, {cc: reno}, {cc: xcp}]";
    let scenario = parse(&format!("links: [{{}}]\nflows: {flows}")).unwrap();
    let names: Vec<_> = scenario.groups.iter().map(|group| &group.name).collect();
    assert_eq!(names, ["reno", "reno-2", "reno-3", "xcp"]);
}

#[test]
fn the_resolved_file_resolves_to_itself() {
    let demos = builtin::SCENARIOS.iter().map(|demo| demo.text);
    for text in demos.chain([CLEAN]) {
        let first = parse(text).unwrap();
        let second = parse(&first.resolved).unwrap();
        assert_eq!(first.resolved, second.resolved);
        assert_eq!(first.links, second.links);
        assert_eq!(first.events, second.events);
    }
}

#[test]
fn an_untidy_file_means_the_same() {
    let untidy = "---
# comment
x-common: &common {count: \"2\", rtt: 40 MS}\x20\x20

Duration: '10 sec'
links:
  - {name: core, RATE: 100 Mbit/s, delay: 5000µs, loss: 1e-3, queue: FQ-CoDel,
     xcp: {estimator: Zombie}}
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
fn a_mistake_in_a_link_is_named_with_its_line_and_remedy() {
    let rate = "rate: 100mbit";
    assert_refused(
        rate,
        "rte: 1mbit",
        "line 3: links.0.rte: unknown key `rte`; did you mean `rate`?",
    );
    assert_refused(
        rate,
        "rate: 100",
        "line 3: links.0.rate: `100` has no unit; write 100mbit",
    );
    assert_refused(rate, "rate: '1,5mbit'", "use a point");
    assert_refused(rate, "rate: 1,5mbit", "line 3");
    assert_refused(rate, "rate: 1mbit, rate: 2mbit", "keep one of the two");
    assert_refused(
        rate,
        "rate: 1mbit, Rate: 2mbit",
        "line 3: links.0.rate: this is a duplicate key",
    );
    assert_refused(rate, "rate: 1mbit, buffer: 99GB", "write a smaller buffer");
    assert_refused(
        "zombie",
        "zombi",
        "xcp.estimator: `zombi` is unknown; did you mean `zombie`?",
    );
    assert_refused("{estimator: zombie}", "[pdrop]", "found a list");
    assert_refused(
        "at: 5s",
        "at: 5s, link: cor",
        "line 8: events.0.link: there is no link `cor`; did you mean `core`?",
    );
}

#[test]
fn a_mistake_in_a_queue_is_named_with_its_line_and_remedy() {
    let queue = "fq_codel";
    assert_refused(
        queue,
        "codle",
        "line 3: links.0.queue: `codle` is unknown; did you mean `codel`?",
    );
    assert_refused(
        queue,
        "{codel: {}, pie: {}}",
        "write exactly one of: fifo, codel",
    );
    assert_refused(queue, "{fifo: {limit: 1}}", "`fifo` takes no settings");
    assert_refused(
        queue,
        "{pie: {targt: 1ms}}",
        "queue.pie.targt: unknown key `targt`",
    );
    assert_refused(
        queue,
        "{red: {min: 50%}}",
        "line 3: links.0.queue.red: `min` is not below `max`",
    );
}

#[test]
fn a_mistake_in_a_group_is_named_with_its_line_and_remedy() {
    let cc = "cc: cubic";
    assert_refused(
        cc,
        "cc: cubik",
        "line 5: flows.0.cc: weir has no controller `cubik`; did you mean `cubic`?",
    );
    assert_refused(
        cc,
        "cc: cubic, params: {bet: 1}",
        "flows.0.params.bet: unknown key `bet`; did you mean `beta`?",
    );
    assert_refused(
        cc,
        "cc: cubic, rate: 1mbit",
        "flows.0.rate: it does not apply",
    );
    assert_refused("cc: xcp", "cc: xcp, rc3: true", "flows.1.rc3: RC3 fills");
    assert_refused("cc: xcp", "cc: xcp, pacing: false", "`xcp` always paces");
    assert_refused("count: 2", "count: 0", "write 1 to");
    assert_refused("count: 2", "count: 9999999", "may count 100000 flows");
    assert_refused(
        "rtt: 40ms",
        "rtt: 4ms",
        "line 5: flows.0.rtt: the links' delays alone take 10ms",
    );
    assert_refused(
        "  - {cc: xcp",
        "\t- {cc: xcp",
        "line 6: this line is indented with a tab",
    );
}

#[test]
fn anchors_that_multiply_without_end_are_refused() {
    // Each list holds the one before it nine times.
    let mut lists = "x-0: &a0 [1, 1]\n".to_owned();
    for level in 1..12 {
        let items = format!("*a{}, ", level - 1).repeat(9);
        lists += &format!("x-{level}: &a{level} [{items}]\n");
    }
    assert_refused("duration: 10s\n", &lists, "250000 values");
}

#[test]
fn warnings_are_returned_once_each_with_their_places() {
    assert!(parse(CLEAN).unwrap().warnings.is_empty());
    // The jitter is read for the link, and again for its event.
    for (change, place) in [
        ("links.0.jitter=4ms", "links.0.jitter"),
        ("events.0.at=10s", "events.0.at"),
        ("flows.1.start=10s", "line 6: flows.1"),
    ] {
        let warnings = with_set(change).unwrap().warnings;
        assert_eq!(warnings.len(), 1, "{warnings:?}");
        assert!(warnings[0].contains(place), "{warnings:?}");
    }
}

#[test]
fn overrides_reach_entries_by_index_by_name_or_all_at_once() {
    for change in [
        "links.0.reverse.rate=1gbit",
        "links.core.reverse={rate: 1gbit}",
    ] {
        let scenario = with_set(change).unwrap();
        let way_back = &scenario.links[CORE].configs.reverse;
        assert_eq!(way_back.capacity, Capacity::Rate(Rate::mbit(1000)));
    }
    for group in with_set("Flows.*.RTT=80ms").unwrap().groups {
        assert_eq!(group.rtt, Span::millis(80));
    }
}

#[test]
fn a_wrong_override_is_blamed_on_its_flag() {
    assert!(error_of(with_set("links.3.rate=1gbit")).contains("an index below 1"));
    assert!(error_of(with_set("links.0.rate=1")).starts_with("`links.0.rate=1`: links.0.rate:"));
}

#[test]
fn an_event_at_time_zero_holds_from_the_start() {
    let links = with_set("events.*.at=0s").unwrap().fabric_links();
    let forward = &links[LinkId::new(CORE, Direction::Forward)].config;
    assert_eq!(forward.capacity, Capacity::Rate(Rate::mbit(50)));
}

#[test]
fn arrivals_are_poisson_and_sizes_follow_their_weights() {
    let text = "
links: [{}]
flows: [{cc: reno, arrivals: 200/s, stop: 100s, size: [{size: 1, weight: 9}, {size: 2}]}]";
    let mut schedule = Schedule::new(&parse(text).unwrap(), |_| true);
    let much_later = Time::at(Span::secs(999));
    let plans: Vec<_> = std::iter::from_fn(|| schedule.poll_flow(much_later)).collect();
    let flows = plans.len() as f64;
    assert!((flows / 20_000.0 - 1.0).abs() < 0.02, "{flows}");

    // Of exponential gaps, the part that is longer than their mean is 1/e.
    let mean_gap = Span::millis(5);
    let gaps = plans
        .array_windows()
        .map(|[plan, next]| next.start - plan.start);
    let long_gaps = gaps.filter(|&gap| gap > mean_gap).count() as f64;
    assert!((long_gaps / flows - 1.0 / std::f64::consts::E).abs() < 0.01);

    let large_flows = plans
        .iter()
        .filter(|plan| plan.size == Some(Bytes(2)))
        .count() as f64;
    assert!((large_flows / flows - 0.1).abs() < 0.01);
}

#[test]
fn commands_may_name_one_of_the_kernels_controllers() {
    let controller_of = |keys: &str| {
        let scenario = with_set(&format!("flows=[{{client: ls, {keys}}}]")).unwrap();
        let traffic = &scenario.groups[GroupId(0)].traffic;
        traffic.kernel_controller().map(str::to_owned)
    };
    assert_eq!(controller_of("cc: BBR, stack: kernel").unwrap(), "bbr");
    assert_eq!(controller_of("stack: kernel"), None);
    let error = error_of(with_set(
        "flows=[{client: ls, cc: bbr, stack: kernel, count: 2}]",
    ));
    assert!(error.contains("count: it does not apply"), "{error}");
}

#[test]
fn each_relay_has_the_line_rate_of_its_own_direction() {
    let text = "
links: [{rate: 1mbit, reverse: {rate: 50mbit}}]
flows: [{client: ls, cc: reno, rc3: true}]";
    let scenario = Scenario::parse(text, "relay", &[], &Registry::builtin()).unwrap();
    let traffic = &scenario.groups[GroupId(0)].traffic;
    let senders = traffic.relayed_senders().unwrap();
    assert_eq!(senders.sender.line_rate, Rate::mbit(2));
    assert_eq!(senders.receiver.line_rate, Rate::mbit(100));
    assert!(senders.receiver.rc3.is_some());

    for (keys, problem) in [
        ("cc: reno, size: 1MB", "size: it does not apply"),
        ("cc: none", "needs a controller"),
        ("cc: xcp, rc3: true", "slow start"),
        ("rc3: true", "without a `cc`"),
    ] {
        let error = error_of(with_set(&format!("flows=[{{client: ls, {keys}}}]")));
        assert!(error.contains(problem), "{error}");
    }
}
