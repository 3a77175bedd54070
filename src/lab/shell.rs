//! `weir shell`: one command of the user's, run on a host behind an emulated link.

use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::time::Duration;

use super::commands::{EXIT_NOT_FOUND, await_server, shell_command, spawn};
use super::network::{self, Network, Pair};
use crate::dataplane::{Dataplane, Switch};
use crate::error::{Context, Error, Result, say, warn};
use crate::ids::End;
use crate::results::{Capture, CaptureConfig};
use crate::scenario::Scenario;
use crate::sys::{ChildId, Clock, OnHangup, PidNamespace, Signals};
use crate::units::Span;

/// A shell exits with this status when it finds a program and cannot run it.
const EXIT_CANNOT_RUN: u8 = 126;
/// A shell reports a program that a signal ended as this plus the signal's number.
const EXIT_SIGNAL_BASE: i32 = 128;

/// How often the command and weir's own signals are looked at.
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// A command that was passed a signal to stop is killed after this many polls, or 0.7 s.
const POLLS_BEFORE_KILL: u8 = 70;

/// Runs `command` on the sender of the scenario's one group, and `server` on its receiver. Returns
/// the command's exit status, as a shell would report it.
pub fn run(
    scenario: &Scenario,
    command: Command,
    server: Option<&str>,
    capture: Option<&CaptureConfig>,
) -> Result<u8> {
    let signals = Signals::watch(OnHangup::Stop)?;
    let (network, ports) = Network::build(scenario)?;
    let Some(pair) = network.pairs.first() else {
        return Ok(0);
    };
    let captures = Capture::create_all(capture, &scenario.link_names())?;
    let layout = network::layout(scenario);
    let clock = Clock::starting_in(Span::ZERO);
    let mut dataplane = Dataplane::start(layout, ports, Switch::Pairs, captures, clock)?;

    let mut processes = PidNamespace::new().cannot("make a PID namespace for the command")?;
    if let Some(line) = server {
        start_server(&mut processes, line, pair, &signals)?;
    }
    let program = command.get_program().display().to_string();
    let child = match spawn(&mut processes, command, pair, End::Sender) {
        Ok(child) => child,
        Err(cause) => {
            say(format_args!(
                "error: cannot run `{program}`: {cause}; check its name and PATH"
            ));
            return Ok(match cause.kind() {
                io::ErrorKind::NotFound => EXIT_NOT_FOUND,
                _ => EXIT_CANNOT_RUN,
            });
        }
    };
    let status = await_exit(&mut processes, child, &signals);

    let health = dataplane.take_sample().health;
    for problem in health.judge().problems {
        warn(format_args!("the machine did not keep up: {problem}"));
    }
    for problem in dataplane.stop() {
        warn(problem);
    }
    Ok(shell_status(status))
}

/// Starts the server on the pair's receiver, and waits for it to listen.
fn start_server(
    processes: &mut PidNamespace,
    line: &str,
    pair: &Pair,
    signals: &Signals,
) -> Result<()> {
    let mut command = shell_command(line);
    // Standard output is kept for the user's command alone.
    command.stdout(io::stderr());
    let server = spawn(processes, command, pair, End::Receiver).cannot("start the server")?;
    await_server(processes, server, &pair.receiver, signals);
    match processes.status(server) {
        Some(status) if !status.success() => Err(Error::Run(format!(
            "the server ended at once with {status}; check `--server`"
        ))),
        _ => Ok(()),
    }
}

/// Waits for the command to end. A signal that asks weir to stop is passed on to it, and if it
/// does not end soon after that, it is killed.
fn await_exit(processes: &mut PidNamespace, child: ChildId, signals: &Signals) -> ExitStatus {
    let mut is_stopping = false;
    let mut polls_left = POLLS_BEFORE_KILL;
    loop {
        if let Some(status) = processes.status(child) {
            return status;
        }
        if let Some(signal) = signals.take_stop() {
            // A terminal sends Ctrl-C to the command itself, which may choose to carry on.
            let is_from_terminal = signal == libc::SIGINT && io::stdin().is_terminal();
            if !is_from_terminal {
                processes.signal(child, signal);
                is_stopping = true;
            }
        }
        if is_stopping {
            polls_left = polls_left.saturating_sub(1);
        }
        if polls_left == 0 {
            processes.signal(child, libc::SIGKILL);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// The number that a shell would put in `$?`.
fn shell_status(status: ExitStatus) -> u8 {
    match status.code() {
        Some(code) => code as u8,
        None => (EXIT_SIGNAL_BASE + status.signal().unwrap_or(0)) as u8,
    }
}
