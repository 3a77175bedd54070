//! A scenario file as it is written.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::link::{LinkSpec, optional_keys, with_link_keys};
use crate::config::{Either, Switch, Workers};
use crate::ids::Direction;
use crate::transport::Rc3Config;
use crate::units::{Bytes, Positive, Quantity, Rate, Span, written_as_text};

optional_keys! {
    /// An experiment for `weir lab` or `weir sim`.
    ScenarioSpec {
        name: String,
        /// One line, shown by `weir demo --list` and in the report.
        description: String,
        duration: Span,
        /// Left out of the summary.
        warmup: Span,
        seed: u64,
        /// Between the rows of timeseries.csv.
        interval: Span,
        /// The hosts' largest IP packet.
        mtu: u16,
        workers: Workers,
        /// Bottlenecks in series.
        links: Vec<NamedLinkSpec>,
        /// Groups of flows, each with a sending and a receiving host of its own.
        flows: Vec<FlowSpec>,
        events: Vec<EventSpec>,
    }
}

with_link_keys! {
    NamedLinkSpec {
        name: String,
        /// Link keys for the way back.
        reverse: LinkSpec,
    }
}

with_link_keys! {
    /// Changes some keys of a link.
    EventSpec {
        at: Span,
        /// The link's name. It may be left out if there is only one.
        link: String,
        reverse: LinkSpec,
    }
}

optional_keys! {
    FlowSpec {
        name: String,
        /// reno, cubic, ltcp, yeah, xcp; none for a constant `rate`; or any of the kernel's with `stack: kernel`.
        cc: String,
        stack: Stack,
        count: NonZeroU32,
        /// Poisson starts in place of `count`.
        arrivals: Frequency,
        /// The whole base round trip.
        rtt: Span,
        /// Names of consecutive links.
        path: Either<String, Vec<String>>,
        direction: Direction,
        start: Span,
        stop: Span,
        /// The gap between the group's starts.
        stagger: Span,
        /// Bytes a flow, or weighted choices.
        size: Either<Bytes, Vec<SizeChoice>>,
        /// With `cc: none`: IP bytes a second for each flow.
        rate: Rate,
        /// The IP bytes of a full packet, if smaller than the MTU.
        packet_size: Bytes,
        /// Packets.
        initial_window: Positive,
        /// Packets. Without it, slow start ends at the first loss.
        initial_ssthresh: Positive,
        /// The sender's interface speed.
        line_rate: Rate,
        /// Spread each window over the round trip. XCP always does.
        pacing: bool,
        /// Add RC3's low-priority loop.
        rc3: Switch<Rc3Config>,
        dscp: u8,
        ecn: bool,
        /// The controller's constants.
        params: serde_json::Value,
        /// A shell command for the sending host, in place of `cc`.
        client: String,
        /// A shell command for the receiving host.
        server: String,
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Stack {
    #[default]
    Weir,
    Kernel,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SizeChoice {
    pub size: Bytes,
    #[serde(default = "one")]
    pub weight: Positive,
}

fn one() -> Positive {
    Positive(1.0)
}

/// Events a second.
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
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/s", self.0)
    }
}

written_as_text!(Frequency, "Starts a second: 200/s");
