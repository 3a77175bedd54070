//! Link keys, as written and as resolved.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

pub use super::link_values::{BufferSize, LinkRate, LossPattern, LossRate};
use super::node::Value;
use super::{Either, Node, Switch, text};
use crate::error::Result;
use crate::link::queue::QueueConfig;
use crate::link::xcp::XcpConfig;
use crate::link::{Capacity, Limit, LinkConfig, LossModel, MAX_LEVELS, Trace};
use crate::units::{Bytes, Fraction, Span};
use crate::wire::Dscp;

const LARGEST_TRACE: Bytes = Bytes(256_000_000);
/// For a link's buffer, and again for its packets in flight.
const MOST_HELD: Bytes = Bytes(16_000_000_000);
const FULL_PACKET: u64 = 1500;
/// A buffer given as a time or in BDPs holds at least this.
const LEAST_DERIVED_BUFFER: u64 = 2 * FULL_PACKET;
const LONGEST_DELAY: Span = Span::secs(3600);

/// Declares a struct of optional keys. Absent ones are left out when it is written.
macro_rules! optional_keys {
    ($(#[$meta:meta])* $name:ident { $($(#[$field_meta:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            $($(#[$field_meta])* #[serde(skip_serializing_if = "Option::is_none")] pub $field: Option<$type>,)*
        }
    };
}
pub(crate) use optional_keys;

/// The same, with the link keys added. serde's `flatten` would lose the check for unknown keys.
macro_rules! with_link_keys {
    ($(#[$meta:meta])* $name:ident { $($own:tt)* }) => {
        $crate::config::link::optional_keys! {
            $(#[$meta])*
            $name {
                $($own)*
                /// Counts IP bytes, plus `overhead` for each packet.
                rate: $crate::config::link::LinkRate,
                /// A Mahimahi trace in place of `rate`, relative to this file.
                trace: String,
                overhead: $crate::units::Bytes,
                /// One way.
                delay: $crate::units::Span,
                /// The standard deviation of the delay.
                jitter: $crate::units::Span,
                /// Let jitter reorder packets.
                reorder: bool,
                buffer: $crate::config::link::BufferSize,
                loss: $crate::config::Either<$crate::config::link::LossRate, $crate::config::link::LossPattern>,
                /// The DSCP values of the worse-service classes, best first.
                priorities: Vec<u8>,
                /// How normal traffic is queued: a name, or the name as the key of its constants.
                #[schemars(with = "Option<crate::config::Either<String, crate::link::queue::QueueConfig>>")]
                queue: $crate::link::queue::QueueConfig,
                /// Let the AQM mark capable packets in place of dropping them.
                ecn: bool,
                /// `false` makes a legacy hop.
                xcp: $crate::config::Switch<$crate::link::xcp::XcpConfig>,
            }
        }
    };
}
pub(crate) use with_link_keys;

with_link_keys! {
    /// One direction of a link.
    LinkSpec {}
}

/// Lays the keys of `change` over `base`. The maps `xcp` and `reverse` are merged; other values are replaced.
pub fn overlay(base: &mut Node, change: &Node) {
    for (key, other) in [("rate", "trace"), ("trace", "rate")] {
        if change.get(key).is_some() {
            *base = std::mem::take(base).without(&[other]);
        }
    }
    for (key, value) in change.entries() {
        match (key, &value.value, base.slot(key)) {
            ("xcp" | "reverse", Value::Map(_), old) if matches!(old.value, Value::Map(_)) => {
                overlay(old, value)
            }
            (_, _, old) => *old = value.clone(),
        }
    }
}

/// Traces by path, so that events which leave a trace alone neither read nor restart it.
#[derive(Default)]
pub struct Traces(BTreeMap<String, Arc<Trace>>);

impl Traces {
    fn load(&mut self, node: &Node, path: &str) -> Result<Arc<Trace>> {
        if let Some(known) = self.0.get(path) {
            return Ok(known.clone());
        }
        let text = text::read(Path::new(path), LARGEST_TRACE).map_err(|error| node.error(error))?;
        let trace =
            Trace::parse(&text).map_err(|problem| node.error(format!("{path}, {problem}")))?;
        Ok(self
            .0
            .entry(path.to_owned())
            .or_insert(trace.into())
            .clone())
    }
}

/// Returns the link, and its keys with every default written out.
/// `longest_rtt` is of the flows that cross it, where that is known.
pub fn resolve(
    node: &Node,
    longest_rtt: Option<Span>,
    traces: &mut Traces,
) -> Result<(LinkConfig, LinkSpec)> {
    let mut spec: LinkSpec = node.read()?;
    let capacity = match (&spec.trace, spec.rate) {
        (Some(_), Some(_)) => {
            return Err(node
                .at("trace")
                .error("a link has a rate or a trace; remove one of them"));
        }
        (Some(path), None) => Capacity::Trace(traces.load(&node.at("trace"), path)?),
        (None, _) => spec
            .rate
            .get_or_insert(LinkRate(None))
            .0
            .map_or(Capacity::Unlimited, Capacity::Rate),
    };
    let default_buffer =
        longest_rtt.map_or(BufferSize::Time(Span::millis(50)), |_| BufferSize::Bdp(1.0));
    let xcp: Switch<XcpConfig> = spec.xcp.unwrap_or(Either::Short(true)).spelled_out();
    let config = LinkConfig {
        buffer: buffer(
            &node.at("buffer"),
            *spec.buffer.get_or_insert(default_buffer),
            &capacity,
            longest_rtt,
        )?,
        capacity,
        overhead: *spec.overhead.get_or_insert_default(),
        delay: *spec.delay.get_or_insert_default(),
        jitter: *spec.jitter.get_or_insert_default(),
        reorder: *spec.reorder.get_or_insert_default(),
        loss: loss(
            &node.at("loss"),
            *spec
                .loss
                .get_or_insert(Either::Short(LossRate(Fraction(0.0)))),
        )?,
        priorities: spec
            .priorities
            .get_or_insert(vec![1, 2, 3, 4])
            .iter()
            .copied()
            .map(Dscp)
            .collect(),
        queue: *spec.queue.get_or_insert(QueueConfig::Fifo),
        ecn: *spec.ecn.get_or_insert_default(),
        xcp: spec.xcp.insert(xcp).settings(),
    };
    check(node, &config)?;
    Ok((config, spec))
}

fn buffer(
    node: &Node,
    size: BufferSize,
    capacity: &Capacity,
    longest_rtt: Option<Span>,
) -> Result<Limit> {
    let holding = |span: Span| match capacity.mean() {
        Some(rate) => Limit::Bytes(Bytes(
            (rate.bytes_in(span).round() as u64).max(LEAST_DERIVED_BUFFER),
        )),
        None => Limit::default(),
    };
    let no_rtt = || {
        node.error(
            "no round-trip time is known here, so there is no BDP; write a time, bytes or packets",
        )
    };
    let limit = match size {
        BufferSize::Bytes(bytes) => Limit::Bytes(bytes),
        BufferSize::Packets(packets) => Limit::Packets(packets),
        BufferSize::Time(span) => holding(span),
        BufferSize::Bdp(multiple) => holding(longest_rtt.ok_or_else(no_rtt)?.scaled(multiple)),
    };
    let fits = limit.amount() <= limit.measure(MOST_HELD.0 / FULL_PACKET, MOST_HELD.0);
    node.require(
        fits,
        format_args!("it could take more than {MOST_HELD} of memory; write a smaller buffer"),
    )?;
    Ok(limit)
}

fn loss(node: &Node, loss: Either<LossRate, LossPattern>) -> Result<LossModel> {
    match loss {
        Either::Short(LossRate(Fraction(0.0))) => Ok(LossModel::None),
        Either::Short(LossRate(probability)) => Ok(LossModel::Independent(probability)),
        Either::Long(LossPattern {
            every: Some(period),
            gilbert: None,
        }) => Ok(LossModel::Every(period.get())),
        Either::Long(LossPattern {
            every: None,
            gilbert: Some(model),
        }) => Ok(LossModel::Gilbert(model)),
        Either::Long(_) => Err(node.error("write exactly one of `every` and `gilbert`")),
    }
}

fn check(node: &Node, config: &LinkConfig) -> Result<()> {
    let levels = &config.priorities;
    let distinct = levels
        .iter()
        .enumerate()
        .all(|(index, dscp)| dscp.0 <= Dscp::MAX && !levels[..index].contains(dscp));
    let remedy = format_args!("write up to {MAX_LEVELS} different DSCP values from 0 to 63");
    node.at("priorities")
        .require(levels.len() <= MAX_LEVELS && distinct, remedy)?;
    node.at("overhead").require(
        config.overhead.0 <= 65_535,
        "it is per packet; write at most 65535 bytes",
    )?;
    let in_flight = config
        .capacity
        .mean()
        .map_or(0.0, |rate| rate.bytes_in(config.delay));
    let remedy = format_args!("write at most {LONGEST_DELAY}, with at most {MOST_HELD} in flight");
    node.at("delay").require(
        config.delay <= LONGEST_DELAY && in_flight <= MOST_HELD.0 as f64,
        remedy,
    )?;
    if config.jitter * 2 > config.delay {
        let remedy = "a delay cannot go below zero, so its mean and deviation will be off; keep it within half of `delay`";
        crate::error::warn_once(node.at("jitter").error(remedy));
    }
    if let Some((key, remedy)) = config.xcp.and_then(|xcp| xcp.fault()) {
        return Err(node.at("xcp").at(key).error(format_args!("it {remedy}")));
    }
    config
        .queue
        .fault()
        .map_or(Ok(()), |remedy| Err(node.at("queue").error(remedy)))
}
