//! Runs the `weir` binary of the same build.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// The path of the binary. Cargo puts it beside the bench and the soak, and one folder above the
/// tests.
pub fn weir_binary() -> PathBuf {
    let own_binary = std::env::current_exe().unwrap();
    let folders = own_binary.ancestors().skip(1).take(2);
    folders
        .map(|folder| folder.join("weir"))
        .find(|binary| binary.is_file())
        .expect("build weir first: `cargo build`")
}

/// A command that runs weir with `arguments`, which are split at spaces.
pub fn weir(arguments: &str) -> Command {
    let mut command = Command::new(weir_binary());
    command.args(arguments.split_whitespace());
    command.stdin(Stdio::null());
    command
}

/// A temporary folder with one file in it, for weir to work in.
pub fn folder_with(file_name: &str, contents: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(file_name), contents).unwrap();
    folder
}

/// What a finished `weir lab` left.
pub struct LabRun {
    /// The summary that it printed.
    pub summary: Value,
    /// The folder that it worked in. Its results are in the subfolder `out`.
    pub folder: TempDir,
}

/// Runs the YAML text `scenario` on real packets, with further `arguments`. The run must succeed.
#[track_caller]
pub fn lab(scenario: &str, arguments: &str) -> LabRun {
    let folder = folder_with("lab.yaml", scenario);
    let output = weir(&format!("lab lab.yaml --json --out out {arguments}"))
        .current_dir(&folder)
        .output()
        .unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{errors}");
    let summary = serde_json::from_slice(&output.stdout).unwrap();
    LabRun { summary, folder }
}
