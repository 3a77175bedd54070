//! Makes one flow of each relayed connection, from the samples of its two ends.
//!
//! The flow's bytes are those of both directions. Its window and its round trips are those of the
//! direction that has carried more, since the other's window is mostly unused.

use std::collections::HashMap;

use crate::ids::{ByEnd, GroupId, NodeId};
use crate::relay::{ConnectionSample, Ending, Role};
use crate::scenario::{FlowId, FlowPlan, FlowSample};
use crate::transport::SenderStats;
use crate::units::Time;
use crate::wire::datagram::ConnectionId;

/// What is known of one end of a connection.
#[derive(Default)]
struct EndTotals {
    /// `None` until this end's first sample.
    start: Option<Time>,
    /// All the bytes that have arrived at this end.
    received: u64,
    last_arrival: Option<Time>,
    /// What its sender has done since the flow's last sample.
    stats: SenderStats,
    ending: Option<Ending>,
    /// When its latest sample was taken.
    sampled: Time,
}

impl EndTotals {
    fn add(&mut self, sample: &ConnectionSample) {
        self.start = Some(sample.start);
        self.received += sample.received;
        self.last_arrival = sample.last_arrival;
        self.stats.add(&sample.stats);
        self.ending = sample.ending;
        self.sampled = sample.taken;
    }

    fn is_running(&self) -> bool {
        self.start.is_some() && self.ending.is_none()
    }
}

#[derive(Default)]
struct Connection {
    opening: EndTotals,
    serving: EndTotals,
    /// The flow's number, once it has had a sample.
    index: Option<u64>,
    bytes_sampled: u64,
    /// Whether it has waited for one sample for an end that was never seen.
    has_waited: bool,
}

impl Connection {
    /// Whether no more samples will come. The two ends are not sampled at the same instant, so an
    /// end that has not been seen gets one more sample in which to appear.
    fn settle(&mut self) -> bool {
        if self.opening.is_running() || self.serving.is_running() {
            return false;
        }
        let are_both_seen = self.opening.start.is_some() && self.serving.start.is_some();
        let is_over = are_both_seen || self.has_waited;
        self.has_waited = true;
        is_over
    }

    fn take_stats(&mut self) -> SenderStats {
        let upload = std::mem::take(&mut self.opening.stats);
        let download = std::mem::take(&mut self.serving.stats);
        let mostly_uploads = self.serving.received >= self.opening.received;
        let mut stats = if mostly_uploads { upload } else { download };
        stats.retransmits = upload.retransmits + download.retransmits;
        stats
    }

    /// A sample of the flow while it runs.
    fn take_sample(&mut self, plan: FlowPlan) -> FlowSample {
        let bytes = self.opening.received + self.serving.received - self.bytes_sampled;
        self.bytes_sampled += bytes;
        FlowSample {
            plan,
            bytes,
            stats: self.take_stats(),
            completed: None,
            last: false,
        }
    }

    /// Turns a sample into the flow's last. Only a connection that closed cleanly has completed.
    fn mark_last(&self, sample: &mut FlowSample) {
        let closed = self.opening.sampled.max(self.serving.sampled);
        sample.last = true;
        sample.plan.stop = closed;
        if self.opening.ending == Some(Ending::Finished) {
            let last_arrival = self.opening.last_arrival.max(self.serving.last_arrival);
            sample.completed = Some(last_arrival.unwrap_or(closed));
        }
    }
}

/// The relayed connections of one group.
pub struct RelayedFlows {
    group: GroupId,
    /// The nodes of the group's two hosts, if the links form a graph.
    ends: Option<ByEnd<NodeId>>,
    connections: HashMap<ConnectionId, Connection>,
    next_index: u64,
}

impl RelayedFlows {
    pub fn new(group: GroupId, ends: Option<ByEnd<NodeId>>) -> Self {
        Self {
            group,
            ends,
            connections: HashMap::new(),
            next_index: 0,
        }
    }

    /// Takes the samples of both relays, and returns a sample of each flow.
    pub fn merge(&mut self, mut samples: Vec<ConnectionSample>) -> Vec<FlowSample> {
        // Flows are numbered in the order in which the programs opened them.
        samples.sort_by_key(|sample| sample.start);
        for sample in &samples {
            let connection = self.connections.entry(sample.id).or_default();
            match sample.role {
                Role::Opening => connection.opening.add(sample),
                Role::Serving => connection.serving.add(sample),
            }
            if sample.role == Role::Opening && connection.index.is_none() {
                connection.index = Some(self.next_index);
                self.next_index += 1;
            }
        }

        let mut flows = Vec::new();
        let group = self.group;
        self.connections.retain(|_, connection| {
            let is_over = connection.settle();
            if let (Some(index), Some(start)) = (connection.index, connection.opening.start) {
                let mut flow = connection.take_sample(FlowPlan {
                    id: FlowId { group, index },
                    start,
                    stop: Time::NEVER,
                    size: None,
                    ends: self.ends,
                });
                if is_over {
                    connection.mark_last(&mut flow);
                }
                flows.push(flow);
            }
            !is_over
        });
        flows.sort_by_key(|flow| flow.plan.id);
        flows
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::Span;

    fn at(millis: u64) -> Time {
        Time::at(Span::millis(millis))
    }

    /// The last sample of an end whose `received` bytes had all arrived at `arrival` milliseconds.
    fn finished(role: Role, received: u64, arrival: u64, window: f64) -> ConnectionSample {
        let mut stats = SenderStats::default();
        stats.add_window(window, Span::secs(1));
        stats.retransmits = 1;
        ConnectionSample {
            id: ConnectionId(7),
            role,
            start: at(10),
            taken: at(500),
            received,
            last_arrival: Some(at(arrival)),
            stats,
            ending: Some(Ending::Finished),
        }
    }

    #[test]
    fn a_download_whose_ends_are_sampled_apart_is_one_flow_with_the_servers_window() {
        let mut flows = RelayedFlows::new(GroupId(0), None);
        let early = flows.merge(vec![finished(Role::Serving, 80, 70, 300.0)]);
        assert!(early.is_empty());

        let merged = flows.merge(vec![finished(Role::Opening, 9000, 130, 10.0)]);
        let [flow] = merged.as_slice() else {
            panic!("{merged:?}");
        };
        assert!(flow.last);
        assert_eq!(flow.bytes, 9080);
        assert_eq!(flow.completion_time(), Some(Span::millis(120)));
        assert_eq!(flow.stats.mean_window(), Some(300.0));
        assert_eq!(flow.stats.retransmits, 2);
        assert!(flows.connections.is_empty());
    }
}
