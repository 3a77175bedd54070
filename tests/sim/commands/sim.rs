//! The results of one run: how `weir sim` writes them, and how `weir report` opens them again.

use crate::run::Simulation;
use crate::workspace::{SHORT_SCENARIO, Workspace, assert_contains, assert_lacks};

#[test]
fn a_seed_or_the_resolved_file_gives_the_same_bytes_again() {
    let workspace = Workspace::new();
    workspace.succeed("weir sim short.yaml --seed 7 --out first");
    workspace.succeed("weir sim short.yaml --seed 7 --out again");
    workspace.succeed("weir sim first/scenario.yaml --out resolved");
    assert_eq!(workspace.succeed("diff -r first again"), "");
    assert_eq!(workspace.succeed("diff -r first resolved"), "");

    let printed = workspace.succeed("weir sim short.yaml --seed 7 --json");
    assert_eq!(printed, workspace.read("first/summary.json"));

    // Another seed must change the figures, and not only the line that names it.
    assert_ne!(
        workspace.succeed("weir sim short.yaml --seed 8 --json | grep -v seed"),
        workspace.succeed("grep -v seed first/summary.json")
    );
}

#[test]
fn results_are_never_overwritten_unasked() {
    let workspace = Workspace::new();
    workspace.succeed("weir sim short.yaml --out run");
    let printed = workspace.refuse("weir sim short.yaml --out run");
    assert_contains(&printed, "--force");

    workspace.succeed("weir sim short.yaml --out run --force");
    let printed = workspace.refuse("weir sim run/scenario.yaml --out run --force");
    assert_contains(&printed, "overwrite this file");
}

#[test]
fn a_full_disk_leaves_no_half_written_file_and_the_figures_are_still_printed() {
    let workspace = Workspace::new();
    // A limit on the size of a file stands in for a full disk. Only scenario.yaml fits under it.
    let printed = workspace.fail("ulimit -f 8; weir sim short.yaml --out full");
    assert_contains(&printed, "utilization");
    assert_contains(&printed, "free some space");
    assert_eq!(workspace.succeed("ls -A full"), "scenario.yaml\n");
}

#[test]
fn a_stopped_simulation_writes_partial_results() {
    let workspace = Workspace::new();
    let endless = "weir sim short.yaml --set duration=99h --set links.0.rate=9gbit --out run";
    let printed = workspace.fail(&format!("timeout --preserve-status -s INT 1 {endless}"));
    assert_contains(&printed, "partial");
    assert_contains(&workspace.read("run/summary.json"), r#""partial": true"#);
}

#[test]
fn a_groups_goodput_leaves_out_the_gaps_between_its_flows() {
    let far_apart = "[{cc: reno, rtt: 9ms, size: 9kB, count: 2, stagger: 1s}]";
    let summary = Simulation::of(SHORT_SCENARIO)
        .set("links.0.loss", 0)
        .set("flows", far_apart)
        .summary();
    let one_flow_bps = summary.flows[0].goodput_bps;
    assert_eq!(summary.groups[0].goodput_bps, Some(one_flow_bps));
}

#[test]
fn stored_results_of_format_1_open_and_compare() {
    const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format-1");
    let workspace = Workspace::new();

    // A run's report is drawn into its own folder, so the test works on a copy.
    workspace.succeed(&format!("cp -r {STORED}/run old"));
    assert_contains(&workspace.succeed("weir report old"), "xcp/0");
    let report = workspace.read("old/report.html");
    assert_contains(&report, "Completion time by size");

    workspace.succeed("weir sim old/scenario.yaml --out new");
    let printed = workspace.succeed("weir report old new --out both");
    assert_contains(&printed, "both/report.html");

    let printed = workspace.succeed(&format!("weir report {STORED}/sweep --out sweep"));
    assert_lacks(&printed, "missing");
}

#[test]
fn data_that_goes_against_the_only_direction_with_loss_or_a_trace_is_pointed_out() {
    let workspace = Workspace::new();
    workspace.write("steady", "1\n");
    let in_reverse = "weir sim short.yaml --set 'flows.*.direction=reverse'";
    let printed = workspace.succeed(in_reverse);
    assert_contains(&printed, "in reverse, and its `loss` applies only forward");
    let traced = "--set 'links.0={trace: steady, reverse: {rate: 1mbit}}'";
    let printed = workspace.succeed(&format!("{in_reverse} {traced}"));
    assert_contains(&printed, "put `trace` under the link's `reverse`");

    for as_meant in [
        &format!("{in_reverse} --set links.0.reverse.loss=1%"),
        "weir sim short.yaml --set flows.0.direction=reverse",
        "weir sim short.yaml --set links.0.loss=0 --set links.0.reverse.loss=1%",
    ] {
        assert_lacks(&workspace.succeed(as_meant), "applies only");
    }
}
