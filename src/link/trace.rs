//! Mahimahi's link traces: each line is a millisecond at which 1,500 IP bytes may leave.

use crate::random::Seed;
use crate::units::{Rate, Span};

const MILLISECOND: u64 = Span::millis(1).0;

/// Never empty, never decreasing, and the last time, which is the period, is above zero.
#[derive(Debug, PartialEq)]
pub struct Trace {
    millis: Vec<u32>,
    period: u64,
    peak: Rate,
}

impl Trace {
    pub const OPPORTUNITY_BYTES: u64 = 1500;
    const PEAK_WINDOW_MILLIS: u64 = 100;

    pub fn fingerprint(&self, start: Seed) -> Seed {
        self.millis
            .iter()
            .fold(start, |hash, &time| hash.branch("", time as usize))
    }

    /// Errors start with the line number where there is one.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut millis = Vec::new();
        // A lone CR ends a line too.
        for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
            let word = line
                .split('#')
                .next()
                .unwrap_or_default()
                .trim()
                .trim_matches('"');
            if word.is_empty() {
                continue;
            }
            let shown = || word.chars().take(40).collect::<String>();
            let time: u32 = word.parse().map_err(|_| {
                format!("line {number}: `{}` is not a time; write one whole number of milliseconds a line", shown())
            })?;
            if let Some(previous) = millis.last().filter(|&&previous| time < previous) {
                return Err(format!(
                    "line {number}: {time} comes after {previous}; sort the times"
                ));
            }
            millis.push(time);
        }
        let period = millis.last().copied().filter(|&last| last > 0).ok_or(
            "the trace has no time above 0, so it has no period; a file that holds only `1` is 12mbit".to_owned(),
        )?;
        let mut trace = Self {
            millis,
            period: period.into(),
            peak: Rate(0),
        };
        let window = Span::millis(Self::PEAK_WINDOW_MILLIS);
        let busiest = trace.millis.iter().map(|&time| Span::millis(time.into()));
        let busiest = busiest
            .step_by(16)
            .map(|from| trace.count_before(from + window) - trace.count_before(from))
            .max();
        trace.peak =
            Self::rate(busiest.unwrap_or(0), Self::PEAK_WINDOW_MILLIS).max(trace.mean_rate());
        Ok(trace)
    }

    fn rate(opportunities: u64, millis: u64) -> Rate {
        Rate((opportunities.saturating_mul(Self::OPPORTUNITY_BYTES * 8 * 1000) / millis).max(1))
    }

    pub fn mean_rate(&self) -> Rate {
        Self::rate(self.millis.len() as u64, self.period)
    }

    /// About the rate of the busiest tenth of a second.
    pub fn peak_rate(&self) -> Rate {
        self.peak
    }

    /// When the `index`th opportunity of the endlessly repeated trace comes.
    pub fn time_of(&self, index: u64) -> Span {
        let count = self.millis.len() as u64;
        Span::millis(
            (index / count).saturating_mul(self.period)
                + u64::from(self.millis[(index % count) as usize]),
        )
    }

    /// How many opportunities come strictly before `elapsed`.
    pub fn count_before(&self, elapsed: Span) -> u64 {
        let Some(last) = elapsed.0.div_ceil(MILLISECOND).checked_sub(1) else {
            return 0;
        };
        let within = self
            .millis
            .partition_point(|&time| u64::from(time) <= last % self.period);
        (last / self.period)
            .saturating_mul(self.millis.len() as u64)
            .saturating_add(within as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeats_with_its_last_time_as_the_period() {
        let trace = Trace::parse("0\n2\n2\n5\n").unwrap();
        assert_eq!(
            [0, 1, 2, 3, 4, 5].map(|index| trace.time_of(index).as_millis()),
            [0.0, 2.0, 2.0, 5.0, 5.0, 7.0]
        );
        assert_eq!(
            [0, 1, 2000, 2001, 5000, 5001].map(|us| trace.count_before(Span::micros(us))),
            [0, 1, 1, 3, 3, 5]
        );
        assert_eq!(Trace::parse("1").unwrap().mean_rate(), Rate::mbit(12));
    }

    #[test]
    fn untidy_files_read_the_same_and_bad_ones_name_the_line() {
        assert_eq!(
            Trace::parse("# LTE\r\n\r\n 1 \r\n\"4\" # last\r\n"),
            Trace::parse("1\n4")
        );
        assert!(Trace::parse("5\n\n4").unwrap_err().starts_with("line 3"));
        assert!(Trace::parse("1\n1.5").unwrap_err().starts_with("line 2"));
        assert!(Trace::parse("0\n0").unwrap_err().contains("period"));
    }
}
