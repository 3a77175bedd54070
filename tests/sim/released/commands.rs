//! The released commands and flags.

use super::stored_lines;
use crate::workspace::{Workspace, assert_contains};

/// weir reads its arguments from left to right, and stops at `--help`. A line that ends in `--help`
/// is therefore checked without being run, so it needs no file, peer or privilege.
#[test]
fn every_released_command_line_parses() {
    let workspace = Workspace::new();
    for line in stored_lines("commands.txt") {
        workspace.succeed(&format!("weir {line} --help"));
    }
    assert_contains(&workspace.succeed("weir --version"), "weir ");
    assert_contains(&workspace.succeed("weir -V"), "weir ");
    assert_contains(&workspace.succeed("weir -h"), "Usage");
}

/// The test above would prove nothing if `--help` hid the mistakes before it.
#[test]
fn asking_for_help_hides_no_unknown_command_flag_or_value() {
    let workspace = Workspace::new();
    for line in [
        "unknown",
        "sim a.yaml --unknown",
        "sim a.yaml --json unknown",
        "sweep a.yaml --engine unknown",
        "schema unknown",
    ] {
        let printed = workspace.refuse(&format!("weir {line} --help"));
        assert_contains(&printed, "unknown");
    }
}
