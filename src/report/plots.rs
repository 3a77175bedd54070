//! Which charts a run gets.

use std::collections::{BTreeMap, BTreeSet};

use super::chart::{Chart, Points, Series};
use super::words;
use crate::link::DropReason;
use crate::results::{Column, Results, Row, Scope, Summary};

/// A group with more flows is drawn as its median and its spread.
const MOST_LINES: usize = 10;
const MOST_POINTS: usize = 600;
/// Each of many flows sends a few packets in an interval, so their rates are averaged into about this many points.
const POINTS_OF_A_CROWD: f64 = 50.0;
const MOST_MARKS: usize = 12;
const MOST_LINKS: usize = 3;

fn mean_y(points: &[(f64, f64)]) -> f64 {
    points.iter().map(|(_, y)| y).sum::<f64>() / points.len() as f64
}

/// Averages neighbours until the line is no finer than the picture.
fn thinned(points: &[(f64, f64)]) -> Points {
    let mean = |chunk: &[(f64, f64)]| (chunk[chunk.len() - 1].0, mean_y(chunk));
    points
        .chunks(points.len().div_ceil(MOST_POINTS).max(1))
        .map(mean)
        .collect()
}

/// The means over stretches of `seconds`, which are the same for all lines.
fn averaged(points: &[(f64, f64)], seconds: f64) -> Points {
    let end = |point: &(f64, f64)| (point.0 / seconds - 1e-6).ceil() * seconds;
    points
        .chunk_by(|a, b| end(a) == end(b))
        .map(|chunk| (end(&chunk[0]), mean_y(chunk)))
        .collect()
}

/// The rows of a time series, by what they are about.
pub struct Index<'a>(BTreeMap<(u8, &'a str), Vec<&'a Row>>);

impl<'a> Index<'a> {
    pub fn new(results: &'a Results) -> Self {
        let mut index = BTreeMap::<_, Vec<_>>::new();
        results.series.rows.iter().for_each(|row| {
            index
                .entry((row.scope as u8, &*row.name))
                .or_default()
                .push(row)
        });
        Self(index)
    }

    fn points(&self, scope: Scope, name: &str, column: Column, scale: f64) -> Points {
        let rows = self.0.get(&(scope as u8, name)).into_iter().flatten();
        rows.filter_map(|row| Some((row.time, row.get(column)? * scale)))
            .collect()
    }

    pub fn line(
        &self,
        label: &str,
        scope: Scope,
        name: &str,
        column: Column,
        scale: f64,
    ) -> Series {
        Series {
            name: label.to_owned(),
            lines: vec![thinned(&self.points(scope, name, column, scale))],
            spread: Vec::new(),
        }
    }

    /// A count for each interval, as a rate.
    fn per_second(&self, label: &str, link: &str, column: Column) -> Series {
        let counts = self.points(Scope::Link, link, column, 1.0);
        let before = [counts
            .first()
            .zip(counts.get(1))
            .map_or(0.0, |(a, b)| 2.0 * a.0 - b.0)]
        .into_iter()
        .chain(counts.iter().map(|point| point.0));
        let rates: Points = counts
            .iter()
            .zip(before)
            .map(|(&(time, count), before)| (time, count / (time - before).max(1e-9)))
            .collect();
        Series {
            name: label.to_owned(),
            lines: vec![thinned(&rates)],
            spread: Vec::new(),
        }
    }

    fn flows_of(&self, group: &str, column: Column, scale: f64) -> Series {
        let is_own = |&&(scope, name): &&(u8, &str)| {
            scope == Scope::Flow as u8 && name.rsplit_once('/').is_some_and(|(own, _)| own == group)
        };
        let mut flows: Vec<Points> = self
            .0
            .keys()
            .filter(is_own)
            .map(|(_, name)| self.points(Scope::Flow, name, column, scale))
            .collect();
        if flows.is_empty() {
            let label = format!(
                "{group} ({})",
                if column == Column::Goodput {
                    "all flows together"
                } else {
                    "mean"
                }
            );
            return self.line(&label, Scope::Group, group, column, scale);
        }
        if flows.len() <= MOST_LINES {
            return Series {
                name: group.to_owned(),
                lines: flows.iter().map(|flow| thinned(flow)).collect(),
                spread: Vec::new(),
            };
        }
        if column == Column::Goodput {
            let times = || flows.iter().flatten().map(|point| point.0);
            let (first, last) = (
                times().fold(f64::MAX, f64::min),
                times().fold(1e-3, f64::max),
            );
            // The last stretch ends with the run.
            let stretches = (POINTS_OF_A_CROWD * last / (last - first).max(1e-3)).round();
            flows = flows
                .iter()
                .map(|flow| averaged(flow, last / stretches))
                .collect();
        }
        let mut moments = BTreeMap::<u64, Vec<f64>>::new();
        flows
            .iter()
            .flatten()
            .for_each(|&(time, value)| moments.entry(time.to_bits()).or_default().push(value));
        moments
            .values_mut()
            .for_each(|values| values.sort_by(f64::total_cmp));
        let quantile = |part: f64| {
            thinned(
                &moments
                    .iter()
                    .map(|(time, values)| {
                        (
                            f64::from_bits(*time),
                            values[((values.len() - 1) as f64 * part).round() as usize],
                        )
                    })
                    .collect::<Points>(),
            )
        };
        let spread = quantile(0.05)
            .into_iter()
            .zip(quantile(0.95))
            .map(|((time, low), (_, high))| (time, low, high))
            .collect();
        Series {
            name: format!(
                "{group} (median and 5th to 95th percentile of {} flows)",
                flows.len()
            ),
            lines: vec![quantile(0.5)],
            spread,
        }
    }
}

pub fn over_time(title: &str, note: &str, y_label: &str, mut series: Vec<Series>) -> Chart {
    series.retain(|series| series.lines.iter().any(|line| !line.is_empty()));
    Chart {
        title: title.into(),
        note: note.into(),
        x_label: "time (s)".into(),
        y_label: y_label.into(),
        series,
        ..Chart::default()
    }
}

fn of_link(index: &Index, link: &str, has_xcp: bool) -> Vec<Chart> {
    let line = |label, column, scale| index.line(label, Scope::Link, link, column, scale);
    let chart = |title: &str, note, y_label, series| {
        over_time(&format!("{title} on {link}"), note, y_label, series)
    };
    let counts = DropReason::NAMES
        .into_iter()
        .zip(DropReason::ALL.map(Column::of_drops))
        .chain([("ECN marks", Column::Marks)]);
    let mut drops: Vec<_> = counts
        .map(|(reason, column)| index.per_second(&reason.replace('_', " "), link, column))
        .collect();
    drops.retain(|series| series.lines.concat().iter().any(|(_, rate)| *rate > 0.0));
    let shares = if has_xcp {
        vec![
            line("XCP's share", Column::XcpShare, 100.0),
            line("fair share", Column::XcpFairShare, 100.0),
        ]
    } else {
        Vec::new()
    };
    vec![
        chart(
            "Share against fair share",
            "XCP's part of the data sent, beside its part of the estimated flows.",
            "%",
            shares,
        ),
        chart(
            "Queue delay",
            "The wait of normal-priority packets.",
            "ms",
            vec![
                line("mean", Column::QueueMean, 1.0),
                line("longest", Column::QueueMax, 1.0),
            ],
        ),
        chart(
            "Utilization",
            "",
            "%",
            vec![line("", Column::Utilization, 100.0)],
        ),
        chart("Drops", "", "packets a second", drops),
        chart(
            "Flow estimates",
            "",
            "flows",
            vec![
                line("XCP", Column::XcpFlows, 1.0),
                line("TCP", Column::TcpFlows, 1.0),
            ],
        ),
        chart(
            "p_drop",
            "The chance that the pdrop limiter drops a TCP packet.",
            "%",
            vec![line("", Column::PDrop, 100.0)],
        ),
    ]
}

/// One series for each group of each run.
pub fn completion_times<'a>(runs: impl Iterator<Item = (&'a str, &'a Summary)> + Clone) -> Chart {
    let groups = runs
        .flat_map(|(run, summary)| summary.groups.iter().map(move |group| (run, group)))
        .filter(|(_, group)| group.completed > 0);
    let sizes: Vec<u64> = groups
        .clone()
        .flat_map(|(_, group)| &group.fct_by_size)
        .map(|by| by.size)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect();
    let series = groups.map(|(run, group)| {
        let points = group.fct_by_size.iter().map(|by| {
            (
                sizes.partition_point(|size| *size < by.size) as f64,
                by.fct_ms.mean,
            )
        });
        Series {
            name: format!("{run} {}", group.name).trim().to_owned(),
            lines: vec![points.collect()],
            spread: Vec::new(),
        }
    });
    Chart {
        x_label: "flow size".into(),
        categories: sizes.iter().map(|&size| words::size(size as f64)).collect(),
        ..over_time(
            "Completion time by size",
            "The mean, from the first handshake packet to the last byte's arrival.",
            "ms",
            series.collect(),
        )
    }
}

pub fn of_run(results: &Results) -> Vec<Chart> {
    let (summary, index) = (&results.summary, Index::new(results));
    let by_flow = |column, scale| {
        summary
            .groups
            .iter()
            .map(|group| index.flows_of(&group.name, column, scale))
            .collect()
    };
    let by_group = summary.groups.iter().map(|group| {
        index.line(
            &group.name,
            Scope::Group,
            &group.name,
            Column::Throughput,
            1e-6,
        )
    });
    let marks: Vec<f64> = summary
        .phases
        .iter()
        .skip(1)
        .map(|phase| phase.start_s)
        .filter(|_| summary.phases.len() <= MOST_MARKS)
        .collect();
    let note = format!(
        "IP bytes that reached each group's receiving host.{}",
        if marks.is_empty() {
            ""
        } else {
            " Upright lines mark the phases."
        }
    );
    let mut charts = vec![over_time(
        "Throughput by group",
        &note,
        "Mbit/s",
        by_group.collect(),
    )];
    if results
        .series
        .rows
        .iter()
        .any(|row| row.scope == Scope::Flow)
    {
        let note = "Payload that reached each receiver.";
        charts.push(over_time(
            "Throughput by flow",
            note,
            "Mbit/s",
            by_flow(Column::Goodput, 1e-6),
        ));
    }
    let mut links: Vec<_> = summary
        .links
        .iter()
        .map(|link| (link.name.clone(), link))
        .collect();
    links.extend(
        summary
            .reverse_links
            .iter()
            .filter(|link| link.has_data())
            .map(|link| (format!("{}:reverse", link.name), link)),
    );
    links.sort_by(|(_, a), (_, b)| {
        b.utilization
            .unwrap_or(0.0)
            .total_cmp(&a.utilization.unwrap_or(0.0))
    });
    for (name, link) in links.iter().take(MOST_LINKS) {
        charts.extend(of_link(&index, name, link.has_both_classes()));
    }
    charts.push(over_time(
        "Congestion windows",
        "",
        "packets",
        by_flow(Column::Window, 1.0),
    ));
    charts.push(over_time(
        "Round-trip times",
        "",
        "ms",
        by_flow(Column::Rtt, 1.0),
    ));
    charts
        .iter_mut()
        .for_each(|chart| chart.marks.clone_from(&marks));
    charts.insert(0, completion_times([("", summary)].into_iter()));
    charts.retain(Chart::shows_something);
    charts
}
