//! A temporary folder in which a test runs the `weir` binary as a user would: from a shell.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// weir's exit statuses, from docs/commands.md.
const DONE: i32 = 0;
const FAILED: i32 = 1;
const BAD_INPUT: i32 = 2;
const EXPECTATION_MISSED: i32 = 4;

/// A scenario that takes little time, and whose loss and arrivals make it depend on the seed.
pub const SHORT_SCENARIO: &str = "
duration: 2s
links: [{rate: 9mbit, loss: 0.5%}]
flows:
  - {cc: xcp, rtt: 9ms}
  - {cc: cubic, rtt: 9ms, size: 9kB, arrivals: 20/s}";

/// A folder that starts with only short.yaml, which holds `SHORT_SCENARIO`. Dropping it removes it.
pub struct Workspace {
    folder: TempDir,
}

impl Workspace {
    pub fn new() -> Self {
        let workspace = Self {
            folder: TempDir::new().unwrap(),
        };
        workspace.write("short.yaml", SHORT_SCENARIO);
        workspace
    }

    /// Returns the whole path of a file in the folder.
    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    /// Returns the text of a file in the folder.
    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    /// Creates or replaces a file in the folder.
    pub fn write(&self, file: &str, text: &str) {
        fs::write(self.path(file), text).unwrap();
    }

    /// Prepares a shell that runs `line` in the folder, with the binary under test as `weir`.
    pub fn shell(&self, line: &str) -> Command {
        let binary = Path::new(env!("CARGO_BIN_EXE_weir"));
        let binary_folder = binary.parent().unwrap().display();
        let mut shell = Command::new("sh");
        shell
            .args(["-c", line])
            .env("PATH", format!("{binary_folder}:/usr/bin:/bin"))
            .current_dir(&self.folder);
        shell
    }

    /// Runs a shell line that must succeed, and returns all that it printed.
    #[track_caller]
    pub fn succeed(&self, line: &str) -> String {
        self.run(line, DONE)
    }

    /// Runs a shell line that must end as a failed run does, and returns all that it printed.
    #[track_caller]
    pub fn fail(&self, line: &str) -> String {
        self.run(line, FAILED)
    }

    /// Runs a shell line that must be refused as bad input, and returns all that it printed.
    #[track_caller]
    pub fn refuse(&self, line: &str) -> String {
        self.run(line, BAD_INPUT)
    }

    /// Runs a shell line that must miss an expectation, and returns all that it printed.
    #[track_caller]
    pub fn miss(&self, line: &str) -> String {
        self.run(line, EXPECTATION_MISSED)
    }

    /// Asserts the line's exit status, and returns its standard output and then its standard error.
    #[track_caller]
    fn run(&self, line: &str, expected_status: i32) -> String {
        let output = self.shell(line).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        let status = output.status.code();
        assert_eq!(status, Some(expected_status), "{line}: {printed}");
        printed
    }
}

/// Asserts that `text` holds `part`, and shows both if it does not.
#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "`{part}` is not in:\n{text}");
}

/// Asserts that `text` does not hold `part`, and shows both if it does.
#[track_caller]
pub fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "`{part}` is in:\n{text}");
}
