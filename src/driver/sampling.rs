//! The sampling loop, which takes a run from its start to its end.
//!
//! A *tick* is a moment at which a sample is due: the end of each `interval`, and the time of each
//! event and each new phase. A run that falls behind skips the ends of intervals, but no other tick.

use crate::results::{Recorder, Sample};
use crate::scenario::{LinkChange, Scenario};
use crate::units::Time;

/// A running experiment: the simulator, or the lab.
pub trait Testbed {
    /// How far the run has come.
    fn now(&self) -> Time;

    /// Lets the run go on until `tick`, or until it has to stop.
    fn run_until(&mut self, tick: Time);

    /// Samples the links. The sample is due at `tick`, or at the present if the run stopped sooner.
    fn sample_links(&mut self, tick: Time) -> Sample;

    /// Changes one link, as an event of the scenario asks.
    fn change_link(&mut self, change: LinkChange);

    /// Adds the flows to a sample.
    fn sample_flows(&mut self, sample: &mut Sample);

    /// Shows a finished sample to whoever watches the run.
    fn publish(&mut self, sample: &Sample);

    /// Whether the run was stopped, or has failed.
    fn should_stop(&self) -> bool;

    /// Whether the links have been set from a file that was read again. The scenario's events then
    /// no longer apply.
    fn was_reloaded(&self) -> bool {
        false
    }
}

/// Runs a `testbed` until `end`, makes the scenario's events happen, and records its samples.
pub fn record_run(
    scenario: &Scenario,
    end: Time,
    testbed: &mut impl Testbed,
    recorder: &mut Recorder,
) {
    let mut ticks = scenario.ticks(end);
    let mut follows_events = true;
    while let Some(tick) = ticks.next(testbed.now()) {
        testbed.run_until(tick);
        if follows_events && testbed.was_reloaded() {
            follows_events = false;
            recorder.end_planned_phases();
        }
        // The links change as soon as they have been sampled, because sampling many real flows
        // takes long enough to make an event late.
        let mut sample = testbed.sample_links(tick);
        let has_reached_tick = sample.due == tick;
        if follows_events && has_reached_tick {
            for change in scenario.changes_at(tick) {
                testbed.change_link(change);
            }
        }
        testbed.sample_flows(&mut sample);
        recorder.record(&sample);
        testbed.publish(&sample);
        if testbed.should_stop() {
            break;
        }
    }
}
