//! An experiment with every value resolved, and what both engines share in running it.

pub mod builtin;
mod flow;
mod group;
mod links;
mod schedule;
mod spec;
#[cfg(test)]
mod tests;
mod timeline;

use std::path::Path;

use typed_index_collections::TiVec;

pub use flow::{Flow, FlowSample};
pub use group::{Group, Starts, Traffic, algorithm};
pub use links::{Duplex, Event, ONE_WAY_KEYS};
pub use schedule::{FlowId, FlowPlan, Schedule};
pub use spec::ScenarioSpec;
pub use timeline::Phase;

use crate::config::{self, Node, Override, Workers};
use crate::error::{Context, Result};
use crate::fabric::{LinkSetup, Route};
use crate::ids::{DuplexId, GroupId, LinkId, RouteId};
use crate::link::Capacity;
use crate::random::Seed;
use crate::units::{Span, Time};

const MOST_GROUPS: usize = 10_000;
const MOST_FLOWS_AT_ONCE: u64 = 100_000;
const MOST_ARRIVALS_A_SECOND: f64 = 100_000.0;

pub struct Scenario {
    pub name: String,
    pub description: Option<String>,
    pub duration: Span,
    pub warmup: Span,
    pub seed: u64,
    pub interval: Span,
    pub mtu: u16,
    pub workers: Workers,
    pub links: TiVec<DuplexId, Duplex>,
    pub groups: TiVec<GroupId, Group>,
    /// In order of time.
    pub events: Vec<Event>,
    /// The file with every default written out.
    pub resolved: String,
}

/// About 300 rows, at a round interval.
fn default_interval(duration: Span) -> Span {
    let round = [10, 20, 50, 100, 200, 500].map(Span::millis);
    round
        .into_iter()
        .find(|interval| *interval * 300 >= duration)
        .unwrap_or(Span::secs(1))
}

impl Scenario {
    pub fn load(path: &Path, overrides: &[Override]) -> Result<Self> {
        Self::resolve(
            Node::load(path)?,
            &path.file_stem().unwrap_or_default().to_string_lossy(),
            overrides,
        )
    }

    pub fn parse(text: &str, name: &str, overrides: &[Override]) -> Result<Self> {
        Self::resolve(Node::parse(text, name)?, name, overrides)
    }

    pub fn resolve(mut root: Node, default_name: &str, overrides: &[Override]) -> Result<Self> {
        root.at("ports").require(
            root.get("ports").is_none(),
            "this is a box config; run it with `weir box`",
        )?;
        overrides.iter().try_for_each(|change| root.apply(change))?;
        let mut spec: ScenarioSpec = root.read()?;
        let name = spec
            .name
            .get_or_insert_with(|| default_name.chars().take(48).collect())
            .clone();
        config::check_name(&root.at("name"), &name)?;
        let duration = *spec.duration.get_or_insert(Span::secs(30));
        root.at("duration")
            .require(!duration.is_zero(), "it is zero; write a time such as 30s")?;
        let warmup = *spec.warmup.get_or_insert_default();
        root.at("warmup").require(
            warmup < duration,
            format_args!("nothing would be measured; keep it below {duration}"),
        )?;
        let interval = *spec.interval.get_or_insert(default_interval(duration));
        root.at("interval").require(
            interval >= Span::millis(1),
            "it is too short; write at least 1ms",
        )?;
        let mtu = *spec.mtu.get_or_insert(1500);
        root.at("mtu")
            .require((1280..=16_000).contains(&mtu), "write 1280 to 16000 bytes")?;
        let (seed, workers) = (
            *spec.seed.get_or_insert(1),
            *spec.workers.get_or_insert_default(),
        );

        let (nodes, mut flows) = (root.at("flows"), spec.flows.take().unwrap_or_default());
        let remedy =
            format_args!("list 1 to {MOST_GROUPS} groups, as in `- {{cc: cubic, rtt: 40ms}}`");
        nodes.require((1..=MOST_GROUPS).contains(&flows.len()), remedy)?;
        let mut chain = links::Chain::new(&root.at("links"))?;
        let paths = nodes
            .items()
            .iter()
            .zip(&mut flows)
            .map(|(node, flow)| chain.add_path(node, flow));
        let paths = paths.collect::<Result<Vec<_>>>()?;
        let (links, events, link_specs) = chain.resolve(&root.at("events"), duration)?;
        let mut groups = Vec::new();
        for ((node, flow), path) in nodes.items().iter().zip(&mut flows).zip(paths) {
            let setting = group::Setting {
                duration,
                mtu,
                links: &links,
                events: &events,
                earlier: &groups,
            };
            groups.push(Group::resolve(node, flow, path, &setting)?);
        }
        check_load(&nodes, &groups)?;

        (spec.links, spec.events) = (None, None);
        let mut resolved = serde_json::to_value(&spec).cannot("write the scenario")?;
        resolved["links"] = link_specs.into();
        resolved["flows"] = serde_json::to_value(flows).cannot("write the scenario")?;
        if !events.is_empty() {
            resolved["events"] = root.at("events").to_json();
        }
        let (description, resolved) = (spec.description, config::to_yaml(&resolved)?);
        Ok(Self {
            name,
            description,
            duration,
            warmup,
            seed,
            interval,
            mtu,
            workers,
            links: links.into(),
            groups: groups.into(),
            events,
            resolved,
        })
    }

    /// The fabric's links at time zero: each of the scenario's, forward and then back.
    pub fn fabric_links(&self) -> TiVec<LinkId, LinkSetup> {
        let mut configs: TiVec<LinkId, _> = self
            .links
            .iter()
            .flat_map(|link| [link.configs.forward.clone(), link.configs.reverse.clone()])
            .collect();
        self.changes_at(Time::ZERO)
            .for_each(|(link, config)| configs[link] = config);
        configs
            .into_iter()
            .enumerate()
            .map(|(index, config)| LinkSetup {
                config,
                seed: Seed(self.seed).branch("link", index),
            })
            .collect()
    }

    /// Of all that decides a run. A trace counts by what it holds, not by where it lies.
    pub fn fingerprint(&self) -> Seed {
        let is_path = |line: &&str| line.trim_start_matches([' ', '-']).starts_with("trace:");
        let text = self
            .resolved
            .lines()
            .filter(|line| !is_path(line))
            .fold(Seed(0), |hash, line| hash.branch(line, 0));
        let configs = self
            .links
            .iter()
            .map(|link| &link.configs)
            .chain(self.events.iter().map(|event| &event.configs));
        configs
            .flat_map(|configs| [&configs.forward, &configs.reverse])
            .fold(text, |hash, config| match &config.capacity {
                Capacity::Trace(trace) => trace.fingerprint(hash),
                _ => hash.branch("", 0),
            })
    }

    /// The names of the fabric's links.
    pub fn link_names(&self) -> TiVec<LinkId, String> {
        self.links
            .iter()
            .flat_map(|link| [link.name.clone(), format!("{}:reverse", link.name)])
            .collect()
    }

    /// The fabric's routes: each group's, from its senders and then back to them.
    pub fn routes(&self) -> TiVec<RouteId, Route> {
        self.groups
            .iter()
            .flat_map(|group| [group.routes.sender.clone(), group.routes.receiver.clone()])
            .collect()
    }
}

fn check_load(nodes: &Node, groups: &[Group]) -> Result<()> {
    let (mut flows, mut arrivals) = (0, 0.0);
    for (node, group) in nodes.items().iter().zip(groups) {
        match group.starts {
            Starts::Counted { count, .. } => flows += count,
            Starts::Poisson { per_second } => arrivals += per_second,
        }
        let too_many = format_args!("a scenario may count {MOST_FLOWS_AT_ONCE} flows; lower it");
        node.at("count")
            .require(flows <= MOST_FLOWS_AT_ONCE, too_many)?;
        let too_fast =
            format_args!("a scenario may start {MOST_ARRIVALS_A_SECOND} flows a second; lower it");
        node.at("arrivals")
            .require(arrivals <= MOST_ARRIVALS_A_SECOND, too_fast)?;
    }
    Ok(())
}
