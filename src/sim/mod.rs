//! Running a scenario in virtual time.

mod capture;
mod world;

use std::ops::ControlFlow;

use self::capture::Captures;
use self::world::World;
use crate::error::Result;
use crate::results::{CaptureConfig, Engine, Recorder, Results, Sample};
use crate::scenario::{Scenario, Traffic};
use crate::units::Time;

pub fn check(scenario: &Scenario) -> Result<()> {
    scenario.groups.iter().enumerate().try_for_each(|(index, group)| match &group.traffic {
        Traffic::Kernel { .. } => Err(group.node.at("stack").error(format_args!(
            "the kernel's TCP needs real packets; use `weir lab`, or add `--set flows.{index}.stack=weir`"
        ))),
        Traffic::Commands { .. } => {
            Err(group.node.error("commands need real packets; use `weir lab`, or remove this group"))
        }
        Traffic::Weir(_) | Traffic::Flood { .. } => Ok(()),
    })
}

/// `watch` is told the time now and then, and may end the run early.
pub fn run(
    scenario: &Scenario,
    capture: Option<&CaptureConfig>,
    mut watch: impl FnMut(Time) -> ControlFlow<()>,
) -> Result<Results> {
    check(scenario)?;
    let captures = capture
        .map(|config| Captures::create(config, scenario))
        .transpose()?;
    let (mut world, mut recorder) = (
        World::new(scenario, captures),
        Recorder::new(scenario, Engine::Sim),
    );
    for tick in scenario.ticks(Time::at(scenario.duration), || Time::ZERO) {
        let flow = world.run_until(tick, &mut watch);
        let reached = flow.break_value().unwrap_or(tick);
        let (fabric, flows) = world.take_sample(reached);
        recorder.record(&Sample {
            due: reached,
            taken: reached,
            fabric,
            flows,
            ..Sample::default()
        });
        if flow.is_break() || watch(tick).is_break() {
            break;
        }
        scenario
            .changes_at(tick)
            .for_each(|(link, config)| world.fabric.reconfigure(tick, link, config));
    }
    Ok(recorder.finish(world.captures.map(Captures::finish).unwrap_or_default()))
}
