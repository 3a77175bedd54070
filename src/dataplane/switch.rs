use std::sync::Arc;

use crate::fabric::bridge::{Bridge, Verdict};
use crate::fabric::router::Router;
use crate::units::Time;
use crate::wire::{Frame, Info};

/// How a frame's exit is chosen.
pub enum Switch {
    /// Ports 0 and 1 are wired to each other, as are 2 and 3, and so on.
    Pairs,
    Bridge(Arc<Bridge>),
    Router(Box<Router>),
}

impl Switch {
    /// `None` for a frame that no link can carry.
    #[inline]
    pub(super) fn handle_frame(
        &mut self,
        now: Time,
        port: crate::ids::PortId,
        bytes: &mut [u8],
    ) -> Option<(Info, Verdict)> {
        let frame = Frame::parse_with_offload(bytes)?;
        Some((
            frame.info(),
            match self {
                Self::Pairs => Verdict::Port(port.partner()),
                Self::Bridge(bridge) => {
                    bridge.handle_frame(now, port, frame.source(), frame.destination())
                }
                Self::Router(router) => router
                    .handle_frame(now, port, bytes)
                    .map_or(Verdict::Filter, Verdict::Port),
            },
        ))
    }

    /// Where frames from these ports may go.
    pub(super) fn exits(
        &self,
        entries: impl Iterator<Item = usize>,
        ports: usize,
    ) -> impl Iterator<Item = usize> {
        let exits: Vec<_> = if matches!(self, Self::Pairs) {
            entries.map(|port| port ^ 1).collect()
        } else {
            (0..ports).collect()
        };
        exits.into_iter()
    }

    /// One for each worker. A router's tables are not shared, so it has one worker.
    pub(super) fn for_workers(self, workers: usize) -> Vec<Self> {
        match self {
            Self::Pairs => (0..workers).map(|_| Self::Pairs).collect(),
            Self::Bridge(bridge) => (0..workers).map(|_| Self::Bridge(bridge.clone())).collect(),
            router => vec![router],
        }
    }
}
