//! Running a scenario on real packets, between hosts in network namespaces that end with the process.

mod commands;
mod hosts;
mod network;
pub mod shell;
mod tcp_flow;
mod udp_flow;

use std::net::SocketAddr;
use std::path::Path;

use self::commands::Commands;
use self::hosts::Hosts;
use self::network::Network;
use crate::config::suggestion;
use crate::dataplane::{Change, Dataplane, Layout, Switch};
use crate::error::{Error, Result};
use crate::metrics::{self, Exporter, Names};
use crate::results::{Capture, CaptureConfig, Engine, Recorder, Results, Sample};
use crate::scenario::{Scenario, Starts, Traffic};
use crate::sys::{self, Clock, Signals, privileges};
use crate::units::{Span, Time};

/// Between looks at signals and commands.
const LOOK_EVERY: Span = Span::millis(20);
/// For the threads to start before the flows do.
const LEAD: Span = Span::millis(20);
/// The longest interval that a scrape each second reads as steady rates.
const SMOOTH_METRICS: Span = Span::millis(200);

pub struct Options<'a> {
    pub signals: &'a Signals,
    /// For the commands' output.
    pub logs: &'a Path,
    pub metrics: Option<SocketAddr>,
    pub capture: Option<&'a CaptureConfig>,
    /// Makes the run endless, and reads the scenario again on SIGHUP.
    pub reload: Option<&'a dyn Fn() -> Result<Scenario>>,
}

/// The lab's parts, in the order in which they must end.
pub struct Lab {
    hosts: Option<Hosts>,
    dataplane: Dataplane,
    _network: Network,
}

fn check(scenario: &Scenario, network: &Network) -> Result<()> {
    let (mut sockets, allowed) = (0, privileges::raise_descriptor_limit());
    for (group, pair) in scenario.groups.iter().zip(&network.pairs) {
        if let Starts::Counted { count, .. } = group.starts {
            sockets += if group.sizes.is_empty() { 2 * count } else { 0 } + 8;
        }
        let remedy = format_args!(
            "each flow needs two sockets and {allowed} may be open; lower it, raise `ulimit -n`, or use `weir sim`"
        );
        group
            .node
            .at("count")
            .require(sockets + 64 < allowed, remedy)?;
        if let Traffic::Kernel { cc, .. } = &group.traffic {
            let hint = suggestion(cc, &sys::tcp::available_controllers());
            let remedy = format_args!(
                "the kernel has no controller `{cc}` (`sudo modprobe tcp_{cc}` may load it); {hint}"
            );
            group.node.at("cc").require(
                pair.sender
                    .namespace
                    .run_inside(|| sys::tcp::socket(cc, 0))
                    .is_ok(),
                remedy,
            )?;
        }
    }
    Ok(())
}

/// The process must have one thread. Drop the lab after saving the results: taking it down needs a moment.
pub fn run(
    scenario: &Scenario,
    options: &Options,
    mut watch: impl FnMut(&Sample),
) -> Result<(Results, Lab)> {
    let listener = options
        .metrics
        .map(|address| metrics::listen(address, "`--metrics`"))
        .transpose()?;
    if listener.is_some() && scenario.interval > SMOOTH_METRICS {
        crate::error::warn(format_args!(
            "metrics move once an `interval`, so rates will jump; set it to {SMOOTH_METRICS} or less"
        ));
    }
    privileges::raise_descriptor_limit();
    let (network, ports) = Network::build(scenario)?;
    check(scenario, &network)?;
    let exporter = listener
        .map(|listener| Exporter::start(listener, Names::of_scenario(scenario)))
        .transpose()?;
    let captures = Capture::create_all(options.capture, &scenario.link_names())?;
    let mut commands =
        Commands::start_servers(scenario, &network.pairs, options.logs, options.signals)?;
    let clock = Clock::starting_in(LEAD);
    let dataplane = Dataplane::start(
        Layout {
            counts_flows: exporter.is_some(),
            ..network::layout(scenario)
        },
        ports,
        Switch::Pairs,
        captures,
        clock,
    )?;
    let mut lab = Lab {
        hosts: Some(Hosts::start(scenario, &network.pairs, clock)?),
        dataplane,
        _network: network,
    };
    std::thread::sleep(clock.until(Time::ZERO).into());

    let (mut recorder, mut errors, mut follows_events) =
        (Recorder::new(scenario, Engine::Lab), Vec::new(), true);
    if options.reload.is_some() {
        recorder.bound_memory();
    }
    for tick in scenario.ticks(
        options
            .reload
            .map_or(Time::at(scenario.duration), |_| Time::NEVER),
        || clock.now(),
    ) {
        while clock.now() < tick && !options.signals.should_stop() {
            commands
                .iter_mut()
                .for_each(|commands| commands.advance(clock.now()));
            if let Some(load) = options.reload.filter(|_| options.signals.take_reload()) {
                let taken = metrics::report_reload(
                    exporter.as_ref(),
                    load().and_then(|new| lab.reload(scenario, &new)),
                );
                if taken && std::mem::take(&mut follows_events) {
                    recorder.end_planned_phases();
                }
            }
            let next = commands
                .as_ref()
                .map_or(tick, |commands| commands.deadline().min(tick));
            std::thread::sleep(clock.until(next).min(LOOK_EVERY).into());
        }
        let mut sample = Sample {
            taken: clock.now(),
            ..lab.dataplane.take_sample()
        };
        sample.due = tick.min(sample.taken);
        scenario
            .changes_at(tick)
            .filter(|_| follows_events)
            .for_each(|(link, config)| lab.dataplane.change(Change::Link(link, config.into())));
        errors.extend(lab.hosts.iter().flat_map(|hosts| hosts.add_to(&mut sample)));
        // A flow that started while the sample was being taken has had no time to send.
        sample
            .flows
            .retain(|flow| flow.plan.start < sample.due || flow.bytes > 0 || flow.last);
        recorder.record(&sample);
        exporter
            .iter()
            .for_each(|exporter| exporter.publish(&sample));
        watch(&sample);
        if options.signals.should_stop() || !errors.is_empty() {
            break;
        }
    }
    errors.extend(commands.into_iter().flat_map(Commands::finish));
    errors.extend(lab.dataplane.stop());
    lab.hosts = None;
    Ok((recorder.finish(errors), lab))
}

impl Lab {
    /// Sets every link as the new file's `links` has it.
    fn reload(&self, running: &Scenario, new: &Scenario) -> Result<()> {
        let flows = |scenario: &Scenario| {
            scenario
                .groups
                .iter()
                .map(|group| group.node.clone().without(&["rtt"]).to_json())
                .collect::<Vec<_>>()
        };
        if running.link_names() != new.link_names()
            || flows(running) != flows(new)
            || running.mtu != new.mtu
        {
            return Err(Error::Input(
                "only the links' keys and the flows' `rtt` can change in a running lab; restart it for the rest"
                    .to_owned(),
            ));
        }
        new.fabric_links()
            .into_iter_enumerated()
            .for_each(|(link, setup)| {
                self.dataplane
                    .change(Change::Link(link, setup.config.into()))
            });
        new.routes().iter_enumerated().for_each(|(index, route)| {
            self.dataplane
                .change(Change::AccessDelay(index, route.access_delay))
        });
        for (index, group) in new.groups.iter_enumerated() {
            if let (Traffic::Weir(config), Some(hosts)) = (&group.traffic, &self.hosts) {
                hosts.set_line_rate(index, config.line_rate);
            }
        }
        Ok(())
    }
}
