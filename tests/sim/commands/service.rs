//! The systemd unit that runs `weir box`.

use crate::workspace::{Workspace, assert_contains};

const UNIT: &str = include_str!("../../../contrib/weir-box.service");

#[test]
fn the_unit_does_not_restart_a_box_whose_file_is_bad_or_missing() {
    let workspace = Workspace::new();
    workspace.write("bad.yaml", "ports: 3");
    for file in ["bad.yaml", "missing.yaml"] {
        let mut shell = workspace.shell(&format!("weir box {file}"));
        let status = shell.output().unwrap().status.code().unwrap();
        assert_contains(UNIT, &format!("\nRestartPreventExitStatus={status}\n"));
    }
}
