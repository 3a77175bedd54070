//! summary.json. Later formats may add keys, each with a default, and never change these.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Fidelity;
use crate::distribution::Distribution;
use crate::link::{DropReason, Ledger, XcpAndTcp};
use crate::units::Span;

pub const FORMAT: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Engine {
    Sim,
    Lab,
}

impl Engine {
    pub fn name(self) -> &'static str {
        if self == Self::Sim { "sim" } else { "lab" }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub format: u32,
    pub engine: Engine,
    pub seed: u64,
    pub name: String,
    pub description: Option<String>,
    pub weir_version: String,
    /// The run was stopped, or failed, before its end.
    pub partial: bool,
    /// What went wrong, apart from fidelity.
    pub errors: Vec<String>,
    pub warmup_s: f64,
    /// The time after the warm-up, which every figure covers.
    pub measured_s: f64,
    pub jain_index: Option<f64>,
    pub links: Vec<LinkSummary>,
    pub reverse_links: Vec<LinkSummary>,
    pub groups: Vec<GroupSummary>,
    pub flows: Vec<FlowSummary>,
    /// Flows that count in `groups` and are left out of `flows`.
    pub flows_omitted: u64,
    pub phases: Vec<PhaseSummary>,
    pub fidelity: Fidelity,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkSummary {
    pub name: String,
    pub utilization: Option<f64>,
    pub throughput_bps: f64,
    pub queue_delay_ms: Delays,
    pub drops: Drops,
    pub ecn_marks: u64,
    pub flow_estimate: Option<FlowEstimate>,
    pub xcp_share: Option<f64>,
    pub xcp_fair_share: Option<f64>,
    pub arrived_packets: u64,
    /// The classes that had traffic.
    pub classes: BTreeMap<String, ClassSummary>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Delays {
    pub mean: f64,
    pub p50: f64,
    pub p99: f64,
    pub max: f64,
}

impl From<&Distribution> for Delays {
    fn from(delays: &Distribution) -> Self {
        let [mean, p50, p99, max] = [
            delays.mean(),
            delays.quantile(0.5),
            delays.quantile(0.99),
            delays.max(),
        ]
        .map(Span::as_millis);
        Self {
            mean,
            p50,
            p99,
            max,
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Drops {
    pub overflow: u64,
    pub pushed_out: u64,
    pub loss: u64,
    pub limiter: u64,
    pub aqm: u64,
}

impl Drops {
    /// The packets that were dropped for `reason`.
    pub(crate) fn count(&self, reason: DropReason) -> u64 {
        match reason {
            DropReason::Overflow => self.overflow,
            DropReason::PushedOut => self.pushed_out,
            DropReason::Loss => self.loss,
            DropReason::Limiter => self.limiter,
            DropReason::Aqm => self.aqm,
        }
    }

    pub fn total(&self) -> u64 {
        self.overflow + self.pushed_out + self.loss + self.limiter + self.aqm
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FlowEstimate {
    pub xcp: f64,
    pub tcp: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ClassSummary {
    pub throughput_bps: f64,
    pub packets: u64,
    pub drops: u64,
}

pub fn bits_per_sec(bytes: u64, span: Span) -> f64 {
    if span.is_zero() {
        0.0
    } else {
        (bytes as f64 * 8.0 / span.as_secs()).round()
    }
}

impl LinkSummary {
    pub fn has_data(&self) -> bool {
        self.xcp_share.is_some()
    }

    pub fn has_both_classes(&self) -> bool {
        self.xcp_share
            .is_some_and(|share| 0.0 < share && share < 1.0)
    }

    pub fn new(name: &str, ledger: &Ledger) -> Self {
        let [overflow, pushed_out, loss, limiter, aqm] =
            DropReason::ALL.map(|reason| ledger.drops()[reason]);
        let classes = ledger.classes.iter().map(|(class, counts)| {
            let throughput_bps = bits_per_sec(counts.sent_bytes, ledger.span);
            (
                class.name().to_owned(),
                ClassSummary {
                    throughput_bps,
                    packets: counts.sent_packets,
                    drops: counts.drops.total(),
                },
            )
        });
        Self {
            name: name.to_owned(),
            utilization: ledger.utilization(),
            throughput_bps: bits_per_sec(ledger.sent_bytes(), ledger.span),
            queue_delay_ms: (&ledger.queue_delay).into(),
            drops: Drops {
                overflow,
                pushed_out,
                loss,
                limiter,
                aqm,
            },
            ecn_marks: ledger.ecn_marks,
            flow_estimate: ledger
                .flow_estimate()
                .map(|XcpAndTcp { xcp, tcp }| FlowEstimate { xcp, tcp }),
            xcp_share: ledger.xcp_share(),
            xcp_fair_share: ledger.xcp_fair_share(),
            arrived_packets: ledger.arrived,
            classes: classes
                .filter(|(_, class)| class.packets + class.drops > 0)
                .collect(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GroupSummary {
    pub name: String,
    /// `None` for commands, whose payload weir cannot know.
    pub goodput_bps: Option<f64>,
    /// IP bytes that reached the receiving host, over the same time.
    pub throughput_bps: f64,
    pub flows: u64,
    pub retransmits: u64,
    pub rtt_ms: Option<RoundTrips>,
    /// Of the finite flows that started after the warm-up.
    pub completed: u64,
    pub unfinished: u64,
    pub fct_ms: Option<Delays>,
    pub fct_by_size: Vec<SizeSummary>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SizeSummary {
    pub size: u64,
    pub completed: u64,
    pub fct_ms: Delays,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FlowSummary {
    pub group: String,
    pub index: u64,
    pub start_s: f64,
    pub size: Option<u64>,
    pub goodput_bps: f64,
    pub bytes: u64,
    pub retransmits: u64,
    pub cwnd_mean_packets: Option<f64>,
    pub rtt_ms: Option<RoundTrips>,
    pub fct_ms: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RoundTrips {
    pub min: f64,
    pub mean: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PhaseSummary {
    pub label: String,
    pub start_s: f64,
    pub end_s: f64,
    pub links: Vec<LinkSummary>,
    /// In the order of the run's groups.
    pub goodput_bps: Vec<Option<f64>>,
}
