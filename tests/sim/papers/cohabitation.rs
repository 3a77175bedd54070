//! XCP beside TCP (López Pacheco, Lefèvre and Pham).

use weir::results::{Column, Results, Scope};

use super::Claim;
use crate::run::demo;

/// A group's IP rate between two times, in Mbit/s.
pub fn mean_rate(results: &Results, group: &str, (from, to): (f64, f64)) -> f64 {
    let rows = results.series.rows.iter().filter(|row| {
        row.scope == Scope::Group && *row.name == *group && from < row.time && row.time <= to
    });
    let rates: Vec<_> = rows.filter_map(|row| row.get(Column::Throughput)).collect();
    rates.iter().sum::<f64>() / rates.len() as f64 / 1e6
}

/// Figure 2, where XCP has "almost disappeared" after second 19.
pub fn starvation() -> Vec<Claim> {
    let results = demo("cohabitation-fig2", "");
    let claim = |what: &str, published, times, margin| {
        Claim::within(
            what.into(),
            published,
            mean_rate(&results, "xcp", times),
            margin,
        )
    };
    vec![
        claim("XCP alone, 2 to 10 s, Mbit/s", 1000.0, (2.0, 10.0), 20.0),
        claim(
            "XCP beside 2 TCP, 19 to 40 s, Mbit/s",
            0.0,
            (19.0, 40.0),
            80.0,
        ),
    ]
}
