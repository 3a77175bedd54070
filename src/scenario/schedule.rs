//! When each flow starts, how large it is, and where it runs.

use rand::RngExt;
use typed_index_collections::TiVec;

use super::sizes::Sizes;
use super::{Ends, FlowId, FlowPlan, Scenario, Starts};
use crate::agenda::Agenda;
use crate::ids::GroupId;
use crate::random::{Random, Seed};
use crate::units::{Bytes, Span, Time};

/// The part of the schedule that belongs to one group.
struct GroupSchedule {
    start: Time,
    stop: Time,
    starts: Starts,
    sizes: Sizes,
    /// Each group draws from a generator of its own, so that two runs which differ in anything
    /// else still see the same flows.
    random: Random,
    ends: Ends,
    /// The ends have a generator of their own, so that a change of the network leaves the flows'
    /// starts and sizes as they were.
    random_for_ends: Random,
    flows_started: u64,
}

impl GroupSchedule {
    /// When the next flow starts, if the last one did at `previous`.
    fn draw_start(&mut self, previous: Time) -> Time {
        let next = match self.starts {
            Starts::Counted { count, .. } if self.flows_started >= count => Time::NEVER,
            Starts::Counted { stagger, .. } => self.start + stagger * self.flows_started,
            Starts::Poisson { per_second } => {
                let gap: f64 = self.random.sample(rand_distr::Exp1);
                previous + Span::from_secs(gap / per_second)
            }
        };
        if next < self.stop { next } else { Time::NEVER }
    }

    /// The size of the next flow. It is `None` for an endless flow.
    fn draw_size(&mut self) -> Option<Bytes> {
        self.sizes.draw(self.random.random())
    }
}

/// Hands out the flows of a run in the order of their starts.
pub struct Schedule {
    groups: TiVec<GroupId, GroupSchedule>,
    /// When each group's next flow starts.
    next_starts: Agenda,
}

impl Schedule {
    /// The schedule of those groups for which `is_included` returns true.
    pub fn new(scenario: &Scenario, is_included: impl Fn(GroupId) -> bool) -> Self {
        let mut groups = TiVec::new();
        let mut next_starts = Agenda::default();
        for (id, group) in scenario.groups.iter_enumerated() {
            let mut schedule = GroupSchedule {
                start: group.start,
                stop: group.stop,
                starts: group.starts,
                sizes: group.sizes.clone(),
                random: Seed(scenario.seed).branch("flows", id.into()).generator(),
                ends: group.ends.clone(),
                random_for_ends: Seed(scenario.seed).branch("ends", id.into()).generator(),
                flows_started: 0,
            };
            if is_included(id) {
                next_starts.set(id.into(), schedule.draw_start(group.start));
            }
            groups.push(schedule);
        }
        Self {
            groups,
            next_starts,
        }
    }

    /// When the next flow starts.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.next_starts.earliest().time
    }

    /// Returns the next flow that starts by `now`.
    pub fn poll_flow(&mut self, now: Time) -> Option<FlowPlan> {
        let earliest = self.next_starts.earliest();
        if earliest.time > now {
            return None;
        }
        let id = GroupId::from(earliest.slot);
        let group = self.groups.get_mut(id)?;
        let plan = FlowPlan {
            id: FlowId {
                group: id,
                index: group.flows_started,
            },
            start: earliest.time,
            stop: match group.starts {
                Starts::Counted { .. } => group.stop,
                Starts::Poisson { .. } => Time::NEVER,
            },
            size: group.draw_size(),
            ends: group.ends.draw(&mut group.random_for_ends),
        };
        group.flows_started += 1;
        self.next_starts
            .set(earliest.slot, group.draw_start(plan.start));
        Some(plan)
    }
}
