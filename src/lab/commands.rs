//! Users' own programs on the lab's hosts.

use std::fs::{self, File};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use typed_index_collections::TiSlice;

use super::network::{Host, Pair};
use crate::error::{Context, Result};
use crate::ids::GroupId;
use crate::results::file_stem;
use crate::scenario::{Scenario, Traffic};
use crate::sys::{ChildId, Nursery, Signals};
use crate::units::Time;

/// For a server to open its port, and for a command to end once it is asked to.
const STARTING: Duration = Duration::from_secs(3);
const STOPPING: Duration = Duration::from_millis(300);
const LOOK_EVERY: Duration = Duration::from_millis(5);

pub fn shell_command(line: &str) -> Command {
    let mut command = Command::new("sh");
    command
        .arg("-c")
        .arg(line)
        .stdin(Stdio::null())
        .process_group(0);
    command
}

pub fn spawn(
    nursery: &mut Nursery,
    mut command: Command,
    host: &Host,
    peer: &Host,
) -> io::Result<ChildId> {
    command
        .env("WEIR_PEER", peer.v4.to_string())
        .env("WEIR_PEER6", peer.v6.to_string());
    nursery.spawn(command, host.namespace.clone())
}

/// Until something listens on the host, the server has failed, or it is clear that nothing will listen.
pub fn await_server(nursery: &mut Nursery, server: ChildId, host: &Host, signals: &Signals) {
    let has_socket = |table: &&str| {
        fs::read_to_string(format!("/proc/thread-self/net/{table}"))
            .is_ok_and(|text| text.lines().count() > 1)
    };
    let listens = || {
        host.namespace
            .visit(|| Ok(["tcp", "tcp6", "udp", "udp6"].iter().any(has_socket)))
            .unwrap_or(false)
    };
    let started = Instant::now();
    while !listens()
        && nursery.status(server).is_none_or(|status| status.success())
        && started.elapsed() < STARTING
        && !signals.should_stop()
    {
        std::thread::sleep(LOOK_EVERY);
    }
}

struct Job {
    line: String,
    /// "the client of `web`".
    title: String,
    log: PathBuf,
    host: Host,
    peer: Host,
    /// `None` for a server, which starts before the run.
    start: Option<Time>,
    stop: Time,
    state: State,
}

#[derive(Clone, Copy)]
enum State {
    Waiting,
    Running(ChildId),
    Stopping(ChildId, Instant),
    Ended,
}

pub struct Commands {
    nursery: Nursery,
    jobs: Vec<Job>,
    failures: Vec<String>,
}

impl Commands {
    /// Starts the servers. `None` if the scenario has no commands.
    pub fn start_servers(
        scenario: &Scenario,
        pairs: &TiSlice<GroupId, Pair>,
        logs: &Path,
        signals: &Signals,
    ) -> Result<Option<Self>> {
        let mut jobs = Vec::new();
        for (group, Pair { sender, receiver }) in scenario.groups.iter().zip(pairs) {
            let Traffic::Commands { client, server } = &group.traffic else {
                continue;
            };
            for (line, role, host, peer, start) in [
                (server, "server", receiver, sender, None),
                (client, "client", sender, receiver, Some(group.start)),
            ] {
                let (title, log) = (
                    format!("the {role} of `{}`", group.name),
                    logs.join(format!("{}.{role}.log", file_stem(&group.name))),
                );
                let (host, peer) = (host.clone(), peer.clone());
                jobs.extend(line.clone().map(|line| Job {
                    line,
                    title,
                    log,
                    host,
                    peer,
                    start,
                    stop: group.stop,
                    state: State::Waiting,
                }));
            }
        }
        if jobs.is_empty() {
            return Ok(None);
        }
        let mut commands = Self {
            nursery: Nursery::new().cannot("make a PID namespace for the commands")?,
            jobs,
            failures: Vec::new(),
        };
        (0..commands.jobs.len()).for_each(|job| commands.tend_job(job, None));
        for job in &commands.jobs {
            if let State::Running(server) = job.state {
                await_server(&mut commands.nursery, server, &job.host, signals);
            }
        }
        Ok(Some(commands))
    }

    pub fn deadline(&self) -> Time {
        let waiting = self
            .jobs
            .iter()
            .filter(|job| matches!(job.state, State::Waiting));
        waiting
            .filter_map(|job| job.start)
            .min()
            .unwrap_or(Time::NEVER)
    }

    pub fn advance(&mut self, now: Time) {
        (0..self.jobs.len()).for_each(|job| self.tend_job(job, Some(now)));
    }

    /// `now` is `None` before the run.
    fn tend_job(&mut self, job: usize, now: Option<Time>) {
        let (job, nursery) = (&mut self.jobs[job], &mut self.nursery);
        let mut fail = |problem: String| {
            self.failures.push(format!(
                "{} {problem}; see {}",
                job.title,
                job.log.display()
            ));
            State::Ended
        };
        job.state = match job.state {
            State::Waiting if now >= Some(job.stop) => State::Ended,
            State::Waiting if now >= job.start => {
                let launch = |log: File| {
                    let mut command = shell_command(&job.line);
                    command.stderr(log.try_clone()?).stdout(log);
                    spawn(nursery, command, &job.host, &job.peer)
                };
                File::create(&job.log).and_then(launch).map_or_else(
                    |cause| fail(format!("could not start: {cause}")),
                    State::Running,
                )
            }
            State::Running(child) => match nursery.status(child) {
                Some(status) if status.success() => State::Ended,
                Some(status) if status.code() == Some(127) => {
                    fail("named a program that is not installed".to_owned())
                }
                Some(status) => fail(format!("ended with {status}")),
                None if now >= Some(job.stop) => {
                    // As by Ctrl-C, so that ping and iperf3 print their totals.
                    nursery.signal(child, libc::SIGINT);
                    State::Stopping(child, Instant::now())
                }
                None => job.state,
            },
            State::Stopping(child, since)
                if since.elapsed() > STOPPING || nursery.status(child).is_some() =>
            {
                nursery.signal(child, libc::SIGKILL);
                State::Ended
            }
            unchanged => unchanged,
        };
    }

    /// Ends them all, and returns why any failed.
    pub fn finish(mut self) -> Vec<String> {
        while self
            .jobs
            .iter()
            .any(|job| !matches!(job.state, State::Ended))
        {
            self.advance(Time::NEVER);
            std::thread::sleep(LOOK_EVERY);
        }
        self.failures
    }
}
