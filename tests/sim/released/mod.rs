//! Holds weir to the interface of its last release, which tests/release-0.1 describes.
//!
//! Users' scripts, files and dashboards depend on these names. A new name passes every test here,
//! and a lost one fails.

mod commands;
mod configs;
mod lab;
mod names;
mod results;
mod wire;

use std::fs;

/// The folder of stored lists and samples.
const RELEASE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release-0.1");

/// Returns the lines of a stored file, without its comments. There is at least one.
fn stored_lines(file: &str) -> Vec<String> {
    let text = fs::read_to_string(format!("{RELEASE}/{file}")).unwrap();
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    let lines: Vec<String> = lines.map(str::to_owned).collect();
    assert!(!lines.is_empty(), "{file} is empty");
    lines
}
