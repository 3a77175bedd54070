//! `weir send` and `weir recv`.

use std::fs::File;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::PossibleValuesParser;

use super::progress_bar;
use crate::config::{Node, Override};
use crate::congestion::{Algorithm, Window};
use crate::error::{Error, Result, say, warn};
use crate::host::recv::{self, Event, Settings};
use crate::host::send::{self, Input, Transfer};
use crate::report::{rate, size};
use crate::results::summary::bits_per_sec;
use crate::sys::{OnHangup, Signals};
use crate::transport::{Framing, Rc3Config, SenderConfig};
use crate::units::{Bytes, Rate, Span};
use crate::wire::Dscp;

const WITHOUT_LENGTH: &str = "{decimal_bytes} at {decimal_bytes_per_sec}";

#[derive(Args)]
pub struct SendArgs {
    #[arg(value_name = "ADDR:PORT", value_parser = address)]
    peer: SocketAddr,
    /// The file, or - for standard input
    #[arg(required_unless_present = "time")]
    file: Option<PathBuf>,
    /// Send filler for this long
    #[arg(long, conflicts_with = "file")]
    time: Option<Span>,
    /// The congestion controller
    #[arg(long, default_value = "cubic", ignore_case = true, value_parser = PossibleValuesParser::new(Algorithm::NAMES))]
    cc: String,
    /// The controller's constants, as in '{beta: 0.8}'
    #[arg(long, value_name = "MAP")]
    params: Option<String>,
    /// Add RC3's low-priority loop
    #[arg(long)]
    rc3: bool,
    /// The interface's speed [default: 1gbit for XCP and RC3, else no limit]
    #[arg(long, value_name = "RATE")]
    line_rate: Option<Rate>,
    #[arg(long, value_name = "PACKETS", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..))]
    initial_window: u32,
    /// IP bytes a packet [default: 1500, or the route's MTU if smaller]
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(128..=16_000))]
    packet_size: Option<u16>,
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=63))]
    dscp: u8,
    /// Mark packets as ECN-capable
    #[arg(long)]
    ecn: bool,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Args)]
pub struct RecvArgs {
    #[arg(long, value_name = "ADDR:PORT", value_parser = address)]
    listen: SocketAddr,
    /// The file, which appears only once it is whole [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Serve one transfer after another; each replaces the file
    #[arg(long)]
    keep: bool,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Args)]
struct Limits {
    /// Memory for unacknowledged data, which bounds the window
    #[arg(long, value_name = "SIZE", default_value = "32MiB", value_parser = buffer)]
    buffer: Bytes,
    /// How long the peer may be silent
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = timeout)]
    timeout: Span,
}

fn address(text: &str) -> std::result::Result<SocketAddr, String> {
    let found = text
        .to_socket_addrs()
        .map_err(|cause| format!("{cause}; write it as in 127.0.0.1:9000 or [::1]:9000"));
    found?
        .next()
        .ok_or("that name has no address; write the address itself".to_owned())
}

fn buffer(text: &str) -> std::result::Result<Bytes, String> {
    Some(text.parse()?)
        .filter(|Bytes(bytes)| (1 << 16..=1 << 31).contains(bytes))
        .ok_or("write 64KiB to 2GiB".to_owned())
}

fn timeout(text: &str) -> std::result::Result<Span, String> {
    Some(text.parse()?)
        .filter(|span| *span >= Span::secs(2))
        .ok_or("an idle peer speaks once a second; write 2s or more".to_owned())
}

/// The input, and its length if that is known.
fn open(path: &Path) -> Result<(Input, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Input::Stream(Box::new(std::io::stdin())), None));
    }
    let refuse = |cause: String| Error::Input(format!("cannot send {}: {cause}", path.display()));
    let (facts, file) = File::open(path)
        .and_then(|file| Ok((file.metadata()?, file)))
        .map_err(|cause| refuse(format!("{cause}; check the path")))?;
    if facts.is_dir() {
        return Err(refuse(
            "it is a folder; pipe `tar` into `weir send ADDR:PORT -`".to_owned(),
        ));
    }
    Ok((
        Input::Stream(Box::new(file)),
        facts.is_file().then_some(facts.len()),
    ))
}

fn sender_config(args: &SendArgs) -> Result<SenderConfig> {
    let mut flags = Node::default();
    args.params.iter().try_for_each(|map| {
        flags.apply(&Override {
            origin: "--params".to_owned(),
            ..Override::new("params", map)
        })
    })?;
    let algorithm = crate::scenario::algorithm(&args.cc.to_lowercase(), flags.at("params"))?;
    if args.rc3 && algorithm.is_xcp() {
        return Err(Error::Input(
            "`--rc3` fills what a TCP's slow start leaves idle, and XCP has none; choose another `--cc`".to_owned(),
        ));
    }
    let line_rate = args.line_rate.unwrap_or(if args.rc3 || algorithm.is_xcp() {
        Rate::mbit(1000)
    } else {
        Rate::FASTEST
    });
    Ok(SenderConfig {
        window: Window {
            size: args.initial_window.into(),
            ..Window::INITIAL
        },
        framing: Framing {
            packet: args.packet_size.unwrap_or(Framing::ETHERNET.packet),
            dscp: Dscp(args.dscp),
            ecn: args.ecn,
            ..Framing::ETHERNET
        },
        rc3: args.rc3.then(Rc3Config::default),
        patience: Some(args.limits.timeout),
        ..SenderConfig::new(algorithm, line_rate)
    })
}

fn totals(bytes: Bytes, time: Span) -> String {
    format!(
        "{} in {:.3} s, {}",
        size(bytes.0 as f64),
        time.as_secs(),
        rate(bits_per_sec(bytes.0, time))
    )
}

pub fn send(args: &SendArgs) -> Result<()> {
    let transfer = Transfer {
        peer: args.peer,
        config: sender_config(args)?,
        fit_route: args.packet_size.is_none(),
        buffer: args.limits.buffer,
    };
    let (input, length) = args.file.as_deref().map_or(
        Ok((Input::Filler(args.time.unwrap_or_default()), None)),
        open,
    )?;
    let bar = progress_bar(
        length,
        length.map_or(
            WITHOUT_LENGTH,
            |_| "{bar:30} {decimal_bytes} at {decimal_bytes_per_sec}, {eta} left",
        ),
    );
    let report = send::send(transfer, input, &Signals::watch(OnHangup::Stop)?, |bytes| {
        bar.set_position(bytes.0)
    })?;
    bar.finish_and_clear();
    let rtt = report
        .stats
        .mean_rtt()
        .map(|rtt| format!(", mean RTT {:.2} ms", rtt.as_millis()))
        .unwrap_or_default();
    say(format_args!(
        "sent {}, {} retransmits{rtt}",
        totals(report.bytes, report.time),
        report.stats.retransmits
    ));
    Ok(())
}

pub fn recv(
    RecvArgs {
        listen,
        out,
        keep,
        limits,
    }: RecvArgs,
) -> Result<()> {
    let (out, bar) = (
        out.filter(|path| path != Path::new("-")),
        progress_bar(None, WITHOUT_LENGTH),
    );
    recv::receive(
        Settings {
            listen,
            out,
            keep,
            buffer: limits.buffer,
            idle_timeout: limits.timeout,
        },
        &Signals::watch(OnHangup::Stop)?,
        |event| match event {
            Event::Listening(address) => say(format_args!("listening on {address}")),
            Event::Progress(bytes) => bar.set_position(bytes.0),
            Event::Stored { from, bytes, time } => bar.suspend(|| {
                say(format_args!(
                    "received from {from}: {}",
                    totals(bytes, time)
                ))
            }),
            Event::Failed(error) => bar.suspend(|| warn(error)),
        },
    )
}
