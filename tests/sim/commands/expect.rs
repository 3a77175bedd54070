//! `expect` and `--expect`: the exit status, the messages, and which paths they know.

use serde_json::Value;

use crate::workspace::{SHORT_SCENARIO, Workspace, assert_contains, assert_lacks};

#[test]
fn a_miss_prints_the_figure_and_still_writes_results_that_can_be_run_again() {
    let workspace = Workspace::new();
    let file = format!("{SHORT_SCENARIO}\nexpect: groups.xcp.goodput_bps > 1mbit");
    workspace.write("gate.yaml", &file);
    assert_lacks(&workspace.succeed("weir sim gate.yaml"), "missed");

    let printed = workspace.miss("weir sim gate.yaml --out run --expect 'measured_s < 1500ms'");
    assert_contains(
        &printed,
        "missed: expected measured_s < 1500ms, but measured_s is 2",
    );
    let summary: Value = workspace.read("run/summary.json").parse().unwrap();
    assert_eq!(summary["expectations"][0]["met"], true);
    assert_eq!(summary["expectations"][1]["met"], false);
    workspace.miss("weir sim run/scenario.yaml --json");
}

#[test]
fn a_path_that_cannot_exist_is_refused_with_its_line_before_anything_runs() {
    let workspace = Workspace::new();
    let file = format!("{SHORT_SCENARIO}\nexpect:\n  - groups.xcp.goodput_bsp > 1mbit");
    workspace.write("typo.yaml", &file);
    for command in ["check", "sim", "lab", "sweep"] {
        let printed = workspace.refuse(&format!("weir {command} typo.yaml"));
        assert_contains(&printed, "line 8");
        assert_contains(&printed, "did you mean `goodput_bps`?");
    }
    assert!(!workspace.path("results").exists());
}

#[test]
fn a_sweep_names_the_runs_that_miss_and_is_judged_anew_without_running_again() {
    let workspace = Workspace::new();
    let sweep = "weir sweep short.yaml --vary links.0.rate=1mbit,9mbit --out sweep";
    let printed = workspace.miss(&format!(
        "{sweep} --expect 'links.0.throughput_bps > 1.1mbit'"
    ));
    assert_contains(&printed, "missed: links.0.rate=1mbit, seed 1: expected");
    assert_lacks(&printed, "missed: links.0.rate=9mbit");

    let printed = workspace.succeed(&format!("{sweep} --expect 'links.0.throughput_bps > 1'"));
    assert_contains(&printed, "0 of 2");
}

/// Adds an expectation that each figure in `tree`, which lies at `path`, is just what it is.
fn expect_as_it_is(path: &str, tree: &Value, expectations: &mut Vec<String>) {
    match tree {
        Value::Null => {}
        Value::Array(entries) => {
            for (index, entry) in entries.iter().enumerate().take(2) {
                expect_as_it_is(&format!("{path}.{index}"), entry, expectations);
            }
        }
        Value::Object(entries) => {
            for (key, entry) in entries {
                expect_as_it_is(&format!("{path}.{key}"), entry, expectations);
            }
        }
        figure => expectations.push(format!("{} == {figure}", path.trim_start_matches('.'))),
    }
}

#[test]
fn every_figure_of_a_summary_can_be_expected() {
    let workspace = Workspace::new();
    workspace.succeed("weir sim short.yaml --out run");
    let summary: Value = workspace.read("run/summary.json").parse().unwrap();
    let mut expectations = Vec::new();
    expect_as_it_is("", &summary, &mut expectations);
    assert!(expectations.len() > 100);

    let file = format!("{SHORT_SCENARIO}\nexpect: {}", Value::from(expectations));
    workspace.write("short.yaml", &file);
    workspace.succeed("weir sim short.yaml");
}
