//! The figures of a run, as summary.json holds them.
//!
//! [`Summary`] is the whole file, and each field has the name of its key. A name ends in its unit:
//! `_bps` is bits per second, `_s` seconds, `_ms` milliseconds and `_us` microseconds. A figure
//! that does not apply is `None`. Unless a field says otherwise, it covers the measured time, which
//! is the run without its warm-up.
//!
//! Later versions of weir may add fields, and keep the meaning of these.

// A new field needs a serde default, so that the stored results of earlier versions still open.
// `expect` learns its paths from these types' schema, and a figure's unit from the end of its name.

use std::collections::BTreeMap;

use clap::builder::PossibleValue;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::distribution::Distribution;
use crate::link::{Class, DropCounts, DropReason, Ledger};
use crate::scenario::Duplex;
use crate::units::Span;

/// The version of the layout of summary.json that this weir writes, and the latest that it reads.
pub(crate) const FORMAT: u32 = 1;

/// All the figures of one run.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Summary {
    /// The version of the file's layout, which is 1.
    pub format: u32,
    /// What ran the scenario.
    pub engine: Engine,
    /// The seed of the run's random numbers.
    pub seed: u64,
    /// The scenario's name.
    pub name: String,
    /// The scenario's description, if it has one.
    pub description: Option<String>,
    /// The version of weir that made the run.
    pub weir_version: String,
    /// Whether the run was stopped or failed before its end, or had no set end.
    pub partial: bool,
    /// What failed during the run, such as a command or a capture. A machine that did not keep up
    /// is reported in [`Self::fidelity`] instead.
    pub errors: Vec<String>,
    /// The time at the start that the figures leave out, in seconds.
    pub warmup_s: f64,
    /// The time that the figures cover, in seconds.
    pub measured_s: f64,
    /// Jain's fairness index of the goodput of the n endless, congestion-controlled flows. It runs
    /// from 1/n, where one flow has everything, to 1. It is `None` if no such flow had any goodput.
    pub jain_index: Option<f64>,
    /// The forward direction of each link, in the scenario's order.
    pub links: Vec<LinkSummary>,
    /// The reverse direction of each link, under the same names and in the same order.
    pub reverse_links: Vec<LinkSummary>,
    /// Each entry of the scenario's `flows`, in the scenario's order.
    pub groups: Vec<GroupSummary>,
    /// The flows that were active in the measured time, by group and then by index. Once the list
    /// holds 100,000, only endless flows are added. A run with no set end lists only those.
    pub flows: Vec<FlowSummary>,
    /// The number of flows that count in [`Self::groups`] and are left out of [`Self::flows`].
    pub flows_omitted: u64,
    /// The flows that delivered nothing in the measured time, by group and cause. It leaves out
    /// commands, flows that ended in the warm-up, and the last Poisson arrivals of a group that
    /// delivered something.
    #[serde(default)]
    pub silent_flows: Vec<SilentFlows>,
    /// The measured time again, cut wherever an event comes or a group starts or stops.
    pub phases: Vec<PhaseSummary>,
    /// Whether the machine kept up, and so whether the figures can be trusted.
    pub fidelity: Fidelity,
    /// A sentence for each `loss` or `trace` that met only acknowledgements, because the data
    /// crossed its link in the other direction.
    #[serde(default)]
    pub misdirected: Vec<String>,
    /// The verdict on each entry of the scenario's `expect`, in the scenario's order.
    #[serde(default)]
    #[schemars(skip)]
    pub expectations: Vec<ExpectationSummary>,
}

impl Summary {
    /// The group called `name`, or `None` if the scenario has no such group.
    pub fn group(&self, name: &str) -> Option<&GroupSummary> {
        self.groups.iter().find(|group| group.name == name)
    }

    /// Whether the run missed any entry of the scenario's `expect`.
    pub fn has_misses(&self) -> bool {
        self.expectations.iter().any(|verdict| !verdict.met)
    }

    /// The forward direction of the link called `name`, or `None` if the scenario has no such link.
    pub fn link(&self, name: &str) -> Option<&LinkSummary> {
        self.links.iter().find(|link| link.name == name)
    }
}

/// What runs a scenario.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Engine {
    /// The simulator, in virtual time.
    Sim,
    /// The lab, with real packets between network namespaces.
    Lab,
}

impl Engine {
    /// The word that files and flags use.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Sim => "sim",
            Self::Lab => "lab",
        }
    }
}

// Deriving this would copy the variants' doc comments into the help of every flag that takes one.
#[doc(hidden)]
impl clap::ValueEnum for Engine {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Sim, Self::Lab]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()))
    }
}

/// The figures of one direction of a link. A packet is at most one MTU (maximum transmission unit)
/// long: a larger, offloaded frame counts once for each of its segments.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LinkSummary {
    /// The link's name in the scenario.
    pub name: String,
    /// The link's two nodes, in the scenario's order: forward is from the first to the second.
    /// Links in series have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub between: Option<[String; 2]>,
    /// The part of what its rate or trace allowed that the link sent, from 0 to 1. Each packet's
    /// `overhead` counts as sent. It is `None` for a link without a limit, and for a trace that
    /// gave no chance to send.
    pub utilization: Option<f64>,
    /// The rate of the IP packets that left the queue, without `overhead`, in bits per second. It
    /// is `None` if the run was stopped in its warm-up.
    pub throughput_bps: Option<f64>,
    /// How long the packets of normal priority waited before their transmission began, in
    /// milliseconds. It is `None` if the link sent no such packet.
    pub queue_delay_ms: Option<Delays>,
    /// The packets that the link dropped, by reason.
    pub drops: Drops,
    /// The packets that the queue discipline marked with ECN (Explicit Congestion Notification).
    pub ecn_marks: u64,
    /// How many flows the link's XCP router counted. It is `None` for a link without one.
    pub flow_estimate: Option<FlowEstimate>,
    /// XCP's part of the bytes in the classes `xcp` and `tcp`, from 0 to 1. It is `None` if neither
    /// class sent any.
    pub xcp_share: Option<f64>,
    /// XCP's part of the flows that the XCP router counted, from 0 to 1, as a mean over the time in
    /// which it counted any. It is `None` if it never did.
    pub xcp_fair_share: Option<f64>,
    /// The part of the link at which the limiter aimed for XCP, from 0 to 1, as a mean over the time
    /// in which there were a limiter and flows. Under `weighted` it is the max-min fair share, in
    /// which a light flow counts for what it uses. Under `pdrop` it is `xcp_fair_share`.
    #[serde(default)]
    pub xcp_target_share: Option<f64>,
    /// The packets that were offered to the link, whether it then sent or dropped them.
    pub arrived_packets: u64,
    /// The classes that had traffic, by name. `xcp` is XCP's data, `tcp` is the data of other flows,
    /// and `other` is the rest, such as acknowledgements. `low1` to `low8` are the worse-service
    /// classes, which are sent only while no better packet waits.
    #[schemars(extend("propertyNames" = {"enum": Vec::from_iter(Class::all().map(Class::name))}))]
    pub classes: BTreeMap<String, ClassSummary>,
}

impl LinkSummary {
    /// The figures of the time that `ledger` covers.
    pub(crate) fn new(link: &Duplex, ledger: &Ledger) -> Self {
        let mut classes = BTreeMap::new();
        for (class, counts) in ledger.classes.iter() {
            let summary = ClassSummary {
                throughput_bps: bits_per_sec(counts.sent_bytes, ledger.span),
                packets: counts.sent_packets,
                drops: counts.drops.total(),
            };
            if summary.packets > 0 || summary.drops > 0 {
                classes.insert(class.name().to_owned(), summary);
            }
        }
        let flow_estimate = ledger.flow_estimate().map(|flows| FlowEstimate {
            xcp: flows.xcp,
            tcp: flows.tcp,
        });
        Self {
            name: link.name.clone(),
            between: link.between.clone(),
            utilization: ledger.utilization(),
            throughput_bps: rate_over(ledger.sent_bytes(), ledger.span),
            queue_delay_ms: Delays::new(&ledger.queue_delay),
            drops: Drops::new(&ledger.drops()),
            ecn_marks: ledger.ecn_marks,
            flow_estimate,
            xcp_share: ledger.xcp_share(),
            xcp_fair_share: ledger.xcp_fair_share(),
            xcp_target_share: ledger.xcp_target_share(),
            arrived_packets: ledger.arrived,
            classes,
        }
    }

    /// Whether the link sent any data of XCP or TCP, as opposed to acknowledgements alone.
    pub(crate) fn has_data(&self) -> bool {
        self.xcp_share.is_some()
    }

    /// Whether the link sent data of both XCP and TCP.
    pub(crate) fn has_both_classes(&self) -> bool {
        self.xcp_share
            .is_some_and(|share| 0.0 < share && share < 1.0)
    }
}

/// Four figures of a set of delays, in milliseconds. The mean and the maximum are exact, and the
/// percentiles are within 1%.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Delays {
    /// The mean, in milliseconds.
    pub mean: f64,
    /// The median, in milliseconds.
    pub p50: f64,
    /// The 99th percentile, in milliseconds.
    pub p99: f64,
    /// The longest, in milliseconds.
    pub max: f64,
}

impl Delays {
    /// The figures of some `delays`, or `None` if there are none.
    pub(crate) fn new(delays: &Distribution) -> Option<Self> {
        if delays.count() == 0 {
            return None;
        }
        Some(Self {
            mean: delays.mean().as_millis(),
            p50: delays.quantile(0.5).as_millis(),
            p99: delays.quantile(0.99).as_millis(),
            max: delays.max().as_millis(),
        })
    }
}

/// The packets that a link dropped, by reason.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Drops {
    /// Packets that found the buffer full.
    pub overflow: u64,
    /// Packets of a worse-service class whose place in the buffer a better packet needed.
    pub pushed_out: u64,
    /// Packets that the link's `loss` chose.
    pub loss: u64,
    /// Packets that the XCP router dropped to hold TCP to its share.
    pub limiter: u64,
    /// Packets that the queue discipline dropped to signal congestion (active queue management).
    pub aqm: u64,
}

impl Drops {
    fn new(counts: &DropCounts) -> Self {
        Self {
            overflow: counts[DropReason::Overflow],
            pushed_out: counts[DropReason::PushedOut],
            loss: counts[DropReason::Loss],
            limiter: counts[DropReason::Limiter],
            aqm: counts[DropReason::Aqm],
        }
    }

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

    /// The packets that were dropped for any reason.
    pub fn total(&self) -> u64 {
        self.overflow + self.pushed_out + self.loss + self.limiter + self.aqm
    }
}

/// How many flows an XCP router counted on its link.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FlowEstimate {
    /// The number of XCP flows, as a mean over time.
    pub xcp: f64,
    /// The number of other flows, as a mean over time.
    pub tcp: f64,
}

/// The figures of one class of traffic on one direction of a link.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ClassSummary {
    /// The rate of the class's IP packets that left the queue, in bits per second.
    pub throughput_bps: f64,
    /// The packets that left the queue.
    pub packets: u64,
    /// The packets that were dropped, for any reason.
    pub drops: u64,
}

/// The figures of a group of flows: one entry of the scenario's `flows`.
///
/// Its rates are over the part of the measured time in which any of its flows was active. A group
/// of Poisson arrivals counts as active from its `start`, gaps between flows included. A group
/// that was never active in the measured time has no rates.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GroupSummary {
    /// The group's name in the scenario.
    pub name: String,
    /// The rate at which distinct payload reached the receivers, summed over the flows, in bits per
    /// second. It is `None` for a group of commands, whose payload weir cannot know.
    pub goodput_bps: Option<f64>,
    /// The rate at which IP packets reached the receiving host, with their headers and any
    /// duplicates, in bits per second.
    pub throughput_bps: Option<f64>,
    /// The number of flows that were active in the measured time.
    pub flows: u64,
    /// The packets that those flows sent again. It is `None` for a group of commands.
    pub retransmits: Option<u64>,
    /// The round-trip times that the senders measured, or `None` if they measured none.
    pub rtt_ms: Option<RoundTrips>,
    /// The number of finite flows that started after the warm-up and delivered their last byte.
    pub completed: u64,
    /// The number of finite flows that started after the warm-up and did not complete. They are not
    /// in [`Self::fct_ms`], so many of them make it too low.
    pub unfinished: u64,
    /// The flow completion times of the flows in [`Self::completed`], in milliseconds, or `None` if
    /// there are none. Each runs from the first handshake packet to the last byte's arrival.
    pub fct_ms: Option<CompletionTimes>,
    /// The same completion times for each size of flow, with the smallest size first. Sizes that
    /// are drawn from a file's distribution share bins, which end at 1, 2, 5, 10, 20 bytes and so on.
    pub fct_by_size: Vec<SizeSummary>,
    /// What the group's `client` and `server` did, or `None` if it has neither.
    #[serde(default)]
    pub commands: Option<CommandsSummary>,
}

/// The figures of a group's `client` and `server`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CommandsSummary {
    /// The part of the measured time in which the client ran, in seconds. It ends when the client
    /// does, or at `stop`. In a group without a client, it is the server's time.
    pub active_s: f64,
    /// The rate at which IP packets reached the server's host in that time, in bits per second. It
    /// is `None` if there was no such time.
    pub upload_bps: Option<f64>,
    /// The same for the client's host.
    pub download_bps: Option<f64>,
    /// How the client ended, or `None` if the group has none.
    pub client: Option<CommandSummary>,
    /// How the server ended, or `None` if the group has none.
    pub server: Option<CommandSummary>,
    /// The congestion control that their TCP connections were given, as in `kernel:bbr` or
    /// `weir:xcp`. A program on the kernel's TCP can still choose another for its own sockets.
    pub tcp: String,
}

/// How a command ended.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CommandSummary {
    /// Its exit status. It is `None` if a signal ended the command, or if it never started.
    pub status: Option<i32>,
    /// Whether weir ended it, at `stop` or at the end of the run.
    pub stopped: bool,
}

/// The completion times of a group's flows of one size that started after the warm-up.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SizeSummary {
    /// The payload of each flow, in bytes. For a bin of sizes, it is the bin's upper limit.
    pub size: u64,
    /// For a bin of sizes, the size that all of its flows exceed, in bytes.
    #[serde(default)]
    pub above_size: Option<u64>,
    /// The number of these flows that completed.
    pub completed: u64,
    /// Their flow completion times, in milliseconds.
    pub fct_ms: CompletionTimes,
}

/// Figures of the completion times of some flows, in milliseconds. The means and the maximum are
/// exact, and the percentiles are within 1%.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CompletionTimes {
    /// The mean over the flows, in milliseconds.
    pub mean: f64,
    /// The median, in milliseconds.
    pub p50: f64,
    /// The 99th percentile, in milliseconds.
    pub p99: f64,
    /// The longest, in milliseconds.
    pub max: f64,
    /// The mean in which each flow is weighted by its size, in milliseconds. It is `None` only in
    /// stored results that were written without it.
    #[serde(default)]
    pub mean_by_bytes: Option<f64>,
}

/// The figures of one flow.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FlowSummary {
    /// The name of the flow's group.
    pub group: String,
    /// The flow's number within its group, counted from 0.
    pub index: u64,
    /// The node or the host that sent the flow. Links in series have no nodes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    /// The node or the host that received it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<String>,
    /// When the flow started, in seconds since the start of the run.
    pub start_s: f64,
    /// The payload that the flow had to send, in bytes, or `None` for an endless flow.
    pub size: Option<u64>,
    /// [`Self::bytes`] over the part of the measured time in which the flow was active, in bits per
    /// second.
    pub goodput_bps: f64,
    /// The distinct payload that reached the receiver in the measured time, in bytes.
    pub bytes: u64,
    /// The packets that the sender sent again.
    pub retransmits: u64,
    /// The congestion window as a mean over time, in packets, or `None` for a flow without one.
    pub cwnd_mean_packets: Option<f64>,
    /// The round-trip times that the sender measured, or `None` if it measured none.
    pub rtt_ms: Option<RoundTrips>,
    /// The flow completion time, from the first handshake packet to the last byte's arrival, in
    /// milliseconds. It is whole even if the flow started in the warm-up, and is `None` if the flow
    /// did not complete.
    pub fct_ms: Option<f64>,
}

/// Flows of one group that delivered nothing in the measured time, for one cause.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SilentFlows {
    /// The name of their group.
    pub group: String,
    /// How many flows these are.
    pub flows: u64,
    /// The numbers of the first 100 of them within their group, as in [`FlowSummary::index`].
    pub indices: Vec<u64>,
    /// The likeliest cause.
    pub cause: Cause,
    /// The evidence for that cause and a remedy, in words for a reader.
    pub reason: String,
}

/// Why flows delivered nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// They would have started after their `stop`, or after the end of the run.
    NeverStarted,
    /// They ended before the path's delays let their handshake and their first data through.
    TooShort,
    /// A link's rate or trace had no room for their first packets.
    NoCapacity,
    /// A link's `loss` took their packets.
    Loss,
    /// Their DSCP put them in a worse-service class of a link that better classes filled.
    WorseService,
    /// Levels of RC3 that a link's `priorities` do not list filled its queue.
    Rc3AtNormalPriority,
    /// Packets waited in a link's queue for much of the time that these flows ran.
    Queueing,
    /// A link dropped packets because it was offered too much.
    Congestion,
    /// weir cannot tell, or the cause is one that only a later version knows.
    #[serde(other)]
    Unknown,
}

/// Round-trip times, as senders measured them. The kernel's TCP gives only its smoothed value, once
/// an interval.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RoundTrips {
    /// The shortest, in milliseconds.
    pub min: f64,
    /// The mean of the measurements, in milliseconds.
    pub mean: f64,
}

/// The figures of a stretch of the measured time in which no event comes and no group starts or
/// stops. Each interval of the run counts towards the phase in which it began.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PhaseSummary {
    /// What began the phase, in words for a reader.
    pub label: String,
    /// When the phase began, in seconds since the start of the run.
    pub start_s: f64,
    /// When the phase ended, in seconds since the start of the run.
    pub end_s: f64,
    /// The forward direction of each link in this phase, in the order of [`Summary::links`].
    pub links: Vec<LinkSummary>,
    /// Each group's goodput over the whole phase, in bits per second, in the order of
    /// [`Summary::groups`]. It is `None` for a group of commands.
    pub goodput_bps: Vec<Option<f64>>,
}

/// Whether the machine kept up with what it was asked to emulate. An overloaded one drops and
/// delays packets that no link asked it to. The simulator always keeps up.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Fidelity {
    /// Whether the machine kept up, which is so if [`Self::problems`] is empty.
    pub ok: bool,
    /// The packets that the machine lost, and no link: before the box read them, between its
    /// threads, when it wrote them, or at the lab's own sockets.
    pub kernel_drops: u64,
    /// How long after their time packets left the box, in microseconds.
    pub late_us: Lateness,
    /// The part of the time for which the box's busiest thread ran, from 0 to 1.
    pub box_load: f64,
    /// The part of the time for which the busiest thread of the lab's hosts ran, from 0 to 1.
    pub host_load: f64,
    /// A sentence for each way in which the machine fell behind, with what to change.
    pub problems: Vec<String>,
}

/// How long after their time packets left the box, in whole microseconds.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Lateness {
    /// The median, in microseconds.
    pub p50: f64,
    /// The 99th percentile, in microseconds.
    pub p99: f64,
    /// The longest, in microseconds.
    pub max: f64,
}

/// The verdict on one entry of a scenario's `expect`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ExpectationSummary {
    /// The entry, as it was written.
    pub expect: String,
    /// Whether the run met it.
    pub met: bool,
    /// Where [`Self::figure`] is in the summary. If the entry's path has a `*`, this leads to the
    /// first figure that missed, or else to the first of all.
    pub path: String,
    /// What the summary has there. Null is a miss.
    pub figure: serde_json::Value,
}

impl ExpectationSummary {
    /// Says what was expected and what was found.
    pub(crate) fn describe(&self) -> String {
        format!(
            "expected {}, but {} is {}",
            self.expect,
            self.path,
            self.figure_text()
        )
    }

    /// The figure with all its digits, as a rounded one could seem to meet what it missed.
    pub(crate) fn figure_text(&self) -> String {
        match self.figure.as_f64() {
            Some(number) => number.to_string(),
            None => self.figure.to_string(),
        }
    }
}

/// The rate of `bytes` in `span` in bits per second, or `None` if no time passed.
pub(crate) fn rate_over(bytes: u64, span: Span) -> Option<f64> {
    (!span.is_zero()).then(|| bits_per_sec(bytes, span))
}

/// The rate of `bytes` in `span`, rounded to whole bits per second. It is zero if no time passed.
pub(crate) fn bits_per_sec(bytes: u64, span: Span) -> f64 {
    if span.is_zero() {
        0.0
    } else {
        (bytes as f64 * 8.0 / span.as_secs()).round()
    }
}
