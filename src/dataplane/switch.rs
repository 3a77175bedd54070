//! The three ways in which the box chooses the port by which a frame leaves.

use std::sync::Arc;

use crate::fabric::bridge::{Bridge, Verdict};
use crate::fabric::router::Router;
use crate::ids::PortId;
use crate::units::Time;
use crate::wire::{Frame, Info};

/// How a frame's exit is chosen.
pub enum Switch {
    /// Each port is wired to its [partner](PortId::partner), as in the lab.
    Pairs,
    /// A learning Ethernet bridge, whose table all workers share.
    Bridge(Arc<Bridge>),
    /// An IP router. Its tables are not shared, so it runs on one worker.
    Router(Box<Router>),
}

/// What the switch made of a frame.
pub(super) struct Decision {
    pub info: Info,
    pub verdict: Verdict,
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
        let verdict = match self {
            Self::Pairs => Verdict::Port(port.partner()),
            Self::Bridge(bridge) => {
                bridge.handle_frame(now, port, frame.source(), frame.destination())
            }
            Self::Router(router) => match router.handle_frame(now, port, bytes) {
                Some(exit) => Verdict::Port(exit),
                None => Verdict::Filter,
            },
        };
        Some(Decision { info, verdict })
    }

    /// The ports by which a frame may leave, if it came in by one of `entries`.
    pub(super) fn possible_exits(
        &self,
        entries: impl Iterator<Item = PortId>,
        all_ports: impl Iterator<Item = PortId>,
    ) -> Vec<PortId> {
        match self {
            Self::Pairs => entries.map(PortId::partner).collect(),
            Self::Bridge(_) | Self::Router(_) => all_ports.collect(),
        }
    }

    /// Makes a switch for each of `count` workers. For a router, `count` must be 1.
    pub(super) fn for_workers(self, count: usize) -> Vec<Self> {
        match self {
            Self::Pairs => (0..count).map(|_| Self::Pairs).collect(),
            Self::Bridge(bridge) => (0..count).map(|_| Self::Bridge(bridge.clone())).collect(),
            Self::Router(router) => vec![Self::Router(router)],
        }
    }
}
