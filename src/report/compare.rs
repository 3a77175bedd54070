//! Several runs side by side: the cases of a sweep, or any runs that a user names.

use std::io::{self, Write};

use super::chart::{Chart, Series};
use super::html::Page;
use super::plots::{self, Index};
use super::statistics::Estimate;
use super::tables::{self, Grid};
use super::words::{number, or_dash};
use crate::results::{Column, Results, Scope, Summary, spreadsheet_text};

const MOST_SHOWN: usize = 15;
/// Measures that fit side by side.
const ON_A_PAGE: usize = 5;
const ON_A_TERMINAL: usize = 3;

#[derive(Clone, PartialEq)]
struct Measure {
    /// In the CSV.
    key: String,
    /// For people: with a unit, and the factor to reach it.
    title: String,
    unit: &'static str,
    scale: f64,
}

/// The figures of one run that are worth comparing.
pub struct Measures {
    values: Vec<(Measure, f64)>,
    doubts: Vec<&'static str>,
}

impl Measures {
    pub fn of(summary: &Summary) -> Self {
        let mut values = Vec::new();
        let mut add = |owner: &str, key: &str, title: &str, unit, scale, value: Option<f64>| {
            let (key, title) = if owner.is_empty() {
                (key.into(), title.into())
            } else {
                (format!("{owner}.{key}"), format!("{owner}: {title}"))
            };
            values.extend(value.map(|value| {
                (
                    Measure {
                        key,
                        title,
                        unit,
                        scale,
                    },
                    value,
                )
            }));
        };
        add(
            "",
            "jain_index",
            "Jain's index",
            "",
            1.0,
            summary.jain_index,
        );
        for link in &summary.links {
            add(
                &link.name,
                "utilization",
                "utilization",
                "%",
                100.0,
                link.utilization,
            );
            add(
                &link.name,
                "queue_mean_ms",
                "mean queue",
                "ms",
                1.0,
                Some(link.queue_delay_ms.mean),
            );
            add(
                &link.name,
                "queue_p99_ms",
                "p99 queue",
                "ms",
                1.0,
                Some(link.queue_delay_ms.p99),
            );
            add(
                &link.name,
                "drops",
                "drops",
                "packets",
                1.0,
                Some(link.drops.total() as f64),
            );
            add(
                &link.name,
                "xcp_share",
                "XCP's share",
                "%",
                100.0,
                link.xcp_share.filter(|_| link.classes.contains_key("xcp")),
            );
        }
        for group in &summary.groups {
            add(
                &group.name,
                "goodput_bps",
                "goodput",
                "Mbit/s",
                1e-6,
                group.goodput_bps,
            );
            add(
                &group.name,
                "ip_rate_bps",
                "IP rate",
                "Mbit/s",
                1e-6,
                group.goodput_bps.is_none().then_some(group.throughput_bps),
            );
            add(
                &group.name,
                "rtt_mean_ms",
                "mean RTT",
                "ms",
                1.0,
                group.rtt_ms.map(|rtt| rtt.mean),
            );
            let finite =
                |count: u64| (group.completed + group.unfinished > 0).then_some(count as f64);
            add(
                &group.name,
                "completed",
                "completed",
                "flows",
                1.0,
                finite(group.completed),
            );
            add(
                &group.name,
                "unfinished",
                "unfinished",
                "flows",
                1.0,
                finite(group.unfinished),
            );
            add(
                &group.name,
                "fct_mean_ms",
                "mean FCT",
                "ms",
                1.0,
                group.fct_ms.map(|fct| fct.mean),
            );
            add(
                &group.name,
                "fct_p99_ms",
                "p99 FCT",
                "ms",
                1.0,
                group.fct_ms.map(|fct| fct.p99),
            );
        }
        Self {
            values,
            doubts: tables::warnings(summary)
                .into_iter()
                .map(|(headline, _)| headline)
                .collect(),
        }
    }
}

/// One value for each axis, and the runs that have them.
pub struct Case {
    pub values: Vec<String>,
    pub runs: Vec<Measures>,
}

impl Case {
    fn estimate(&self, measure: &Measure) -> Option<Estimate> {
        let values = self
            .runs
            .iter()
            .flat_map(|run| &run.values)
            .filter_map(|(own, value)| (own == measure).then_some(*value));
        Estimate::of(&values.collect::<Vec<_>>())
    }
}

pub struct Comparison {
    pub title: String,
    pub axes: Vec<String>,
    pub cases: Vec<Case>,
    /// Runs that should be here and are not.
    pub missing: usize,
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

impl Comparison {
    fn measures(&self) -> Vec<&Measure> {
        distinct(
            self.cases
                .iter()
                .flat_map(|case| &case.runs)
                .flat_map(|run| &run.values)
                .map(|(measure, _)| measure),
        )
    }

    fn warnings(&self) -> Vec<(&'static str, Vec<String>)> {
        let doubts = |case: &Case| distinct(case.runs.iter().flat_map(|run| run.doubts.clone()));
        let affected = |headline| {
            self.cases
                .iter()
                .filter(|case| doubts(case).contains(&headline))
                .map(|case| case.values.join(", "))
                .collect()
        };
        let mut warnings: Vec<_> = distinct(self.cases.iter().flat_map(doubts))
            .into_iter()
            .map(|headline| (headline, affected(headline)))
            .collect();
        let remedy = format!(
            "{} are not here. Run the same sweep again, or give every shard's folder to `weir report`.",
            self.missing
        );
        warnings.extend((self.missing > 0).then(|| ("Some runs are missing", vec![remedy])));
        warnings
    }

    fn grid(&self, measures: &[&Measure]) -> Grid {
        let cell = |case: &Case, measure: &Measure| {
            or_dash(case.estimate(measure), |Estimate { mean, margin }| {
                let mean = number(mean * measure.scale);
                let decimals = mean
                    .split_once('.')
                    .map_or(0, |(_, fraction)| fraction.len());
                margin.map_or(mean.clone(), |margin| {
                    format!("{mean} ± {:.decimals$}", margin * measure.scale)
                })
            })
        };
        let title = |measure: &&Measure| {
            if measure.unit.is_empty() {
                measure.title.clone()
            } else {
                format!("{} ({})", measure.title, measure.unit)
            }
        };
        let row = |case: &Case| {
            case.values
                .iter()
                .cloned()
                .chain(measures.iter().map(|measure| cell(case, measure)))
                .collect()
        };
        Grid {
            header: self
                .axes
                .iter()
                .cloned()
                .chain(measures.iter().map(title))
                .collect(),
            rows: self.cases.iter().map(row).collect(),
        }
    }

    pub fn has_doubts(&self) -> bool {
        self.cases
            .iter()
            .flat_map(|case| &case.runs)
            .any(|run| !run.doubts.is_empty())
    }

    pub fn text(&self) -> String {
        let first = self
            .measures()
            .chunks(ON_A_TERMINAL)
            .next()
            .map(|measures| self.grid(measures).text());
        tables::warnings_text(&self.warnings())
            .chain(first)
            .collect::<Vec<_>>()
            .join("\n\n")
    }

    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let (mut csv, measures) = (csv::Writer::from_writer(out), self.measures());
        let figures = measures
            .iter()
            .flat_map(|measure| [measure.key.clone(), format!("{}_ci95", measure.key)]);
        let header = self
            .axes
            .iter()
            .cloned()
            .chain(["runs", "doubtful_runs"].map(str::to_owned))
            .chain(figures);
        csv.write_record(header.map(|name| spreadsheet_text(&name)))?;
        for case in &self.cases {
            let counts = [
                case.runs.len(),
                case.runs
                    .iter()
                    .filter(|run| !run.doubts.is_empty())
                    .count(),
            ]
            .map(|count| count.to_string());
            let estimates = measures.iter().map(|measure| case.estimate(measure));
            let figures = estimates.flat_map(|estimate| {
                [
                    estimate.map(|own| own.mean),
                    estimate.and_then(|own| own.margin),
                ]
            });
            let figures =
                figures.map(|figure| figure.map(|figure| figure.to_string()).unwrap_or_default());
            csv.write_record(
                case.values
                    .iter()
                    .map(|value| spreadsheet_text(value))
                    .chain(counts)
                    .chain(figures),
            )?;
        }
        csv.flush()
    }

    /// The first axis runs along x, and each combination of the others is a series.
    fn chart(&self, measure: &Measure) -> Chart {
        let split = |case: &Case| {
            case.values
                .split_first()
                .map(|(first, rest)| (first.clone(), rest.to_vec()))
                .unwrap_or_default()
        };
        let categories = distinct(self.cases.iter().map(|case| split(case).0));
        let series = |rest: Vec<String>| {
            let name = self
                .axes
                .iter()
                .skip(1)
                .zip(&rest)
                .map(|(axis, value)| format!("{axis}={value}"))
                .collect::<Vec<_>>()
                .join(", ");
            let mut series = Series {
                name,
                lines: vec![Vec::new()],
                spread: Vec::new(),
            };
            for case in self.cases.iter().filter(|case| split(case).1 == rest) {
                let Some(Estimate { mean, margin }) = case.estimate(measure) else {
                    continue;
                };
                let x = categories
                    .iter()
                    .position(|category| *category == split(case).0)
                    .unwrap_or(0) as f64;
                series.lines[0].push((x, mean * measure.scale));
                series.spread.extend(margin.map(|margin| {
                    (
                        x,
                        (mean - margin) * measure.scale,
                        (mean + margin) * measure.scale,
                    )
                }));
            }
            series
        };
        let series = distinct(self.cases.iter().map(|case| split(case).1))
            .into_iter()
            .map(series)
            .collect();
        Chart {
            x_label: self.axes.first().cloned().unwrap_or_default(),
            categories,
            ..plots::over_time(&measure.title, "", measure.unit, series)
        }
    }

    /// `runs` are drawn over time as well, if they are given.
    pub fn page(&self, runs: &[(String, Results)]) -> String {
        let (mut page, count) = (
            Page::new(&self.title),
            self.cases.iter().map(|case| case.runs.len()).sum::<usize>(),
        );
        let spread = if count > self.cases.len() {
            " Each figure is a mean over seeds, with its 95% confidence interval."
        } else {
            ""
        };
        page.verdict(
            &self.warnings(),
            &format!("{count} runs in {} cases.{spread}", self.cases.len()),
        );
        let shown: Vec<_> = self.measures().into_iter().take(MOST_SHOWN).collect();
        shown
            .chunks(ON_A_PAGE)
            .for_each(|measures| page.grid(&self.grid(measures)));
        let by_case = shown
            .iter()
            .filter(|_| runs.is_empty())
            .map(|measure| self.chart(measure));
        by_case
            .chain(over_time(runs))
            .filter(Chart::shows_something)
            .for_each(|chart| page.chart(&chart));
        page.finish()
    }
}

fn over_time(runs: &[(String, Results)]) -> Vec<Chart> {
    let indexed: Vec<_> = runs
        .iter()
        .map(|(name, results)| (name, Index::new(results)))
        .collect();
    let chart = |title: String, unit, scope, owner: &str, column, scale| {
        plots::over_time(
            &title,
            "",
            unit,
            indexed
                .iter()
                .map(|(run, index)| index.line(run, scope, owner, column, scale))
                .collect(),
        )
    };
    let groups = distinct(
        runs.iter()
            .flat_map(|(_, results)| &results.summary.groups)
            .map(|group| &group.name),
    );
    let links = distinct(
        runs.iter()
            .flat_map(|(_, results)| &results.summary.links)
            .map(|link| &link.name),
    );
    let groups = groups.into_iter().map(|name| {
        chart(
            format!("Throughput of {name}"),
            "Mbit/s",
            Scope::Group,
            name,
            Column::Throughput,
            1e-6,
        )
    });
    let links = links.into_iter().map(|name| {
        chart(
            format!("Mean queue delay on {name}"),
            "ms",
            Scope::Link,
            name,
            Column::QueueMean,
            1.0,
        )
    });
    let completions = plots::completion_times(
        runs.iter()
            .map(|(name, results)| (name.as_str(), &results.summary)),
    );
    groups
        .take(MOST_SHOWN)
        .chain(links.take(MOST_SHOWN))
        .chain([completions])
        .collect()
}
