//! Showing results: tables for a terminal, and pages that need no network.

mod chart;
mod compare;
mod html;
mod plots;
mod statistics;
mod tables;
mod words;

pub use compare::{Case, Comparison, Measures};
pub use words::{rate, size};

use self::html::Page;
use crate::results::{Results, Summary};

pub fn warnings(summary: &Summary) -> Vec<String> {
    tables::warnings_text(&tables::warnings(summary)).collect()
}

/// The verdict, and then the tables.
pub fn text(summary: &Summary) -> String {
    let grids = tables::of_run(summary).into_iter().map(|grid| grid.text());
    let parts: Vec<_> = warnings(summary)
        .into_iter()
        .chain([tables::setting(summary)])
        .chain(grids)
        .chain([tables::closing_line(summary)])
        .collect();
    parts.join("\n\n")
}

pub fn page(results: &Results, scenario: &str) -> String {
    let summary = &results.summary;
    let mut page = Page::new(&summary.name);
    page.verdict(&tables::warnings(summary), &tables::closing_line(summary));
    summary
        .description
        .iter()
        .chain([&tables::setting(summary)])
        .for_each(|line| page.paragraph(line));
    tables::of_run(summary)
        .iter()
        .for_each(|grid| page.grid(grid));
    plots::of_run(results)
        .iter()
        .for_each(|chart| page.chart(chart));
    page.listing("The scenario, as resolved", scenario);
    page.finish()
}
