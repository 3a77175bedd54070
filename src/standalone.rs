//! `weir box`: the dataplane between interfaces that exist already.

use std::io::ErrorKind;
use std::sync::Arc;

use typed_index_collections::TiVec;

use crate::config::{BoxConfig, suggestion};
use crate::dataplane::{Change, Dataplane, Layout, Port, Switch};
use crate::error::{Error, Result, say, warn};
use crate::fabric::router::{Interface, Router};
use crate::fabric::{LinkSetup, Route};
use crate::ids::{PortId, WorkerId};
use crate::metrics::{self, Exporter, Names};
use crate::random::{Seed, mix};
use crate::results::{Capture, CaptureConfig, Health, Sample};
use crate::sys::{self, Clock, Condition, OnHangup, PacketSocket, Signals, privileges};
use crate::units::{Span, Time};
use crate::wire::Mac;

const LOOK_EVERY: Span = Span::millis(25);
const SAMPLE_EVERY: Span = Span::millis(200);
const JUDGE_EVERY: Span = Span::secs(10);

fn open_ports(config: &BoxConfig) -> Result<TiVec<PortId, Port>> {
    let names: Vec<_> = config
        .ports
        .iter()
        .map(|port| port.interface.clone())
        .collect();
    let check = |(outcome, port): (std::io::Result<Port>, &crate::config::PortConfig)| {
        match outcome {
        Ok(open) if open.socket.attachment().is_some() => Ok(open),
        Ok(_) => Err(port.node.error("it is not an Ethernet interface; use a veth, a tap or a network card")),
        Err(cause) if cause.kind() == ErrorKind::PermissionDenied => Err(port.node.error(
            "packet sockets need CAP_NET_RAW; run as root, or grant it with `sudo setcap cap_net_raw,cap_net_admin=ep` on the binary",
        )),
        Err(cause) if cause.raw_os_error() == Some(libc::ENODEV) => {
            let hint = suggestion(&port.interface, &sys::interface_names());
            Err(port.node.error(format_args!("there is no interface `{}`; create it, or {hint}", port.interface)))
        }
        Err(cause) => Err(port.node.error(format_args!("cannot open it: {cause}; weir needs Linux 4.20 or later"))),
    }
    };
    Port::open_all(&names)
        .into_iter()
        .zip(&config.ports)
        .map(check)
        .collect()
}

/// Neighbouring ports are taken to talk most with each other, and such frames stay on one worker.
fn layout(config: &BoxConfig) -> Layout {
    let ports = config.ports.len();
    let workers = if config.routing.is_some() {
        1
    } else {
        config.workers.0.unwrap_or(sys::cores() / 2).clamp(1, ports)
    };
    let readers: Vec<_> = (0..ports)
        .map(|port| if 2 * workers <= ports { port / 2 } else { port } % workers)
        .map(WorkerId)
        .collect();
    Layout {
        links: (config.ports.iter().enumerate())
            .map(|(index, port)| LinkSetup {
                config: port.egress.clone(),
                seed: Seed(config.seed).branch("link", index),
            })
            .collect(),
        routes: (0..ports)
            .map(|port| Route {
                access_delay: Span::ZERO,
                links: vec![port.into()],
            })
            .collect(),
        owners: (0..ports)
            .map(|port| *readers.get(port ^ 1).unwrap_or(&readers[port]))
            .collect(),
        readers: readers.into(),
        counts_flows: config.metrics.is_some(),
    }
}

/// Follows one interface as it goes down, changes, or is made again.
struct Watched {
    name: String,
    socket: Arc<PacketSocket>,
    /// The MTU and whether it is up; `None` while it is missing.
    condition: Option<Condition>,
}

impl Watched {
    fn mtu(&self) -> u16 {
        self.condition.map_or(u16::MAX, |condition| {
            condition.mtu.try_into().unwrap_or(u16::MAX)
        })
    }

    /// Returns whether anything changed.
    fn look(&mut self) -> bool {
        let attach = |index| {
            if self
                .socket
                .attachment()
                .is_some_and(|attachment| attachment.index == index)
            {
                Ok(())
            } else {
                self.socket.attach(index)
            }
        };
        let found = sys::interface_index(&self.name)
            .and_then(attach)
            .and_then(|()| self.socket.condition(&self.name))
            .ok();
        std::mem::replace(&mut self.condition, found) != found
    }

    fn announce(&self) {
        match self.condition {
            Some(Condition { mtu, is_up: true }) => {
                say(format_args!("{} is up, with an MTU of {mtu}", self.name))
            }
            Some(Condition { is_up: false, .. }) => warn(format_args!(
                "{0} is down; the other ports carry on (`ip link set {0} up`)",
                self.name
            )),
            None => warn(format_args!(
                "{} is gone; the other ports carry on, and it will be used when it is back",
                self.name
            )),
        }
    }

    /// Not the interface's own address, or the kernel would answer the router's packets too.
    fn router_interface(&self) -> Interface {
        let Mac(own) = self
            .socket
            .attachment()
            .map(|attachment| attachment.mac)
            .unwrap_or_default();
        let [a, b, c, d, e, ..] = own
            .iter()
            .fold(0, |hash, &byte| mix(hash ^ u64::from(byte)))
            .to_be_bytes();
        Interface {
            mac: Mac([2, a, b, c, d, e]),
            mtu: self.mtu(),
        }
    }
}

fn reload(running: &BoxConfig, new: &BoxConfig, dataplane: &Dataplane) -> Result<()> {
    if let Some(what) = new.fixed_change(running) {
        return Err(Error::Input(format!(
            "{what} cannot change while the box runs; restart it, or change only `egress`"
        )));
    }
    new.ports.iter().enumerate().for_each(|(link, port)| {
        dataplane.change(Change::Link(link.into(), port.egress.clone().into()))
    });
    Ok(())
}

/// Runs until SIGINT or SIGTERM. `load` reads the file, at the start and on each SIGHUP.
pub fn run(load: impl Fn() -> Result<BoxConfig>, capture: Option<&CaptureConfig>) -> Result<()> {
    let (signals, config) = (Signals::watch(OnHangup::Reload)?, load()?);
    privileges::raise_descriptor_limit();
    let ports = open_ports(&config)?;
    let listener = config
        .metrics
        .map(|address| metrics::listen(address, "`metrics`"))
        .transpose()?;
    let names: Vec<_> = config
        .ports
        .iter()
        .map(|port| port.interface.clone())
        .collect();
    let captures = Capture::create_all(capture, names[..].as_ref())?;
    privileges::drop_all()?;

    let watch = |(port, name): (&Port, &String)| Watched {
        name: name.clone(),
        socket: port.socket.clone(),
        condition: None,
    };
    let mut watched: Vec<_> = ports.iter().zip(&names).map(watch).collect();
    for port in &mut watched {
        port.look();
        port.announce();
    }
    let switch = match config.routing.clone() {
        Some(table) => Switch::Router(
            Router::new(
                table,
                watched.iter().map(Watched::router_interface).collect(),
            )
            .into(),
        ),
        None => Switch::Bridge(Arc::default()),
    };
    let clock = Clock::starting_in(Span::ZERO);
    let mut dataplane = Dataplane::start(layout(&config), ports, switch, captures, clock)?;
    let exporter = listener
        .map(|listener| Exporter::start(listener, Names::of_ports(names[..].as_ref())))
        .transpose()?;
    say(format_args!("forwarding between {}", names.join(", ")));

    let (mut sampled, mut judged, mut health) = (Time::ZERO, Time::ZERO, Health::default());
    loop {
        std::thread::sleep(LOOK_EVERY.into());
        if signals.take_reload() {
            metrics::report_reload(
                exporter.as_ref(),
                load().and_then(|new| reload(&config, &new, &dataplane)),
            );
        }
        let (now, stopping) = (clock.now(), signals.should_stop());
        if now < sampled + SAMPLE_EVERY && !stopping {
            continue;
        }
        sampled = now;
        for (index, port) in watched.iter_mut().enumerate() {
            if port.look() {
                port.announce();
                dataplane.change(Change::Mtu(PortId(index), port.mtu()));
            }
        }
        let sample = Sample {
            due: now,
            taken: now,
            ..dataplane.take_sample()
        };
        health.add(&sample.health);
        if let Some(exporter) = &exporter {
            exporter.set_ports_up(
                watched
                    .iter()
                    .map(|port| port.condition.is_some_and(|condition| condition.is_up))
                    .collect(),
            );
            exporter.publish(&sample);
        }
        if now >= judged + JUDGE_EVERY || stopping {
            judged = now;
            std::mem::take(&mut health)
                .judge()
                .problems
                .iter()
                .for_each(|problem| warn(format_args!("the machine did not keep up: {problem}")));
        }
        if stopping {
            return dataplane
                .stop()
                .into_iter()
                .next()
                .map_or(Ok(()), |problem| Err(Error::Run(problem)));
        }
    }
}
