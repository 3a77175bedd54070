//! Tests of how expectations are read, and of their verdicts on a stored run.

use serde_json::{Value, json};

use super::*;
use crate::config::{Override, Registry};

const SCENARIO: &str = "
links: [{name: core, rate: 10mbit}]
flows: [{name: bulk, cc: reno}, {name: v1.2 <new>, cc: reno}, {name: fetch, client: ls}]";

fn scenario_expecting(text: &str) -> Result<Scenario> {
    let change = Override::append("expect", text, "--expect");
    let scenario = Scenario::parse(SCENARIO, "test", &[change], &Registry::builtin())?;
    check(&scenario)?;
    Ok(scenario)
}

fn verdict(text: &str) -> ExpectationSummary {
    let summary = json!({
        "links": [{"name": "core", "utilization": 0.95, "queue_delay_ms": {"p99": 4.5}}],
        "groups": [
            {"name": "bulk", "goodput_bps": 8e6, "fct_ms": null, "fct_by_size": []},
            {"name": "v1.2 <new>", "goodput_bps": 1e6, "fct_by_size": [{"fct_ms": {"mean": 9}}]},
            {"name": "fetch", "commands": {"active_s": 0.25, "tcp": "kernel:bbr"}},
        ],
        "flows": [{"bytes": 2000}],
        "fidelity": {"ok": true, "late_us": {"p99": 1500}},
    });
    let scenario = scenario_expecting(text).unwrap();
    let condition = Condition::new(&scenario.expectations[0], &scenario).unwrap();
    condition.judge(&summary)
}

#[test]
fn a_value_is_in_the_figures_own_unit_or_has_one() {
    for figure_and_value in [
        "links.core.queue_delay_ms.p99 OP 4.5",
        "links.0.queue_delay_ms.p99OP4500us",
        "LINKS.core.Utilization OP 95 %",
        "groups.bulk.goodput_bps OP 8mbit",
        "groups.bulk.goodput_bps OP 1MB/s",
        "groups.v1.2 <new>.goodput_bps OP 1e6",
        "groups.1.fct_by_size.0.fct_ms.mean OP 0.009s",
        "groups.fetch.commands.active_s OP 250ms",
        "flows.*.bytes OP 2kB",
        "fidelity.late_us.p99 OP 1.5ms",
    ] {
        for (operator, holds) in [
            ("<", false),
            ("<=", true),
            ("==", true),
            (">=", true),
            (">", false),
        ] {
            let text = figure_and_value.replace("OP", operator);
            assert_eq!(verdict(&text).met, holds, "{text}");
        }
    }
    assert!(verdict("links.core.utilization < 0.96").met);
    assert!(verdict("groups.bulk.goodput_bps > 0mbit").met);
}

#[test]
fn truth_values_and_text_are_compared_for_equality() {
    assert!(verdict("fidelity.ok == true").met);
    assert!(!verdict("fidelity.ok == false").met);
    assert!(verdict("groups.fetch.commands.tcp == kernel:bbr").met);
    assert!(!verdict("groups.fetch.commands.tcp == 'kernel:reno'").met);
}

#[test]
fn a_star_needs_every_entry_and_names_the_first_that_misses() {
    let missed = verdict("groups.*.goodput_bps > 2mbit");
    assert!(!missed.met);
    assert_eq!(missed.path, "groups.v1.2 <new>.goodput_bps");
    assert_eq!(missed.figure, 1e6);
}

#[test]
fn a_figure_that_is_null_or_absent_is_a_miss() {
    for text in [
        "groups.bulk.fct_ms.mean < 1s",
        "groups.bulk.fct_by_size.*.completed >= 0",
        "links.core.classes.low1.drops < 1",
        "flows.7.bytes >= 0",
    ] {
        let missed = verdict(text);
        assert!(!missed.met, "{text}");
        assert_eq!(missed.figure, Value::Null, "{text}");
    }
}

#[test]
fn what_no_run_could_show_is_refused_with_a_remedy() {
    for (text, remedy) in [
        ("links.core.utilization", "no operator"),
        ("links.core.utilization = 1", "use <, <=, >, >= or =="),
        ("links.core.utilization => 1", "use <, <=, >, >= or =="),
        ("links.core.utilization >", "a side is empty"),
        ("link.core.utilization > 1", "did you mean `links`?"),
        ("links.cor.utilization > 1", "did you mean `core`?"),
        ("phases.0.links.cor.utilization > 1", "did you mean `core`?"),
        ("links.1.utilization > 1", "an index below 1"),
        ("links.core.classes.xpc.drops > 1", "did you mean `xcp`?"),
        ("links.core.queue_delay_ms < 5", "one of: mean, p50"),
        ("links.core.utilization.mean < 5", "end the path there"),
        ("links < 5", "ends at a list"),
        ("flows.bulk.bytes > 5", "write an index"),
        ("groups.bulk.commands.active_s < 5", "has no `client`"),
        ("links.core.queue_delay_ms.p99 < 5mbit", "is not a time"),
        ("links.core.drops.loss < 5%", "has no unit"),
        ("links.core.utilization > 0,9", "use a point"),
        (
            "links.core.utilization > nan",
            "does not start with a number",
        ),
        ("fidelity.ok > false", "compare it with =="),
        ("fidelity.ok == 1", "write true or false"),
    ] {
        let Err(error) = scenario_expecting(text) else {
            panic!("`{text}` was accepted");
        };
        let message = error.to_string();
        assert!(message.starts_with("--expect"), "{message}");
        assert!(message.contains(remedy), "{message}");
    }
}
