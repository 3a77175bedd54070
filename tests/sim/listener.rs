//! A `weir recv` that runs on loopback while a test sends to it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use crate::workspace::Workspace;

pub const IPV4_LOOPBACK: &str = "127.0.0.1";
pub const IPV6_LOOPBACK: &str = "[::1]";

/// A running `weir recv`. Dropping it ends the process.
pub struct Listener {
    process: Child,
    /// The address and the port that it listens on.
    pub address: String,
}

impl Listener {
    /// Starts a shell line that ends in `exec weir recv`, and has it listen on any port of `host`.
    /// The `exec` makes the process weir itself, so that ending it leaves nothing behind.
    pub fn start(workspace: &Workspace, line: &str, host: &str) -> Self {
        let mut process = workspace
            .shell(&format!("{line} --listen {host}:0"))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // weir's first message ends with the address that it got.
        let mut first_message = String::new();
        let mut messages = BufReader::new(process.stderr.as_mut().unwrap());
        messages.read_line(&mut first_message).unwrap();
        let address = first_message.split_whitespace().last().unwrap().to_owned();
        Self { process, address }
    }

    /// Waits until it ends by itself, and returns its exit status.
    pub fn wait(&mut self) -> Option<i32> {
        self.process.wait().unwrap().code()
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            let _ = self.process.wait();
        }
    }
}
