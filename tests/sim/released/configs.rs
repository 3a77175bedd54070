//! The released YAML: its keys, its defaults, and the files that were shipped.

use std::fs;

use serde_json::Value;

use super::RELEASE;
use super::names::Names;
use crate::schema;
use crate::workspace::Workspace;

#[test]
fn every_released_config_resolves_and_every_demo_is_still_there() {
    let workspace = Workspace::new();
    let mut configs = 0;
    for entry in fs::read_dir(format!("{RELEASE}/configs")).unwrap() {
        let path = entry.unwrap().path();
        workspace.succeed(&format!("weir check '{}'", path.display()));
        let name = path.file_stem().unwrap().to_str().unwrap();
        if !name.starts_with("box-") {
            workspace.succeed(&format!("weir demo {name} --print"));
        }
        configs += 1;
    }
    assert_eq!(configs, 16);
}

#[test]
fn the_schemas_keep_every_key_and_choice() {
    for kind in ["scenario", "box"] {
        let mut names = Names::default();
        for key in schema::keys(kind) {
            names.add(&key.parent, &key.name);
            for choice in &key.choices {
                names.add(&key.parent, &format!("{}={choice}", key.name));
            }
        }
        names.assert_includes(&format!("{kind}-keys.txt"));
    }
}

/// Adds `key=value` for each value in a map, at any depth. Links and groups go by their names.
fn add_values(names: &mut Names, path: &str, map: &Value) {
    for (key, value) in map.as_object().unwrap() {
        match value {
            Value::Object(_) => add_values(names, &format!("{path}.{key}"), value),
            Value::Array(items) if key == "links" || key == "flows" => {
                for item in items {
                    let name = item["name"].as_str().unwrap();
                    add_values(names, &format!("{path}.{key}.{name}"), item);
                }
            }
            Value::String(text) => names.add(path, &format!("{key}={text}")),
            _ => names.add(path, &format!("{key}={value}")),
        }
    }
}

/// A changed default would silently change the results of every file that leaves the key out.
#[test]
fn every_default_keeps_its_value() {
    let printed = Workspace::new().succeed(&format!("weir check '{RELEASE}/defaults.yaml'"));
    let resolved: Value = serde_saphyr::from_str(&printed).unwrap();
    let mut names = Names::default();
    add_values(&mut names, "scenario", &resolved);
    names.assert_includes("defaults.txt");
}
