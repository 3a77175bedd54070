//! `weir send` and `weir recv`.

use std::fs::File;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use clap::{Args, value_parser};

use super::output::{Status, progress_bar};
use crate::config::{Node, Override, Registry};
use crate::congestion::Window;
use crate::error::{Error, Result, say, warn};
use crate::host::recv::{self, Event, Settings};
use crate::host::send::{self, Input, Transfer};
use crate::report;
use crate::results::summary::bits_per_sec;
use crate::scenario::check_rc3;
use crate::sys::{OnHangup, Signals};
use crate::transport::{Framing, Rc3Config, SenderConfig};
use crate::units::{Bytes, Rate, Span};
use crate::wire::Dscp;

/// The progress bars, in the indicatif crate's syntax.
const BAR_WITH_LENGTH: &str = "{bar:30} {decimal_bytes} at {decimal_bytes_per_sec}, {eta} left";
const BAR_WITHOUT_LENGTH: &str = "{decimal_bytes} at {decimal_bytes_per_sec}";
/// As a file's name, this stands for standard input or output.
const STANDARD_STREAM: &str = "-";
/// XCP asks routers for the line rate and RC3 sends at it, so they need a realistic one.
const ASSUMED_LINE_RATE: Rate = Rate::mbit(1000);
const ALLOWED_BUFFERS: RangeInclusive<Bytes> = Bytes(1 << 16)..=Bytes(1 << 31);
const SHORTEST_TIMEOUT: Span = Span::secs(2);

#[derive(Args)]
pub struct SendArgs {
    /// Where `weir recv` listens
    #[arg(value_name = "ADDR:PORT", value_parser = parse_address)]
    peer: SocketAddr,
    /// The file, or - for standard input
    #[arg(required_unless_present = "time")]
    file: Option<PathBuf>,
    /// Send filler for this long
    #[arg(long, conflicts_with = "file")]
    time: Option<Span>,
    /// The congestion controller
    // The registry's names are added as its possible values when the command line is built.
    #[arg(long, default_value = "cubic", ignore_case = true)]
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
    /// The first congestion window
    #[arg(long, value_name = "PACKETS", default_value_t = 10)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    initial_window: u32,
    /// IP bytes a packet [default: 1500, or the route's MTU if smaller]
    #[arg(long, value_name = "BYTES", value_parser = value_parser!(u16).range(128..=16_000))]
    packet_size: Option<u16>,
    /// The packets' Differentiated Services codepoint
    #[arg(long, default_value_t = 0, value_parser = value_parser!(u8).range(..=63))]
    dscp: u8,
    /// Mark packets as ECN-capable
    #[arg(long)]
    ecn: bool,
    #[command(flatten)]
    limits: Limits,
}

#[derive(Args)]
pub struct RecvArgs {
    /// The address and the UDP port to listen on
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address)]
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
    #[arg(long, value_name = "SIZE", default_value = "32MiB", value_parser = parse_buffer)]
    buffer: Bytes,
    /// How long the peer may be silent
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_timeout)]
    timeout: Span,
}

/// Reads an address with its port. A host's name stands for the first of its addresses.
fn parse_address(text: &str) -> std::result::Result<SocketAddr, String> {
    let mut addresses = text
        .to_socket_addrs()
        .map_err(|cause| format!("{cause}; write it as in 127.0.0.1:9000 or [::1]:9000"))?;
    addresses
        .next()
        .ok_or("that name has no address; write the address itself".to_owned())
}

fn parse_buffer(text: &str) -> std::result::Result<Bytes, String> {
    let size = text.parse()?;
    if !ALLOWED_BUFFERS.contains(&size) {
        return Err("write 64KiB to 2GiB".to_owned());
    }
    Ok(size)
}

fn parse_timeout(text: &str) -> std::result::Result<Span, String> {
    let timeout = text.parse()?;
    if timeout < SHORTEST_TIMEOUT {
        return Err("an idle peer speaks once a second; write 2s or more".to_owned());
    }
    Ok(timeout)
}

/// What to send, with its length in bytes if that is known beforehand.
struct OpenedInput {
    input: Input,
    length: Option<u64>,
}

impl SendArgs {
    fn open_input(&self) -> Result<OpenedInput> {
        let input = match &self.file {
            None => Input::Filler(self.time.unwrap_or_default()),
            Some(path) if path == STANDARD_STREAM => Input::Stream(Box::new(io::stdin())),
            Some(path) => return open_file(path),
        };
        Ok(OpenedInput {
            input,
            length: None,
        })
    }

    fn sender_config(&self, registry: &Registry) -> Result<SenderConfig> {
        // The constants are put into a tree like a file's, so that an error names the flag.
        let mut tree = Node::default();
        tree.place.origin = "--params".into();
        if let Some(params) = &self.params {
            tree.apply(&Override {
                origin: "--params".to_owned(),
                ..Override::new("params", params)
            })?;
        }
        let algorithm = registry.controller(&self.cc, &tree.at("params"))?;
        if self.rc3 {
            check_rc3(&algorithm, "--cc")
                .map_err(|problem| Error::Input(format!("`--rc3` {problem}")))?;
        }
        let line_rate = match self.line_rate {
            Some(rate) => rate,
            None if self.rc3 || algorithm.uses_xcp_header => ASSUMED_LINE_RATE,
            None => Rate::FASTEST,
        };
        Ok(SenderConfig {
            initial_window: Window {
                size: self.initial_window.into(),
                ..Window::INITIAL
            },
            framing: Framing {
                packet_size: self.packet_size.unwrap_or(Framing::ETHERNET.packet_size),
                dscp: Dscp(self.dscp),
                ecn: self.ecn,
                ..Framing::ETHERNET
            },
            rc3: self.rc3.then(Rc3Config::default),
            idle_timeout: Some(self.limits.timeout),
            ..SenderConfig::new(algorithm, line_rate)
        })
    }
}

fn open_file(path: &Path) -> Result<OpenedInput> {
    let refuse = |problem: &str| Error::Input(format!("cannot send {}: {problem}", path.display()));
    let unreadable = |cause: io::Error| refuse(&format!("{cause}; check the path"));
    let file = File::open(path).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    if metadata.is_dir() {
        return Err(refuse(
            "it is a folder; pipe `tar` into `weir send ADDR:PORT -`",
        ));
    }
    Ok(OpenedInput {
        input: Input::Stream(Box::new(file)),
        length: metadata.is_file().then_some(metadata.len()),
    })
}

/// A transfer's size, time and rate, in words.
fn totals(bytes: Bytes, time: Span) -> String {
    let size = report::size(bytes.0 as f64);
    let rate = report::rate(bits_per_sec(bytes.0, time));
    format!("{size} in {:.3} s, {rate}", time.as_secs())
}

pub fn send(args: &SendArgs, registry: &Registry) -> Result<Status> {
    let transfer = Transfer {
        peer: args.peer,
        config: args.sender_config(registry)?,
        fits_route: args.packet_size.is_none(),
        buffer: args.limits.buffer,
    };
    let opened = args.open_input()?;
    let template = match opened.length {
        Some(_) => BAR_WITH_LENGTH,
        None => BAR_WITHOUT_LENGTH,
    };
    let bar = progress_bar(opened.length, template);
    let signals = Signals::watch(OnHangup::Stop)?;
    let report = send::send(transfer, opened.input, &signals, |bytes| {
        bar.set_position(bytes.0)
    })?;
    bar.finish_and_clear();

    let totals = totals(report.bytes, report.time);
    let mut line = format!("sent {totals}, {} retransmits", report.stats.retransmits);
    if let Some(rtt) = report.stats.mean_rtt() {
        line += &format!(", mean RTT {:.2} ms", rtt.as_millis());
    }
    say(line);
    Ok(Status::DONE)
}

pub fn recv(args: RecvArgs) -> Result<Status> {
    let settings = Settings {
        listen: args.listen,
        out: args.out.filter(|path| path != STANDARD_STREAM),
        keep: args.keep,
        buffer: args.limits.buffer,
        idle_timeout: args.limits.timeout,
    };
    let bar = progress_bar(None, BAR_WITHOUT_LENGTH);
    let signals = Signals::watch(OnHangup::Stop)?;
    recv::receive(settings, &signals, |event| match event {
        Event::Listening(address) => say(format_args!("listening on {address}")),
        Event::Progress(bytes) => bar.set_position(bytes.0),
        Event::Stored { from, bytes, time } => {
            bar.suspend(|| {
                say(format_args!(
                    "received from {from}: {}",
                    totals(bytes, time)
                ))
            });
        }
        Event::Failed(error) => bar.suspend(|| warn(error)),
    })?;
    Ok(Status::DONE)
}
