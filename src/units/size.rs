//! An amount of data.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};
use std::str::FromStr;

use super::text::{PrefixedUnit, Quantity, Unit, write_scaled, written_as_text};

/// The units in which a size is printed, from large to small.
const PRINTED_UNITS: [Unit; 4] = [
    Unit::new("GB", 1_000_000_000),
    Unit::new("MB", 1_000_000),
    Unit::new("kB", 1_000),
    Unit::new("B", 1),
];

/// An amount of data, in bytes.
///
/// Users write a whole number of bytes, or a number and a unit, up to `100000GB`. The units `kB`,
/// `MB`, `GB` and `TB` are powers of 1000, and `KiB`, `MiB`, `GiB` and `TiB` are powers of 1024.
/// Case does not matter, so `kb` is also in bytes.
///
/// # Examples
///
/// ```
/// use weir::units::Bytes;
///
/// assert_eq!("1.5kB".parse(), Ok(Bytes(1500)));
/// assert_eq!("64KiB".parse(), Ok(Bytes(65_536)));
/// assert_eq!(Bytes(65_536).to_string(), "65.536kB");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bytes(
    /// The number of bytes.
    pub u64,
);

impl Bytes {
    /// The largest size that users may write. It fits in the 48 bits that a stream offset has on
    /// the wire.
    pub(crate) const LARGEST_WRITTEN: Self = Self(100_000_000_000_000);

    /// The size of a flow that never runs out of data.
    ///
    /// It is more than any run sends, and still fits in the 48 bits that a stream offset has on the
    /// wire.
    pub const ENDLESS: Self = Self(1 << 47);
}

/// A sum stops at the largest size, and never wraps around.
impl Add for Bytes {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Bytes {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// A difference stops at zero.
impl Sub for Bytes {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl FromStr for Bytes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Quantity { value, unit } = Quantity::parse(text, "500kB or 1.5MB")?;
        let prefixed = PrefixedUnit::parse(&unit);
        let bytes = if matches!(prefixed.base, "b" | "byte" | "bytes") {
            value * prefixed.multiplier
        } else if unit.is_empty() && value.fract() == 0.0 {
            value
        } else {
            return Err(format!(
                "`{text}` is not a size; use whole bytes, or kB, MB, GB, KiB, MiB or GiB"
            ));
        };
        if bytes > Self::LARGEST_WRITTEN.0 as f64 {
            return Err(format!("`{text}` is too large; write at most 100000GB"));
        }
        Ok(Self(bytes.round() as u64))
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            0 => f.write_str("0B"),
            bytes => write_scaled(f, bytes, &PRINTED_UNITS),
        }
    }
}

written_as_text!(Bytes, "A size: a number of bytes, or 10kB, 1.5MB, 64KiB");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_decimal_or_binary() {
        assert_eq!("1.5 kb".parse(), Ok(Bytes(1500)));
        assert_eq!("2MiB".parse(), Ok(Bytes(2 << 20)));
        assert_eq!("7300".parse(), Ok(Bytes(7300)));
    }

    #[test]
    fn a_printed_size_loses_no_byte() {
        let size = Bytes(2 << 20);
        assert_eq!(size.to_string().parse(), Ok(size));
    }
}
