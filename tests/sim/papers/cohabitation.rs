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

/// Figure 3(a): three TCP flows join ten XCP flows on a gigabit link at 20 ms, one every 20 s, and
/// `pdrop` brings them near their fair share. The paper's own worst stretch is 76% above it.
pub fn pdrop_at_20_ms() -> Vec<Claim> {
    const XCP_FLOWS: f64 = 10.0;
    let results = figure_3_to_second_70().run();
    let mut claims = Vec::new();
    for (tcp_flows, seconds) in [(1.0, 20.0..30.0), (2.0, 30.0..50.0), (3.0, 60.0..70.0)] {
        let fair = 1000.0 * tcp_flows / (XCP_FLOWS + tcp_flows);
        let figure = format!("{tcp_flows} TCP at 20 ms, against the fair share, Mbit/s");
        let measured = mean_mbps(&results, "tcp", seconds);
        claims.push(Claim::within(figure, fair, measured, 0.25 * fair));
    }
    claims
}

/// Figure 3(b): at 100 ms, the three TCP flows share about 100 Mbit/s between seconds 60 and 70.
pub fn pdrop_at_100_ms() -> Vec<Claim> {
    let results = figure_3_to_second_70().set("flows.*.rtt", "100ms").run();
    let measured = mean_mbps(&results, "tcp", 60.0..70.0);
    let figure = "3 TCP at 100 ms, 60 to 70 s, Mbit/s";
    vec![Claim::within(figure, 100.0, measured, 25.0)]
}

fn figure_3_to_second_70() -> Simulation {
    Simulation::demo("cohabitation-fig3").set("duration", "70s")
}
