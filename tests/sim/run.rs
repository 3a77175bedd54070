use std::ops::ControlFlow;

use weir::results::Results;
use weir::scenario::{Scenario, builtin};

/// `changes` are as for `--set`, with `; ` between them.
pub fn simulate(text: &str, changes: &str) -> Results {
    let changes: Vec<_> = changes
        .split_terminator("; ")
        .map(|change| change.parse().unwrap())
        .collect();
    let scenario = Scenario::parse(text, "test", &changes).unwrap();
    weir::sim::run(&scenario, None, |_| ControlFlow::Continue(())).unwrap()
}

/// One of configs/.
pub fn demo(name: &str, changes: &str) -> Results {
    simulate(builtin::find(Some(name)).unwrap().1, changes)
}
