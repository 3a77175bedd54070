//! Published figures beside weir's. The tests assert them, and `make reproduce` prints them.

pub mod cohabitation;
pub mod ns2;
pub mod rc3;
pub mod response;

use std::ops::RangeInclusive;

pub struct Claim {
    pub what: String,
    pub published: f64,
    pub measured: f64,
    pub accepted: RangeInclusive<f64>,
}

impl Claim {
    fn within(what: String, published: f64, measured: f64, margin: f64) -> Self {
        Self {
            what,
            published,
            measured,
            accepted: published - margin..=published + margin,
        }
    }

    pub fn holds(&self) -> bool {
        self.accepted.contains(&self.measured)
    }
}
