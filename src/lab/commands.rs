//! Users' own programs on the lab's hosts: a group's `server` and its `client`.

use std::fs::{self, File};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use typed_index_collections::TiSlice;

use super::network::{Host, Pair};
use crate::error::{Context, Result};
use crate::ids::{End, GroupId};
use crate::results::file_stem;
use crate::scenario::{Group, Scenario, Traffic};
use crate::sys::{ChildId, PidNamespace, Signals};
use crate::units::Time;

/// A shell exits with this status when it cannot find a program.
pub const EXIT_NOT_FOUND: u8 = 127;

/// How long a server may take to open its socket.
const START_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a command may take to end after SIGINT, before it is killed.
const STOP_TIMEOUT: Duration = Duration::from_millis(300);
/// How often a command is looked at during those waits.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// A command that runs `line` in a shell. It leads a new process group, so that a signal reaches
/// every program that the line starts.
pub fn shell_command(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.arg("-c").arg(line);
    command.stdin(Stdio::null());
    command.process_group(0);
    command
}

/// Starts a command on the host at one `end` of a pair, and tells it the other host's addresses.
pub fn spawn(
    processes: &mut PidNamespace,
    mut command: Command,
    pair: &Pair,
    end: End,
) -> io::Result<ChildId> {
    let peer = &pair[!end];
    command.env("WEIR_PEER", peer.v4.to_string());
    command.env("WEIR_PEER6", peer.v6.to_string());
    processes.spawn(command, pair[end].namespace.clone())
}

/// Waits until a socket is open on the server's host. It gives up if the server fails, if it takes
/// too long, or if weir is told to stop.
pub fn await_server(processes: &mut PidNamespace, server: ChildId, host: &Host, signals: &Signals) {
    let started = Instant::now();
    while !has_socket(host) {
        // A server that ended well may have left a daemon, which is still worth waiting for.
        let status = processes.status(server);
        let has_failed = status.is_some_and(|status| !status.success());
        if has_failed || started.elapsed() >= START_TIMEOUT || signals.should_stop() {
            return;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// Whether any TCP or UDP socket is open on `host`.
fn has_socket(host: &Host) -> bool {
    let found = host.namespace.run_inside(|| {
        for protocol in ["tcp", "tcp6", "udp", "udp6"] {
            // The kernel's table has a heading, and then a line for each socket.
            let table = fs::read_to_string(format!("/proc/thread-self/net/{protocol}"));
            if table.is_ok_and(|text| text.lines().count() > 1) {
                return Ok(true);
            }
        }
        Ok(false)
    });
    found.unwrap_or(false)
}

/// How far a job has come.
#[derive(Clone, Copy)]
enum State {
    Waiting,
    Running(ChildId),
    /// The command has been sent SIGINT, and has not ended yet.
    Stopping {
        child: ChildId,
        since: Instant,
    },
    Ended,
}

/// One command of the scenario.
struct Job {
    line: String,
    /// What messages call the command, as in "the client of `web`".
    title: String,
    /// The file that takes the command's standard output and standard error.
    log: PathBuf,
    pair: Pair,
    /// A client runs on the group's sender, and a server on its receiver.
    end: End,
    /// When the group starts. A server does not wait for this, but starts before the run.
    start: Time,
    stop: Time,
    state: State,
}

impl Job {
    fn new(line: &str, group: &Group, pair: &Pair, end: End, logs: &Path) -> Self {
        let role = match end {
            End::Sender => "client",
            End::Receiver => "server",
        };
        Self {
            line: line.to_owned(),
            title: format!("the {role} of `{}`", group.name),
            log: logs.join(format!("{}.{role}.log", file_stem(&group.name))),
            pair: pair.clone(),
            end,
            start: group.start,
            stop: group.stop,
            state: State::Waiting,
        }
    }

    fn is_server(&self) -> bool {
        self.end == End::Receiver
    }

    /// Starts, stops or reaps the command, as `now` requires. Returns why it failed, if it just has.
    fn advance(&mut self, now: Time, processes: &mut PidNamespace) -> Option<String> {
        match self.state {
            State::Waiting if now >= self.stop => self.state = State::Ended,
            State::Waiting if now >= self.start => return self.launch(processes),
            State::Running(child) => match processes.status(child) {
                Some(status) if status.success() => self.state = State::Ended,
                Some(status) if status.code() == Some(EXIT_NOT_FOUND.into()) => {
                    return Some(self.fail("named a program that is not installed"));
                }
                Some(status) => return Some(self.fail(&format!("ended with {status}"))),
                None if now >= self.stop => {
                    // This is the signal of Ctrl-C, on which ping and iperf3 print their totals.
                    processes.signal(child, libc::SIGINT);
                    let since = Instant::now();
                    self.state = State::Stopping { child, since };
                }
                None => {}
            },
            State::Stopping { child, since } => {
                if since.elapsed() > STOP_TIMEOUT || processes.status(child).is_some() {
                    processes.signal(child, libc::SIGKILL);
                    self.state = State::Ended;
                }
            }
            State::Waiting | State::Ended => {}
        }
        None
    }

    /// Starts the command. Returns why that failed, if it did.
    fn launch(&mut self, processes: &mut PidNamespace) -> Option<String> {
        match self.spawn_with_log(processes) {
            Ok(child) => {
                self.state = State::Running(child);
                None
            }
            Err(cause) => Some(self.fail(&format!("could not start: {cause}"))),
        }
    }

    fn spawn_with_log(&self, processes: &mut PidNamespace) -> io::Result<ChildId> {
        let log = File::create(&self.log)?;
        let mut command = shell_command(&self.line);
        command.stderr(log.try_clone()?);
        command.stdout(log);
        spawn(processes, command, &self.pair, self.end)
    }

    /// Marks the job as ended, and returns the message for the user.
    fn fail(&mut self, problem: &str) -> String {
        self.state = State::Ended;
        format!("{} {problem}; see {}", self.title, self.log.display())
    }
}

/// All of a scenario's commands. None of them outlives this value.
pub struct Commands {
    processes: PidNamespace,
    jobs: Vec<Job>,
    /// A message for each command that has failed.
    failures: Vec<String>,
}

impl Commands {
    /// Starts the servers and waits for them to listen. The commands' output goes to files in the
    /// folder `logs`. Returns `None` if the scenario has no commands.
    pub fn start_servers(
        scenario: &Scenario,
        pairs: &TiSlice<GroupId, Pair>,
        logs: &Path,
        signals: &Signals,
    ) -> Result<Option<Self>> {
        let mut jobs = Vec::new();
        for (group, pair) in scenario.groups.iter().zip(pairs) {
            let Traffic::Commands { client, server, .. } = &group.traffic else {
                continue;
            };
            if let Some(line) = server {
                jobs.push(Job::new(line, group, pair, End::Receiver, logs));
            }
            if let Some(line) = client {
                jobs.push(Job::new(line, group, pair, End::Sender, logs));
            }
        }
        if jobs.is_empty() {
            return Ok(None);
        }

        let mut processes = PidNamespace::new().cannot("make a PID namespace for the commands")?;
        let mut failures = Vec::new();
        for job in &mut jobs {
            if job.is_server() {
                failures.extend(job.launch(&mut processes));
            }
        }
        for job in &jobs {
            if let State::Running(server) = job.state {
                await_server(&mut processes, server, &job.pair[job.end], signals);
            }
        }
        Ok(Some(Self {
            processes,
            jobs,
            failures,
        }))
    }

    /// When the next client is due to start.
    pub fn deadline(&self) -> Time {
        let jobs = self.jobs.iter();
        let waiting = jobs.filter(|job| matches!(job.state, State::Waiting));
        waiting.map(|job| job.start).min().unwrap_or(Time::NEVER)
    }

    /// Starts and stops the commands that are due by `now`, and notes those that have ended.
    pub fn advance(&mut self, now: Time) {
        for job in &mut self.jobs {
            if let Some(failure) = job.advance(now, &mut self.processes) {
                self.failures.push(failure);
            }
        }
    }

    /// Ends all the commands, and returns a message for each one that failed.
    pub fn finish(mut self) -> Vec<String> {
        while !self.have_all_ended() {
            // Every command is past its stop at the end of time.
            self.advance(Time::NEVER);
            std::thread::sleep(POLL_INTERVAL);
        }
        self.failures
    }

    fn have_all_ended(&self) -> bool {
        let mut jobs = self.jobs.iter();
        jobs.all(|job| matches!(job.state, State::Ended))
    }
}
