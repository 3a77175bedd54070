//! The file that `weir box` runs from.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Node;
use super::link::{self, LinkSpec, Traces};
use crate::error::Result;
use crate::fabric::router::{NextHop, RoutingTable};
use crate::link::LinkConfig;
use crate::units::written_as_text;

const MOST_WORKERS: usize = 64;
const MOST_PORTS: usize = 1000;

/// A box between interfaces that already exist.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BoxSpec {
    ports: Vec<PortSpec>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    routes: Vec<RouteSpec>,
    #[serde(default)]
    metrics: MetricsAddress,
    #[serde(default)]
    workers: Workers,
    /// Of loss, jitter and the AQMs.
    seed: Option<u64>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PortSpec {
    interface: String,
    /// Makes the box a router, as in `[198.18.1.1/24]`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    addresses: Vec<String>,
    /// The link that frames take on their way out of this port.
    egress: Option<LinkSpec>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RouteSpec {
    /// A prefix, or `default`.
    to: String,
    /// A neighbour on one of the ports' subnets.
    via: String,
}

#[derive(Clone, Copy)]
struct MetricsAddress(Option<SocketAddr>);

impl Default for MetricsAddress {
    fn default() -> Self {
        Self(Some((Ipv4Addr::LOCALHOST, 9347).into()))
    }
}

impl FromStr for MetricsAddress {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "true" | "on" | "yes" => Ok(Self::default()),
            "false" | "off" | "no" => Ok(Self(None)),
            address => (address
                .replace("localhost", "127.0.0.1")
                .parse()
                .map(|address| Self(Some(address))))
            .map_err(|_| {
                format!(
                    "`{text}` is not an address and port; write it as in 127.0.0.1:9347, or false"
                )
            }),
        }
    }
}

impl fmt::Display for MetricsAddress {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            Some(address) => address.fmt(f),
            None => f.write_str("false"),
        }
    }
}

written_as_text!(
    MetricsAddress,
    "Where /metrics and /healthz are served, or false",
    ["string", "boolean"]
);

/// `None` leaves the number to weir.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Workers(pub Option<usize>);

impl FromStr for Workers {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        match text.trim().parse() {
            Ok(count @ 1..=MOST_WORKERS) => Ok(Self(Some(count))),
            _ if text.trim().eq_ignore_ascii_case("auto") => Ok(Self(None)),
            _ => Err(format!(
                "`{text}` is not a number of threads; write auto, or 1 to {MOST_WORKERS}"
            )),
        }
    }
}

impl fmt::Display for Workers {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            Some(count) => count.fmt(f),
            None => f.write_str("auto"),
        }
    }
}

written_as_text!(Workers, "Forwarding threads: a number, or auto");

pub struct PortConfig {
    pub interface: String,
    pub egress: LinkConfig,
    /// The interface's name in the file, for messages.
    pub node: Node,
}

pub struct BoxConfig {
    pub ports: Vec<PortConfig>,
    /// `None` for a bridge.
    pub routing: Option<RoutingTable>,
    pub metrics: Option<SocketAddr>,
    pub workers: Workers,
    pub seed: u64,
    /// The file with every default written out.
    pub resolved: String,
}

impl BoxConfig {
    pub fn resolve(root: &Node) -> Result<Self> {
        let mut spec: BoxSpec = root.read()?;
        let (list, mut traces, mut ports) = (
            root.at("ports"),
            Traces::default(),
            Vec::<PortConfig>::new(),
        );
        list.require(
            (2..=MOST_PORTS).contains(&spec.ports.len()),
            format_args!("list 2 to {MOST_PORTS} interfaces"),
        )?;
        for (node, port) in list.items().iter().zip(&mut spec.ports) {
            let (egress, filled) = link::resolve(&node.at("egress"), None, &mut traces)?;
            port.egress = Some(filled);
            let (node, interface) = (node.at("interface"), port.interface.trim().to_owned());
            node.require(
                ports.iter().all(|port| port.interface != interface),
                "it is listed twice; remove one",
            )?;
            ports.push(PortConfig {
                interface,
                egress,
                node,
            });
        }
        let routing = routing(root)?;
        let one_worker = routing.is_none() || spec.workers.0.is_none_or(|count| count == 1);
        root.at("workers")
            .require(one_worker, "a router runs on one worker; write 1 or auto")?;
        let seed = *spec.seed.get_or_insert(1);
        Ok(Self {
            ports,
            routing,
            metrics: spec.metrics.0,
            workers: spec.workers,
            seed,
            resolved: super::to_yaml(&spec)?,
        })
    }

    /// The first thing that differs from `running` and cannot change while the box runs.
    pub fn fixed_change(&self, running: &Self) -> Option<&'static str> {
        let same_ports = self
            .ports
            .iter()
            .map(|port| &port.interface)
            .eq(running.ports.iter().map(|port| &port.interface));
        let changes = [
            (!same_ports, "the list of interfaces"),
            (self.routing != running.routing, "`addresses` or `routes`"),
            (self.metrics != running.metrics, "`metrics`"),
            (self.workers != running.workers, "`workers`"),
            (self.seed != running.seed, "`seed`"),
        ];
        changes
            .into_iter()
            .find_map(|(changed, what)| changed.then_some(what))
    }
}

fn parsed<T: FromStr>(node: &Node, example: &str) -> Result<T> {
    let text = node.text().unwrap_or_default().trim();
    text.parse().map_err(|_| {
        node.error(format!(
            "`{text}` is not understood; write it as in {example}"
        ))
    })
}

fn routing(root: &Node) -> Result<Option<RoutingTable>> {
    let (ports, routes, mut table) = (root.at("ports"), root.at("routes"), RoutingTable::default());
    if ports
        .items()
        .iter()
        .all(|port| port.at("addresses").items().is_empty())
    {
        return routes
            .require(
                routes.items().is_empty(),
                "a bridge has no routes; give the ports `addresses`",
            )
            .map(|()| None);
    }
    for (port, node) in ports.items().iter().enumerate() {
        let addresses = node.at("addresses");
        addresses.require(
            !addresses.items().is_empty(),
            "a router needs an address on every port; add one",
        )?;
        for item in addresses.items() {
            let address: IpNet = parsed(item, "198.18.1.1/24 or fd00:1::1/64")?;
            item.require(
                table.add_address(port.into(), address),
                "another port is on that subnet; give each its own",
            )?;
        }
    }
    for route in routes.items() {
        let (to, via) = (
            route.at("to"),
            parsed::<IpAddr>(&route.at("via"), "198.18.1.2")?,
        );
        let prefix = match to.text().map(str::to_lowercase).as_deref() {
            Some("default") => IpNet::new_assert(via, 0),
            _ => parsed(&to, "198.19.0.0/16 or default")?,
        };
        to.require(
            prefix.addr().is_ipv4() == via.is_ipv4(),
            "`to` and `via` differ in IP version; use one for both",
        )?;
        let port = table.attached_port(via).ok_or_else(|| {
            route
                .at("via")
                .error("it is on no port's subnet; name a neighbour")
        })?;
        to.require(
            table.add_route(
                prefix,
                NextHop {
                    port,
                    via: Some(via),
                },
            ),
            "that prefix has a route already; remove one",
        )?;
    }
    Ok(Some(table))
}
