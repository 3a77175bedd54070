//! The moments at which a run is sampled.

use std::collections::BTreeMap;

use super::Scenario;
use crate::ids::{Direction, LinkId};
use crate::units::Time;

/// A stretch of the measured time in which no event comes and no group starts or stops.
#[derive(Clone, Debug, PartialEq)]
pub struct Phase {
    pub start: Time,
    /// What began it.
    pub label: String,
}

impl Scenario {
    pub fn phases(&self) -> Vec<Phase> {
        let mut causes = BTreeMap::<Time, Vec<String>>::new();
        let (first, end) = (Time::at(self.warmup), Time::at(self.duration));
        let running = self
            .groups
            .iter()
            .filter(|group| (group.start..group.stop).contains(&first));
        let running: Vec<&str> = running.map(|group| &*group.name).collect();
        causes.entry(first).or_default().push(match running[..] {
            [] => "idle".to_owned(),
            [only] => format!("{only} alone"),
            [one, other] => format!("{one} and {other}"),
            _ => format!("{} groups", running.len()),
        });
        let changes = self.groups.iter().flat_map(|group| {
            [
                (group.start, format!("{} joins", group.name)),
                (group.stop, format!("{} leaves", group.name)),
            ]
        });
        for (at, label) in changes.chain(
            self.events
                .iter()
                .map(|event| (event.at, event.label.clone())),
        ) {
            if first < at && at < end {
                causes.entry(at).or_default().push(label);
            }
        }
        causes
            .into_iter()
            .map(|(start, labels)| Phase {
                start,
                label: labels.join("; "),
            })
            .collect()
    }

    /// Every `interval`, and at each event and each phase's start, up to and including `end`.
    /// The regular ones that `reached` says have passed are skipped, so a run that falls behind still ends on time.
    pub fn ticks(&self, end: Time, reached: impl Fn() -> Time) -> impl Iterator<Item = Time> {
        let mut marks: Vec<Time> = self.phases().iter().map(|phase| phase.start).collect();
        marks.extend(self.events.iter().map(|event| event.at));
        marks.sort();
        let (interval, mut now) = (self.interval, Time::ZERO);
        std::iter::from_fn(move || {
            let regular = Time::ZERO + interval * (now.max(reached()).0 / interval.0 + 1);
            let mark = marks
                .get(marks.partition_point(|mark| *mark <= now))
                .copied()
                .unwrap_or(end);
            (now < end).then(|| {
                now = regular.min(mark).min(end);
                now
            })
        })
    }

    /// The fabric's links that change at exactly `now`, and what they become.
    pub fn changes_at(&self, now: Time) -> impl Iterator<Item = (LinkId, crate::link::LinkConfig)> {
        let due = self.events[self.events.partition_point(|event| event.at < now)..].iter();
        due.take_while(move |event| event.at == now)
            .flat_map(|event| {
                Direction::BOTH.map(|direction| {
                    (
                        LinkId::new(event.link, direction),
                        event.configs[direction].clone(),
                    )
                })
            })
    }
}
