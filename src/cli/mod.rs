//! The command line.

mod inspect;
mod many;
mod run;
mod shell;
mod transfer;

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};

use crate::config::{BoxConfig, Node};
use crate::error::{Context, Error, Result, say};
use crate::results::{CaptureConfig, Engine};

const FAILED: u8 = 1;
const BAD_INPUT: u8 = 2;
const UNFAITHFUL: u8 = 3;

/// A bottleneck box for congestion control. Start with `weir demo`.
#[derive(Parser)]
#[command(
    version,
    after_help = "Exit status: 0 done, 1 the run failed, 2 bad input, 3 the fidelity check failed under --strict."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a built-in scenario
    Demo(run::DemoArgs),
    /// Run a scenario on real packets, between hosts in network namespaces
    Lab {
        scenario: PathBuf,
        #[command(flatten)]
        run: run::RunArgs,
        #[command(flatten)]
        lab: run::LabArgs,
    },
    /// Run a scenario in virtual time: no privileges, and the same seed gives the same result
    Sim {
        scenario: PathBuf,
        #[command(flatten)]
        run: run::RunArgs,
    },
    /// Run a scenario for every combination of some values
    Sweep(many::SweepArgs),
    /// Draw a run's report again, compare several runs, or merge a sweep's shards
    Report(many::ReportArgs),
    /// Run a shell, or a command, on a host behind a link
    Shell(shell::ShellArgs),
    /// Forward between interfaces that exist already; SIGHUP reloads the file
    Box {
        config: PathBuf,
        #[command(flatten)]
        capture: CaptureArgs,
        /// Overwrite earlier captures
        #[arg(long)]
        force: bool,
    },
    /// Send a file, a pipe or filler to `weir recv`
    Send(transfer::SendArgs),
    /// Receive a transfer from `weir send`
    Recv(transfer::RecvArgs),
    /// Validate a scenario or a box config, and print the values as understood
    Check(inspect::CheckArgs),
    /// Print a JSON Schema for editors
    Schema {
        #[arg(default_value = "scenario")]
        kind: inspect::FileKind,
    },
    /// Print shell completions
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
struct CaptureArgs {
    /// Capture what leaves each link, in DIR or else beside the results
    #[arg(long, value_name = "DIR", num_args = 0..=1)]
    pcap: Option<Option<PathBuf>>,
    /// Bytes to keep of each captured frame
    #[arg(long, value_name = "BYTES", default_value_t = 65_535, requires = "pcap", value_parser = clap::value_parser!(u32).range(14..=262_144))]
    snaplen: u32,
}

impl CaptureArgs {
    fn config(&self, default_folder: &Path, overwrite: bool) -> Option<CaptureConfig> {
        let folder = self
            .pcap
            .as_ref()?
            .as_deref()
            .unwrap_or(default_folder)
            .to_owned();
        Some(CaptureConfig {
            folder,
            snaplen: self.snaplen,
            overwrite,
        })
    }
}

/// A reader that has gone, as after `| head`, is no failure.
fn print(text: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{}", text.to_string().trim_end()) {
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.cannot("write to standard output"),
    }
}

/// It shows only on a terminal.
fn progress_bar(length: Option<u64>, template: &str) -> ProgressBar {
    let bar = length
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_finish(indicatif::ProgressFinish::AndClear);
    bar.with_style(
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
    )
}

fn dispatch(command: Command) -> Result<u8> {
    match command {
        Command::Demo(args) => run::demo(&args),
        Command::Lab { scenario, run, lab } => run::file(&scenario, Engine::Lab, &run, &lab),
        Command::Sim { scenario, run } => {
            run::file(&scenario, Engine::Sim, &run, &run::LabArgs::default())
        }
        Command::Sweep(args) => many::sweep(args),
        Command::Report(args) => many::report(&args).map(|()| 0),
        Command::Shell(args) => shell::run(&args),
        Command::Box {
            config,
            capture,
            force,
        } => {
            let load = || BoxConfig::resolve(&Node::load(&config)?);
            crate::standalone::run(load, capture.config(Path::new("."), force).as_ref()).map(|()| 0)
        }
        Command::Send(args) => transfer::send(&args).map(|()| 0),
        Command::Recv(args) => transfer::recv(args).map(|()| 0),
        Command::Check(args) => inspect::check(&args).map(|()| 0),
        Command::Schema { kind } => print(format_args!("{:#}", inspect::schema(kind))).map(|()| 0),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "weir", &mut script);
            print(String::from_utf8_lossy(&script)).map(|()| 0)
        }
    }
}

/// A thread that dies must not leave the others to go on measuring.
pub fn exit_on_any_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        say(
            "error: a thread of weir died, which is a bug; the process ends so that no wrong figure comes of it",
        );
        std::process::exit(FAILED.into());
    }));
}

pub fn main() -> ExitCode {
    exit_on_any_panic();
    ExitCode::from(dispatch(Cli::parse().command).unwrap_or_else(|error| {
        say(format_args!("error: {error}"));
        if matches!(error, Error::Input(_)) {
            BAD_INPUT
        } else {
            FAILED
        }
    }))
}
