//! Adding up samples into a run's results.

use std::collections::BTreeMap;
use std::ops::Range;

use super::rows::RowWriter;
use super::summary::{FORMAT, FlowSummary, LinkSummary, PhaseSummary, bits_per_sec};
use super::tally::GroupTally;
use super::{Engine, Health, Sample, Series, Summary, jain_index};
use crate::link::Ledger;
use crate::scenario::{FlowId, FlowSample, Phase, Scenario};
use crate::units::Time;

/// Finished flows that the summary lists one by one.
const MOST_LISTED: usize = 100_000;

pub struct Results {
    pub summary: Summary,
    pub series: Series,
}

struct PhaseTally {
    phase: Phase,
    window: Option<Range<Time>>,
    links: Vec<Ledger>,
    group_bytes: Vec<u64>,
}

impl PhaseTally {
    fn new(phase: Phase) -> Self {
        Self {
            phase,
            window: None,
            links: Vec::new(),
            group_bytes: Vec::new(),
        }
    }
}

pub struct Recorder<'a> {
    scenario: &'a Scenario,
    engine: Engine,
    rows: RowWriter,
    /// When the last sample was due, and when it was taken.
    last: (Time, Time),
    measured: Option<Range<Time>>,
    links: Vec<Ledger>,
    health: Health,
    groups: Vec<GroupTally>,
    live: BTreeMap<FlowId, FlowSample>,
    listed: BTreeMap<FlowId, FlowSummary>,
    most_listed: usize,
    omitted: u64,
    competing_rates: Vec<f64>,
    phases: Vec<PhaseTally>,
}

impl<'a> Recorder<'a> {
    pub fn new(scenario: &'a Scenario, engine: Engine) -> Self {
        Self {
            scenario,
            engine,
            rows: RowWriter::new(scenario),
            last: (Time::ZERO, Time::ZERO),
            measured: None,
            links: vec![Ledger::default(); 2 * scenario.links.len()],
            health: Health::default(),
            groups: scenario
                .groups
                .iter()
                .map(|_| GroupTally::default())
                .collect(),
            live: BTreeMap::new(),
            listed: BTreeMap::new(),
            most_listed: MOST_LISTED,
            omitted: 0,
            competing_rates: Vec::new(),
            phases: scenario.phases().into_iter().map(PhaseTally::new).collect(),
        }
    }

    /// Keeps memory flat in a run without an end: rows for the last `duration`, and no list of completed flows.
    pub fn bound_memory(&mut self) {
        (self.rows.keep, self.most_listed) = (Some(self.scenario.duration), 0);
    }

    /// The file was read again, so its events no longer describe the run. All that follows is one phase.
    pub fn end_planned_phases(&mut self) {
        let start = self.last.0.max(Time::at(self.scenario.warmup));
        self.phases.retain(|tally| tally.phase.start < start);
        self.phases.push(PhaseTally::new(Phase {
            start,
            label: "reloaded".to_owned(),
        }));
    }

    pub fn record(&mut self, sample: &Sample) {
        let (began, taken) = std::mem::replace(&mut self.last, (sample.due, sample.taken));
        self.rows.add(self.scenario, sample, &(taken..sample.taken));
        let Some(phase) = self
            .phases
            .iter_mut()
            .rfind(|tally| tally.phase.start <= began)
        else {
            return;
        };
        for window in [&mut self.measured, &mut phase.window] {
            window.get_or_insert(taken..taken).end = sample.taken;
        }
        phase
            .links
            .resize_with(self.scenario.links.len(), Ledger::default);
        phase.group_bytes.resize(self.groups.len(), 0);
        phase
            .links
            .iter_mut()
            .zip(sample.fabric.links.iter().step_by(2))
            .for_each(|(sum, link)| sum.add(&link.ledger));
        sample
            .flows
            .iter()
            .for_each(|flow| phase.group_bytes[flow.plan.id.group.0] += flow.bytes);

        self.links
            .iter_mut()
            .zip(&sample.fabric.links)
            .for_each(|(sum, link)| sum.add(&link.ledger));
        self.groups
            .iter_mut()
            .zip(sample.fabric.route_bytes.iter().step_by(2))
            .for_each(|(group, bytes)| group.ip_bytes += bytes);
        self.health.add(&sample.health);
        for flow in &sample.flows {
            self.live
                .entry(flow.plan.id)
                .and_modify(|total| total.absorb(flow))
                .or_insert(*flow);
            if let Some(total) = flow.last.then(|| self.live.remove(&flow.plan.id)).flatten() {
                self.retire(&total);
            }
        }
    }

    fn window(&self) -> Range<Time> {
        self.measured.clone().unwrap_or(self.last.1..self.last.1)
    }

    fn retire(&mut self, flow: &FlowSample) {
        let group = &self.scenario.groups[flow.plan.id.group];
        let Some(summary) = flow.summary(group, &self.window()) else {
            return;
        };
        self.groups[flow.plan.id.group.0].add(group, flow, Time::at(self.scenario.warmup));
        self.competing_rates
            .extend(group.competes().then_some(summary.goodput_bps));
        if self.listed.len() < self.most_listed || flow.plan.size.is_none() {
            self.listed.insert(flow.plan.id, summary);
        } else {
            self.omitted += 1;
        }
    }

    pub fn finish(mut self, errors: Vec<String>) -> Results {
        std::mem::take(&mut self.live)
            .values()
            .for_each(|flow| self.retire(flow));
        let (scenario, measured) = (self.scenario, self.window());
        let links = |ledgers: &mut dyn Iterator<Item = &Ledger>| {
            scenario
                .links
                .iter()
                .zip(ledgers)
                .map(|(link, ledger)| LinkSummary::new(&link.name, ledger))
                .collect()
        };
        let ends = self
            .phases
            .iter()
            .skip(1)
            .map(|next| next.phase.start)
            .chain([Time::NEVER]);
        let phases = self.phases.iter().zip(ends).filter_map(|(tally, end)| {
            let span = tally
                .window
                .as_ref()
                .map(|window| window.end - window.start)?;
            Some(PhaseSummary {
                label: tally.phase.label.clone(),
                start_s: tally.phase.start.as_secs(),
                end_s: end.min(self.last.0).as_secs(),
                links: links(&mut tally.links.iter()),
                goodput_bps: (tally.group_bytes.iter().zip(&scenario.groups))
                    .map(|(&bytes, group)| group.has_goodput().then(|| bits_per_sec(bytes, span)))
                    .collect(),
            })
        });
        let summary = Summary {
            format: FORMAT,
            engine: self.engine,
            seed: scenario.seed,
            name: scenario.name.clone(),
            description: scenario.description.clone(),
            weir_version: env!("CARGO_PKG_VERSION").to_owned(),
            partial: self.last.0 < Time::at(scenario.duration) || self.rows.keep.is_some(),
            errors,
            warmup_s: scenario.warmup.as_secs(),
            measured_s: (measured.end - measured.start).as_secs(),
            jain_index: jain_index(self.competing_rates),
            links: links(&mut self.links.iter().step_by(2)),
            reverse_links: links(&mut self.links.iter().skip(1).step_by(2)),
            groups: scenario
                .groups
                .iter()
                .zip(&self.groups)
                .map(|(group, tally)| tally.summary(group, &measured))
                .collect(),
            flows: self.listed.into_values().collect(),
            flows_omitted: self.omitted,
            phases: phases.collect(),
            fidelity: self.health.judge(),
        };
        Results {
            summary,
            series: self.rows.series,
        }
    }
}
