//! The lab: it runs a scenario on real packets, between hosts in network namespaces that end with
//! the process.
//!
//! `network` makes the hosts and wires them to the box, whose threads are the `dataplane`. `hosts`
//! has the threads that run the flows, and `commands` runs the user's programs. The main thread is
//! here: it takes the samples, and makes the events happen.

mod checks;
mod commands;
mod host_io;
mod host_thread;
mod hosts;
mod network;
pub mod shell;
mod tcp_flow;
mod udp_flow;

use std::net::{SocketAddr, TcpListener};
use std::path::Path;

use self::commands::Commands;
use self::hosts::Hosts;
use self::network::Network;
use crate::dataplane::{Change, Dataplane, Layout, Switch};
use crate::driver::{Testbed, record_run};
use crate::error::{Result, warn};
use crate::metrics::{self, Exporter, Names};
use crate::results::{Capture, CaptureConfig, Engine, Recorder, Results, Sample};
use crate::scenario::{LinkChange, Scenario, Traffic};
use crate::sys::{Clock, Signals, privileges};
use crate::units::{Span, Time};

/// The main thread looks at signals and commands at least this often.
const LONGEST_SLEEP: Span = Span::millis(20);
/// The run's time zero comes this long after its threads are started, so that all are ready.
const TIME_TO_GET_READY: Span = Span::millis(20);
/// Metrics change once an interval. With a longer one, a scrape each second sees rates that jump.
const LONGEST_SMOOTH_INTERVAL: Span = Span::millis(200);

pub struct Options<'a> {
    pub signals: &'a Signals,
    /// The folder for the commands' output.
    pub logs: &'a Path,
    /// Where to serve metrics, if anywhere.
    pub metrics: Option<SocketAddr>,
    pub capture: Option<&'a CaptureConfig>,
    /// Reads the scenario's file again. With it, the run is endless, and SIGHUP reloads the file.
    pub reload: Option<&'a dyn Fn() -> Result<Scenario>>,
}

/// The lab's parts. Rust drops them in this order, in which each outlives those that use it.
pub struct Lab {
    hosts: Hosts,
    dataplane: Dataplane,
    _network: Network,
}

/// A run that is over.
pub struct Finished {
    pub results: Results,
    /// Taking the lab down needs a moment, so save the results before dropping this.
    pub lab: Lab,
}

/// Runs a scenario, and shows each sample to `watch`. The process must have only one thread, or
/// Linux will not let it make a user namespace.
pub fn run(
    scenario: &Scenario,
    options: &Options,
    mut watch: impl FnMut(&Sample),
) -> Result<Finished> {
    let mut running = RunningLab::start(scenario, options, &mut watch)?;
    let mut recorder = Recorder::new(scenario, Engine::Lab);
    let mut end = Time::at(scenario.duration);
    if options.reload.is_some() {
        end = Time::NEVER;
        recorder.bound_memory();
    }
    record_run(scenario, end, &mut running, &mut recorder);

    let mut errors = running.errors;
    if let Some(commands) = running.commands {
        errors.extend(commands.finish());
    }
    let mut lab = running.lab;
    errors.extend(lab.dataplane.stop());
    lab.hosts.stop();
    Ok(Finished {
        results: recorder.finish(errors),
        lab,
    })
}

struct RunningLab<'a> {
    scenario: &'a Scenario,
    options: &'a Options<'a>,
    watch: &'a mut dyn FnMut(&Sample),
    lab: Lab,
    /// The user's programs, if the scenario has any.
    commands: Option<Commands>,
    exporter: Option<Exporter>,
    clock: Clock,
    was_reloaded: bool,
    /// The messages about flows that have failed. The first one ends the run.
    errors: Vec<String>,
}

/// Opens the metrics port. That must happen before the process leaves its caller's network.
fn listen_for_scrapes(scenario: &Scenario, options: &Options) -> Result<Option<TcpListener>> {
    let Some(address) = options.metrics else {
        return Ok(None);
    };
    let listener = metrics::listen(address, "`--metrics`")?;
    if scenario.interval > LONGEST_SMOOTH_INTERVAL {
        warn(format_args!(
            "metrics move once an `interval`, so rates will jump; \
             set it to {LONGEST_SMOOTH_INTERVAL} or less"
        ));
    }
    Ok(Some(listener))
}

impl<'a> RunningLab<'a> {
    /// Builds the lab, and returns at the run's time zero.
    fn start(
        scenario: &'a Scenario,
        options: &'a Options,
        watch: &'a mut dyn FnMut(&Sample),
    ) -> Result<Self> {
        let listener = listen_for_scrapes(scenario, options)?;
        privileges::raise_descriptor_limit();
        let (network, ports) = Network::build(scenario)?;
        checks::check_machine(scenario, &network)?;
        let exporter = match listener {
            Some(listener) => Some(Exporter::start(listener, Names::of_scenario(scenario))?),
            None => None,
        };
        let captures = Capture::create_all(options.capture, &scenario.link_names())?;
        let commands =
            Commands::start_servers(scenario, &network.pairs, options.logs, options.signals)?;

        let clock = Clock::starting_in(TIME_TO_GET_READY);
        let layout = Layout {
            counts_flows: exporter.is_some(),
            ..network::layout(scenario)
        };
        let dataplane = Dataplane::start(layout, ports, Switch::Pairs, captures, clock)?;
        let lab = Lab {
            hosts: Hosts::start(scenario, &network.pairs, clock)?,
            dataplane,
            _network: network,
        };
        std::thread::sleep(clock.until(Time::ZERO).into());
        Ok(Self {
            scenario,
            options,
            watch,
            lab,
            commands,
            exporter,
            clock,
            was_reloaded: false,
            errors: Vec::new(),
        })
    }

    /// Reads the file again if SIGHUP has come. A bad file is reported, and changes nothing.
    fn reload_if_asked(&mut self) {
        let Some(load) = self.options.reload else {
            return;
        };
        if !self.options.signals.take_reload() {
            return;
        }
        let outcome = load().and_then(|new| self.switch_to(&new));
        let was_taken = metrics::report_reload(self.exporter.as_ref(), outcome);
        self.was_reloaded |= was_taken;
    }

    /// Sets the links, the round trips and the line rates as the `new` file has them.
    fn switch_to(&self, new: &Scenario) -> Result<()> {
        checks::check_reload(self.scenario, new)?;
        let dataplane = &self.lab.dataplane;
        for (link, setup) in new.fabric_links().into_iter_enumerated() {
            dataplane.change(Change::Link(link, Box::new(setup.config)));
        }
        for (id, route) in new.routes().iter_enumerated() {
            dataplane.change(Change::AccessDelay(id, route.access_delay));
        }
        for (id, group) in new.groups.iter_enumerated() {
            if let Traffic::Weir(config) = &group.traffic {
                self.lab.hosts.set_line_rate(id, config.line_rate);
            }
        }
        Ok(())
    }
}

impl Testbed for RunningLab<'_> {
    fn now(&self) -> Time {
        self.clock.now()
    }

    /// The other threads move the packets. This one sleeps, and starts and stops the commands.
    fn run_until(&mut self, tick: Time) {
        while self.clock.now() < tick && !self.options.signals.should_stop() {
            let mut wake_at = tick;
            if let Some(commands) = &mut self.commands {
                commands.advance(self.clock.now());
                wake_at = wake_at.min(commands.deadline());
            }
            self.reload_if_asked();
            std::thread::sleep(self.clock.until(wake_at).min(LONGEST_SLEEP).into());
        }
    }

    fn sample_links(&mut self, tick: Time) -> Sample {
        let taken = self.clock.now();
        Sample {
            due: tick.min(taken),
            taken,
            ..self.lab.dataplane.take_sample()
        }
    }

    fn change_link(&mut self, change: LinkChange) {
        let change = Change::Link(change.link, Box::new(change.config));
        self.lab.dataplane.change(change);
    }

    fn sample_flows(&mut self, sample: &mut Sample) {
        self.errors.extend(self.lab.hosts.add_to(sample));
        // A flow that started while the sample was being taken has had no time to send.
        let due = sample.due;
        sample
            .flows
            .retain(|flow| flow.plan.start < due || flow.bytes > 0 || flow.last);
    }

    fn publish(&mut self, sample: &Sample) {
        if let Some(exporter) = &self.exporter {
            exporter.publish(sample);
        }
        (self.watch)(sample);
    }

    fn should_stop(&self) -> bool {
        self.options.signals.should_stop() || !self.errors.is_empty()
    }

    fn was_reloaded(&self) -> bool {
        self.was_reloaded
    }
}
