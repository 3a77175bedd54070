//! `weir shell`.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use clap::Args;

use super::CaptureArgs;
use crate::config::{Node, Override};
use crate::error::Result;
use crate::scenario::{ONE_WAY_KEYS, Scenario};
use crate::units::Span;

const SCENARIO: &str = "{links: [{name: link}], flows: [{name: shell, client: sh}]}";

#[derive(Args)]
#[command(
    after_help = "Each setting applies to both directions. The far host's addresses are in $WEIR_PEER and $WEIR_PEER6."
)]
pub struct ShellArgs {
    /// As in 20mbit [default: no limit]
    #[arg(long)]
    rate: Option<String>,
    /// A Mahimahi trace in place of the rate
    #[arg(long, value_name = "FILE", conflicts_with = "rate")]
    trace: Option<String>,
    /// The base round trip
    #[arg(long, default_value = "0ms")]
    rtt: Span,
    /// As in 0.1% or '{every: 1000}'
    #[arg(long)]
    loss: Option<String>,
    /// As in 500kB, 333p, 40ms or 2bdp [default: 1bdp]
    #[arg(long)]
    buffer: Option<String>,
    /// fifo, codel, fq_codel, pie or red
    #[arg(long)]
    queue: Option<String>,
    /// Any other link key, as in ecn=true; reverse.KEY is for the way towards the shell
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
    /// A command to start on the far host first
    #[arg(long, value_name = "CMD")]
    server: Option<String>,
    #[command(flatten)]
    capture: CaptureArgs,
    /// Overwrite earlier captures
    #[arg(long)]
    force: bool,
    /// The command [default: $SHELL]
    #[arg(last = true, value_name = "CMD")]
    command: Vec<OsString>,
}

pub fn run(args: &ShellArgs) -> Result<u8> {
    let mut root = Node::parse(SCENARIO, "weir shell")?;
    root.apply(&Override::new("links.0.delay", args.rtt / 2))?;
    let flags = [
        ("rate", &args.rate),
        ("trace", &args.trace),
        ("loss", &args.loss),
        ("buffer", &args.buffer),
        ("queue", &args.queue),
    ];
    let flags = flags.into_iter().filter_map(|(key, value)| {
        let value = value.as_deref()?;
        let quoted = if key == "trace" {
            serde_json::Value::from(value).to_string()
        } else {
            value.to_owned()
        };
        Some(Override {
            origin: format!("--{key}"),
            ..Override::new(key, quoted)
        })
    });
    let has_own_way_back = args
        .set
        .iter()
        .any(|change| change.path.eq_ignore_ascii_case("reverse.rate"));
    for change in flags.chain(args.set.iter().cloned()) {
        // The way back inherits all other keys.
        let is_one_way = match change.path.to_lowercase().split('.').next() {
            Some("trace") => !has_own_way_back,
            key => key.is_some_and(|key| ONE_WAY_KEYS.contains(&key)),
        };
        for way in ["reverse.", ""].into_iter().skip(usize::from(!is_one_way)) {
            root.apply(&Override {
                path: format!("links.0.{way}{}", change.path),
                ..change.clone()
            })?;
        }
    }
    let scenario = Scenario::resolve(root, "shell", &[])?;
    let shell = || {
        std::env::var_os("SHELL")
            .filter(|shell| !shell.is_empty())
            .unwrap_or("sh".into())
    };
    let mut command = Command::new(args.command.first().cloned().unwrap_or_else(shell));
    command.args(args.command.iter().skip(1));
    if args.command.is_empty() {
        crate::error::say(
            "This shell is behind the link, and reaches only $WEIR_PEER. Leave it with `exit`.",
        );
    }
    crate::lab::shell::run(
        &scenario,
        command,
        args.server.as_deref(),
        args.capture.config(Path::new("."), args.force).as_ref(),
    )
}
