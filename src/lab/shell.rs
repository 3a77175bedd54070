//! One command on a host behind a link.

use std::io::{self, IsTerminal};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::Duration;

use super::commands::{await_server, shell_command, spawn};
use super::network::{self, Network, Pair};
use crate::dataplane::{Dataplane, Switch};
use crate::error::{Context, Error, Result, warn};
use crate::results::{Capture, CaptureConfig};
use crate::scenario::Scenario;
use crate::sys::{Clock, Nursery, OnHangup, Signals};
use crate::units::Span;

/// `scenario` has one group. Returns the command's exit status, in the shell's convention.
pub fn run(
    scenario: &Scenario,
    command: Command,
    server: Option<&str>,
    capture: Option<&CaptureConfig>,
) -> Result<u8> {
    let signals = Signals::watch(OnHangup::Stop)?;
    let (network, ports) = Network::build(scenario)?;
    let Some(Pair { sender, receiver }) = network.pairs.first() else {
        return Ok(0);
    };
    let captures = Capture::create_all(capture, &scenario.link_names())?;
    let mut dataplane = Dataplane::start(
        network::layout(scenario),
        ports,
        Switch::Pairs,
        captures,
        Clock::starting_in(Span::ZERO),
    )?;
    let mut nursery = Nursery::new().cannot("make a PID namespace for the command")?;
    if let Some(line) = server {
        let mut command = shell_command(line);
        // Standard output is the user's command's alone.
        command.stdout(io::stderr());
        let server = spawn(&mut nursery, command, receiver, sender).cannot("start the server")?;
        await_server(&mut nursery, server, receiver, &signals);
        if let Some(status) = nursery.status(server).filter(|status| !status.success()) {
            return Err(Error::Run(format!(
                "the server ended at once with {status}; check `--server`"
            )));
        }
    }
    let program = command.get_program().display().to_string();
    let child = match spawn(&mut nursery, command, sender, receiver) {
        Ok(child) => child,
        Err(cause) => {
            crate::error::say(format_args!(
                "error: cannot run `{program}`: {cause}; check its name and PATH"
            ));
            return Ok(if cause.kind() == io::ErrorKind::NotFound {
                127
            } else {
                126
            });
        }
    };
    let mut give_up_in = None;
    let status = loop {
        if let Some(status) = nursery.status(child) {
            break status;
        }
        // A terminal sends Ctrl-C to the command itself.
        if let Some(signal) = signals
            .take_stop()
            .filter(|&signal| signal != libc::SIGINT || !io::stdin().is_terminal())
        {
            nursery.signal(child, signal);
            give_up_in.get_or_insert(70u8);
        }
        give_up_in = give_up_in.map(|looks| looks.saturating_sub(1));
        if give_up_in == Some(0) {
            nursery.signal(child, libc::SIGKILL);
        }
        std::thread::sleep(Duration::from_millis(10));
    };
    dataplane
        .take_sample()
        .health
        .judge()
        .problems
        .iter()
        .for_each(|problem| warn(format_args!("the machine did not keep up: {problem}")));
    dataplane.stop().iter().for_each(warn);
    Ok(status.code().unwrap_or(128 + status.signal().unwrap_or(0)) as u8)
}
