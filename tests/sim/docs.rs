//! The shipped files and the manual's examples must be accepted, and the manual must name all that users rely on.

use std::fs;
use std::path::{Path, PathBuf};

use weir::config::{BoxConfig, Node};
use weir::scenario::{Scenario, builtin};

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|own| own == extension))
        .collect()
}

/// Returns whether it is a scenario.
fn check(root: Node) -> bool {
    let is_scenario = root.get("ports").is_none();
    let outcome = if is_scenario {
        Scenario::resolve(root, "example", &[]).map(drop)
    } else {
        BoxConfig::resolve(&root).map(drop)
    };
    outcome
        .map(|()| is_scenario)
        .unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn every_shipped_config_is_valid_and_every_scenario_is_built_in() {
    let scenarios = files("configs", "yaml")
        .into_iter()
        .filter(|path| check(Node::load(path).unwrap()));
    assert_eq!(scenarios.count(), builtin::SCENARIOS.len());
}

#[test]
fn every_yaml_example_in_the_manual_is_valid() {
    let mut examples = 0;
    for page in [files("docs", "md"), files(".", "md")].concat() {
        for example in fs::read_to_string(&page)
            .unwrap()
            .split("```yaml\n")
            .skip(1)
        {
            check(
                Node::parse(
                    example.split("```").next().unwrap(),
                    &page.display().to_string(),
                )
                .unwrap(),
            );
            examples += 1;
        }
    }
    assert!(examples >= 4);
}

#[test]
fn the_manual_names_every_key_and_metric() {
    let manual: String = files("docs", "md")
        .iter()
        .map(|page| fs::read_to_string(page).unwrap())
        .collect();
    let schema = |kind| {
        let output = std::process::Command::new(env!("CARGO_BIN_EXE_weir"))
            .args(["schema", kind])
            .output()
            .unwrap();
        serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()
    };
    let mut names = Vec::new();
    for root in ["scenario", "box"].map(schema) {
        let structs = root["definitions"]
            .as_object()
            .unwrap()
            .values()
            .chain([&root])
            .filter_map(|one| one["properties"].as_object());
        names.extend(structs.flat_map(|keys| keys.keys().map(|key| format!("`{key}`"))));
    }
    let source = include_str!("../../src/metrics/exposition.rs");
    let calls = ["out.counter(", "out.gauge(", "out.histogram("]
        .into_iter()
        .flat_map(|call| source.split(call).skip(1));
    names.extend(calls.map(|call| format!("`weir_{}`", call.split('"').nth(1).unwrap())));
    assert!(names.len() > 150);
    names.retain(|name| !manual.contains(name));
    assert!(names.is_empty(), "{names:?}");
}
