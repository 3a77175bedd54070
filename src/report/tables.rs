//! A run's tables, which the terminal and the page both show.

use comfy_table::{CellAlignment, Table, presets};

use super::words::{millis, number, or_dash, percent, rate, size};
use crate::link::DropReason;
use crate::results::summary::{Drops, FlowSummary, GroupSummary, LinkSummary, PhaseSummary};
use crate::results::{Engine, Summary};

const MOST_FLOW_ROWS: usize = 16;
const MOST_ROWS: usize = 40;

pub struct Grid {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Grid {
    /// Columns of dashes alone are left out.
    fn new<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Self {
        Self::of_any_width(
            header.map(str::to_owned).into(),
            rows.into_iter().map(Vec::from).collect(),
        )
    }

    fn of_any_width(header: Vec<String>, mut rows: Vec<Vec<String>>) -> Self {
        let more = rows.len().saturating_sub(MOST_ROWS);
        rows.truncate(MOST_ROWS);
        let used: Vec<bool> = (0..header.len())
            .map(|column| column == 0 || rows.iter().any(|row| row[column] != "-"))
            .collect();
        let pick = |row: Vec<String>| {
            row.into_iter()
                .zip(&used)
                .filter_map(|(cell, used)| used.then_some(cell))
                .collect()
        };
        let rest = (more > 0).then(|| vec![format!("{more} more in summary.json")]);
        Self {
            header: pick(header),
            rows: rows.into_iter().map(pick).chain(rest).collect(),
        }
    }

    pub fn text(&self) -> String {
        let mut table = Table::new();
        table
            .load_style(presets::NOTHING)
            .set_header(&self.header)
            .add_rows(&self.rows);
        for (index, column) in table.column_iter_mut().enumerate() {
            column
                .set_padding((0, 2))
                .set_cell_alignment(if index == 0 {
                    CellAlignment::Left
                } else {
                    CellAlignment::Right
                });
        }
        table.trim_fmt()
    }
}

/// What a reader must know before any figure: headlines, each with its details.
pub fn warnings(summary: &Summary) -> Vec<(&'static str, Vec<String>)> {
    let stopped = format!(
        "It was stopped, and its figures cover {} s.",
        number(summary.measured_s)
    );
    let all = [
        (
            !summary.fidelity.ok,
            "The machine did not keep up, so these figures may be wrong",
            summary.fidelity.problems.clone(),
        ),
        (
            !summary.errors.is_empty(),
            "Part of the run failed",
            summary.errors.clone(),
        ),
        (summary.partial, "This run is partial", vec![stopped]),
    ];
    all.into_iter()
        .filter_map(|(applies, headline, details)| applies.then_some((headline, details)))
        .collect()
}

pub fn warnings_text(warnings: &[(&str, Vec<String>)]) -> impl Iterator<Item = String> {
    warnings.iter().map(|(headline, details)| {
        details
            .iter()
            .fold(format!("WARNING: {headline}"), |text, detail| {
                format!("{text}\n  - {detail}")
            })
    })
}

pub fn setting(summary: &Summary) -> String {
    let Summary {
        name,
        seed,
        warmup_s,
        measured_s,
        ..
    } = summary;
    format!(
        "{name}: {}, seed {seed}, {} s measured after {warmup_s} s of warm-up",
        summary.engine.name(),
        number(*measured_s)
    )
}

pub fn closing_line(summary: &Summary) -> String {
    let fairness = summary
        .jain_index
        .map(|index| format!("Jain's fairness index: {index:.4}. "))
        .unwrap_or_default();
    let (fidelity, verdict) = (
        &summary.fidelity,
        if summary.fidelity.ok {
            "kept up"
        } else {
            "fell behind"
        },
    );
    match summary.engine {
        Engine::Sim => format!("{fairness}Virtual time: the machine's speed played no part."),
        Engine::Lab => format!(
            "{fairness}The machine {verdict}: it lost {} packets, and 99% left within {} µs of their time.",
            fidelity.kernel_drops, fidelity.late_us.p99
        ),
    }
}

fn drops(drops: &Drops) -> String {
    let reasons = DropReason::NAMES
        .iter()
        .zip(DropReason::ALL.map(|reason| drops.count(reason)))
        .filter(|(_, count)| *count > 0);
    let listed: Vec<_> = reasons
        .map(|(reason, count)| format!("{count} {}", reason.replace('_', " ")))
        .collect();
    if listed.is_empty() {
        "0".to_owned()
    } else {
        listed.join(", ")
    }
}

fn flows(summary: &Summary) -> Grid {
    let row = |flow: &FlowSummary| {
        let window = or_dash(flow.cwnd_mean_packets, |window| {
            format!("{} p", number(window))
        });
        let rtt = or_dash(flow.rtt_ms, |rtt| millis(rtt.mean));
        [
            format!("{}/{}", flow.group, flow.index),
            rate(flow.goodput_bps),
            window,
            rtt,
            flow.retransmits.to_string(),
            or_dash(flow.fct_ms, millis),
        ]
    };
    let few = summary.flows.len() <= MOST_FLOW_ROWS && summary.flows_omitted == 0;
    Grid::new(
        [
            "flow",
            "goodput",
            "window",
            "RTT",
            "retransmits",
            "completion",
        ],
        summary.flows.iter().filter(|_| few).map(row),
    )
}

fn groups(summary: &Summary) -> Grid {
    let row = |group: &GroupSummary| {
        let finite = group.completed + group.unfinished;
        [
            group.name.clone(),
            or_dash(group.goodput_bps, |_| group.flows.to_string()),
            or_dash(group.goodput_bps, rate),
            rate(group.throughput_bps),
            or_dash(group.rtt_ms, |rtt| millis(rtt.mean)),
            or_dash((finite > 0).then_some(group.completed), |completed| {
                format!("{completed} of {finite}")
            }),
            or_dash(group.fct_ms, |fct| millis(fct.mean)),
            or_dash(group.fct_ms, |fct| millis(fct.p99)),
        ]
    };
    Grid::new(
        [
            "group",
            "flows",
            "goodput",
            "IP rate",
            "RTT",
            "completed",
            "mean FCT",
            "p99 FCT",
        ],
        summary.groups.iter().map(row),
    )
}

fn sizes(summary: &Summary) -> Grid {
    let mixed = summary
        .groups
        .iter()
        .filter(|group| group.fct_by_size.len() > 1);
    let rows = mixed.flat_map(|group| {
        group.fct_by_size.iter().map(|by| {
            [
                group.name.clone(),
                size(by.size as f64),
                by.completed.to_string(),
                millis(by.fct_ms.mean),
                millis(by.fct_ms.p99),
            ]
        })
    });
    Grid::new(["group", "size", "completed", "mean FCT", "p99 FCT"], rows)
}

fn links(summary: &Summary) -> Grid {
    let row = |(link, suffix): (&LinkSummary, &str)| {
        [
            format!("{}{suffix}", link.name),
            or_dash(link.utilization, percent),
            rate(link.throughput_bps),
            millis(link.queue_delay_ms.mean),
            millis(link.queue_delay_ms.p99),
            drops(&link.drops),
            or_dash((link.ecn_marks > 0).then_some(link.ecn_marks), |marks| {
                marks.to_string()
            }),
            or_dash(link.flow_estimate, |flows| {
                format!("{:.1} + {:.1}", flows.xcp, flows.tcp)
            }),
        ]
    };
    let busy = |link: &&LinkSummary| link.drops.total() > 0 || link.has_data();
    let back = summary
        .reverse_links
        .iter()
        .filter(busy)
        .map(|link| (link, ":reverse"));
    let header = [
        "link",
        "utilization",
        "IP rate",
        "mean queue",
        "p99 queue",
        "drops",
        "marks",
        "XCP + TCP flows",
    ];
    Grid::new(
        header,
        summary
            .links
            .iter()
            .map(|link| (link, ""))
            .chain(back)
            .map(row),
    )
}

/// The shares and the queue are those of the link that queued longest.
fn phases(summary: &Summary) -> Grid {
    let groups: Vec<_> = summary
        .groups
        .iter()
        .enumerate()
        .filter(|(_, group)| group.goodput_bps.is_some())
        .take(4)
        .collect();
    let mixed = summary.links.iter().any(LinkSummary::has_both_classes);
    let row = |phase: &PhaseSummary| {
        let link = phase
            .links
            .iter()
            .max_by(|a, b| a.queue_delay_ms.mean.total_cmp(&b.queue_delay_ms.mean));
        let share = |pick: fn(&LinkSummary) -> Option<f64>| {
            or_dash(link.filter(|_| mixed).and_then(pick), percent)
        };
        let head = [
            phase.label.clone(),
            format!("{}-{:.4}", phase.start_s, phase.end_s)
                .trim_end_matches('0')
                .trim_end_matches('.')
                .to_owned()
                + " s",
        ];
        let rates = groups
            .iter()
            .map(|(index, _)| or_dash(phase.goodput_bps.get(*index).copied().flatten(), rate));
        let tail = [
            share(|link| link.xcp_share),
            share(|link| link.xcp_fair_share),
            or_dash(link, |link| millis(link.queue_delay_ms.mean)),
        ];
        head.into_iter().chain(rates).chain(tail).collect()
    };
    let names = groups.iter().map(|(_, group)| group.name.as_str());
    let header = ["phase", "time"].into_iter().chain(names).chain([
        "XCP's share",
        "fair share",
        "mean queue",
    ]);
    Grid::of_any_width(
        header.map(str::to_owned).collect(),
        summary
            .phases
            .iter()
            .filter(|_| summary.phases.len() > 1)
            .map(row)
            .collect(),
    )
}

pub fn of_run(summary: &Summary) -> Vec<Grid> {
    [flows, groups, sizes, links, phases]
        .iter()
        .map(|grid| grid(summary))
        .filter(|grid| !grid.rows.is_empty())
        .collect()
}
