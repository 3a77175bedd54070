//! The names of links, ports and groups, which the metrics carry as labels.

use typed_index_collections::{TiSlice, TiVec};

use crate::fabric::Route;
use crate::ids::{GroupId, LinkId, PortId, RouteId};
use crate::scenario::{Scenario, WiredHost};

/// What the metrics need to know of the box or the lab that they describe.
pub struct Names {
    pub(super) links: TiVec<LinkId, String>,
    pub(super) ports: TiVec<PortId, String>,
    /// The last link of each route, by which its packets leave the box.
    pub(super) exit_links: TiVec<RouteId, LinkId>,
    /// A box on its own has no groups.
    pub(super) groups: TiVec<GroupId, NamedGroup>,
}

/// One of a scenario's groups of flows.
pub struct NamedGroup {
    pub name: String,
    /// Whether its flows count towards Jain's fairness index.
    pub competes: bool,
    pub has_commands: bool,
    /// Whether its flows are programs' connections, which may end at any time.
    pub is_relayed: bool,
}

impl Names {
    /// The names in a box on its own. Each port has one route, of one link that shares its name.
    pub fn of_ports(ports: &TiSlice<PortId, String>) -> Self {
        let links: TiVec<LinkId, String> = ports.iter().cloned().collect();
        Self {
            exit_links: links.keys().collect(),
            links,
            ports: ports.to_vec(),
            groups: TiVec::new(),
        }
    }

    /// The names in a lab. Each port is named after the host to which it leads.
    pub fn of_lab(
        scenario: &Scenario,
        hosts: &TiSlice<PortId, WiredHost>,
        routes: &TiSlice<RouteId, Route>,
    ) -> Self {
        let mut ports = TiVec::new();
        for (port, host) in hosts.iter_enumerated() {
            let name = host.name(scenario, port);
            ports.push(format!("{}:{name}", scenario.groups[host.group].name));
        }
        let mut exit_links = TiVec::new();
        for route in routes {
            exit_links.push(route.links.last().copied().unwrap_or_default());
        }
        let groups = scenario.groups.iter().map(|group| NamedGroup {
            name: group.name.clone(),
            competes: group.competes(),
            has_commands: group.has_commands(),
            is_relayed: group.is_relayed(),
        });
        Self {
            links: scenario.link_names(),
            ports,
            exit_links,
            groups: groups.collect(),
        }
    }
}
