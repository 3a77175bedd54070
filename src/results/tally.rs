//! Running totals of flows and groups over the measured time.

use std::collections::BTreeMap;
use std::ops::Range;

use rangemap::RangeSet;

use super::summary::{FlowSummary, GroupSummary, RoundTrips, SizeSummary, bits_per_sec};
use crate::distribution::Distribution;
use crate::scenario::{FlowSample, Group, Starts};
use crate::transport::SenderStats;
use crate::units::{Bytes, Span, Time};

fn round_trips(stats: &SenderStats) -> Option<RoundTrips> {
    Some(RoundTrips {
        min: stats.rtt_min?.as_millis(),
        mean: stats.mean_rtt()?.as_millis(),
    })
}

fn overlap(active: Range<Time>, measured: &Range<Time>) -> Span {
    active.end.min(measured.end) - active.start.max(measured.start)
}

impl FlowSample {
    pub(super) fn absorb(&mut self, later: &Self) {
        self.bytes += later.bytes;
        self.stats.add(&later.stats);
        (self.completed, self.last) = (later.completed, later.last);
    }

    fn active(&self) -> Range<Time> {
        self.plan.start..self.completed.unwrap_or(self.plan.stop)
    }

    /// Over the part of `window` in which the flow was active, if there is any.
    pub fn goodput(&self, window: &Range<Time>) -> Option<f64> {
        Some(overlap(self.active(), window))
            .filter(|span| !span.is_zero())
            .map(|span| bits_per_sec(self.bytes, span))
    }

    pub fn completion_time(&self) -> Option<Span> {
        self.completed.map(|completed| completed - self.plan.start)
    }

    pub(super) fn summary(&self, group: &Group, measured: &Range<Time>) -> Option<FlowSummary> {
        Some(FlowSummary {
            group: group.name.clone(),
            index: self.plan.id.index,
            start_s: self.plan.start.as_secs(),
            size: self.plan.size.map(|size| size.0),
            goodput_bps: self.goodput(measured)?,
            bytes: self.bytes,
            retransmits: self.stats.retransmits,
            cwnd_mean_packets: self.stats.mean_window(),
            rtt_ms: round_trips(&self.stats),
            fct_ms: self.completion_time().map(Span::as_millis),
        })
    }
}

#[derive(Default)]
pub struct GroupTally {
    pub ip_bytes: u64,
    flows: u64,
    bytes: u64,
    stats: SenderStats,
    /// While any of its flows ran. Poisson arrivals count from `start`, gaps and all.
    active: RangeSet<Time>,
    unfinished: u64,
    completion_times: BTreeMap<Bytes, Distribution>,
}

impl GroupTally {
    /// `flow` holds its totals over the measured time.
    pub fn add(&mut self, group: &Group, flow: &FlowSample, warmup: Time) {
        self.flows += 1;
        self.bytes += flow.bytes;
        self.stats.add(&flow.stats);
        let active = match group.starts {
            Starts::Counted { .. } => flow.active(),
            Starts::Poisson { .. } => group.start..group.stop.max(flow.active().end),
        };
        self.active
            .extend(Some(active).filter(|active| !active.is_empty()));
        match (
            flow.plan.size.filter(|_| flow.plan.start >= warmup),
            flow.completion_time(),
        ) {
            (Some(size), Some(time)) => self
                .completion_times
                .entry(size)
                .or_default()
                .record(time, 1),
            (Some(_), None) => self.unfinished += 1,
            (None, _) => {}
        }
    }

    pub fn summary(&self, group: &Group, measured: &Range<Time>) -> GroupSummary {
        let spans = self
            .active
            .iter()
            .map(|active| overlap(active.clone(), measured));
        let span = spans
            .reduce(|sum, span| sum + span)
            .unwrap_or(overlap(group.start..group.stop, measured));
        let mut all = Distribution::default();
        self.completion_times
            .values()
            .for_each(|times| all.add(times));
        let by_size = |(size, times): (&Bytes, &Distribution)| SizeSummary {
            size: size.0,
            completed: times.count(),
            fct_ms: times.into(),
        };
        GroupSummary {
            name: group.name.clone(),
            goodput_bps: group.has_goodput().then(|| bits_per_sec(self.bytes, span)),
            throughput_bps: bits_per_sec(self.ip_bytes, span),
            flows: self.flows,
            retransmits: self.stats.retransmits,
            rtt_ms: round_trips(&self.stats),
            completed: all.count(),
            unfinished: self.unfinished,
            fct_ms: (all.count() > 0).then(|| (&all).into()),
            fct_by_size: self.completion_times.iter().map(by_size).collect(),
        }
    }
}
