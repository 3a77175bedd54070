//! What the two ways of counting flows have in common.

use crate::units::Time;
use crate::wire::FlowHash;

/// Estimates how many flows of one class are active, without keeping a record for each.
pub trait FlowCounter {
    /// Notes a data packet of this flow.
    fn on_packet(&mut self, flow: FlowHash);

    /// Returns the number of flows. The router asks at the end of each control interval.
    fn estimate(&mut self, now: Time) -> f64;
}
