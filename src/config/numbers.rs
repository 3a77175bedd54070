//! Reading plain numbers, which have no unit, from the text of a scalar.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::read_error::{ReadError, ReadResult};

/// A whole number may be written like a float, as `1e6` or `3.0`, while it is below this. An `f64`
/// holds every whole number up to 2^53, about 9e15, so none of them is rounded.
const EXACT_FLOAT_LIMIT: f64 = 1e15;

/// Reads a count: a whole number that is not negative.
pub fn unsigned<T: TryFrom<u128>>(text: &str) -> ReadResult<T> {
    let count = match text.parse::<u128>() {
        Ok(count) => Some(count),
        Err(_) => whole_float(text).and_then(|number| number.try_into().ok()),
    };
    count
        .and_then(|count| count.try_into().ok())
        .ok_or_else(|| {
            ReadError::new(format_args!(
                "`{text}` is not a count; write a whole number without separators"
            ))
        })
}

/// Reads a whole number that may be negative. `range` is that of `T`, for the message.
pub fn signed<T: TryFrom<i128> + Display>(text: &str, range: RangeInclusive<T>) -> ReadResult<T> {
    let Some(number) = text.parse().ok().or_else(|| whole_float(text)) else {
        return Err(ReadError::new(format_args!(
            "`{text}` is not a whole number; write one without separators, as in -3"
        )));
    };
    T::try_from(number).map_err(|_| {
        ReadError::new(format_args!(
            "`{text}` is out of range; write {} to {}",
            range.start(),
            range.end()
        ))
    })
}

/// Reads an `f32` or an `f64`. Infinity and NaN are refused, as they would spread through every
/// figure that is computed from them.
pub fn finite<T: FromStr + Into<f64> + Copy>(text: &str) -> ReadResult<T> {
    match text.parse::<T>() {
        Ok(number) if number.into().is_finite() => Ok(number),
        Ok(_) => Err(ReadError::new(format_args!(
            "`{text}` is out of range; write a finite number that fits in an {}",
            std::any::type_name::<T>()
        ))),
        Err(_) => Err(ReadError::new(format_args!(
            "`{text}` is not a plain number; write one without a unit or `%`, as in 0.05 or 1e-3"
        ))),
    }
}

/// The whole number that `text` spells like a float, if a float holds it exactly.
fn whole_float(text: &str) -> Option<i128> {
    let number: f64 = text.parse().ok()?;
    let is_exact = number.fract() == 0.0 && number.abs() < EXACT_FLOAT_LIMIT;
    is_exact.then_some(number as i128)
}
