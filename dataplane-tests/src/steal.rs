//! Measures *steal*: the time for which a hypervisor kept a virtual machine's core from running.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, Instant};

/// The unit of the times in /proc/stat is a hundredth of a second.
const TICKS_PER_SECOND: f64 = 100.0;
/// How many times come before the steal on a core's line of /proc/stat. See proc_stat(5).
const TIMES_BEFORE_STEAL: usize = 7;

/// The ticks that have been stolen from each core since boot, by the core's name.
type StolenTicks = BTreeMap<String, u64>;

/// Measures the steal from the moment at which it is started.
pub struct StealMeter {
    started: Instant,
    ticks_at_start: StolenTicks,
}

impl StealMeter {
    /// Notes the time and the kernel's counts.
    pub fn start() -> Self {
        Self {
            started: Instant::now(),
            ticks_at_start: read_stolen_ticks(),
        }
    }

    /// The part of the time since the start that was stolen from the core that lost the most.
    pub fn worst_share(&self) -> f64 {
        worst_share(
            &self.ticks_at_start,
            &read_stolen_ticks(),
            self.started.elapsed(),
        )
    }
}

/// The kernel's counts at this moment.
fn read_stolen_ticks() -> StolenTicks {
    parse_stolen_ticks(&fs::read_to_string("/proc/stat").unwrap())
}

/// Reads the lines `cpu0`, `cpu1` and so on of /proc/stat. The line `cpu` is their sum.
fn parse_stolen_ticks(stat: &str) -> StolenTicks {
    let mut ticks = StolenTicks::new();
    for line in stat.lines() {
        let mut words = line.split_whitespace();
        let name = words.next().unwrap_or_default();
        if name.starts_with("cpu") && name != "cpu" {
            let steal = words.nth(TIMES_BEFORE_STEAL).unwrap();
            ticks.insert(name.to_owned(), steal.parse().unwrap());
        }
    }
    ticks
}

/// The largest part of `elapsed` that one core lost between two readings. A sum over the cores
/// would make a large, quiet machine look disturbed, and their mean would hide one stalled core.
fn worst_share(before: &StolenTicks, after: &StolenTicks, elapsed: Duration) -> f64 {
    let mut most_ticks = 0;
    for (core, ticks_after) in after {
        if let Some(ticks_before) = before.get(core) {
            most_ticks = most_ticks.max(ticks_after.saturating_sub(*ticks_before));
        }
    }
    most_ticks as f64 / TICKS_PER_SECOND / elapsed.as_secs_f64()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is read from a /proc/stat whose cores have had these ticks stolen.
    fn reading(stolen: &[u64]) -> StolenTicks {
        let total: u64 = stolen.iter().sum();
        let mut stat = format!("cpu  11 12 13 14 15 16 17 {total} 19 20\n");
        for (core, ticks) in stolen.iter().enumerate() {
            stat += &format!("cpu{core} 1 2 3 4 5 6 7 {ticks} 9 10\n");
        }
        stat += "intr 1 2 3 4 5 6 7 8000 9\nctxt 5\n";
        parse_stolen_ticks(&stat)
    }

    /// The worst share if the two readings were taken ten seconds apart.
    fn share_of_ten_seconds(before: &[u64], after: &[u64]) -> f64 {
        worst_share(&reading(before), &reading(after), Duration::from_secs(10))
    }

    #[test]
    fn a_little_steal_on_many_cores_does_not_add_up() {
        assert_eq!(share_of_ten_seconds(&[500; 64], &[510; 64]), 0.01);
    }

    #[test]
    fn one_stalled_core_is_not_hidden_by_quiet_ones() {
        assert_eq!(share_of_ten_seconds(&[900, 0, 40], &[900, 250, 41]), 0.25);
    }

    #[test]
    fn a_core_that_came_online_meanwhile_is_left_out() {
        assert_eq!(share_of_ten_seconds(&[7], &[7, 9000]), 0.0);
    }

    #[test]
    fn this_kernels_cores_are_found() {
        assert!(!read_stolen_ticks().is_empty());
    }
}
