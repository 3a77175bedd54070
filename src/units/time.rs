use std::fmt;
use std::ops::{Add, AddAssign, Div, Mul, Sub};
use std::str::FromStr;

use super::text::{Quantity, write_scaled, written_as_text};

/// A moment, in nanoseconds since the run began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub u64);

/// A length of time, in nanoseconds. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub u64);

impl Time {
    pub const ZERO: Self = Self(0);
    /// The deadline of something that waits for nothing.
    pub const NEVER: Self = Self(u64::MAX);

    pub const fn at(offset: Span) -> Self {
        Self(offset.0)
    }

    pub fn as_secs(self) -> f64 {
        Span(self.0).as_secs()
    }
}

impl Span {
    pub const ZERO: Self = Self(0);
    const LONGEST_WRITTEN: Self = Self::secs(366 * 24 * 3600);

    pub const fn micros(count: u64) -> Self {
        Self(count.saturating_mul(1_000))
    }

    pub const fn millis(count: u64) -> Self {
        Self(count.saturating_mul(1_000_000))
    }

    pub const fn secs(count: u64) -> Self {
        Self(count.saturating_mul(1_000_000_000))
    }

    /// Negative values and NaN become zero.
    pub fn from_secs(seconds: f64) -> Self {
        Self((seconds * 1e9 + 0.5) as u64)
    }

    pub fn as_secs(self) -> f64 {
        self.0 as f64 / 1e9
    }

    pub fn as_millis(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as u64)
    }

    pub fn is_zero(self) -> bool {
        self.0 == 0
    }
}

impl From<Span> for std::time::Duration {
    fn from(span: Span) -> Self {
        Self::from_nanos(span.0)
    }
}

impl From<std::time::Duration> for Span {
    fn from(duration: std::time::Duration) -> Self {
        Self(duration.as_nanos().try_into().unwrap_or(u64::MAX))
    }
}

macro_rules! saturating {
    ($($trait:ident $method:ident $with:ident: $left:ident, $right:ident => $output:ident;)*) => {$(
        impl $trait<$right> for $left {
            type Output = $output;

            fn $method(self, other: $right) -> $output {
                $output(self.0.$with(other.0))
            }
        }
    )*};
}

saturating! {
    Add add saturating_add: Time, Span => Time;
    Add add saturating_add: Span, Span => Span;
    Sub sub saturating_sub: Time, Span => Time;
    Sub sub saturating_sub: Time, Time => Span;
    Sub sub saturating_sub: Span, Span => Span;
}

impl AddAssign<Span> for Time {
    fn add_assign(&mut self, span: Span) {
        *self = *self + span;
    }
}

impl AddAssign for Span {
    fn add_assign(&mut self, span: Span) {
        *self = *self + span;
    }
}

impl Mul<u64> for Span {
    type Output = Self;

    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<u64> for Span {
    type Output = Self;

    fn div(self, divisor: u64) -> Self {
        Self(self.0 / divisor.max(1))
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Quantity { value, unit } = Quantity::parse(text, "40ms or 1.5s")?;
        let seconds = match unit.as_str() {
            "ns" => 1e-9,
            "us" | "µs" | "μs" | "usec" => 1e-6,
            "ms" | "msec" => 1e-3,
            "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hour" | "hours" => 3600.0,
            "" if value == 0.0 => 0.0,
            "" => return Err(format!("`{text}` has no unit; write {text}ms or {text}s")),
            _ => return Err(format!("`{text}` is not a time; use us, ms, s or min")),
        };
        Some(Self::from_secs(value * seconds))
            .filter(|span| *span <= Self::LONGEST_WRITTEN)
            .ok_or_else(|| format!("`{text}` is over a year; write a shorter time"))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write_scaled(
            f,
            self.0,
            &[
                (1_000_000_000, "s"),
                (1_000_000, "ms"),
                (1_000, "us"),
                (1, "ns"),
            ],
        )
    }
}

written_as_text!(Span, "A time with its unit: 250us, 40ms, 1.5s, 2min");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_time() {
        for text in [
            "1500ms",
            "1.5s",
            " 1.5 S ",
            "1500000us",
            "1500000 µs",
            "1500000 ΜS",
            "0.025min",
            "1.5e3ms",
        ] {
            assert_eq!(text.parse(), Ok(Span::millis(1500)), "{text}");
        }
        assert_eq!(Span::micros(1500).to_string(), "1.5ms");
    }

    #[test]
    fn ambiguous_times_are_refused_with_a_remedy() {
        for (text, remedy) in [
            ("40", "40ms"),
            ("1,5s", "point"),
            ("5m", "min"),
            ("-1s", "negative"),
            ("1e99s", "year"),
        ] {
            assert!(text.parse::<Span>().unwrap_err().contains(remedy), "{text}");
        }
    }
}
