//! Which directions of a run's links are shown, and in what order.

use std::cmp::Ordering;

use crate::ids::Direction;
use crate::results::Summary;
use crate::results::summary::LinkSummary;
use crate::scenario::REVERSE_SUFFIX;

/// Up to this many directions of links are shown in the scenario's order, which a reader knows.
const FEW_DIRECTIONS: usize = 16;

/// One direction of a link.
#[derive(Clone, Copy)]
pub struct ShownLink<'a> {
    pub summary: &'a LinkSummary,
    pub direction: Direction,
}

impl ShownLink<'_> {
    /// Returns the name of this direction, as timeseries.csv also has it.
    pub fn name(&self) -> String {
        match self.direction {
            Direction::Forward => self.summary.name.clone(),
            Direction::Reverse => format!("{}{REVERSE_SUFFIX}", self.summary.name),
        }
    }
}

/// Lists every link's forward direction, and then each way back that had data or drops. If that
/// makes many, the busiest come first.
pub fn shown(summary: &Summary) -> Vec<ShownLink<'_>> {
    let mut links = every_direction(summary);
    links.retain(|link| {
        link.direction == Direction::Forward
            || link.summary.has_data()
            || link.summary.drops.total() > 0
    });
    if are_many(&links) {
        put_busiest_first(&mut links);
    }
    links
}

/// Lists those of the [`shown`] directions by which runs are compared. Links in series are compared
/// by their forward direction alone, but in a graph the two directions are alike.
pub fn compared(summary: &Summary) -> Vec<ShownLink<'_>> {
    let mut links = shown(summary);
    links.retain(|link| link.direction == Direction::Forward || link.summary.between.is_some());
    links
}

/// Lists every link's forward direction, and then every way back.
pub fn every_direction(summary: &Summary) -> Vec<ShownLink<'_>> {
    let mut links = Vec::new();
    for (direction, summaries) in [
        (Direction::Forward, &summary.links),
        (Direction::Reverse, &summary.reverse_links),
    ] {
        for summary in summaries {
            links.push(ShownLink { summary, direction });
        }
    }
    links
}

/// Returns whether there are too many `links` for a reader to look through.
pub fn are_many(links: &[ShownLink]) -> bool {
    links.len() > FEW_DIRECTIONS
}

/// Sorts by utilization. Where that ties, as it does among links without a limit, the higher
/// throughput comes first.
pub fn put_busiest_first(links: &mut [ShownLink]) {
    links.sort_by(|left, right| {
        highest_first(left.summary.utilization, right.summary.utilization).then(highest_first(
            left.summary.throughput_bps,
            right.summary.throughput_bps,
        ))
    });
}

/// Orders two figures from high to low. A missing one counts as zero.
fn highest_first(left: Option<f64>, right: Option<f64>) -> Ordering {
    right.unwrap_or(0.0).total_cmp(&left.unwrap_or(0.0))
}
