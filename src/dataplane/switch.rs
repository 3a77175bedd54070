//! The three ways in which the box chooses a frame's route.

use std::net::IpAddr;
use std::sync::Arc;

use ahash::AHashMap;
use typed_index_collections::TiVec;

use crate::fabric::bridge::{Bridge, Verdict};
use crate::fabric::router::Router;
use crate::ids::{PortId, RouteId};
use crate::units::Time;
use crate::wire::{Frame, Info};

/// The routes that begin at one of the lab's hosts.
pub enum PortRoutes {
    /// The host has one peer, and all its frames take this route there.
    One(RouteId),
    /// The host has a route to each of several peers, which are known by their IP addresses.
    ByDestination(AHashMap<IpAddr, RouteId>),
}

/// How a frame's exit is chosen.
pub enum Switch {
    /// The lab's routes, which are all known before it starts.
    Wired(Arc<TiVec<PortId, PortRoutes>>),
    /// A learning Ethernet bridge, whose table all workers share.
    Bridge(Arc<Bridge>),
    /// An IP router. Its tables are not shared, so it runs on one worker.
    Router(Box<Router>),
}

/// What the switch made of a frame.
pub(super) struct Decision {
    pub info: Info,
    pub action: Action,
}

/// What to do with a frame.
pub(super) enum Action {
    /// Send it along this route.
    Forward(RouteId),
    /// Send it nowhere.
    Filter,
    /// Send it to every port but the one that it came in by.
    Flood,
}

impl Switch {
    /// Decides where a frame that came in by `port` goes. A router also rewrites its headers.
    /// Returns `None` for a frame that no link can carry.
    #[inline]
    pub(super) fn handle_frame(
        &mut self,
        now: Time,
        port: PortId,
        bytes: &mut [u8],
    ) -> Option<Decision> {
        let frame = Frame::parse_with_offload(bytes)?;
        let info = frame.info();
        let action = match self {
            Self::Wired(table) => match &table[port] {
                PortRoutes::One(route) => Action::Forward(*route),
                PortRoutes::ByDestination(routes) => {
                    let destination = frame.flow_key().map(|key| key.destination.ip());
                    match destination.and_then(|address| routes.get(&address)) {
                        Some(route) => Action::Forward(*route),
                        None => Action::Filter,
                    }
                }
            },
            Self::Bridge(bridge) => {
                match bridge.handle_frame(now, port, frame.source(), frame.destination()) {
                    Verdict::Port(exit) => Action::Forward(exit.route()),
                    Verdict::Filter => Action::Filter,
                    Verdict::Flood => Action::Flood,
                }
            }
            Self::Router(router) => match router.handle_frame(now, port, bytes) {
                Some(exit) => Action::Forward(exit.route()),
                None => Action::Filter,
            },
        };
        Some(Decision { info, action })
    }

    /// The routes that a frame may take, if it came in by one of `entries`.
    pub(super) fn possible_routes(
        &self,
        entries: impl Iterator<Item = PortId>,
        all_ports: impl Iterator<Item = PortId>,
    ) -> Vec<RouteId> {
        let Self::Wired(table) = self else {
            return all_ports.map(PortId::route).collect();
        };
        let mut possible = Vec::new();
        for port in entries {
            match &table[port] {
                PortRoutes::One(route) => possible.push(*route),
                PortRoutes::ByDestination(routes) => possible.extend(routes.values()),
            }
        }
        possible
    }

    /// Makes a switch for each of `count` workers. For a router, `count` must be 1.
    pub(super) fn for_workers(self, count: usize) -> Vec<Self> {
        match self {
            Self::Wired(table) => (0..count).map(|_| Self::Wired(table.clone())).collect(),
            Self::Bridge(bridge) => (0..count).map(|_| Self::Bridge(bridge.clone())).collect(),
            Self::Router(router) => vec![Self::Router(router)],
        }
    }
}
