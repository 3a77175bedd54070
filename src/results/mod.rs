//! What a run measured: samples from an engine, and the summary and time series made of them.

mod capture;
mod fidelity;
mod folder;
mod recorder;
mod rows;
mod series;
pub mod summary;
mod tally;

pub use capture::{Capture, CaptureConfig};
pub use fidelity::{Fidelity, Health, Role, ThreadLoad};
pub use folder::{Folder, OnExisting, StoredRun, file_stem, write_atomically};
pub use recorder::{Recorder, Results};
pub use series::{Column, Row, Scope, Series, spreadsheet_text};
pub use summary::{Engine, Summary};

use typed_index_collections::TiVec;

use crate::fabric::FabricSample;
use crate::ids::{PortId, RouteId};
use crate::link::Class;
use crate::scenario::FlowSample;
use crate::units::Time;
use crate::wire::FlowKey;

/// What happened since the last sample.
#[derive(Debug, Default)]
pub struct Sample {
    /// When it was due, and when it was taken.
    pub due: Time,
    pub taken: Time,
    pub fabric: FabricSample,
    pub flows: Vec<FlowSample>,
    pub health: Health,
    pub ports: TiVec<PortId, PortCounts>,
    pub seen: Vec<SeenFlow>,
}

/// Packets at one of the box's interfaces.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortCounts {
    pub received: u64,
    /// Received, and not meant for any other port.
    pub unforwarded: u64,
    pub sent: u64,
}

impl PortCounts {
    pub fn add(&mut self, other: &Self) {
        *self = Self {
            received: self.received + other.received,
            unforwarded: self.unforwarded + other.unforwarded,
            sent: self.sent + other.sent,
        };
    }
}

/// A flow that the box saw leave.
#[derive(Clone, Copy, Debug)]
pub struct SeenFlow {
    pub route: RouteId,
    /// `None` for all those that the table had no room for.
    pub key: Option<FlowKey>,
    pub class: Class,
    /// IP bytes.
    pub bytes: u64,
}

/// Jain's fairness index. `None` if there is nothing to share.
pub fn jain_index(rates: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (count, sum, squares) = rates
        .into_iter()
        .fold((0.0, 0.0, 0.0), |(count, sum, squares), rate| {
            (count + 1.0, sum + rate, squares + rate * rate)
        });
    (squares > 0.0).then(|| sum * sum / (count * squares))
}

#[cfg(test)]
mod tests {
    #[test]
    fn jains_index_follows_its_formula() {
        assert_eq!(
            [&[3.0, 3.0][..], &[1.0, 3.0], &[0.0, 5.0], &[]]
                .map(|rates| super::jain_index(rates.to_vec())),
            [Some(1.0), Some(0.8), Some(0.5), None]
        );
    }
}
