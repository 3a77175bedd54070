//! From a scenario's file to a [`Scenario`]: filling in the defaults, and checking the values.

use std::ops::RangeInclusive;
use std::path::Path;

use typed_index_collections::TiVec;

use super::group::{GroupReader, Surroundings};
use super::links::{LinkResolver, Network, PeakRates};
use super::paths::PathReader;
use super::topology::Topology;
use super::{Expectation, Group, Scenario, ScenarioSpec, Starts, long_paths};
use crate::config::{self, Node, Override, Registry};
use crate::error::{Context, Result};
use crate::ids::GroupId;
use crate::units::Span;

const DEFAULT_DURATION: Span = Span::secs(30);
const DEFAULT_SEED: u64 = 1;
const DEFAULT_MTU: u16 = 1500;
/// IPv6 needs an MTU of at least 1,280 bytes.
const ALLOWED_MTUS: RangeInclusive<u16> = 1280..=16_000;
const SHORTEST_INTERVAL: Span = Span::millis(1);
/// The default interval gives about this many samples.
const WANTED_SAMPLES: u64 = 300;
/// A large network gets fewer, so that its links times its samples come to no more than this.
const WANTED_LINK_SAMPLES: u64 = 150_000;
/// A name that comes from the file's name is cut to this many characters.
const LONGEST_DEFAULT_NAME: usize = 48;
const MOST_GROUPS: usize = 10_000;
const MOST_COUNTED_FLOWS: u64 = 100_000;
const MOST_ARRIVALS_PER_SECOND: f64 = 100_000.0;

/// The name of a scenario in the file at `path`, if the file gives it none.
pub fn name_from_path(path: &Path) -> String {
    let stem = path.file_stem().unwrap_or_default();
    stem.to_string_lossy().into_owned()
}

impl Scenario {
    /// Reads a scenario's file, and changes it as `overrides` say.
    pub fn load(path: &Path, overrides: &[Override], registry: &Registry) -> Result<Self> {
        let mut root = Node::load(path)?;
        refuse_box_config(&root)?;
        root.apply_all(overrides)?;
        Self::resolve(root, &name_from_path(path), registry)
    }

    /// Reads a scenario's text, which messages call `name`, and changes it as `overrides` say.
    pub fn parse(
        text: &str,
        name: &str,
        overrides: &[Override],
        registry: &Registry,
    ) -> Result<Self> {
        let mut root = Node::parse(text, name)?;
        root.apply_all(overrides)?;
        Self::resolve(root, name, registry)
    }

    /// Reads and checks the tree of a whole file. `default_name` serves if it has no `name`.
    pub fn resolve(root: Node, default_name: &str, registry: &Registry) -> Result<Self> {
        refuse_box_config(&root)?;
        let expectations = Expectation::read_all(&root.at("expect"))?;
        // Each default is put into `spec` as it is chosen, so that `spec` ends up as the resolved file.
        let mut spec: ScenarioSpec = root.read()?;
        let short_name = || default_name.chars().take(LONGEST_DEFAULT_NAME).collect();
        let name = spec.name.get_or_insert_with(short_name).clone();
        config::check_name(&root.at("name"), &name)?;
        let duration = *spec.duration.get_or_insert(DEFAULT_DURATION);
        let warmup = *spec.warmup.get_or_insert_default();
        let mut topology = Topology::read(&root)?;
        let mut all_warnings = std::mem::take(&mut topology.warnings);
        let usual_interval = default_interval(duration, topology.links.len());
        let interval = *spec.interval.get_or_insert(usual_interval);
        check_times(&root, duration, warmup, interval)?;
        let mtu = *spec.mtu.get_or_insert(DEFAULT_MTU);
        root.at("mtu")
            .require(ALLOWED_MTUS.contains(&mtu), "write 1280 to 16000 bytes")?;
        let seed = *spec.seed.get_or_insert(DEFAULT_SEED);
        let workers = *spec.workers.get_or_insert_default();

        let flow_list = root.at("flows");
        let mut flow_specs = spec.flows.take().unwrap_or_default();
        flow_list.require(
            (1..=MOST_GROUPS).contains(&flow_specs.len()),
            format_args!("list 1 to {MOST_GROUPS} groups, as in `- {{cc: cubic, rtt: 40ms}}`"),
        )?;

        // A link's default buffer depends on the RTTs of its flows, and a flow's default line rate
        // on the rates of its links. So the paths come first, then the links, and then the flows.
        let mut path_reader = PathReader::new(&topology);
        let mut paths = Vec::new();
        for (node, flow_spec) in flow_list.items().iter().zip(&mut flow_specs) {
            paths.push(path_reader.read(node, flow_spec)?);
        }
        let longest_rtts = path_reader.into_longest_rtts();
        let Network {
            mut links,
            mut events,
            graph,
            written: written_links,
            mut warnings,
        } = LinkResolver::new(topology, longest_rtts, registry).resolve(&root, duration)?;
        let peak_rates = PeakRates::new(&links, &events);

        let surroundings = Surroundings {
            duration,
            mtu,
            peak_rates: &peak_rates,
            registry,
        };
        let mut reader = GroupReader::new(surroundings, &mut warnings);
        let mut groups = TiVec::new();
        for ((node, flow_spec), path) in flow_list.items().iter().zip(&mut flow_specs).zip(paths) {
            groups.push(reader.read(groups.next_key(), node, flow_spec, path)?);
        }
        check_number_of_flows(&groups)?;
        for group in &groups {
            long_paths::warn_of_limits(group, &mut warnings);
        }
        long_paths::lengthen_router_timers(&groups, &mut links, &mut events);
        all_warnings.extend(warnings.into_messages());

        spec.links = None;
        spec.topology = None;
        spec.hosts = None;
        spec.events = None;
        spec.expect = None;
        let mut written = serde_json::to_value(&spec).cannot("write the scenario")?;
        for (key, value) in written_links {
            written[key] = value;
        }
        written["flows"] = serde_json::to_value(flow_specs).cannot("write the scenario")?;
        if !events.is_empty() {
            written["events"] = root.at("events").to_json();
        }
        if !expectations.is_empty() {
            let texts = expectations.iter().map(|entry| entry.text.as_str());
            written["expect"] = texts.collect();
        }
        let mut scenario = Self {
            name,
            description: spec.description,
            duration,
            warmup,
            seed,
            interval,
            mtu,
            workers,
            links,
            graph,
            peak_rates,
            groups,
            events,
            expectations,
            resolved: config::to_yaml(&written)?,
            warnings: all_warnings,
        };
        scenario.warnings.extend(scenario.priority_warnings());
        if let Some(problem) = scenario.phase_warning() {
            scenario.warnings.push(flow_list.error(problem).to_string());
        }
        Ok(scenario)
    }
}

fn refuse_box_config(root: &Node) -> Result<()> {
    match root.get("ports") {
        Some(ports) => Err(ports.error("this is a box config; run it with `weir box`")),
        None => Ok(()),
    }
}

/// The shortest round interval that gives no more than the wanted number of samples, up to 1 s.
fn default_interval(duration: Span, link_count: usize) -> Span {
    let samples = WANTED_SAMPLES.min(WANTED_LINK_SAMPLES / link_count as u64);
    let choices = [10, 20, 50, 100, 200, 500].map(Span::millis);
    let is_long_enough = |interval: &Span| *interval * samples >= duration;
    choices
        .into_iter()
        .find(is_long_enough)
        .unwrap_or(Span::secs(1))
}

fn check_times(root: &Node, duration: Span, warmup: Span, interval: Span) -> Result<()> {
    root.at("duration")
        .require(!duration.is_zero(), "it is zero; write a time such as 30s")?;
    root.at("warmup").require(
        warmup < duration,
        format_args!("nothing would be measured; keep it below {duration}"),
    )?;
    root.at("interval").require(
        interval >= SHORTEST_INTERVAL,
        format_args!("it is too short; write at least {SHORTEST_INTERVAL}"),
    )
}

/// Refuses the first group with which the scenario has too many flows.
fn check_number_of_flows(groups: &TiVec<GroupId, Group>) -> Result<()> {
    let mut counted_flows = 0;
    let mut arrivals_per_second = 0.0;
    for group in groups {
        match group.starts {
            Starts::Counted { count, .. } => counted_flows += count,
            Starts::Poisson { per_second } => arrivals_per_second += per_second,
        }
        group.node.at("count").require(
            counted_flows <= MOST_COUNTED_FLOWS,
            format_args!("a scenario may count {MOST_COUNTED_FLOWS} flows; lower it"),
        )?;
        group.node.at("arrivals").require(
            arrivals_per_second <= MOST_ARRIVALS_PER_SECOND,
            format_args!(
                "a scenario may start {MOST_ARRIVALS_PER_SECOND} flows a second; lower it"
            ),
        )?;
    }
    Ok(())
}
