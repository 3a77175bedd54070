//! The `workers` key, which scenarios and box configs both have.

use std::fmt;
use std::str::FromStr;

use crate::units::written_as_text;

const MOST_WORKERS: usize = 64;

/// The number of the box's forwarding threads. `None` leaves it to weir.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Workers(pub Option<usize>);

impl FromStr for Workers {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self(None));
        }
        match text.trim().parse() {
            Ok(count @ 1..=MOST_WORKERS) => Ok(Self(Some(count))),
            _ => Err(format!(
                "`{text}` is not a number of threads; write auto, or 1 to {MOST_WORKERS}"
            )),
        }
    }
}

impl fmt::Display for Workers {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            Some(count) => count.fmt(formatter),
            None => formatter.write_str("auto"),
        }
    }
}

written_as_text!(Workers, "Forwarding threads: a number, or auto");
