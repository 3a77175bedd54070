//! The RC3 paper's simulations of the Internet2 backbone: its Figure 6, and the runs with loss and
//! with larger initial windows of its sections 4.1 and 4.2.

use std::collections::HashMap;
use std::thread;

use weir::results::Summary;

use super::Claim;
use crate::run::Simulation;

/// The load of most of the paper's runs, in percent.
pub const USUAL_LOAD: u32 = 30;
/// The flows a second that load every link by 1%.
pub const ARRIVALS_PER_PERCENT: u32 = 440;
/// The links between routers come first in the summary.
const CORE_LINKS: usize = 16;
const MARGIN_IN_POINTS: f64 = 5.0;
/// The margin of a mean time, as a part of it.
const MARGIN_OF_TIMES: f64 = 0.15;

/// A mean of completion times in milliseconds, without and with a change.
#[derive(Clone, Copy, Default)]
pub struct Times {
    pub without: f64,
    pub with: f64,
}

impl Times {
    pub fn percent_saved(self) -> f64 {
        100.0 * (1.0 - self.with / self.without)
    }
}

/// The two means that the paper reports.
pub struct Comparison {
    /// The mean in which each flow counts once.
    pub over_flows: Times,
    /// The mean in which each flow is weighted by its size.
    pub over_bytes: Times,
}

/// Compares two runs as the authors' scripts do: by the flows that started after the warm-up, and
/// finished in both. One seed gives both runs the same flows.
pub fn compare(before: &Summary, after: &Summary) -> Comparison {
    let mut times_after = HashMap::new();
    for flow in &after.flows {
        times_after.insert((&flow.group, flow.index), flow.fct_ms);
    }
    let mut sums = Times::default();
    let mut weighted_sums = Times::default();
    let mut flows = 0.0;
    let mut bytes = 0.0;
    for flow in &before.flows {
        if flow.start_s >= before.warmup_s
            && let Some(time_before) = flow.fct_ms
            && let Some(&Some(time_after)) = times_after.get(&(&flow.group, flow.index))
        {
            let size = flow.size.unwrap() as f64;
            flows += 1.0;
            bytes += size;
            sums.without += time_before;
            sums.with += time_after;
            weighted_sums.without += size * time_before;
            weighted_sums.with += size * time_after;
        }
    }
    let divided = |sums: Times, weight: f64| Times {
        without: sums.without / weight,
        with: sums.with / weight,
    };
    Comparison {
        over_flows: divided(sums, flows),
        over_bytes: divided(weighted_sums, bytes),
    }
}

/// The paper's network under plain Reno, at a load in percent.
pub fn baseline(load: u32) -> Simulation {
    Simulation::demo("rc3-internet2")
        .set(
            "flows.0.arrivals",
            format!("{}/s", load * ARRIVALS_PER_PERCENT),
        )
        .set("flows.0.rc3", false)
}

/// Runs two simulations, each on a thread.
pub fn run_both(one: &Simulation, other: &Simulation) -> [Summary; 2] {
    thread::scope(|scope| {
        let first = scope.spawn(|| one.summary());
        let second = other.summary();
        [first.join().unwrap(), second]
    })
}

/// Runs a simulation without and with RC3.
pub fn run_without_and_with_rc3(plain: &Simulation) -> [Summary; 2] {
    run_both(plain, &plain.clone().set("flows.*.rc3", true))
}

/// One row of Figure 6: the percentages that RC3 saves at a load.
pub struct Row {
    pub load: u32,
    saved_over_flows: f64,
    saved_over_bytes: f64,
}

pub const FIGURE_6: [Row; 3] = [
    Row {
        load: 10,
        saved_over_flows: 45.6,
        saved_over_bytes: 78.4,
    },
    Row {
        load: 30,
        saved_over_flows: 43.5,
        saved_over_bytes: 74.4,
    },
    Row {
        load: 50,
        saved_over_flows: 41.4,
        saved_over_bytes: 64.9,
    },
];

impl Row {
    /// The claims of this row, given the runs at its load.
    pub fn claims(&self, plain: &Summary, with_rc3: &Summary) -> Vec<Claim> {
        let load = self.load;
        let measured = compare(plain, with_rc3);
        let mut claims = Vec::new();
        for (mean, published, times) in [
            ("flows", self.saved_over_flows, measured.over_flows),
            ("bytes", self.saved_over_bytes, measured.over_bytes),
        ] {
            let figure = format!("{load}% load: time saved over {mean}, %");
            claims.push(Claim::within(
                figure,
                published,
                times.percent_saved(),
                MARGIN_IN_POINTS,
            ));
        }

        let mut utilization = 0.0;
        for link in &plain.links[..CORE_LINKS] {
            // The load is that of the data. The other direction's acknowledgements come on top.
            let part_of_data = link.classes["tcp"].throughput_bps / link.throughput_bps.unwrap();
            utilization += part_of_data * link.utilization.unwrap() / CORE_LINKS as f64;
        }
        let figure = format!("{load}% load: the core links' mean utilization by data, without RC3");
        claims.push(Claim::within(
            figure,
            f64::from(load) / 100.0,
            utilization,
            0.03,
        ));

        if load == USUAL_LOAD {
            for (mean, published, measured) in [
                ("flows, without RC3", 135.0, measured.over_flows.without),
                ("flows, with RC3", 76.0, measured.over_flows.with),
                ("bytes, without RC3", 443.0, measured.over_bytes.without),
                ("bytes, with RC3", 114.0, measured.over_bytes.with),
            ] {
                let figure = format!("{load}% load: mean time over {mean}, ms");
                claims.push(Claim::within(
                    figure,
                    published,
                    measured,
                    MARGIN_OF_TIMES * published,
                ));
            }
        }
        claims
    }
}
