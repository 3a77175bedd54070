//! When each flow starts, and how large it is.

use rand::RngExt;

use super::{Group, Scenario, Starts};
use crate::agenda::{Agenda, Earliest};
use crate::ids::GroupId;
use crate::random::{Random, Seed};
use crate::units::{Bytes, Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId {
    pub group: GroupId,
    pub index: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FlowPlan {
    pub id: FlowId,
    pub start: Time,
    pub stop: Time,
    /// `None` for an endless flow.
    pub size: Option<Bytes>,
}

/// Each group draws from a generator of its own, so two runs that differ in anything else see the same flows.
pub struct Schedule {
    groups: Vec<(Group, Random, u64)>,
    agenda: Agenda,
}

impl Schedule {
    /// Of the groups whose index is `wanted`.
    pub fn new(scenario: &Scenario, wanted: impl Fn(usize) -> bool) -> Self {
        let generator = |index| Seed(scenario.seed).branch("flows", index).generator();
        let groups = scenario
            .groups
            .iter()
            .enumerate()
            .map(|(index, group)| (group.clone(), generator(index), 0));
        let mut schedule = Self {
            groups: groups.collect(),
            agenda: Agenda::default(),
        };
        for group in (0..scenario.groups.len()).filter(|&group| wanted(group)) {
            schedule.plan_next(group, scenario.groups[GroupId(group)].start);
        }
        schedule
    }

    pub fn deadline(&self) -> Time {
        self.agenda.earliest().time
    }

    pub fn poll_flow(&mut self, now: Time) -> Option<FlowPlan> {
        let Earliest { time: start, slot } = self.agenda.earliest();
        if start > now {
            return None;
        }
        let (group, random, started) = self.groups.get_mut(slot)?;
        let mut draw = random.random::<f64>()
            * group
                .sizes
                .iter()
                .map(|choice| choice.weight.0)
                .sum::<f64>();
        let drawn = group.sizes.iter().find(|choice| {
            draw -= choice.weight.0;
            draw < 0.0
        });
        let stop = if matches!(group.starts, Starts::Counted { .. }) {
            group.stop
        } else {
            Time::NEVER
        };
        let size = drawn.or(group.sizes.last()).map(|choice| choice.size);
        let plan = FlowPlan {
            id: FlowId {
                group: GroupId(slot),
                index: *started,
            },
            start,
            stop,
            size,
        };
        *started += 1;
        self.plan_next(slot, start);
        Some(plan)
    }

    fn plan_next(&mut self, slot: usize, previous: Time) {
        let (group, random, started) = &mut self.groups[slot];
        let next = match group.starts {
            Starts::Counted { count, stagger } if *started < count => {
                group.start + stagger * *started
            }
            Starts::Counted { .. } => Time::NEVER,
            Starts::Poisson { per_second } => {
                previous + Span::from_secs(random.sample::<f64, _>(rand_distr::Exp1) / per_second)
            }
        };
        self.agenda
            .set(slot, if next < group.stop { next } else { Time::NEVER });
    }
}
