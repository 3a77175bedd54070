//! Turning each sample into rows of the time series.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::summary::bits_per_sec;
use super::{Column, Row, Sample, Scope, Series, jain_index};
use crate::ids::{End, GroupId, RouteId};
use crate::link::{DropReason, LinkSample};
use crate::scenario::{FlowId, FlowSample, Scenario, Starts};
use crate::transport::SenderStats;
use crate::units::{Span, Time};

/// Flows beyond these, and Poisson arrivals, appear only in their group's rows.
const MOST_FLOWS: usize = 1000;
/// Beyond this the oldest go.
const MOST_ROWS: usize = 5_000_000;

pub struct RowWriter {
    pub series: Series,
    links: Vec<Arc<str>>,
    groups: Vec<Arc<str>>,
    flows: BTreeMap<FlowId, Arc<str>>,
    /// For a run without an end: how much of its past is kept.
    pub keep: Option<Span>,
    warned: bool,
}

type Values = Vec<(Column, Option<f64>)>;

fn link_values(link: &LinkSample) -> Values {
    let (ledger, waits) = (&link.ledger, &link.ledger.queue_delay);
    let mut values = vec![
        (
            Column::Throughput,
            Some(bits_per_sec(ledger.sent_bytes(), ledger.span)),
        ),
        (Column::Utilization, ledger.utilization()),
        (
            Column::QueueMean,
            (waits.count() > 0).then(|| waits.mean().as_millis()),
        ),
        (
            Column::QueueMax,
            (waits.count() > 0).then(|| waits.max().as_millis()),
        ),
        (Column::Marks, Some(ledger.ecn_marks as f64)),
        (
            Column::XcpFlows,
            ledger.flow_estimate().map(|flows| flows.xcp),
        ),
        (
            Column::TcpFlows,
            ledger.flow_estimate().map(|flows| flows.tcp),
        ),
        (Column::XcpShare, ledger.xcp_share()),
        (Column::XcpFairShare, ledger.xcp_fair_share()),
        (Column::PDrop, link.xcp.map(|xcp| xcp.p_drop.0)),
    ];
    values.extend(
        DropReason::ALL
            .map(Column::of_drops)
            .into_iter()
            .zip(DropReason::ALL.map(|reason| Some(ledger.drops()[reason] as f64))),
    );
    values
}

fn sender_values(goodput: Option<f64>, stats: &SenderStats) -> Values {
    vec![
        (Column::Goodput, goodput),
        (Column::Window, stats.mean_window()),
        (Column::Rtt, stats.mean_rtt().map(Span::as_millis)),
        (
            Column::Retransmits,
            goodput.map(|_| stats.retransmits as f64),
        ),
    ]
}

impl RowWriter {
    pub fn new(scenario: &Scenario) -> Self {
        Self {
            series: Series::default(),
            links: scenario.link_names().into_iter().map(Arc::from).collect(),
            groups: scenario
                .groups
                .iter()
                .map(|group| group.name.as_str().into())
                .collect(),
            flows: BTreeMap::new(),
            keep: None,
            warned: false,
        }
    }

    pub fn add(&mut self, scenario: &Scenario, sample: &Sample, window: &Range<Time>) {
        let (time, span, rows) = (
            sample.due.as_secs(),
            window.end - window.start,
            &mut self.series.rows,
        );
        let mut push = |scope, name: &Arc<str>, values: Values| {
            let values = values
                .into_iter()
                .filter_map(|(column, value)| Some((column, value?)))
                .collect();
            rows.push_back(Row {
                time,
                scope,
                name: name.clone(),
                values,
            });
        };
        let competing = sample
            .flows
            .iter()
            .filter(|flow| scenario.groups[flow.plan.id.group].competes());
        push(
            Scope::Run,
            &"all".into(),
            vec![(
                Column::Jain,
                jain_index(competing.filter_map(|flow| flow.goodput(window))),
            )],
        );
        self.links
            .iter()
            .zip(&sample.fabric.links)
            .for_each(|(name, link)| push(Scope::Link, name, link_values(link)));

        let mut totals = vec![(0, SenderStats::default()); self.groups.len()];
        for flow @ FlowSample { plan, .. } in &sample.flows {
            let ((bytes, stats), group) = (
                &mut totals[plan.id.group.0],
                &scenario.groups[plan.id.group],
            );
            *bytes += flow.bytes;
            stats.add(&flow.stats);
            if self.flows.len() < MOST_FLOWS && matches!(group.starts, Starts::Counted { .. }) {
                self.flows
                    .entry(plan.id)
                    .or_insert_with(|| group.flow_name(plan.id.index).into());
            }
            if let Some(name) = self.flows.get(&plan.id) {
                push(
                    Scope::Flow,
                    name,
                    sender_values(Some(bits_per_sec(flow.bytes, span)), &flow.stats),
                );
            }
        }
        for (index, (bytes, stats)) in totals.iter().enumerate() {
            let known = scenario.groups[GroupId(index)].has_goodput();
            let mut values = sender_values(known.then(|| bits_per_sec(*bytes, span)), stats);
            values.push((
                Column::Throughput,
                sample
                    .fabric
                    .route_bytes
                    .get(RouteId::new(GroupId(index), End::Sender))
                    .map(|&bytes| bits_per_sec(bytes, span)),
            ));
            push(Scope::Group, &self.groups[index], values);
        }

        let oldest = self.keep.map_or(0.0, |keep| time - keep.as_secs());
        while rows.pop_front_if(|row| row.time < oldest).is_some() {}
        if rows.len() > MOST_ROWS {
            rows.drain(..rows.len() - MOST_ROWS);
            if !std::mem::replace(&mut self.warned, true) {
                crate::error::warn(format_args!(
                    "timeseries.csv keeps only its last {MOST_ROWS} rows; raise `interval`"
                ));
            }
        }
    }
}
