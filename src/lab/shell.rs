//! `weir shell`: one command of the user's, run on a host behind an emulated link.
//!
//! It is a lab with one group. The command is that group's client, and the run ends when it does.

use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};

use super::commands::{
    EXIT_CANNOT_RUN, EXIT_NOT_FOUND, await_server, count_sockets, shell_command, spawn,
};
use super::network::Pair;
use super::outside::Gateway;
use super::programs::{Meter, Programs, Reading, Record};
use super::{Finished, Options, RunningLab};
use crate::driver::record_run;
use crate::error::{Context, Error, Result, say};
use crate::ids::{End, GroupId};
use crate::results::{CaptureConfig, Engine, Recorder};
use crate::scenario::Scenario;
use crate::sys::{ChildId, OnHangup, PidNamespace, Signals};
use crate::units::{Span, Time};

/// A shell reports a program that a signal ended as this plus the signal's number.
const EXIT_SIGNAL_BASE: i32 = 128;
/// weir exits with this status when the lab fails while the command is running.
const EXIT_RUN_FAILED: u8 = 1;

/// How long the command may take to end after a signal was passed to it, before it is killed.
const STOP_TIMEOUT: Span = Span::millis(700);

/// The scenario's one group.
const GROUP: GroupId = GroupId(0);

/// What the command can reach through the link.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    FarHost,
    /// The far host, and through it all that weir's caller can reach.
    Outside,
}

/// A shell whose command has ended.
pub struct Exited {
    /// The command's exit status, as a shell would report it.
    pub status: u8,
    pub finished: Finished,
}

/// Runs `command` on the sender of the scenario's one group, and `server` on its receiver. The run
/// lasts as long as the command. Its time series keeps the last `duration` of the scenario.
pub fn run(
    scenario: &Scenario,
    command: Command,
    server: Option<&str>,
    reach: Reach,
    capture: Option<&CaptureConfig>,
) -> Result<Exited> {
    let signals = Signals::watch(OnHangup::Stop)?;
    let options = Options {
        // A signal is passed on to the command, so the lab itself must not act on any.
        signals: &Signals::default(),
        metrics: None,
        capture,
        reload: None,
    };
    let mut watch = |_: &_| {};
    let mut running = RunningLab::start(scenario, &options, &mut watch, |network| {
        let pair = &network.pairs[GROUP];
        let gateway = match reach {
            Reach::FarHost => None,
            Reach::Outside => Some(Gateway::start(pair, &scenario.groups[GROUP])?),
        };
        Shell::start_server(command, server, pair, gateway, signals)
    })?;
    let mut recorder = Recorder::new(scenario, Engine::Lab);
    recorder.bound_series();
    record_run(scenario, Time::NEVER, &mut running, &mut recorder);

    let status = running.programs.exit_status();
    let was_stopped = running.programs.client.was_stopped;
    let mut finished = running.finish(recorder);
    finished.results.summary.partial = was_stopped;
    finished.results.judge(scenario);
    Ok(Exited { status, finished })
}

/// How far the user's command has come.
enum State {
    Waiting(Box<Command>),
    Running(ChildId),
    /// It has ended, or could not start. The number is what a shell would put in `$?`.
    Ended(u8),
}

/// The user's command and its server.
struct Shell {
    /// This is dropped before the processes are killed, so that their streams end with a reset.
    gateway: Option<Gateway>,
    processes: PidNamespace,
    pair: Pair,
    signals: Signals,
    state: State,
    /// When the command will be killed, if it has been told to stop.
    kill_at: Time,
    client: Record,
    server: Option<Server>,
}

struct Server {
    child: ChildId,
    record: Record,
}

impl Shell {
    /// Starts the server, if there is one, and keeps the `command` for the run's time zero.
    fn start_server(
        mut command: Command,
        server_line: Option<&str>,
        pair: &Pair,
        gateway: Option<Gateway>,
        signals: Signals,
    ) -> Result<Self> {
        let mut processes = PidNamespace::new().cannot("make a PID namespace for the command")?;
        if gateway.is_some() {
            Gateway::introduce(&mut command);
        }
        let mut server = None;
        if let Some(line) = server_line {
            server = Some(Server {
                child: start_server(&mut processes, line, pair, &signals)?,
                record: Record {
                    started: Some(Reading::default()),
                    ..Record::default()
                },
            });
        }
        Ok(Self {
            gateway,
            processes,
            pair: pair.clone(),
            signals,
            state: State::Waiting(Box::new(command)),
            kill_at: Time::NEVER,
            client: Record::default(),
            server,
        })
    }

    fn exit_status(&self) -> u8 {
        match self.state {
            State::Ended(status) => status,
            State::Waiting(_) => EXIT_CANNOT_RUN,
            State::Running(_) => EXIT_RUN_FAILED,
        }
    }

    fn launch(&mut self, command: Command, meter: &Meter) -> State {
        let program = command.get_program().display().to_string();
        let reading = meter.read(GROUP);
        match spawn(&mut self.processes, command, &self.pair, End::Sender) {
            Ok(child) => {
                self.client.started = Some(reading);
                State::Running(child)
            }
            Err(cause) => {
                say(format_args!(
                    "error: cannot run `{program}`: {cause}; check its name and PATH"
                ));
                State::Ended(match cause.kind() {
                    io::ErrorKind::NotFound => EXIT_NOT_FOUND,
                    _ => EXIT_CANNOT_RUN,
                })
            }
        }
    }

    /// Sees whether the command has ended. A signal that asks weir to stop is passed on to it, and
    /// if it does not end soon after that, it is killed.
    fn watch(&mut self, child: ChildId, now: Time, meter: &Meter) -> State {
        if let Some(status) = self.processes.status(child) {
            self.client.ended = Some(meter.read(GROUP));
            self.client.status = Some(status);
            return State::Ended(shell_status(status));
        }
        if let Some(signal) = self.signals.take_stop() {
            // A terminal sends Ctrl-C to the command itself, which may choose to carry on.
            let is_from_terminal = signal == libc::SIGINT && io::stdin().is_terminal();
            if !is_from_terminal {
                self.processes.signal(child, signal);
                self.client.was_stopped = true;
                self.kill_at = self.kill_at.min(now + STOP_TIMEOUT);
            }
        }
        if now >= self.kill_at {
            self.processes.signal(child, libc::SIGKILL);
        }
        State::Running(child)
    }
}

impl Programs for Shell {
    fn advance(&mut self, now: Time, meter: &Meter) {
        let state = std::mem::replace(&mut self.state, State::Ended(EXIT_CANNOT_RUN));
        self.state = match state {
            State::Waiting(command) => self.launch(*command, meter),
            State::Running(child) => self.watch(child, now, meter),
            State::Ended(status) => State::Ended(status),
        };
    }

    fn deadline(&self) -> Time {
        Time::NEVER
    }

    fn sleep(&mut self, span: Span) {
        self.processes.sleep(span);
    }

    fn ends_run(&self) -> bool {
        matches!(self.state, State::Ended(_))
    }

    /// A server that still runs ends with its PID namespace, when the shell is dropped.
    fn finish(&mut self, _meter: &Meter) -> Vec<String> {
        if let Some(server) = &mut self.server {
            server.record.status = self.processes.status(server.child);
            server.record.was_stopped = server.record.status.is_none();
        }
        let Some(mut gateway) = self.gateway.take() else {
            return Vec::new();
        };
        if !self.client.was_stopped {
            gateway.await_last_data(&self.signals);
        }
        gateway.stop()
    }

    fn record(&self, _group: GroupId, end: End) -> Option<&Record> {
        match end {
            End::Sender => Some(&self.client),
            End::Receiver => self.server.as_ref().map(|server| &server.record),
        }
    }
}

/// Starts the server on the pair's receiver, and waits for it to listen.
fn start_server(
    processes: &mut PidNamespace,
    line: &str,
    pair: &Pair,
    signals: &Signals,
) -> Result<ChildId> {
    let mut command = shell_command(line);
    // Standard output is kept for the user's command alone.
    command.stdout(io::stderr());
    let sockets_before = count_sockets(&pair.receiver);
    let server = spawn(processes, command, pair, End::Receiver).cannot("start the server")?;
    await_server(processes, server, &pair.receiver, sockets_before, signals);
    match processes.status(server) {
        Some(status) if !status.success() => Err(Error::Run(format!(
            "the server ended at once with {status}; check `--server`"
        ))),
        _ => Ok(server),
    }
}

/// The number that a shell would put in `$?`.
fn shell_status(status: ExitStatus) -> u8 {
    match status.code() {
        Some(code) => code as u8,
        None => (EXIT_SIGNAL_BASE + status.signal().unwrap_or(0)) as u8,
    }
}
