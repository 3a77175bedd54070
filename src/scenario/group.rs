//! A group of like flows between two hosts.

use std::num::NonZeroU32;
use std::sync::Arc;

use super::links::{Duplex, Event, Path};
use super::spec::{FlowSpec, SizeChoice, Stack};
use crate::config::{self, Either, Node, suggestion};
use crate::congestion::{Algorithm, Window};
use crate::error::{Context, Result};
use crate::fabric::Route;
use crate::ids::{ByEnd, LinkId};
use crate::link::MAX_LEVELS;
use crate::transport::{Framing, SenderConfig};
use crate::units::{Bytes, Positive, Rate, Span, Time};
use crate::wire::Dscp;

/// On a path with no limit at all.
const FALLBACK_LINE_RATE: Rate = Rate::mbit(10_000);

const COMMON_KEYS: [&str; 6] = ["name", "rtt", "path", "direction", "start", "stop"];
const FLOW_KEYS: [&str; 6] = ["cc", "stack", "count", "stagger", "dscp", "ecn"];
const SENDER_KEYS: [&str; 9] = [
    "size",
    "arrivals",
    "packet_size",
    "initial_window",
    "initial_ssthresh",
    "line_rate",
    "pacing",
    "rc3",
    "params",
];

#[derive(Clone, Debug)]
pub enum Traffic {
    Weir(Arc<SenderConfig>),
    Flood {
        rate: Rate,
        framing: Framing,
    },
    Kernel {
        cc: String,
        framing: Framing,
    },
    Commands {
        client: Option<String>,
        server: Option<String>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Starts {
    Counted { count: u64, stagger: Span },
    Poisson { per_second: f64 },
}

#[derive(Clone, Debug)]
pub struct Group {
    pub name: String,
    pub traffic: Traffic,
    pub routes: ByEnd<Route>,
    pub rtt: Span,
    /// The peak rate of the slowest link on the way, at its fastest.
    pub bottleneck: Option<Rate>,
    pub start: Time,
    /// Ends counted flows. Arrivals cease, and their flows go on to finish.
    pub stop: Time,
    pub starts: Starts,
    /// Empty for endless flows.
    pub sizes: Vec<SizeChoice>,
    /// As written, for messages.
    pub node: Node,
}

/// What the rest of the scenario says.
pub struct Setting<'a> {
    pub duration: Span,
    pub mtu: u16,
    pub links: &'a [Duplex],
    pub events: &'a [Event],
    pub earlier: &'a [Group],
}

impl Setting<'_> {
    fn bottleneck(&self, route: &Route) -> Option<Rate> {
        let fastest = |&link: &LinkId| {
            let changes = self
                .events
                .iter()
                .filter(|event| event.link == link.duplex())
                .map(|event| &event.configs);
            let configs = changes.chain([&self.links[link.duplex().0].configs]);
            configs
                .map(|configs| configs[link.direction()].capacity.peak())
                .try_fold(Rate(0), |most, peak| Some(most.max(peak?)))
        };
        route.links.iter().filter_map(fastest).min()
    }

    fn is_taken(&self, name: &str) -> bool {
        self.earlier.iter().any(|group| group.name == name)
    }
}

impl Group {
    /// Writes the defaults into `spec`.
    pub(super) fn resolve(
        node: &Node,
        spec: &mut FlowSpec,
        path: Path,
        setting: &Setting,
    ) -> Result<Self> {
        let bottleneck = setting.bottleneck(&path.routes.sender);
        spec.cc = spec.cc.take().map(|cc| cc.trim().to_lowercase());
        let traffic = traffic(node, spec, setting.mtu, bottleneck)?;
        let stem = spec.cc.as_deref().unwrap_or("command");
        let numbered = |number: usize| {
            if number == 1 {
                stem.to_owned()
            } else {
                format!("{stem}-{number}")
            }
        };
        let name = spec
            .name
            .clone()
            .or_else(|| (1..).map(numbered).find(|name| !setting.is_taken(name)))
            .unwrap_or_default();
        config::check_name(&node.at("name"), &name)?;
        node.at("name").require(
            !setting.is_taken(&name),
            "that name is taken; choose another",
        )?;
        spec.name = Some(name.clone());

        let (start, stop) = (
            Time::at(*spec.start.get_or_insert_default()),
            spec.stop.map_or(Time::NEVER, Time::at),
        );
        node.at("stop")
            .require(stop > start, "it is not after `start`; write a later time")?;
        let sizes = match spec.size.clone() {
            Some(Either::Short(size)) => vec![SizeChoice {
                size,
                weight: Positive(1.0),
            }],
            Some(Either::Long(choices)) => choices,
            None => Vec::new(),
        };
        let usable =
            sizes.iter().all(|choice| choice.size.0 > 0) && sizes.is_empty() == spec.size.is_none();
        node.at("size").require(
            usable,
            "a flow needs at least one byte; leave `size` out for an endless one",
        )?;
        let starts = starts(node, spec, &traffic)?;
        let last_start = match starts {
            Starts::Counted { count, stagger } => start + stagger * count.saturating_sub(1),
            Starts::Poisson { .. } => start,
        };
        if last_start >= stop.min(Time::at(setting.duration)) {
            crate::error::warn_once(
                node.error("some of these flows would start after their end, and will not run"),
            );
        }
        Ok(Self {
            name,
            traffic,
            routes: path.routes,
            rtt: path.rtt,
            bottleneck,
            start,
            stop,
            starts,
            sizes,
            node: node.clone(),
        })
    }

    /// Whether its flows count towards Jain's index.
    pub fn competes(&self) -> bool {
        self.sizes.is_empty() && matches!(self.traffic, Traffic::Weir(_) | Traffic::Kernel { .. })
    }

    /// weir cannot know a command's payload.
    pub fn has_goodput(&self) -> bool {
        !matches!(self.traffic, Traffic::Commands { .. })
    }

    pub fn flow_name(&self, index: u64) -> String {
        format!("{}/{index}", self.name)
    }
}

/// A key that would do nothing is refused, lest the user believe that it did.
fn allow_only(node: &Node, keys: &[&[&str]], kind: &str) -> Result<()> {
    let allowed = |key: &str| {
        key.starts_with("x-") || COMMON_KEYS.contains(&key) || keys.concat().contains(&key)
    };
    let stray = node
        .entries()
        .find(|(key, value)| !allowed(key) && value.text() != Some("false"));
    stray.map_or(Ok(()), |(_, value)| {
        Err(value.error(format!("it does not apply to {kind}; remove it")))
    })
}

fn traffic(
    node: &Node,
    spec: &mut FlowSpec,
    mtu: u16,
    bottleneck: Option<Rate>,
) -> Result<Traffic> {
    if spec.client.is_some() || spec.server.is_some() {
        allow_only(node, &[&["client", "server"]], "commands")?;
        return Ok(Traffic::Commands {
            client: spec.client.clone(),
            server: spec.server.clone(),
        });
    }
    let names = [Algorithm::NAMES, &["none"]].concat();
    let missing = || {
        node.error(format!(
            "`cc` is missing; add one of {}, or a `client` command",
            names.join(", ")
        ))
    };
    let cc = spec.cc.clone().ok_or_else(missing)?;
    let packet = spec.packet_size.unwrap_or(Bytes(mtu.into())).0;
    let fits = (Framing::SMALLEST_PACKET.into()..=mtu.into()).contains(&packet);
    node.at("packet_size").require(
        fits,
        format_args!(
            "write {} to {mtu} bytes, or raise `mtu`",
            Framing::SMALLEST_PACKET
        ),
    )?;
    let (dscp, ecn) = (
        Dscp(*spec.dscp.get_or_insert_default()),
        *spec.ecn.get_or_insert_default(),
    );
    node.at("dscp")
        .require(dscp.0 <= Dscp::MAX, "write 0 to 63")?;
    let framing = Framing {
        packet: packet as u16,
        ipv6: false,
        dscp,
        ecn,
    };

    if *spec.stack.get_or_insert_default() == Stack::Kernel {
        allow_only(
            node,
            &[&FLOW_KEYS, &["size", "arrivals"]],
            "the kernel's TCP",
        )?;
        return Ok(Traffic::Kernel { cc, framing });
    }
    let hint = if cc == "bbr" {
        "add `stack: kernel` to use Linux's".to_owned()
    } else {
        suggestion(&cc, &names)
    };
    node.at("cc").require(
        names.contains(&&*cc),
        format_args!("weir has no controller `{cc}`; {hint}"),
    )?;
    if cc == "none" {
        allow_only(node, &[&FLOW_KEYS, &["rate", "packet_size"]], "`cc: none`")?;
        let rate = spec
            .rate
            .ok_or_else(|| node.error("`cc: none` sends at a constant rate; add `rate`"))?;
        return Ok(Traffic::Flood { rate, framing });
    }
    allow_only(
        node,
        &[&FLOW_KEYS, &SENDER_KEYS],
        "a congestion-controlled flow",
    )?;
    // Not written out, so that it still follows the links when a run is repeated at another rate.
    let line_rate = spec
        .line_rate
        .unwrap_or(bottleneck.map_or(FALLBACK_LINE_RATE, |rate| {
            Rate(2 * rate.0).min(Rate::FASTEST)
        }));
    sender(
        node,
        spec,
        SenderConfig {
            framing,
            ..SenderConfig::new(algorithm(&cc, node.at("params"))?, line_rate)
        },
    )
}

/// The controller called `name`, with the constants in `params`.
pub fn algorithm(name: &str, params: Node) -> Result<Algorithm> {
    let mut tagged = Node {
        place: params.place.clone(),
        ..Node::default()
    };
    *tagged.slot(name) = params;
    tagged.read()
}

fn sender(node: &Node, spec: &mut FlowSpec, base: SenderConfig) -> Result<Traffic> {
    let tagged = serde_json::to_value(base.algorithm).cannot("write `params`")?;
    spec.params = tagged
        .as_object()
        .and_then(|tagged| tagged.values().next().cloned());
    let size = spec
        .initial_window
        .get_or_insert(Positive(Window::INITIAL.size))
        .0;
    node.at("initial_window")
        .require((1.0..=1e7).contains(&size), "write 1 to 10000000 packets")?;
    let threshold = spec
        .initial_ssthresh
        .map_or(Window::INITIAL.threshold, |threshold| threshold.0);
    let rc3 = spec
        .rc3
        .insert(spec.rc3.unwrap_or(Either::Short(false)).spelled_out())
        .settings();
    if let Some(rc3) = rc3 {
        let remedy =
            "RC3 fills what a TCP's slow start leaves idle, and XCP has none; choose another `cc`";
        node.at("rc3").require(!base.algorithm.is_xcp(), remedy)?;
        node.at("rc3").at("levels").require(
            usize::from(rc3.levels.get()) <= MAX_LEVELS,
            format_args!("write 1 to {MAX_LEVELS}"),
        )?;
    }
    let pacing = *spec.pacing.get_or_insert(base.algorithm.is_xcp());
    node.at("pacing").require(
        pacing || !base.algorithm.is_xcp(),
        "XCP always paces; remove it",
    )?;
    Ok(Traffic::Weir(
        SenderConfig {
            window: Window { size, threshold },
            pacing,
            rc3,
            ..base
        }
        .into(),
    ))
}

fn starts(node: &Node, spec: &mut FlowSpec, traffic: &Traffic) -> Result<Starts> {
    if matches!(traffic, Traffic::Commands { .. }) {
        return Ok(Starts::Counted {
            count: 0,
            stagger: Span::ZERO,
        });
    }
    let Some(arrivals) = spec.arrivals else {
        let count = spec.count.get_or_insert(NonZeroU32::MIN).get().into();
        return Ok(Starts::Counted {
            count,
            stagger: *spec.stagger.get_or_insert_default(),
        });
    };
    let alone = spec.count.is_none() && spec.stagger.is_none();
    node.at("arrivals").require(
        alone,
        "it takes the place of `count` and `stagger`; remove those",
    )?;
    node.at("arrivals").require(
        spec.size.is_some(),
        "endless flows would pile up; add a `size`",
    )?;
    Ok(Starts::Poisson {
        per_second: arrivals.0,
    })
}
