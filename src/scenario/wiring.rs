//! The hosts and the routes that a run on real packets needs. Unlike the simulator, the lab must
//! have them all before it starts.

use std::collections::{BTreeMap, HashMap};

use typed_index_collections::TiVec;

use super::graph::RouteFinder;
use super::{Ends, Scenario, Schedule, Starts};
use crate::error::Result;
use crate::fabric::Route;
use crate::ids::{ByEnd, End, GroupId, NodeId, PortId, RouteId};
use crate::units::Time;

/// Each host takes a network namespace, and half a megabyte for its port's ring.
pub const MOST_HOSTS: usize = 1000;
/// If more flows than this will arrive, a group is taken to draw every pair of ends that it can.
const MOST_FORESEEN_FLOWS: f64 = 1e6;

/// A host of the lab. It belongs to one group, and has a port of the box to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct WiredHost {
    pub group: GroupId,
    /// The node that it stands for, if its group draws its ends.
    pub node: Option<NodeId>,
}

impl WiredHost {
    /// What this host, which is behind `port`, is called within its group.
    pub fn name(self, scenario: &Scenario, port: PortId) -> &str {
        match self.node {
            Some(node) => &scenario.graph.names[node],
            None => port.route().destination().name(),
        }
    }
}

/// Two ends that flows of one group draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DrawnEnds {
    pub group: GroupId,
    pub ends: ByEnd<NodeId>,
}

/// Each group has the two routes that [`RouteId::new`] names, and a host at the end of each. If it
/// draws its ends, those serve its first flow, and its other hosts and routes follow all groups'.
pub struct Wiring {
    pub hosts: TiVec<PortId, WiredHost>,
    pub routes: TiVec<RouteId, Route>,
    /// The port at which each route ends.
    pub exits: TiVec<RouteId, PortId>,
    /// The route for the data between each two ends that are drawn.
    pub drawn: BTreeMap<DrawnEnds, RouteId>,
    /// The ports of the hosts of the groups that draw their ends.
    ports: HashMap<WiredHost, PortId>,
}

impl Wiring {
    /// Finds the hosts and the routes of the flows that start before `end`.
    pub fn new(scenario: &Scenario, end: Time) -> Result<Self> {
        let routes = scenario.routes();
        let host_at_end = |route: RouteId| WiredHost {
            group: route.group(),
            node: None,
        };
        let mut wiring = Self {
            hosts: routes.keys().map(host_at_end).collect(),
            exits: routes.keys().map(RouteId::exit_port).collect(),
            routes,
            drawn: BTreeMap::new(),
            ports: HashMap::new(),
        };
        let mut finder = RouteFinder::new(&scenario.graph);
        for (id, group) in scenario.groups.iter_enumerated() {
            for ends in ends_to_be_drawn(scenario, id, end) {
                wiring.add(scenario, &mut finder, DrawnEnds { group: id, ends });
                group.node.require(
                    wiring.hosts.len() <= MOST_HOSTS,
                    format_args!(
                        "the lab has room for {MOST_HOSTS} hosts, and these flows would use more; \
                         name fewer nodes in `from` and `to`, or use `weir sim`"
                    ),
                )?;
            }
        }
        Ok(wiring)
    }

    /// The port by which the packets of a route come in.
    pub fn entry(&self, route: RouteId) -> PortId {
        self.exits[route.way_back()]
    }

    /// Adds the routes between two ends, and their hosts, unless they are there already.
    fn add(&mut self, scenario: &Scenario, finder: &mut RouteFinder, drawn: DrawnEnds) {
        if self.drawn.contains_key(&drawn) {
            return;
        }
        let routes = scenario.routes_between(finder, drawn);
        let own_route = RouteId::new(drawn.group, End::Sender);
        let is_first = self.routes[own_route].links.is_empty();
        let data_route = if is_first {
            own_route
        } else {
            self.routes.next_key()
        };
        self.drawn.insert(drawn, data_route);
        for origin in End::BOTH {
            let destination = WiredHost {
                group: drawn.group,
                node: Some(drawn.ends[!origin]),
            };
            if is_first {
                let route = RouteId::new(drawn.group, origin);
                self.routes[route] = routes[origin].clone();
                self.hosts[route.exit_port()] = destination;
                self.ports.insert(destination, route.exit_port());
            } else {
                let exit = self.port_of(destination);
                self.routes.push(routes[origin].clone());
                self.exits.push(exit);
            }
        }
    }

    /// The port of a host, which is added if it is new.
    fn port_of(&mut self, host: WiredHost) -> PortId {
        if let Some(&port) = self.ports.get(&host) {
            return port;
        }
        let port = self.hosts.push_and_get_key(host);
        self.ports.insert(host, port);
        port
    }
}

/// The ends that the flows of a group will draw before `end`. They follow from the seed.
fn ends_to_be_drawn(
    scenario: &Scenario,
    id: GroupId,
    end: Time,
) -> Box<dyn Iterator<Item = ByEnd<NodeId>> + '_> {
    let group = &scenario.groups[id];
    let Ends::Drawn(choices) = &group.ends else {
        return Box::new(std::iter::empty());
    };
    if let Starts::Poisson { per_second } = group.starts {
        let span = group.stop.min(end) - group.start;
        if per_second * span.as_secs() > MOST_FORESEEN_FLOWS {
            return Box::new(choices.pairs());
        }
    }
    let mut schedule = Schedule::new(scenario, |other| other == id);
    Box::new(std::iter::from_fn(move || {
        if schedule.deadline() >= end {
            return None;
        }
        schedule.poll_flow(end)?.ends
    }))
}
