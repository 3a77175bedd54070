use std::fmt;
use std::str::FromStr;

use super::Span;
use super::text::{Quantity, write_scaled, written_as_text};

/// Bits a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(pub u64);

/// An amount of data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bytes(pub u64);

impl Rate {
    const SLOWEST: f64 = 1e2;
    pub const FASTEST: Self = Self::mbit(10_000_000);

    pub const fn mbit(count: u64) -> Self {
        Self(count * 1_000_000)
    }

    pub fn bytes_per_sec(self) -> f64 {
        self.0 as f64 / 8.0
    }

    pub fn bytes_in(self, span: Span) -> f64 {
        self.bytes_per_sec() * span.as_secs()
    }

    /// Nanoseconds, with their fraction.
    pub fn nanos_for(self, bytes: u64) -> f64 {
        bytes as f64 * 8e9 / self.0 as f64
    }
}

/// Takes a decimal or binary prefix off a unit.
fn split_prefix(unit: &str) -> (f64, &str) {
    for (power, letter) in (1..).zip(['k', 'm', 'g', 't']) {
        if let Some(rest) = unit.strip_prefix(letter) {
            return rest
                .strip_prefix('i')
                .map_or((1000f64.powi(power), rest), |rest| {
                    (1024f64.powi(power), rest)
                });
        }
    }
    (1.0, unit)
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Quantity { value, unit } = Quantity::parse(text, "100mbit or 1.5gbit")?;
        let (scale, base) = split_prefix(&unit);
        let bits = match base {
            "bit" | "bits" | "bps" | "bit/s" | "bits/s" | "bit/sec" | "bits/sec" => 1.0,
            "byte/s" | "bytes/s" => 8.0,
            "b/s" if text.contains('B') => 8.0,
            // Only a writer who used capitals at all can be trusted to mean bits by a small b.
            "b/s" if text.contains(['K', 'M', 'G', 'T']) => 1.0,
            "b/s" => {
                return Err(format!(
                    "`{text}` may mean bits or bytes; write it as in 100mbit or 12MB/s"
                ));
            }
            _ if unit.is_empty() => {
                return Err(format!(
                    "`{text}` has no unit; write {text}mbit or {text}kbit"
                ));
            }
            _ => {
                return Err(format!(
                    "`{text}` is not a rate; use kbit, mbit, gbit, Mbps or MB/s"
                ));
            }
        };
        let rate = (value * scale * bits).round();
        if !(Self::SLOWEST..=Self::FASTEST.0 as f64).contains(&rate) {
            return Err(format!(
                "`{text}` is out of range; write a rate from 100bit to 10000gbit"
            ));
        }
        Ok(Self(rate as u64))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write_scaled(
            f,
            self.0,
            &[
                (1_000_000_000, "gbit"),
                (1_000_000, "mbit"),
                (1_000, "kbit"),
                (1, "bit"),
            ],
        )
    }
}

written_as_text!(
    Rate,
    "A rate with its unit: 100mbit, 1.5gbit, 100Mbps, 12MB/s"
);

impl Bytes {
    /// Below the 48 bits that a stream offset has on the wire.
    const LARGEST: f64 = 1e14;
    /// More than any run sends, and still within those bits.
    pub const ENDLESS: Self = Self(1 << 47);
}

impl FromStr for Bytes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Quantity { value, unit } = Quantity::parse(text, "500kB or 1.5MB")?;
        let bytes = match split_prefix(&unit) {
            (scale, "b" | "byte" | "bytes") => value * scale,
            _ if unit.is_empty() && value.fract() == 0.0 => value,
            _ => {
                return Err(format!(
                    "`{text}` is not a size; use whole bytes, or kB, MB, GB, KiB, MiB or GiB"
                ));
            }
        };
        if bytes > Self::LARGEST {
            return Err(format!("`{text}` is too large; write at most 100000GB"));
        }
        Ok(Self(bytes.round() as u64))
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            0 => f.write_str("0B"),
            bytes => write_scaled(
                f,
                bytes,
                &[
                    (1_000_000_000, "GB"),
                    (1_000_000, "MB"),
                    (1_000, "kB"),
                    (1, "B"),
                ],
            ),
        }
    }
}

written_as_text!(Bytes, "A size: a number of bytes, or 10kB, 1.5MB, 64KiB");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_rate() {
        for text in [
            "96mbit",
            "96Mbps",
            "96MBPS",
            "96 Mbit/s",
            "0.096gbit",
            "12MB/s",
            "96 Mb/s",
            "96000 KBIT",
        ] {
            assert_eq!(text.parse(), Ok(Rate::mbit(96)), "{text}");
        }
    }

    #[test]
    fn ambiguous_rates_are_refused_with_a_remedy() {
        for (text, remedy) in [
            ("100", "100mbit"),
            ("1,5mbit", "point"),
            ("12mb/s", "bytes"),
            ("0mbit", "range"),
        ] {
            assert!(text.parse::<Rate>().unwrap_err().contains(remedy), "{text}");
        }
    }

    #[test]
    fn sizes_are_decimal_or_binary() {
        assert_eq!("1.5 kb".parse(), Ok(Bytes(1500)));
        assert_eq!("2MiB".parse(), Ok(Bytes(2 << 20)));
        assert_eq!("7300".parse(), Ok(Bytes(7300)));
        assert_eq!(Bytes(2 << 20).to_string().parse(), Ok(Bytes(2 << 20)));
    }
}
