//! What the simulator, the lab or a box reports once an interval. The results and the metrics are
//! both made of it.

use typed_index_collections::TiVec;

use super::health::Health;
use crate::fabric::FabricSample;
use crate::ids::{PortId, RouteId};
use crate::link::Class;
use crate::scenario::FlowSample;
use crate::units::Time;
use crate::wire::FlowKey;

/// What happened since the last sample.
#[derive(Debug, Default)]
pub struct Sample {
    /// When the sample should have been taken. Rows and phases go by this time.
    pub due: Time,
    /// When it was really taken, which on real packets is a little later. Rates go by this time.
    pub taken: Time,
    pub fabric: FabricSample,
    /// The scenario's flows, as their hosts report them. A box on its own has none.
    pub flows: Vec<FlowSample>,
    pub health: Health,
    /// The box's interfaces. The simulator has none.
    pub ports: TiVec<PortId, PortCounts>,
    /// The flows that the box found in the headers of the packets that it forwarded.
    pub seen: Vec<SeenFlow>,
}

/// Packets at one of the box's interfaces. An offloaded frame counts once for each segment.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortCounts {
    pub received: u64,
    /// Those of the received packets that were not meant for any other port.
    pub unforwarded: u64,
    pub sent: u64,
}

impl PortCounts {
    /// Adds the counts of `other` to these.
    pub fn add(&mut self, other: &Self) {
        self.received += other.received;
        self.unforwarded += other.unforwarded;
        self.sent += other.sent;
    }
}

/// A flow whose packets left the box.
#[derive(Clone, Copy, Debug)]
pub struct SeenFlow {
    pub route: RouteId,
    /// The flow's addresses and ports. `None` stands for all the flows for which the box's table
    /// had no room.
    pub key: Option<FlowKey>,
    pub class: Class,
    /// The IP bytes that left.
    pub bytes: u64,
}
