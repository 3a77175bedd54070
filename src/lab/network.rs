//! The lab's hosts and wiring. Each group has two hosts, each on a veth to the box.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use ipnet::IpNet;
use typed_index_collections::TiVec;

use crate::dataplane::{Layout, Port};
use crate::error::{Context, Result};
use crate::ids::{ByEnd, GroupId, PortId, RouteId, WorkerId};
use crate::scenario::{Group, Scenario, Traffic};
use crate::sys::netlink::{self, FarEnd};
use crate::sys::{self, Namespace, privileges, set_sysctl};
use crate::units::Span;
use crate::wire::Mac;

const MOST_GROUPS: usize = 250;
const INTERFACE: &str = "eth0";

#[derive(Clone)]
pub struct Host {
    pub namespace: Arc<Namespace>,
    pub v4: Ipv4Addr,
    pub v6: Ipv6Addr,
    mac: Mac,
}

/// A group's hosts.
pub type Pair = ByEnd<Host>;

pub struct Network {
    pub pairs: TiVec<GroupId, Pair>,
    _middle: Namespace,
}

impl Host {
    /// In the ranges that RFC 2544 and RFC 4193 keep off the Internet.
    fn new(group: u8, end: u8) -> io::Result<Self> {
        let (v4, v6) = (
            Ipv4Addr::new(198, 18, group, end),
            Ipv6Addr::new(0xfd00, 0x18, group.into(), 0, 0, 0, 0, end.into()),
        );
        Ok(Self {
            namespace: Namespace::new()?.into(),
            v4,
            v6,
            mac: Mac([2, 0, 198, 18, group, end]),
        })
    }

    /// Each knows its peer's Ethernet address from the start, so that no flow waits for ARP.
    fn configure(&self, peer: &Self, group: &Group) -> io::Result<()> {
        self.namespace.visit(|| {
            tune_tcp(group)?;
            // Only commands use IPv6. Left on, it would send packets that no scenario asked for.
            let quiet = [
                ("addr_gen_mode", "1"),
                ("accept_ra", "0"),
                ("router_solicitations", "0"),
            ];
            let has_ipv6 = quiet.iter().all(|(name, value)| {
                set_sysctl(&format!("ipv6/conf/{INTERFACE}/{name}"), value).is_ok()
            });
            let uses_ipv6 = has_ipv6 && matches!(group.traffic, Traffic::Commands { .. });
            if has_ipv6 && !uses_ipv6 {
                set_sysctl(&format!("ipv6/conf/{INTERFACE}/disable_ipv6"), "1")?;
            }
            ["lo", INTERFACE]
                .into_iter()
                .try_for_each(netlink::bring_up)?;
            let versions: [(IpAddr, IpAddr, u8); 2] = [
                (self.v4.into(), peer.v4.into(), 24),
                (self.v6.into(), peer.v6.into(), 64),
            ];
            versions
                .into_iter()
                .take(1 + usize::from(uses_ipv6))
                .try_for_each(|(own, other, prefix)| {
                    netlink::add_address(INTERFACE, IpNet::new_assert(own, prefix))?;
                    netlink::add_neighbour(INTERFACE, other, peer.mac)
                })
        })
    }
}

fn tune_tcp(group: &Group) -> io::Result<()> {
    if matches!(group.traffic, Traffic::Weir(_) | Traffic::Flood { .. }) {
        return Ok(());
    }
    // Buffers grow only as needed. The default limits would cap a flow on a long, fast path.
    let most = group
        .bottleneck
        .map_or(0.0, |rate| {
            16.0 * rate.bytes_in(group.rtt.max(Span::millis(10)))
        })
        .clamp(6.4e7, 2e9) as u32;
    set_sysctl("ipv4/tcp_rmem", &format!("4096 1048576 {most}"))?;
    set_sysctl("ipv4/tcp_wmem", &format!("4096 1048576 {most}"))?;
    // One flow must not start from what another learned.
    set_sysctl("ipv4/tcp_no_metrics_save", "1")?;
    match group.traffic {
        Traffic::Kernel { framing, .. } if framing.ecn => set_sysctl("ipv4/tcp_ecn", "1"),
        _ => Ok(()),
    }
}

impl Network {
    /// The process must have one thread. Port 2n leads to group n's receiver, and the next to its sender.
    pub fn build(scenario: &Scenario) -> Result<(Self, TiVec<PortId, Port>)> {
        if let Some(extra) = scenario.groups.raw.get(MOST_GROUPS) {
            return Err(extra.node.error(format_args!(
                "the lab has room for {MOST_GROUPS} groups; use `count`, or `weir sim`"
            )));
        }
        privileges::gain()?;
        let middle = Namespace::new().map_err(|cause| privileges::refusal(&cause))?;
        let pair = |group| {
            Ok(Pair {
                sender: Host::new(group, 1)?,
                receiver: Host::new(group, 2)?,
            })
        };
        let pairs = (0..scenario.groups.len() as u8)
            .map(pair)
            .collect::<io::Result<TiVec<_, _>>>()
            .cannot("make the hosts")?;
        let names: Vec<_> = (0..2 * pairs.len())
            .map(|port| format!("port{port}"))
            .collect();
        let wire = || {
            // The box's own stack stays silent. A kernel without IPv6 has no such setting.
            let _ = set_sysctl("ipv6/conf/default/disable_ipv6", "1");
            for (name, host) in names
                .iter()
                .zip(pairs.iter().flat_map(|pair| [&pair.receiver, &pair.sender]))
            {
                netlink::add_veth(
                    name,
                    scenario.mtu,
                    &FarEnd {
                        name: INTERFACE,
                        mac: host.mac,
                        namespace: &host.namespace,
                    },
                )?;
                netlink::bring_up(name)?;
            }
            for (Pair { sender, receiver }, group) in pairs.iter().zip(&scenario.groups) {
                sender
                    .configure(receiver, group)
                    .and(receiver.configure(sender, group))?;
            }
            Port::open_all(&names)
                .into_iter()
                .collect::<io::Result<TiVec<_, _>>>()
        };
        let ports = middle.visit(wire).map_err(|cause| match cause.kind() {
            io::ErrorKind::PermissionDenied => privileges::refusal(&cause),
            _ => crate::error::Error::Run(format!(
                "cannot wire the lab: {cause}; it needs veth, AF_PACKET and a writable /proc/sys/net"
            )),
        })?;
        Ok((
            Self {
                pairs,
                _middle: middle,
            },
            ports,
        ))
    }
}

/// A route runs over forward links alone or reverse links alone, so two workers need hand each other nothing.
pub fn layout(scenario: &Scenario) -> Layout {
    let (routes, workers) = (
        scenario.routes(),
        scenario.workers.0.unwrap_or(sys::cores() / 2).clamp(1, 2),
    );
    let owners: TiVec<RouteId, _> = routes
        .iter()
        .map(|route| route.links.first().map_or(0, |link| link.0 % workers))
        .map(WorkerId)
        .collect();
    let readers = owners
        .keys()
        .map(|route| owners[route.way_back()])
        .collect();
    Layout {
        links: scenario.fabric_links(),
        routes,
        readers,
        owners,
        counts_flows: false,
    }
}
