//! Numbers without a unit, each with the range that users may write.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::text::{Quantity, written_as_text};

/// A probability or a share, from 0 to 1.
///
/// Users write it as a plain number or as a percentage. It prints as a plain number.
///
/// # Examples
///
/// ```
/// use weir::units::Fraction;
///
/// assert_eq!("0.25".parse(), Ok(Fraction(0.25)));
/// assert_eq!("25%".parse(), Ok(Fraction(0.25)));
/// assert!("25".parse::<Fraction>().is_err());
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Fraction(
    /// The share, where 1 is the whole.
    pub f64,
);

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

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

written_as_text!(Fraction, "From 0 to 1, or a percentage: 1e-4, 0.1%");

/// A number above zero, such as a gain or another constant of an algorithm.
///
/// Users write it as a plain number or as a quotient, from 1e-9 to 1e9. That range is far from
/// what would overflow, so an algorithm can multiply and divide by the value without a check.
///
/// # Examples
///
/// ```
/// use weir::units::Positive;
///
/// assert_eq!("0.4".parse(), Ok(Positive(0.4)));
/// assert_eq!("1/8".parse(), Ok(Positive(0.125)));
/// assert!("0".parse::<Positive>().is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Positive(
    /// The number.
    pub f64,
);

impl Positive {
    /// The values that users may write.
    const RANGE: RangeInclusive<f64> = 1e-9..=1e9;
}

impl FromStr for Positive {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // The "unit" of a quotient such as 5/3 is "/3".
        let Quantity { value, unit } = Quantity::parse(text, "0.4 or 5/3")?;
        match parse_divisor(&unit).map(|divisor| value / divisor) {
            Some(quotient) if Self::RANGE.contains(&quotient) => Ok(Self(quotient)),
            _ => Err(format!(
                "`{text}` is out of range; write a plain number from 1e-9 to 1e9"
            )),
        }
    }
}

/// Reads the text after a number as a divisor: 3 for `/3`, and 1 for no text at all.
fn parse_divisor(suffix: &str) -> Option<f64> {
    if suffix.is_empty() {
        return Some(1.0);
    }
    suffix.strip_prefix('/')?.parse().ok()
}

impl fmt::Display for Positive {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

written_as_text!(Positive, "A number above zero: 0.4, 5/3");

/// A number above one: a factor that enlarges what it multiplies.
///
/// Users write it as they write a [`Positive`], and it has the same upper limit.
///
/// # Examples
///
/// ```
/// use weir::units::AboveOne;
///
/// assert_eq!("5/4".parse(), Ok(AboveOne(1.25)));
/// assert!("1".parse::<AboveOne>().is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct AboveOne(
    /// The factor.
    pub f64,
);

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

impl fmt::Display for AboveOne {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

written_as_text!(AboveOne, "A number above one: 2, 5/3");
