use std::fs;
use std::process::{Child, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use crate::wait_until;

pub fn command(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", line]).stdin(Stdio::null());
    command.env(
        "PATH",
        format!(
            "{}:/usr/sbin:/sbin",
            std::env::var("PATH").unwrap_or_default()
        ),
    );
    command
}

/// A child that ends with this value. Both of its outputs go to one log.
pub struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let child = command
            .stdout(log.as_file().try_clone().unwrap())
            .stderr(log.as_file().try_clone().unwrap())
            .spawn()
            .unwrap();
        Self { child, log }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for(&mut self, text: &str) {
        wait_until(&format!("the log says `{text}`"), || {
            self.child.try_wait().unwrap().is_some() || self.log().contains(text)
        });
        assert!(
            self.log().contains(text),
            "it ended without saying `{text}`: {}",
            self.log()
        );
    }

    pub fn signal(&mut self, signal: Signal) {
        if self.child.try_wait().unwrap().is_none() {
            kill(Pid::from_raw(self.id() as i32), signal).unwrap();
        }
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.child.wait().unwrap()
    }

    /// Its log, once it has succeeded.
    #[track_caller]
    pub fn finish(mut self) -> String {
        assert!(self.wait().success(), "{}", self.log());
        self.log()
    }

    /// A line of /proc/PID/status, without its unit.
    pub fn status(&self, key: &str) -> String {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        status
            .lines()
            .find_map(|line| {
                line.strip_prefix(key)?
                    .strip_prefix(':')?
                    .split_whitespace()
                    .next()
            })
            .unwrap()
            .to_owned()
    }

    pub fn megabytes(&self, key: &str) -> f64 {
        self.status(key).parse::<f64>().unwrap() * 1024.0 / 1e6
    }

    /// Of all its threads.
    pub fn cpu_seconds(&self) -> f64 {
        let nanos = |task: fs::DirEntry| {
            fs::read_to_string(task.path().join("schedstat"))
                .ok()?
                .split(' ')
                .next()?
                .parse::<f64>()
                .ok()
        };
        fs::read_dir(format!("/proc/{}/task", self.id()))
            .unwrap()
            .flatten()
            .filter_map(nanos)
            .sum::<f64>()
            / 1e9
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.child.try_wait().unwrap().is_none() {
            // `timeout` leads a group of its own, and cannot pass this signal on to its command.
            let _ = killpg(Pid::from_raw(self.id() as i32), Signal::SIGKILL);
        }
        self.signal(Signal::SIGKILL);
        self.wait();
    }
}
