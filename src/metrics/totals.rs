//! All that the metrics show, added up since the start.

use std::collections::BTreeMap;

use ahash::AHashMap;
use typed_index_collections::TiSlice;

use crate::distribution::Distribution;
use crate::ids::PortId;
use crate::link::{Class, Ledger, LinkSample};
use crate::results::{Health, PortCounts, Sample, jain_index};
use crate::scenario::{FlowId, Scenario};
use crate::transport::SenderStats;
use crate::units::{Span, Time};
use crate::wire::FlowKey;

/// Flows with series of their own, of those that the box sees and again of the lab's senders.
const MOST_FLOWS: usize = 200;
const FORGET_AFTER: Span = Span::secs(30);
/// Gauges that need more than a moment cover this long.
const WINDOW: Span = Span::secs(1);
const MOST_COMPARED: usize = 100_000;

pub struct Names {
    pub links: Vec<String>,
    pub ports: Vec<String>,
    /// The link by which each route leaves the box.
    pub exits: Vec<usize>,
    /// Each with whether its flows count towards Jain's index. Empty for a box.
    pub groups: Vec<(String, bool)>,
}

impl Names {
    pub fn of_ports(ports: &TiSlice<PortId, String>) -> Self {
        Self {
            links: ports.raw.to_vec(),
            ports: ports.raw.to_vec(),
            exits: (0..ports.len()).collect(),
            groups: Vec::new(),
        }
    }

    pub fn of_scenario(scenario: &Scenario) -> Self {
        let hosts = scenario
            .groups
            .iter()
            .flat_map(|group| ["receiver", "sender"].map(|end| format!("{}:{end}", group.name)));
        Self {
            links: scenario.link_names().raw,
            ports: hosts.collect(),
            exits: scenario
                .routes()
                .iter()
                .map(|route| route.links.last().map_or(0, |link| link.0))
                .collect(),
            groups: scenario
                .groups
                .iter()
                .map(|group| (group.name.clone(), group.competes()))
                .collect(),
        }
    }
}

#[derive(Default)]
pub struct LinkTotals {
    pub ledger: Ledger,
    pub latest: LinkSample,
    /// The last whole window.
    pub recent: Ledger,
    pub jain: Option<f64>,
    /// IP bytes of the flows without a series.
    pub other_bytes: u64,
    filling: Ledger,
    flow_bytes: AHashMap<FlowKey, u64>,
}

pub struct SeenTotals {
    pub class: Class,
    pub bytes: u64,
    last_seen: Time,
}

#[derive(Default)]
pub struct SenderTotals {
    pub bytes: u64,
    pub retransmits: u64,
    pub window: Option<f64>,
    pub rtt: Option<Span>,
}

impl SenderTotals {
    fn add(&mut self, bytes: u64, stats: &SenderStats) {
        self.bytes += bytes;
        self.retransmits += stats.retransmits;
        (self.window, self.rtt) = (stats.mean_window(), stats.mean_rtt().or(self.rtt));
    }
}

#[derive(Default)]
pub struct GroupTotals {
    pub bytes: u64,
    pub active: u64,
    pub completion_times: Distribution,
    /// The senders without a series.
    pub other: SenderTotals,
}

pub struct Totals {
    pub names: Names,
    pub links: Vec<LinkTotals>,
    pub ports: Vec<PortCounts>,
    pub ports_up: Vec<bool>,
    /// By link.
    pub seen: AHashMap<(usize, FlowKey), SeenTotals>,
    pub senders: BTreeMap<FlowId, SenderTotals>,
    pub groups: Vec<GroupTotals>,
    pub jain: Option<f64>,
    pub health: Health,
    pub keeping_up: bool,
    /// Failed and successful.
    pub reloads: [u64; 2],
    pub last_reload_ok: bool,
    window_start: Time,
    window_health: Health,
    window_bytes: BTreeMap<FlowId, u64>,
}

impl Totals {
    pub fn new(names: Names) -> Self {
        Self {
            links: names.links.iter().map(|_| LinkTotals::default()).collect(),
            ports: vec![PortCounts::default(); names.ports.len()],
            ports_up: vec![true; names.ports.len()],
            seen: AHashMap::new(),
            senders: BTreeMap::new(),
            groups: names
                .groups
                .iter()
                .map(|_| GroupTotals::default())
                .collect(),
            jain: None,
            health: Health::default(),
            keeping_up: true,
            reloads: [0; 2],
            last_reload_ok: true,
            window_start: Time::ZERO,
            window_health: Health::default(),
            window_bytes: BTreeMap::new(),
            names,
        }
    }

    pub fn add(&mut self, sample: &Sample) {
        for (totals, link) in self.links.iter_mut().zip(&sample.fabric.links) {
            totals.ledger.add(&link.ledger);
            totals.filling.add(&link.ledger);
            totals.latest.clone_from(link);
        }
        self.ports
            .iter_mut()
            .zip(&sample.ports)
            .for_each(|(totals, counts)| totals.add(counts));
        self.health.add(&sample.health);
        self.window_health.add(&sample.health);
        self.add_seen(sample);
        self.add_senders(sample);
        if sample.due >= self.window_start + WINDOW {
            self.close_window(sample.due);
        }
    }

    fn add_seen(&mut self, sample: &Sample) {
        // The largest first, so that they get the series that are free.
        let mut flows: Vec<_> = sample.seen.iter().collect();
        flows.sort_unstable_by_key(|flow| std::cmp::Reverse(flow.bytes));
        for flow in flows {
            let index = self.names.exits[usize::from(flow.route)];
            let link = &mut self.links[index];
            if let Some(key) = flow.key.filter(|_| link.flow_bytes.len() < MOST_COMPARED) {
                *link.flow_bytes.entry(key).or_default() += flow.bytes;
            }
            match flow
                .key
                .map(|key| (index, key))
                .filter(|key| self.seen.len() < MOST_FLOWS || self.seen.contains_key(key))
            {
                Some(key) => {
                    let totals = self.seen.entry(key).or_insert(SeenTotals {
                        class: flow.class,
                        bytes: 0,
                        last_seen: sample.due,
                    });
                    (totals.bytes, totals.last_seen) = (totals.bytes + flow.bytes, sample.due);
                }
                None => link.other_bytes += flow.bytes,
            }
        }
        self.seen
            .retain(|_, totals| sample.due < totals.last_seen + FORGET_AFTER);
    }

    fn add_senders(&mut self, sample: &Sample) {
        self.groups.iter_mut().for_each(|group| group.active = 0);
        for flow in &sample.flows {
            let (id, group) = (flow.plan.id, &mut self.groups[flow.plan.id.group.0]);
            group.bytes += flow.bytes;
            group.active += u64::from(!flow.last);
            flow.completion_time()
                .filter(|_| flow.last)
                .into_iter()
                .for_each(|time| group.completion_times.record(time, 1));
            if self.names.groups[id.group.0].1 {
                *self.window_bytes.entry(id).or_default() += flow.bytes;
            }
            // Flows that may end before the next scrape would only churn series.
            let is_long = flow.plan.size.is_none() || sample.due > flow.plan.start + WINDOW * 2;
            let listed = !flow.last
                && (self.senders.contains_key(&id) || is_long && self.senders.len() < MOST_FLOWS);
            if listed {
                self.senders.entry(id).or_default()
            } else {
                &mut group.other
            }
            .add(flow.bytes, &flow.stats);
            if flow.last {
                self.senders.remove(&id);
            }
        }
    }

    fn close_window(&mut self, now: Time) {
        self.window_start = now;
        self.keeping_up = std::mem::take(&mut self.window_health).judge().ok;
        self.jain = jain_index(
            std::mem::take(&mut self.window_bytes)
                .into_values()
                .map(|bytes| bytes as f64),
        );
        for link in &mut self.links {
            link.recent = std::mem::take(&mut link.filling);
            link.jain = jain_index(link.flow_bytes.drain().map(|(_, bytes)| bytes as f64));
        }
    }
}
