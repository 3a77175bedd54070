//! Mean windows under periodic loss.

use super::Claim;
use crate::run::demo;

const PERIODS: [f64; 4] = [1e3, 1e4, 1e5, 1e6];

/// Measures over whole loss cycles, after as many of warm-up.
fn claim(cc: &str, rtt_millis: f64, period: f64, published: f64, start: &str) -> Claim {
    let cycles = (3e5 / period).clamp(4.0, 100.0);
    let measured = cycles * period / published * rtt_millis;
    let config = if cc == "ltcp" {
        "ltcp-response"
    } else {
        "cubic-response"
    };
    let path = format!("links.0.loss.every={period}; flows.0.cc={cc}; flows.0.rtt={rtt_millis}ms");
    let results = demo(
        config,
        &format!(
            "{path}; warmup={measured}ms; duration={}ms; {start}",
            2.0 * measured
        ),
    );
    let what = format!(
        "{cc}, {rtt_millis} ms, loss {:e}: mean window",
        1.0 / period
    );
    Claim::within(
        what,
        published,
        results.summary.flows[0].cwnd_mean_packets.unwrap(),
        0.1 * published,
    )
}

fn starting_at(window: f64) -> String {
    format!("flows.0.initial_window={window}; flows.0.initial_ssthresh={window}")
}

/// draft-ietf-tcpm-cubic-02, Tables 1 and 2.
pub fn cubic() -> Vec<Claim> {
    let reno = [38.0, 120.0, 379.0, 1200.0];
    let mut claims = Vec::new();
    for (rtt, cubic) in [(100.0, [38.0, 187.0, 1054.0, 5926.0]), (10.0, reno)] {
        for ((period, reno), cubic) in PERIODS.into_iter().zip(reno).zip(cubic) {
            claims.push(claim(
                "reno",
                rtt,
                period,
                reno,
                &format!("flows.0.params={{}}; {}", starting_at(reno)),
            ));
            // A plateau 14% above the mean is 5% above the steady one.
            let w_max = 1.14 * cubic;
            claims.push(claim(
                "cubic",
                rtt,
                period,
                cubic,
                &format!("flows.0.params.w_max={w_max}; {}", starting_at(0.7 * w_max)),
            ));
        }
    }
    claims
}

/// draft-bhandarkar-ltcp-00, section 4.2: sqrt(4.5 K / p), where K is the layer of Table 1 in which that window lies.
pub fn ltcp() -> Vec<Claim> {
    let windows = PERIODS
        .into_iter()
        .zip([2.0, 4.0, 7.0, 9.0])
        .map(|(period, layer): (f64, f64)| (period, (4.5 * layer * period).sqrt()));
    windows
        .map(|(period, window)| claim("ltcp", 100.0, period, window.round(), &starting_at(window)))
        .collect()
}
