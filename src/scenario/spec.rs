//! A scenario file as it is written. The doc comments here are the descriptions in `weir schema`.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::config::keys::{Deferred, optional_keys, with_link_keys};
use crate::config::link::LinkSpec;
use crate::config::{Either, Switch, Workers};
use crate::ids::Direction;
use crate::transport::Rc3Config;
use crate::units::{Bytes, Positive, Quantity, Rate, Span, written_as_text};

optional_keys! {
    /// An experiment for `weir lab` or `weir sim`.
    ScenarioSpec {
        /// The name of the run and of its folder. It defaults to the file's name.
        name: String,
        /// One line, shown by `weir demo --list` and in the report.
        description: String,
        /// How long the run lasts, with its warm-up.
        duration: Span,
        /// The time at the start that is left out of the summary.
        warmup: Span,
        /// The seed of every random choice.
        seed: u64,
        /// The time between the rows of timeseries.csv.
        interval: Span,
        /// The hosts' largest IP packet, in bytes.
        mtu: u16,
        workers: Workers,
        /// Bottlenecks in series, or a graph if they have `between`.
        links: Vec<NamedLinkSpec>,
        /// A graph from a file, in place of `links`.
        topology: TopologySpec,
        /// Hosts at the nodes of a graph, each behind an access link of its own.
        hosts: Vec<HostsSpec>,
        /// Groups of like flows.
        flows: Vec<FlowSpec>,
        /// Changes of the links during the run.
        events: Vec<EventSpec>,
        /// What the summary must show, each as PATH OP VALUE: `links.core.utilization >= 95%`.
        /// A miss makes the exit status 4.
        expect: Either<String, Vec<String>>,
    }
}

with_link_keys! {
    /// A link with both of its directions.
    NamedLinkSpec {
        /// The name that paths, events and results use.
        name: String,
        /// The link's two nodes. Forward is from the first to the second.
        #[schemars(length(equal = 2))]
        between: Vec<String>,
        /// Link keys for the way back.
        reverse: LinkSpec,
    }
}

with_link_keys! {
    /// A graph from a file. `rate` and `delay` fill in where the file is silent, and the other link
    /// keys apply to all its links.
    TopologySpec {
        /// A GML or GraphML file, relative to this one.
        file: String,
        /// Link keys for the way back.
        reverse: LinkSpec,
    }
}

with_link_keys! {
    /// Like hosts, and the keys of their access links. Forward is from the host to its node.
    HostsSpec {
        /// The name by which `from` and `to` know all these hosts.
        name: String,
        /// The nodes that get hosts: a name, a list, or "*" for all.
        at: Names,
        /// The number of hosts at each of those nodes.
        count: NonZeroU32,
        /// Link keys for the way to the host.
        reverse: LinkSpec,
    }
}

with_link_keys! {
    /// Changes some keys of a link.
    EventSpec {
        /// When the change comes, from the start of the run.
        at: Span,
        /// The link's name. It may be left out if there is only one.
        link: String,
        /// Link keys for the way back.
        reverse: LinkSpec,
    }
}

optional_keys! {
    /// A group of like flows.
    FlowSpec {
        /// The name that results use. It defaults to `cc`.
        name: String,
        /// The congestion controller: one of weir's, `none` for a constant `rate`, or any of the
        /// kernel's with `stack: kernel`.
        cc: String,
        /// Whose transport carries the flows: weir's own, or the kernel's TCP.
        stack: Stack,
        /// The number of flows.
        count: NonZeroU32,
        /// Poisson starts in place of `count`.
        arrivals: Frequency,
        /// The whole round trip, without any queueing.
        rtt: Span,
        /// Where the flows begin: a node, an entry of `hosts`, a list of them, or "*" for all
        /// nodes. Each flow draws one.
        from: Names,
        /// Where the flows end, written as `from` is.
        to: Names,
        /// Never draw two ends that are at one node.
        apart: bool,
        /// The names of consecutive links. It defaults to all links in series, or to the shortest
        /// route in a graph.
        path: Names,
        /// The way in which the data crosses the links.
        direction: Direction,
        /// When the first flow starts.
        start: Span,
        /// When the flows end, or when arrivals cease.
        stop: Span,
        /// The gap between the group's starts.
        stagger: Span,
        /// The bytes of each flow, weighted choices, or a file of their distribution. Without it,
        /// the flows are endless.
        size: Either<Bytes, SizeSource>,
        /// With `cc: none`, the rate of each flow's IP packets.
        rate: Rate,
        /// The IP bytes of a full packet, if it is to be smaller than the MTU.
        packet_size: Bytes,
        /// The first congestion window, in packets.
        initial_window: Positive,
        /// The window at which slow start ends, in packets. Without it, a loss ends slow start.
        initial_ssthresh: Positive,
        /// The speed of the sender's interface.
        line_rate: Rate,
        /// Spread each window over the round trip. Some controllers, such as XCP, always do.
        pacing: bool,
        /// Add RC3's low-priority loop.
        rc3: Switch<Rc3Config>,
        /// The Differentiated Services codepoint of the packets, from 0 to 63.
        dscp: u8,
        /// Let links mark the packets in place of dropping them.
        ecn: bool,
        /// The controller's constants.
        params: Deferred,
        /// A shell command for the sending host. `cc` then chooses the TCP of the commands.
        client: String,
        /// A shell command for the receiving host.
        server: String,
    }
}

/// One name, or a list of them.
pub type Names = Either<String, Vec<String>>;

impl Names {
    pub fn as_slice(&self) -> &[String] {
        match self {
            Self::Short(name) => std::slice::from_ref(name),
            Self::Long(names) => names,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Stack {
    #[default]
    Weir,
    Kernel,
}

// The long forms of `size`: a list or a map.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum SizeSource {
    Choices(Vec<SizeChoice>),
    File(CdfSpec),
}

// Deriving this would lose the place and the words of any error within the list or the map.
impl<'de> Deserialize<'de> for SizeSource {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(SizeSourceVisitor)
    }
}

struct SizeSourceVisitor;

impl<'de> Visitor<'de> for SizeSourceVisitor {
    type Value = SizeSource;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a list of sizes, or `{cdf: FILE}`")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<SizeSource, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(SizeSource::Choices)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<SizeSource, A::Error> {
        CdfSpec::deserialize(MapAccessDeserializer::new(map)).map(SizeSource::File)
    }
}

/// Sizes that follow a cumulative distribution function (CDF).
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CdfSpec {
    /// A file with a size and a cumulative share on each line, relative to this file.
    pub cdf: String,
    /// The bytes that a size of 1 in that file stands for.
    pub unit: Option<Bytes>,
}

/// One of the sizes that a group's flows draw from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SizeChoice {
    pub size: Bytes,
    /// How often it is drawn, in proportion to the other weights.
    #[serde(default = "default_weight")]
    pub weight: Positive,
}

fn default_weight() -> Positive {
    Positive(1.0)
}

/// How many times a second something happens.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Frequency(pub f64);

impl FromStr for Frequency {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Quantity { value, unit } = Quantity::parse(text, "200/s")?;
        match unit.as_str() {
            "/s" | "/sec" | "hz" if value > 0.0 => Ok(Self(value)),
            "/min" if value > 0.0 => Ok(Self(value / 60.0)),
            _ => Err(format!(
                "`{text}` is not a frequency; write a number above zero and its unit, as in 200/s"
            )),
        }
    }
}

impl fmt::Display for Frequency {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}/s", self.0)
    }
}

written_as_text!(Frequency, "Starts a second: 200/s");
