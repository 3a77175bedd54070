//! `weir tunnel`: the relay between two real hosts.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::Arc;

use clap::{ArgGroup, Args, value_parser};

use super::output::Status;
use super::sender::{SenderArgs, parse_address, parse_stream_buffer};
use crate::config::Registry;
use crate::error::{Context, Error, Result, say, warn};
use crate::host::send::canonical;
use crate::relay::{self, Ending, Entrance, Event, Exit, Relay, Role, Settings, Target};
use crate::sys::{self, Clock, OnHangup, Signals, UdpPort, privileges};
use crate::transport::{SenderConfig, Timeouts};
use crate::units::{Bytes, Span, Time};
use crate::wire::datagram::Reason;

/// The tunnel wakes at least this often, to hear signals.
const LONGEST_SLEEP: Span = Span::millis(100);
/// A warning is not repeated within this time, however many connections it concerns.
const WARNING_INTERVAL: Span = Span::secs(5);
const SHORTEST_TIMEOUT: Span = Span::secs(2);
/// Without `--timeout`, an end that has never answered or is gone is given up after this long.
const ANSWER_TIMEOUT: Span = Span::secs(30);
/// A connection has at most a TCP socket and a UDP socket, and the process needs a few besides.
const DESCRIPTORS_PER_CONNECTION: u64 = 2;
const OTHER_DESCRIPTORS: u64 = 32;

#[derive(Args)]
#[command(
    group = ArgGroup::new("end").args(["listen", "serve"]).required(true),
    after_help = "Each end's controller governs what that end sends. \
                  The tunnel neither encrypts nor authenticates."
)]
pub struct TunnelArgs {
    /// Accept TCP connections here
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address, requires = "via")]
    listen: Option<SocketAddr>,
    /// Carry them to the `weir tunnel --serve` at this UDP port
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_destination)]
    #[arg(conflicts_with = "serve")]
    via: Option<SocketAddr>,
    /// Take other tunnels' connections at this UDP port
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_address, requires = "to")]
    serve: Option<SocketAddr>,
    /// Hand them on to this TCP port, and to no other
    #[arg(long, value_name = "ADDR:PORT", value_parser = parse_destination)]
    #[arg(conflicts_with = "listen")]
    to: Option<SocketAddr>,
    #[command(flatten)]
    sender: SenderArgs,
    /// The most connections at one time; any more are reset
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = value_parser!(u32).range(1..))]
    max_connections: u32,
    /// The most memory for each direction of a connection, which bounds the window
    #[arg(long, value_name = "SIZE", default_value = "32MiB", value_parser = parse_stream_buffer)]
    buffer: Bytes,
    /// How long the other end may be silent [default: 30s, but 15min in an outage]
    #[arg(long, value_name = "TIME", value_parser = parse_timeout)]
    timeout: Option<Span>,
}

/// Reads an address to which something will be sent.
fn parse_destination(text: &str) -> std::result::Result<SocketAddr, String> {
    let address = parse_address(text)?;
    if address.port() == 0 {
        return Err("nothing can listen at port 0; write 1 to 65535".to_owned());
    }
    Ok(canonical(address))
}

fn parse_timeout(text: &str) -> std::result::Result<Span, String> {
    let timeout = text.parse()?;
    if timeout < SHORTEST_TIMEOUT {
        return Err("a lost handshake is repeated after a second; write 2s or more".to_owned());
    }
    Ok(timeout)
}

/// Runs one end of a tunnel until it is told to stop.
pub fn run(args: &TunnelArgs, registry: &Registry) -> Result<Status> {
    let mut config = args.sender.config(registry)?;
    let signals = Signals::watch(OnHangup::Stop)?;
    let entrance = open_entrance(args, &mut config)?;
    let exit = open_exit(args)?;
    let settings = Settings {
        sender: Arc::new(config),
        buffer: args.buffer,
        timeouts: Timeouts::chosen_or(args.timeout, ANSWER_TIMEOUT),
        most_connections: affordable_connections(args.max_connections),
    };
    let clock = Clock::starting_in(Span::ZERO);
    let mut relay = Relay::new(settings, entrance, exit, clock).cannot("start the tunnel")?;
    sys::minimize_timer_slack();

    let mut quiet_until: HashMap<String, Time> = HashMap::new();
    while !signals.should_stop() {
        for event in relay.turn(LONGEST_SLEEP) {
            let Some(message) = explain(&event, args) else {
                continue;
            };
            let now = clock.now();
            if quiet_until.get(&message).is_none_or(|&until| now >= until) {
                warn(&message);
                quiet_until.insert(message, now + WARNING_INTERVAL);
            }
        }
    }
    let running = relay.shut_down();
    if running > 0 {
        say(format_args!(
            "stopped; connections that were reset: {running}"
        ));
    }
    Ok(Status::DONE)
}

/// Opens the port of `--listen`, and suits the packets in `config` to the route to `--via`.
fn open_entrance(args: &TunnelArgs, config: &mut SenderConfig) -> Result<Option<Entrance>> {
    let (Some(address), Some(via)) = (args.listen, args.via) else {
        return Ok(None);
    };
    let mtu = UdpPort::connected_to(via)
        .and_then(|port| port.path_mtu())
        .map_err(|cause| {
            Error::Input(format!(
                "cannot reach {via}: {cause}; check `--via`, and this host's routes"
            ))
        })?;
    config.framing.ipv6 = via.is_ipv6();
    if args.sender.shrinks_to_path_mtu() {
        let mtu = u16::try_from(mtu).unwrap_or(u16::MAX);
        config.framing.packet_size = config.framing.packet_size.min(mtu);
    }
    let listener = relay::listen(address).map_err(|cause| bad_port("--listen", address, &cause))?;
    let bound = listener.local_addr().unwrap_or(address);
    say(format_args!("listening on {bound}, via {via}"));
    Ok(Some(Entrance {
        listeners: vec![listener],
        destination_of: no_destination,
        via,
    }))
}

/// The serving end of a tunnel chooses the destination, so the opening end names none.
fn no_destination(_: &TcpStream) -> io::Result<SocketAddr> {
    Ok(SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)))
}

/// Opens the port of `--serve`.
fn open_exit(args: &TunnelArgs) -> Result<Option<Exit>> {
    let (Some(address), Some(to)) = (args.serve, args.to) else {
        return Ok(None);
    };
    let port = UdpPort::bind(address).map_err(|cause| bad_port("--serve", address, &cause))?;
    let bound = port.address().unwrap_or(address);
    say(format_args!("serving on {bound}, to {to}"));
    Ok(Some(Exit {
        port,
        target: Target::Only(to),
    }))
}

fn bad_port(flag: &str, address: SocketAddr, cause: &io::Error) -> Error {
    let remedy = match cause.kind() {
        ErrorKind::AddrInUse => "stop the program that has that port, or choose another",
        ErrorKind::PermissionDenied => "choose a port from 1024 up",
        _ => "choose one of this host's addresses",
    };
    Error::Input(format!(
        "cannot listen on {address}: {cause}; {remedy} with `{flag}`"
    ))
}

/// As many of the `wanted` connections as there are descriptors for.
fn affordable_connections(wanted: u32) -> usize {
    let descriptors = privileges::raise_descriptor_limit();
    let affordable = descriptors.saturating_sub(OTHER_DESCRIPTORS) / DESCRIPTORS_PER_CONNECTION;
    if affordable < wanted.into() {
        warn(format_args!(
            "only {affordable} connections fit in {descriptors} descriptors; raise `ulimit -n`"
        ));
    }
    affordable.min(wanted.into()) as usize
}

/// The warning for an event, if it is one that the user can do something about. None names the
/// connection, so that there are few different warnings however many peers there are.
fn explain(event: &Event, args: &TunnelArgs) -> Option<String> {
    let problem = match event {
        Event::TurnedAway => {
            "the tunnel has all the connections that it may; raise `--max-connections`".to_owned()
        }
        Event::NoSocket(cause) => format!("there is no socket for it: {cause}; raise `ulimit -n`"),
        Event::CannotConnect(cause) => {
            let to = args.to?;
            format!("cannot connect to {to}: {cause}; start the server there, or change `--to`")
        }
        Event::Ended { ending, role, .. } => match role {
            Role::Opening => explain_ending(*ending, args.via?)?,
            Role::Serving if *ending == Ending::FellSilent => {
                "its other end fell silent; check the path, or raise `--timeout`".to_owned()
            }
            Role::Serving => return None,
        },
    };
    Some(format!("a connection was reset: {problem}"))
}

/// Says why the opening end lost a connection, unless a program chose to end it.
fn explain_ending(ending: Ending, via: SocketAddr) -> Option<String> {
    Some(match ending {
        Ending::NoAnswer => format!(
            "no answer from {via}; start `weir tunnel --serve` there, and let UDP through to that port"
        ),
        Ending::NoRelay => {
            format!("nothing serves at {via}; start `weir tunnel --serve` there, or change `--via`")
        }
        Ending::FellSilent => {
            format!("{via} fell silent; check it and the path, or raise `--timeout`")
        }
        Ending::CutByPeer(Reason::Refused) => {
            format!("the server behind {via} refused it; start that server, or change `--to` there")
        }
        Ending::CutByPeer(Reason::Unreachable) => {
            format!("{via} cannot reach its server; check `--to` there")
        }
        Ending::CutByPeer(Reason::Busy) => {
            format!("{via} has all the connections that it may; raise `--max-connections` there")
        }
        Ending::CutByPeer(Reason::Interrupted) => format!("{via} was stopped; start it again"),
        Ending::Finished | Ending::CutHere(_) | Ending::CutByPeer(_) => return None,
    })
}
