//! Tries a test again if it missed a time or a rate while a hypervisor was taking a core away.

use std::panic::{RefUnwindSafe, catch_unwind, resume_unwind};

use crate::assertions::TimingFailure;
use crate::sleep;
use crate::steal::StealMeter;

/// The most times that a test is run.
const ATTEMPTS: usize = 4;
/// A test counts as disturbed if one core lost this part of its time. A quiet hypervisor takes next
/// to nothing.
const DISTURBING_STEAL: f64 = 0.03;
/// How many probes are made for a calm spell before a test is tried again regardless.
const MOST_PROBES: usize = 120;
/// A probe is this many naps, which add up to a second.
const NAPS_PER_PROBE: u32 = 2000;

/// What the decision to try again needs of the machine. Unit tests supply a machine of their own.
pub trait Machine {
    /// Begins a measurement of steal, which is the time that the hypervisor keeps from a core.
    fn start_measuring(&mut self);
    /// The part of the time since then that was stolen from the core that lost the most.
    fn worst_steal(&self) -> f64;
    /// Says why the test will be tried again, and waits until it has a better chance.
    fn prepare_retry(&mut self, reason: &str);
}

/// The machine on which this process runs.
pub struct ThisMachine {
    meter: StealMeter,
}

impl ThisMachine {
    /// Reads the kernel's counts for the first time.
    pub fn new() -> Self {
        Self {
            meter: StealMeter::start(),
        }
    }
}

impl Machine for ThisMachine {
    fn start_measuring(&mut self) {
        self.meter = StealMeter::start();
    }

    fn worst_steal(&self) -> f64 {
        self.meter.worst_share()
    }

    fn prepare_retry(&mut self, reason: &str) {
        let thread = std::thread::current();
        let test = thread.name().unwrap_or_default();
        // The test runner would hide what `eprintln!` prints in a test that passes in the end.
        weir::error::say(format_args!("\n*** {test}: {reason}; trying it again ***"));
        for _ in 0..MOST_PROBES {
            if is_calm() {
                break;
            }
        }
    }
}

/// Probes for about a second whether the hypervisor leaves the cores alone. Time is stolen only
/// from a core that wants to run, so the probe wakes often.
fn is_calm() -> bool {
    let meter = StealMeter::start();
    for _ in 0..NAPS_PER_PROBE {
        sleep(1.0 / f64::from(NAPS_PER_PROBE));
    }
    meter.worst_share() < DISTURBING_STEAL
}

/// Runs `test`, and panics if it fails. It gets another attempt only if the failure was a
/// [`TimingFailure`] and the machine was disturbed during that attempt.
pub fn run_with_retries(machine: &mut impl Machine, test: impl Fn() + RefUnwindSafe) {
    for attempt in 1..=ATTEMPTS {
        machine.start_measuring();
        let Err(payload) = catch_unwind(&test) else {
            return;
        };
        let Some(TimingFailure { message }) = payload.downcast_ref() else {
            resume_unwind(payload);
        };
        let steal = machine.worst_steal();
        let percent = steal * 100.0;
        let reason = format!("{message}, while the hypervisor took {percent:.1}% of a core");
        if steal < DISTURBING_STEAL || attempt == ATTEMPTS {
            panic!("{reason}");
        }
        machine.prepare_retry(&reason);
    }
}

#[cfg(test)]
mod tests {
    use std::panic::AssertUnwindSafe;
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;
    use crate::{assert_timing, assert_within};

    /// The steal during an attempt, on either side of the threshold.
    const CALM: f64 = 0.029;
    const DISTURBED: f64 = 0.031;

    /// A machine whose steal during each attempt is given beforehand.
    struct ScriptedMachine {
        steals: std::vec::IntoIter<f64>,
        current_steal: f64,
        retries: usize,
    }

    impl Machine for ScriptedMachine {
        fn start_measuring(&mut self) {
            self.current_steal = self.steals.next().expect("too many attempts");
        }

        fn worst_steal(&self) -> f64 {
            self.current_steal
        }

        fn prepare_retry(&mut self, _reason: &str) {
            self.retries += 1;
        }
    }

    /// One attempt at a test: the steal during it, and what the test does.
    type Attempt = (f64, fn());

    /// How a test with retries ended.
    struct Outcome {
        /// How often the test was run.
        attempts: usize,
        /// The message of the final panic, or `None` if the test passed.
        failure: Option<String>,
    }

    /// Runs a test whose attempts go as `script` says.
    fn run(script: &[Attempt]) -> Outcome {
        let steals: Vec<f64> = script.iter().map(|&(steal, _)| steal).collect();
        let mut machine = ScriptedMachine {
            steals: steals.into_iter(),
            current_steal: 0.0,
            retries: 0,
        };
        let attempts = AtomicUsize::new(0);
        let test = || {
            let (_, body) = script[attempts.fetch_add(1, Ordering::Relaxed)];
            body();
        };
        let result = catch_unwind(AssertUnwindSafe(|| run_with_retries(&mut machine, test)));
        let attempts = attempts.into_inner();
        assert_eq!(machine.retries, attempts - 1, "each retry is announced");
        let failure = result.err().map(|payload| *payload.downcast().unwrap());
        Outcome { attempts, failure }
    }

    fn passes() {
        assert_timing("RTT", 5.0, 4.0..6.0);
    }

    fn is_late() {
        assert_timing("RTT", 9.0, 4.0..6.0);
    }

    fn measures_nothing() {
        assert_timing("RTT", f64::NAN, 4.0..6.0);
    }

    fn leaks() {
        assert_within("peak MB", 99.0, ..64.0);
    }

    fn lacks_a_file() {
        std::fs::read("").unwrap();
    }

    #[test]
    fn a_test_that_passes_runs_once() {
        let outcome = run(&[(DISTURBED, passes), (CALM, leaks)]);
        assert_eq!(outcome.attempts, 1);
        assert_eq!(outcome.failure, None);
    }

    #[test]
    fn a_missed_time_on_a_disturbed_machine_is_tried_again() {
        let outcome = run(&[(DISTURBED, is_late), (CALM, passes)]);
        assert_eq!(outcome.attempts, 2);
        assert_eq!(outcome.failure, None);
    }

    #[test]
    fn a_missed_time_on_a_calm_machine_is_final() {
        let outcome = run(&[(CALM, is_late), (CALM, passes)]);
        assert_eq!(outcome.attempts, 1);
        assert_eq!(
            outcome.failure.unwrap(),
            "RTT is 9, outside 4.0..6.0, while the hypervisor took 2.9% of a core"
        );
    }

    #[test]
    fn any_other_failure_is_final_even_on_a_disturbed_machine() {
        for failing in [leaks, lacks_a_file, measures_nothing] {
            let outcome = run(&[(DISTURBED, failing), (CALM, passes)]);
            assert_eq!(outcome.attempts, 1);
            assert!(outcome.failure.is_some());
        }
    }

    #[test]
    fn each_attempt_is_judged_by_its_own_failure_and_steal() {
        let second_attempts: [Attempt; 2] = [(DISTURBED, leaks), (CALM, is_late)];
        for second in second_attempts {
            let outcome = run(&[(DISTURBED, is_late), second, (CALM, passes)]);
            assert_eq!(outcome.attempts, 2);
            assert!(outcome.failure.is_some());
        }
    }

    #[test]
    fn a_test_that_is_always_late_fails_after_four_attempts() {
        let late: Attempt = (DISTURBED, is_late);
        let outcome = run(&[late; 9]);
        assert_eq!(outcome.attempts, 4);
        assert!(outcome.failure.unwrap().starts_with("RTT is 9"));
    }
}
