//! The value of an expectation, read in the unit of the figure that it is compared with.

use std::cmp::Ordering;

use serde_json::Value;

use super::path::{Kind, SummaryPath};
use crate::scenario::{Expectation, Operator};
use crate::units::{Bytes, Fraction, Quantity, Rate, Span};

/// What a figure is compared with.
pub enum Expected {
    Number(f64),
    Boolean(bool),
    Text(String),
}

impl Expected {
    /// Reads the value of an `expectation` whose path is `path`.
    pub fn parse(expectation: &Expectation, path: &SummaryPath) -> Result<Self, String> {
        let text = expectation.value.as_str();
        match path.kind {
            Kind::Number | Kind::WholeNumber => Unit::of(path).read(text).map(Self::Number),
            _ if expectation.operator != Operator::Equal => {
                Err("that figure is not a number; compare it with ==".to_owned())
            }
            Kind::Boolean => match text.to_lowercase().parse() {
                Ok(truth) => Ok(Self::Boolean(truth)),
                Err(_) => Err(format!(
                    "`{text}` is not a truth value; write true or false"
                )),
            },
            Kind::Text => Ok(Self::Text(text.trim_matches(['"', '\'']).to_owned())),
        }
    }

    /// The order of a `figure` to this value, or `None` if the figure is null.
    pub fn compare(&self, figure: &Value) -> Option<Ordering> {
        match self {
            Self::Number(number) => figure.as_f64()?.partial_cmp(number),
            Self::Boolean(truth) => Some(figure.as_bool()?.cmp(truth)),
            Self::Text(text) => Some(figure.as_str()?.cmp(text)),
        }
    }
}

/// The unit in which summary.json has a figure.
#[derive(Clone, Copy)]
enum Unit {
    BitsPerSecond,
    /// A time, counted in steps of this length.
    Time(Span),
    Bytes,
    /// A share, or another number without a unit.
    Ratio,
    Count,
}

impl Unit {
    /// A key ends in its unit, which then holds for all below it, as in `queue_delay_ms.p99`.
    fn of(path: &SummaryPath) -> Self {
        match path.keys().find_map(Self::in_key) {
            Some(unit) => unit,
            None if path.kind == Kind::WholeNumber => Self::Count,
            None => Self::Ratio,
        }
    }

    fn in_key(key: &str) -> Option<Self> {
        // This is a list of entries by their size, and no size itself.
        if key.ends_with("_by_size") {
            return None;
        }
        match key.rsplit('_').next()? {
            "bps" => Some(Self::BitsPerSecond),
            "s" => Some(Self::Time(Span::secs(1))),
            "ms" => Some(Self::Time(Span::millis(1))),
            "us" => Some(Self::Time(Span::micros(1))),
            "bytes" | "size" => Some(Self::Bytes),
            "packets" => Some(Self::Count),
            _ => None,
        }
    }

    /// Converts `text` to this unit. A bare number is in this unit already.
    fn read(self, text: &str) -> Result<f64, String> {
        if let Ok(number) = text.parse::<f64>()
            && number.is_finite()
        {
            return Ok(number);
        }
        let quantity = Quantity::parse(text, self.example())?;
        match self {
            // No link may have a rate of zero, but a figure may.
            Self::BitsPerSecond if quantity.value == 0.0 => Ok(0.0),
            Self::BitsPerSecond => Ok(text.parse::<Rate>()?.0 as f64),
            Self::Time(step) => Ok(text.parse::<Span>()?.0 as f64 / step.0 as f64),
            Self::Bytes => Ok(text.parse::<Bytes>()?.0 as f64),
            Self::Ratio if quantity.unit == "%" => Ok(text.parse::<Fraction>()?.0),
            Self::Ratio | Self::Count => Err(format!(
                "that figure has no unit; write it as in {}",
                self.example()
            )),
        }
    }

    fn example(self) -> &'static str {
        match self {
            Self::BitsPerSecond => "40mbit",
            Self::Time(_) => "5ms",
            Self::Bytes => "1.5MB",
            Self::Ratio => "0.95 or 95%",
            Self::Count => "100",
        }
    }
}
