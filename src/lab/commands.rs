//! Users' own programs on the lab's hosts: a group's `server` and its `client`.

use std::fs::{self, File};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use typed_index_collections::TiSlice;

use super::network::{Host, Pair};
use super::programs::{Meter, Programs, Reading, Record};
use crate::error::{Context, Result};
use crate::ids::{End, GroupId};
use crate::results::file_stem;
use crate::scenario::{Group, Scenario, Traffic};
use crate::sys::{ChildId, PidNamespace, Signals};
use crate::units::{Span, Time};

/// A shell exits with this status when it cannot find a program.
pub const EXIT_NOT_FOUND: u8 = 127;
/// A shell exits with this status when it finds a program and cannot run it.
pub const EXIT_CANNOT_RUN: u8 = 126;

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

/// Waits until the server's host has more sockets than the `sockets_before` that it had without the
/// server. It gives up if the server fails, if it takes too long, or if weir is told to stop.
pub fn await_server(
    processes: &mut PidNamespace,
    server: ChildId,
    host: &Host,
    sockets_before: usize,
    signals: &Signals,
) {
    let started = Instant::now();
    while count_sockets(host) <= sockets_before {
        // A server that ended well may have left a daemon, which is still worth waiting for.
        let status = processes.status(server);
        let has_failed = status.is_some_and(|status| !status.success());
        if has_failed || started.elapsed() >= START_TIMEOUT || signals.should_stop() {
            return;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// How many TCP and UDP sockets are open on `host`.
pub fn count_sockets(host: &Host) -> usize {
    let counted = host.namespace.run_inside(|| {
        let mut count = 0;
        for protocol in ["tcp", "tcp6", "udp", "udp6"] {
            // The kernel's table has a heading, and then a line for each socket.
            if let Ok(table) = fs::read_to_string(format!("/proc/thread-self/net/{protocol}")) {
                count += table.lines().skip(1).count();
            }
        }
        Ok(count)
    });
    counted.unwrap_or(0)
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
    /// The command could not be run, or it is a server that failed before the run began.
    FailedToStart,
}

/// One command of the scenario.
struct Job {
    line: String,
    /// What messages call the command, as in "the client of `web`".
    title: String,
    /// The file that takes the command's standard output and standard error.
    log: PathBuf,
    group: GroupId,
    pair: Pair,
    /// A client runs on the group's sender, and a server on its receiver.
    end: End,
    /// When the group starts. A server does not wait for this, but starts before the run.
    start: Time,
    stop: Time,
    state: State,
    record: Record,
}

impl Job {
    fn new(line: &str, id: GroupId, group: &Group, pair: &Pair, end: End, logs: &Path) -> Self {
        let role = match end {
            End::Sender => "client",
            End::Receiver => "server",
        };
        Self {
            line: line.to_owned(),
            title: format!("the {role} of `{}`", group.name),
            log: logs.join(format!("{}.{role}.log", file_stem(&group.name))),
            group: id,
            pair: pair.clone(),
            end,
            start: group.start,
            stop: group.stop,
            state: State::Waiting,
            record: Record::default(),
        }
    }

    fn is_server(&self) -> bool {
        self.end == End::Receiver
    }

    /// Starts, stops or reaps the command, as `now` requires. Returns why it failed, if it just has.
    fn advance(
        &mut self,
        now: Time,
        processes: &mut PidNamespace,
        meter: &Meter,
    ) -> Option<String> {
        match self.state {
            State::Waiting if now >= self.stop => self.state = State::Ended,
            State::Waiting if now >= self.start => {
                return self.launch(processes, meter.read(self.group));
            }
            State::Running(child) => match processes.status(child) {
                Some(status) => {
                    self.record.ended = Some(meter.read(self.group));
                    return self.on_exit(status);
                }
                None if now >= self.stop => {
                    self.record.ended = Some(meter.read(self.group));
                    self.record.was_stopped = true;
                    // This is the signal of Ctrl-C, on which ping and iperf3 print their totals.
                    processes.signal(child, libc::SIGINT);
                    let since = Instant::now();
                    self.state = State::Stopping { child, since };
                }
                None => {}
            },
            State::Stopping { child, since } => {
                self.record.status = processes.status(child);
                if since.elapsed() > STOP_TIMEOUT || self.record.status.is_some() {
                    processes.signal(child, libc::SIGKILL);
                    self.state = State::Ended;
                }
            }
            State::Waiting | State::Ended | State::FailedToStart => {}
        }
        None
    }

    /// Notes that the command has ended by itself. Returns why it failed, if it did.
    fn on_exit(&mut self, status: ExitStatus) -> Option<String> {
        self.record.status = Some(status);
        self.state = State::Ended;
        if status.success() {
            None
        } else if status.code() == Some(EXIT_NOT_FOUND.into()) {
            Some(self.fail_to_start("named a program that is not installed"))
        } else if status.code() == Some(EXIT_CANNOT_RUN.into()) {
            Some(self.fail_to_start("named a file that cannot be run"))
        } else {
            Some(self.describe(&format!("ended with {status}")))
        }
    }

    /// Waits for a server to open its socket. Returns why it failed, if it did so instead.
    fn await_start(&mut self, processes: &mut PidNamespace, signals: &Signals) -> Option<String> {
        let State::Running(server) = self.state else {
            return None;
        };
        let sockets_before = 0;
        await_server(
            processes,
            server,
            &self.pair[self.end],
            sockets_before,
            signals,
        );
        let status = processes.status(server)?;
        self.record.ended = self.record.started.clone();
        let failure = self.on_exit(status)?;
        self.state = State::FailedToStart;
        Some(failure)
    }

    /// Starts the command, just after a `reading`. Returns why that failed, if it did.
    fn launch(&mut self, processes: &mut PidNamespace, reading: Reading) -> Option<String> {
        match self.spawn_with_log(processes) {
            Ok(child) => {
                self.record.started = Some(reading);
                self.state = State::Running(child);
                None
            }
            Err(cause) => Some(self.fail_to_start(&format!("could not start: {cause}"))),
        }
    }

    fn spawn_with_log(&self, processes: &mut PidNamespace) -> io::Result<ChildId> {
        let log = File::create(&self.log)?;
        let mut command = shell_command(&self.line);
        command.stderr(log.try_clone()?);
        command.stdout(log);
        spawn(processes, command, &self.pair, self.end)
    }

    /// Notes that the command could not start, and returns the message for the user.
    fn fail_to_start(&mut self, problem: &str) -> String {
        self.state = State::FailedToStart;
        self.describe(problem)
    }

    /// The message that tells the user of the command's `problem`.
    fn describe(&self, problem: &str) -> String {
        format!("{} {problem}; see {}", self.title, self.log.display())
    }
}

/// All of a scenario's commands. None of them outlives this value.
#[derive(Default)]
pub struct Commands {
    /// A scenario without commands needs no PID namespace.
    processes: Option<PidNamespace>,
    jobs: Vec<Job>,
    /// A message for each command that has failed.
    failures: Vec<String>,
}

impl Commands {
    /// Starts the servers and waits for them to listen. The commands' output goes to files in the
    /// folder `logs`.
    pub fn start_servers(
        scenario: &Scenario,
        pairs: &TiSlice<GroupId, Pair>,
        logs: &Path,
        signals: &Signals,
    ) -> Result<Self> {
        let mut jobs = Vec::new();
        for (id, group) in scenario.groups.iter_enumerated() {
            let pair = &pairs[id];
            let Traffic::Commands { client, server, .. } = &group.traffic else {
                continue;
            };
            if let Some(line) = server {
                jobs.push(Job::new(line, id, group, pair, End::Receiver, logs));
            }
            if let Some(line) = client {
                jobs.push(Job::new(line, id, group, pair, End::Sender, logs));
            }
        }
        if jobs.is_empty() {
            return Ok(Self::default());
        }

        let mut processes = PidNamespace::new().cannot("make a PID namespace for the commands")?;
        let mut failures = Vec::new();
        for job in &mut jobs {
            if job.is_server() {
                failures.extend(job.launch(&mut processes, Reading::default()));
            }
        }
        for job in &mut jobs {
            failures.extend(job.await_start(&mut processes, signals));
        }
        Ok(Self {
            processes: Some(processes),
            jobs,
            failures,
        })
    }

    fn have_all_ended(&self) -> bool {
        let mut jobs = self.jobs.iter();
        jobs.all(|job| matches!(job.state, State::Ended | State::FailedToStart))
    }
}

impl Programs for Commands {
    fn deadline(&self) -> Time {
        let jobs = self.jobs.iter();
        let waiting = jobs.filter(|job| matches!(job.state, State::Waiting));
        waiting.map(|job| job.start).min().unwrap_or(Time::NEVER)
    }

    fn advance(&mut self, now: Time, meter: &Meter) {
        let Some(processes) = &mut self.processes else {
            return;
        };
        for job in &mut self.jobs {
            if let Some(failure) = job.advance(now, processes, meter) {
                self.failures.push(failure);
            }
        }
    }

    fn sleep(&mut self, span: Span) {
        match &mut self.processes {
            Some(processes) => processes.sleep(span),
            None => std::thread::sleep(span.into()),
        }
    }

    /// Without one of its commands, the run would not be the one that was asked for.
    fn ends_run(&self) -> bool {
        let mut jobs = self.jobs.iter();
        jobs.any(|job| matches!(job.state, State::FailedToStart))
    }

    fn finish(&mut self, meter: &Meter) -> Vec<String> {
        while !self.have_all_ended() {
            // Every command is past its stop at the end of time.
            self.advance(Time::NEVER, meter);
            std::thread::sleep(POLL_INTERVAL);
        }
        std::mem::take(&mut self.failures)
    }

    fn record(&self, group: GroupId, end: End) -> Option<&Record> {
        let mut jobs = self.jobs.iter();
        let job = jobs.find(|job| job.group == group && job.end == end)?;
        Some(&job.record)
    }
}
