//! Running a test alone, on a virtual machine whose host may take its cores away for a while.

use std::panic::{UnwindSafe, catch_unwind, resume_unwind};
use std::time::Instant;

use dataplane_tests::{sleep, take_turn};

const ATTEMPTS: usize = 4;
/// Of a core. A quiet host takes next to nothing.
const DISTURBED: f64 = 0.03;
const SECONDS_FOR_CALM: usize = 120;

/// The `steal` column of /proc/stat.
fn stolen_seconds() -> f64 {
    let stat = std::fs::read_to_string("/proc/stat").unwrap();
    stat.split_whitespace()
        .nth(8)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 100.0
}

/// Also returns the part of a core that the host took meanwhile.
fn watching_the_host<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let (before, started) = (stolen_seconds(), Instant::now());
    (
        work(),
        (stolen_seconds() - before) / started.elapsed().as_secs_f64(),
    )
}

/// A host takes nothing from cores that never ask to run.
fn is_calm() -> bool {
    watching_the_host(|| (0..2000).for_each(|_| sleep(0.0005))).1 < DISTURBED
}

/// A failure stands unless the host disturbed the test, and then it is tried again, a few times at most.
pub fn in_turn(programs: &[&str], test: impl Fn() + Copy + UnwindSafe) {
    let Some(_turn) = take_turn(programs) else {
        return;
    };
    for _ in 1..ATTEMPTS {
        match watching_the_host(|| catch_unwind(test)) {
            (Ok(()), _) => return,
            (Err(failure), stolen) if stolen < DISTURBED => resume_unwind(failure),
            (Err(_), stolen) => weir::error::say(format_args!(
                "\n*** {} failed while the host took {:.0}% of a core; trying it again ***",
                std::thread::current().name().unwrap_or_default(),
                stolen * 100.0
            )),
        }
        (0..SECONDS_FOR_CALM)
            .take_while(|_| !is_calm())
            .for_each(drop);
    }
    test();
}
