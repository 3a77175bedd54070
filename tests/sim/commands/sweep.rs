//! `weir sweep`: resuming one, spreading it over shards, and telling it from another.

use crate::workspace::{Workspace, assert_contains, assert_lacks};

/// A sweep of four combinations. With three seeds it has twelve runs.
const SWEEP: &str =
    "weir sweep short.yaml --vary links.0.rate=5mbit,9mbit --vary 'flows.*.rtt=5ms,9ms'";

#[test]
fn a_sweep_resumes_and_its_shards_merge_into_the_same_table() {
    let workspace = Workspace::new();
    let whole_sweep = format!("{SWEEP} --seeds 3 --out whole");
    assert_contains(&workspace.succeed(&whole_sweep), "12 of 12");

    // A run without its summary counts as interrupted, and only that one is run again.
    workspace.succeed("rm whole/runs/0002-seed3/summary.json");
    assert_contains(&workspace.succeed(&whole_sweep), "1 of 12");

    let printed = workspace.succeed(&format!("{SWEEP} --seeds 3 --shard 1/2 --out part1"));
    assert_contains(&printed, "runs are missing");
    workspace.succeed(&format!("{SWEEP} --seeds 3 --shard 2/2 --out part2"));
    let printed = workspace.succeed("weir report part1 part2 --out merged");
    assert_lacks(&printed, "missing");

    let table = workspace.read("whole/sweep.csv");
    assert_eq!(workspace.read("merged/sweep.csv"), table);
    // The fourth combination has three runs, of which none is doubtful.
    let fourth_row = table.lines().nth(4).unwrap();
    assert!(fourth_row.starts_with("9mbit,9ms,3,0,"), "{table}");

    // The folder takes no runs of another scenario.
    let printed = workspace.refuse(&format!("{whole_sweep} --set duration=3s"));
    assert_contains(&printed, "something else");

    // Asking for fewer seeds runs nothing and removes nothing.
    let printed = workspace.succeed(&format!("{SWEEP} --out whole"));
    assert_contains(&printed, "0 of 12");

    workspace.succeed("rm -r whole/runs");
    assert_contains(&workspace.refuse("weir report whole"), "no finished run");
}

#[test]
fn a_sweep_knows_a_trace_by_what_it_holds() {
    let workspace = Workspace::new();
    let sweep_over =
        |trace: &str| format!("weir sweep short.yaml --out out --set 'links.0={{trace: {trace}}}'");
    workspace.write("original", "1\n");
    workspace.succeed(&sweep_over("original"));

    workspace.write("copy", "1\n");
    assert_contains(&workspace.succeed(&sweep_over("copy")), "0 of 1");

    workspace.write("original", "2\n");
    assert_contains(&workspace.refuse(&sweep_over("original")), "something else");
}

#[test]
fn a_warning_that_every_run_shares_is_printed_once() {
    let workspace = Workspace::new();
    let late_event = "--set 'events=[{at: 5s, rate: 1mbit}]'";
    let printed = workspace.succeed(&format!("{SWEEP} --seeds 2 --out out {late_event}"));
    assert_eq!(printed.matches("before this event").count(), 1, "{printed}");
}

#[test]
fn a_sweep_shows_the_direction_of_a_link_that_carries_the_data() {
    let workspace = Workspace::new();
    let sweep = "weir sweep short.yaml --set 'flows.*.direction=reverse' --out out";
    let printed = workspace.succeed(sweep);
    assert_contains(&printed, "link1:reverse: utilization");
    assert_lacks(&printed, "link1: utilization");
    let table = workspace.read("out/sweep.csv");
    assert_contains(&table, "link1.utilization");
    assert_contains(&table, "link1:reverse.utilization");
}
