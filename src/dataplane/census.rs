//! The flows that left the box since the last sample.

use ahash::AHashMap;

use crate::link::Class;
use crate::results::SeenFlow;
use crate::wire::{FlowHash, Frame, Info, Kind};

const MOST_FLOWS: usize = 4096;

pub struct Census {
    flows: AHashMap<(usize, Option<FlowHash>), SeenFlow>,
}

impl Default for Census {
    fn default() -> Self {
        Self {
            flows: AHashMap::with_capacity(2 * MOST_FLOWS),
        }
    }
}

impl Census {
    #[inline]
    pub fn count(&mut self, route: usize, info: &Info, frame: &Frame) {
        if !matches!(info.kind, Kind::Xcp | Kind::Tcp) {
            return;
        }
        if let Some(flow) = self.flows.get_mut(&(route, Some(info.flow))) {
            return flow.bytes += u64::from(info.bytes);
        }
        let hash = (self.flows.len() < MOST_FLOWS).then_some(info.flow);
        let new = || SeenFlow {
            route: route.into(),
            key: hash.and(frame.flow_key()),
            class: Class::of_kind(info.kind),
            bytes: 0,
        };
        self.flows.entry((route, hash)).or_insert_with(new).bytes += u64::from(info.bytes);
    }

    pub fn take(&mut self) -> Vec<SeenFlow> {
        self.flows.drain().map(|(_, flow)| flow).collect()
    }
}
