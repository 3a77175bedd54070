//! Scenarios that are large, or that would grow without bound.

use weir::Registry;

use crate::run::Simulation;
use crate::workspace::assert_contains;

#[test]
fn arrivals_that_pile_up_stop_the_run_at_the_limit_with_partial_results() {
    let summary = Simulation::of(
        "
duration: 1h
interval: 1h
links: [{rate: 1mbit}]
flows:
  - {name: bulk, cc: reno, rtt: 40ms}
  - {name: web, cc: reno, rtt: 40ms, size: 1MB, arrivals: 100000/s}",
    )
    .summary();
    assert!(summary.partial);
    assert_contains(
        &summary.errors[0],
        "250000 flows at once: 249999 are of `web`",
    );
    assert!((2.4..2.6).contains(&summary.measured_s));
    assert_eq!(summary.flows.len() as u64 + summary.flows_omitted, 250_000);
}

/// A scenario with this many groups, each of which starts at a time of its own.
fn staggered_groups(count: usize) -> String {
    let mut yaml = "duration: 1s\ninterval: 1s\nlinks: [{rate: 9mbit}]\nflows:\n".to_owned();
    for index in 0..count {
        yaml += &format!("  - {{cc: none, rate: 1kbit, start: {index}ms}}\n");
    }
    yaml
}

#[test]
fn groups_begin_phases_only_while_the_results_stay_small() {
    let registry = Registry::builtin();
    let few = registry.parse(&staggered_groups(100)).unwrap();
    assert!(few.warnings().is_empty());
    assert_eq!(few.simulate().unwrap().phases.len(), 100);

    let many = registry.parse(&staggered_groups(501)).unwrap();
    assert_contains(&many.warnings()[0], "only events will begin a phase");
    assert_eq!(many.simulate().unwrap().phases.len(), 1);
}
