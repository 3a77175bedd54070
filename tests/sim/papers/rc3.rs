//! By how much RC3 shortens flows, from Mittal, Sherry, Ratnasamy and Shenker, "How to Improve your
//! Network Performance by Asking your Provider for Worse Service".

use weir::results::summary::Delays;

use super::Claim;
use crate::run::Simulation;

/// The authors' model for 1 Gbit/s and 40 ms: a flow's size in bytes, and the percentage of its
/// completion time that RC3 saves.
const MODEL: [(u32, f64); 8] = [
    (7300, 39.9),
    (10_220, 39.9),
    (58_400, 66.3),
    (105_120, 72.2),
    (200_020, 76.0),
    (389_820, 78.5),
    (1_733_020, 79.0),
    (3_076_220, 77.2),
];

/// Returns the percentage by which RC3 lowers the mean of some flow completion times.
fn percent_saved(plain: Delays, with_rc3: Delays) -> f64 {
    100.0 * (1.0 - with_rc3.mean / plain.mean)
}

/// Flows of each size that have the path to themselves, against the model.
pub fn idle_path() -> Vec<Claim> {
    let mut claims = Vec::new();
    for (size, published) in MODEL {
        let summary = Simulation::demo("rc3-idle-path")
            .set("flows.*.size", size)
            .summary();
        let plain = summary.groups[0].fct_ms.unwrap();
        let with_rc3 = summary.groups[1].fct_ms.unwrap();
        let measured = percent_saved(plain, with_rc3);
        let figure = format!("idle path, {size} bytes: time saved, %");
        claims.push(Claim::within(figure, published, measured, 5.0));
    }
    claims
}

/// Poisson arrivals of mixed sizes that load the link by 30%, as in section 4.1.
pub fn under_load() -> Vec<Claim> {
    let loaded = Simulation::demo("rc3-load");
    let plain = loaded.clone().set("flows.0.rc3", false).summary();
    let with_rc3 = loaded.set("flows.0.rc3", true).summary();

    let load = plain.links[0].utilization.unwrap();
    let plain = &plain.groups[0];
    let with_rc3 = &with_rc3.groups[0];
    let mean_saved = percent_saved(plain.fct_ms.unwrap(), with_rc3.fct_ms.unwrap());
    let mut least_saved: f64 = 100.0;
    for (plain, with_rc3) in plain.fct_by_size.iter().zip(&with_rc3.fct_by_size) {
        least_saved = least_saved.min(percent_saved(plain.fct_ms, with_rc3.fct_ms));
    }
    vec![
        Claim::within("offered load", 0.3, load, 0.03),
        Claim {
            figure: "30% load: mean time saved, %".into(),
            published: 43.5,
            measured: mean_saved,
            accepted: 43.0..=100.0,
        },
        Claim {
            figure: "30% load: least saved at any size, %".into(),
            published: 0.0,
            measured: least_saved,
            accepted: 0.0..=100.0,
        },
    ]
}
