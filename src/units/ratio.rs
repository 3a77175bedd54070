use std::fmt;
use std::str::FromStr;

use super::text::{Quantity, written_as_text};

/// A probability or a share, from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Fraction(pub f64);

/// A constant of an algorithm: above zero, and far from what would overflow.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Positive(pub f64);

/// A factor that enlarges.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct AboveOne(pub f64);

impl FromStr for AboveOne {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Positive(value) = text.parse()?;
        if value > 1.0 {
            Ok(Self(value))
        } else {
            Err(format!("`{text}` is too small; write a number above 1"))
        }
    }
}

impl FromStr for Fraction {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Quantity { value, unit } = Quantity::parse(text, "0.1% or 1e-3")?;
        match unit.as_str() {
            "%" if value <= 100.0 => Ok(Self(value / 100.0)),
            "" if value <= 1.0 => Ok(Self(value)),
            _ => Err(format!(
                "`{text}` is not a fraction; write 0 to 1, or 0% to 100%"
            )),
        }
    }
}

impl FromStr for Positive {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Quantity { value, unit } = Quantity::parse(text, "0.4 or 5/3")?;
        let divisor = if unit.is_empty() {
            Some(1.0)
        } else {
            unit.strip_prefix('/').and_then(|n| n.parse().ok())
        };
        match divisor.map(|divisor: f64| value / divisor) {
            Some(value) if (1e-9..=1e9).contains(&value) => Ok(Self(value)),
            _ => Err(format!(
                "`{text}` is out of range; write a plain number from 1e-9 to 1e9"
            )),
        }
    }
}

macro_rules! written_as_number {
    ($($type:ident: $description:literal,)*) => {$(
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        written_as_text!($type, $description);
    )*};
}

written_as_number! {
    Fraction: "From 0 to 1, or a percentage: 1e-4, 0.1%",
    Positive: "A number above zero: 0.4, 5/3",
    AboveOne: "A number above one: 2, 5/3",
}
