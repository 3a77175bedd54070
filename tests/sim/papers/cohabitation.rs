//! XCP beside TCP, from López Pacheco, Lefèvre and Pham, "Lightweight Fairness Solutions for XCP
//! and TCP Cohabitation".

use super::Claim;
use crate::run::{Simulation, mean_mbps};

/// Figure 2: an XCP flow has a gigabit link to itself until two TCP flows start at second 10, and
/// it has "almost disappeared" after second 19.
pub fn starvation() -> Vec<Claim> {
    let results = Simulation::demo("cohabitation-fig2").run();
    let alone = mean_mbps(&results, "xcp", 2.0..10.0);
    let beside_tcp = mean_mbps(&results, "xcp", 19.0..40.0);
    vec![
        Claim::within("XCP alone, 2 to 10 s, Mbit/s", 1000.0, alone, 20.0),
        Claim::within(
            "XCP beside 2 TCP, 19 to 40 s, Mbit/s",
            0.0,
            beside_tcp,
            80.0,
        ),
    ]
}
