//! The released output: which files a run, a sweep and a comparison write, and what is in them.

use serde_json::Value;

use super::RELEASE;
use super::names::Names;
use crate::workspace::Workspace;

/// Adds the keys in a JSON value, at any depth. A step into a list adds nothing to the path.
///
/// A key counts only where it has a value, so a figure that is now always `null` is lost too.
fn add_keys(names: &mut Names, path: &str, value: &Value) {
    match value {
        Value::Object(map) => {
            for (key, inner) in map {
                if !inner.is_null() {
                    names.add(path, key);
                    add_keys(names, &format!("{path}.{key}"), inner);
                }
            }
        }
        Value::Array(items) => {
            for item in items {
                add_keys(names, path, item);
            }
        }
        _ => {}
    }
}

/// Adds the columns of a CSV file.
pub fn add_columns(names: &mut Names, workspace: &Workspace, file: &str) {
    let mut table = csv::Reader::from_path(workspace.path(file)).unwrap();
    for column in table.headers().unwrap() {
        names.add(file, column);
    }
}

/// Adds the paths of all the files below a folder.
pub fn add_files(names: &mut Names, workspace: &Workspace, folder: &str) {
    let listing = workspace.succeed(&format!("cd {folder} && find . -type f"));
    for file in listing.lines() {
        names.add(folder, file.trim_start_matches("./"));
    }
}

/// Adds the columns that the rows of each scope fill in a time series.
fn add_filled_columns(names: &mut Names, workspace: &Workspace, file: &str) {
    let mut table = csv::Reader::from_path(workspace.path(file)).unwrap();
    let columns = table.headers().unwrap().clone();
    let scope_column = columns.iter().position(|name| name == "scope").unwrap();
    for row in table.records() {
        let row = row.unwrap();
        let place = format!("{file}, scope {}", &row[scope_column]);
        for (column, cell) in columns.iter().zip(&row) {
            if !cell.is_empty() {
                names.add(&place, column);
            }
        }
    }
}

#[test]
fn results_keep_every_file_key_and_column() {
    let workspace = Workspace::new();
    workspace.succeed(&format!("cp '{RELEASE}/sim.yaml' ."));
    workspace.succeed("weir sim sim.yaml --out run --pcap --snaplen 64");
    workspace.succeed("weir sweep sim.yaml --vary links.0.buffer=1bdp --out sweep");
    workspace.succeed("weir report run sweep/runs/0001-seed1 --out comparison");

    let mut files = Names::default();
    for folder in ["run", "sweep", "comparison"] {
        add_files(&mut files, &workspace, folder);
    }
    files.assert_includes("result-files.txt");

    let mut keys = Names::default();
    for file in ["run/summary.json", "sweep/sweep.json"] {
        add_keys(&mut keys, file, &workspace.read(file).parse().unwrap());
    }
    keys.assert_includes("result-keys.txt");

    let mut columns = Names::default();
    add_filled_columns(&mut columns, &workspace, "run/timeseries.csv");
    add_columns(&mut columns, &workspace, "sweep/sweep.csv");
    add_columns(&mut columns, &workspace, "comparison/comparison.csv");
    columns.assert_includes("result-columns.txt");
}
