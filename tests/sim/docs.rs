//! Holds the shipped configs and the manual to the program: weir must accept every example, and
//! the manual must name all that users rely on.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use weir::config::{BoxConfig, Node};
use weir::scenario::{Scenario, builtin};

use crate::workspace::Workspace;

/// The two kinds of YAML file that weir reads.
#[derive(PartialEq)]
enum FileKind {
    Scenario,
    Box,
}

/// Lists the files that have this extension in a folder of the repository.
fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|own| own == extension) {
            files.push(path);
        }
    }
    files
}

/// Fails with weir's own message if it would refuse the file.
fn assert_valid(root: Node) -> FileKind {
    if root.get("ports").is_some() {
        if let Err(error) = BoxConfig::resolve(&root) {
            panic!("{error}");
        }
        FileKind::Box
    } else {
        if let Err(error) = Scenario::resolve(root, "example", &[]) {
            panic!("{error}");
        }
        FileKind::Scenario
    }
}

#[test]
fn every_shipped_config_is_valid_and_every_scenario_is_built_in() {
    let mut scenarios = 0;
    for path in files_in("configs", "yaml") {
        let kind = assert_valid(Node::load(&path).unwrap());
        if kind == FileKind::Scenario {
            scenarios += 1;
        }
    }
    assert_eq!(scenarios, builtin::SCENARIOS.len());
}

#[test]
fn every_yaml_example_in_the_manual_is_valid() {
    let mut examples = 0;
    for page in [files_in("docs", "md"), files_in(".", "md")].concat() {
        let text = fs::read_to_string(&page).unwrap();
        for after_fence in text.split("```yaml\n").skip(1) {
            let (example, _prose) = after_fence.split_once("```").unwrap();
            assert_valid(Node::parse(example, &page.display().to_string()).unwrap());
            examples += 1;
        }
    }
    assert!(examples >= 4, "the search for examples found {examples}");
}

/// Lists the YAML keys in the output of `weir schema KIND`.
fn schema_keys(kind: &str) -> Vec<String> {
    let output = Workspace::new().succeed(&format!("weir schema {kind}"));
    let schema: Value = output.parse().unwrap();
    let definitions = schema["definitions"].as_object().unwrap();
    let mut keys = Vec::new();
    for definition in definitions.values().chain([&schema]) {
        if let Some(properties) = definition["properties"].as_object() {
            keys.extend(properties.keys().cloned());
        }
    }
    keys
}

/// Lists the metrics, by reading the first string of each call that exports one.
fn metric_names() -> Vec<String> {
    let source = include_str!("../../src/metrics/exposition.rs");
    let mut names = Vec::new();
    for call in ["out.counter(", "out.gauge(", "out.histogram("] {
        for arguments in source.split(call).skip(1) {
            let name = arguments.split('"').nth(1).unwrap();
            names.push(format!("weir_{name}"));
        }
    }
    names
}

#[test]
fn the_manual_names_every_key_and_metric() {
    let mut manual = String::new();
    for page in files_in("docs", "md") {
        manual += &fs::read_to_string(page).unwrap();
    }
    let mut names = [schema_keys("scenario"), schema_keys("box"), metric_names()].concat();
    assert!(names.len() > 150);
    names.retain(|name| !manual.contains(&format!("`{name}`")));
    assert!(names.is_empty(), "{names:?}");
}
