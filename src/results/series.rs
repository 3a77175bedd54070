//! timeseries.csv: one row for each link, group and flow in each interval.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::sync::Arc;

use crate::link::DropReason;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Run,
    Link,
    Group,
    Flow,
}

const SCOPES: [(Scope, &str); 4] = [
    (Scope::Run, "run"),
    (Scope::Link, "link"),
    (Scope::Group, "group"),
    (Scope::Flow, "flow"),
];

macro_rules! columns {
    ($($variant:ident $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Column {
            $($variant,)*
        }

        const COLUMNS: &[(Column, &str)] = &[$((Column::$variant, $name)),*];
    };
}

// New columns go at the end.
columns! {
    Goodput "goodput_bps",
    Throughput "throughput_bps",
    Utilization "utilization",
    QueueMean "queue_mean_ms",
    QueueMax "queue_max_ms",
    Overflow "drops_overflow",
    PushedOut "drops_pushed_out",
    Loss "drops_loss",
    Limiter "drops_limiter",
    Aqm "drops_aqm",
    Marks "ecn_marks",
    XcpFlows "xcp_flows",
    TcpFlows "tcp_flows",
    XcpShare "xcp_share",
    XcpFairShare "xcp_fair_share",
    PDrop "p_drop",
    Window "cwnd_packets",
    Rtt "rtt_ms",
    Retransmits "retransmits",
    Jain "jain_index",
}

impl Column {
    /// The column that counts the packets dropped for `reason`.
    pub fn of_drops(reason: DropReason) -> Self {
        match reason {
            DropReason::Overflow => Self::Overflow,
            DropReason::PushedOut => Self::PushedOut,
            DropReason::Loss => Self::Loss,
            DropReason::Limiter => Self::Limiter,
            DropReason::Aqm => Self::Aqm,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// The end of the interval, in seconds.
    pub time: f64,
    pub scope: Scope,
    pub name: Arc<str>,
    pub values: Box<[(Column, f64)]>,
}

impl Row {
    pub fn get(&self, column: Column) -> Option<f64> {
        self.values
            .iter()
            .find_map(|&(own, value)| (own == column).then_some(value))
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Series {
    pub rows: VecDeque<Row>,
}

const FORMULA_STARTS: [char; 5] = ['=', '+', '-', '@', '\''];

/// A leading apostrophe keeps a spreadsheet from taking the text for a formula.
pub fn spreadsheet_text(text: &str) -> String {
    if text.trim_start().starts_with(FORMULA_STARTS) {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}

impl Series {
    pub fn write(&self, out: impl Write) -> csv::Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(
            ["time_s", "scope", "name"]
                .into_iter()
                .chain(COLUMNS.iter().map(|(_, name)| *name)),
        )?;
        let rounded = |value: f64| ((value * 1e9).round() / 1e9).to_string();
        for row in &self.rows {
            let head = [
                row.time.to_string(),
                SCOPES[row.scope as usize].1.to_owned(),
                spreadsheet_text(&row.name),
            ];
            let values = COLUMNS
                .iter()
                .map(|&(column, _)| row.get(column).map(rounded).unwrap_or_default());
            csv.write_record(head.into_iter().chain(values))?;
        }
        Ok(csv.flush()?)
    }

    /// Columns and scopes of later versions are passed over.
    pub fn read(input: impl Read) -> Result<Self, String> {
        let mut csv = csv::Reader::from_reader(input);
        let known = |name: &str| {
            COLUMNS
                .iter()
                .find_map(|&(column, own)| (own == name).then_some(column))
        };
        let columns: Vec<_> = csv
            .headers()
            .map_err(|error| error.to_string())?
            .iter()
            .map(known)
            .collect();
        let mut rows = VecDeque::new();
        for (line, record) in (2..).zip(csv.records()) {
            let record = record.map_err(|error| error.to_string())?;
            let cell = |index: usize| record.get(index).unwrap_or_default();
            let number = |text: &str| {
                text.parse()
                    .ok()
                    .filter(|number: &f64| number.is_finite())
                    .ok_or(format!("line {line}: `{text}` is not a number"))
            };
            let time = number(cell(0))?;
            let Some(&(scope, _)) = SCOPES.iter().find(|(_, name)| *name == cell(1)) else {
                continue;
            };
            let cells = columns
                .iter()
                .zip(&record)
                .filter(|(_, text)| !text.is_empty());
            let values =
                cells.filter_map(|(column, text)| column.map(|column| Ok((column, number(text)?))));
            let name = cell(2).strip_prefix('\'').unwrap_or(cell(2)).into();
            rows.push_back(Row {
                time,
                scope,
                name,
                values: values.collect::<Result<_, String>>()?,
            });
        }
        Ok(Self { rows })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_survive_reading() {
        let row = |name: &str| Row {
            time: 0.1,
            scope: Scope::Flow,
            name: name.into(),
            values: [(Column::Rtt, 1.5)].into(),
        };
        let series = Series {
            rows: ["=1+1", "'a", "<b>=1+1\",x"].map(row).into(),
        };
        let mut bytes = Vec::new();
        series.write(&mut bytes).unwrap();
        assert!(str::from_utf8(&bytes).unwrap().contains("0.1,flow,'=1+1,"));
        assert_eq!(Series::read(&bytes[..]), Ok(series));
    }
}
