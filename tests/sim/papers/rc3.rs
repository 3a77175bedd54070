//! By how much RC3 shortens flows, from Mittal, Sherry, Ratnasamy and Shenker, "How to Improve your
//! Network Performance by Asking your Provider for Worse Service".

use weir::results::summary::{CompletionTimes, SizeSummary};

use super::Claim;
use crate::run::Simulation;

/// The authors' model (section 3) for 1 Gbit/s, 40 ms and 30% load: a flow's size in bytes, and the
/// percentage of its completion time that RC3 saves. A flow that fits into the initial window of
/// four packets saves nothing.
const MODEL: [(u64, f64); 10] = [
    (1460, 0.0),
    (4380, 0.0),
    (7300, 39.9),
    (10_220, 39.9),
    (58_400, 66.3),
    (105_120, 72.2),
    (200_020, 76.0),
    (389_820, 78.5),
    (1_733_020, 79.0),
    (3_076_220, 77.2),
];

/// The model's path.
const RTT_MS: f64 = 40.0;
const LINK_BPS: f64 = 1e9;
const LOAD: f64 = 0.3;

/// The model leaves out queueing, so the margins are what queueing costs in the paper's own
/// simulations. From 10% to 30% load, its Figure 6 loses 2.0 points of the mean over flows, and 4.0
/// points of the mean over bytes, which stands for the sizes that suffer most.
const MARGIN_OF_THE_MEAN: f64 = 2.0;
const MARGIN_AT_ONE_SIZE: f64 = 4.0;

/// Returns the model's saving for flows of `size` bytes.
fn modelled_percent_saved(size: u64) -> f64 {
    let (_size, percent) = MODEL.iter().find(|(own, _)| *own == size).unwrap();
    *percent
}

/// Returns the model's saving of the mean completion time, for as many flows of each size as a run
/// completed. The paper's own mean, 43.5%, is for a mix of sizes that it does not print.
fn modelled_percent_saved_of_mean(sizes: &[SizeSummary]) -> f64 {
    let spare_bps = (1.0 - LOAD) * LINK_BPS;
    let mut total_plain_ms = 0.0;
    let mut total_with_rc3_ms = 0.0;
    for flows in sizes {
        // With RC3 a flow takes the handshake, its transmission, and the way to the receiver.
        let transmission_ms = 1000.0 * 8.0 * flows.size as f64 / spare_bps;
        let with_rc3_ms = RTT_MS + transmission_ms + RTT_MS / 2.0;
        let plain_ms = with_rc3_ms / (1.0 - modelled_percent_saved(flows.size) / 100.0);
        total_with_rc3_ms += flows.completed as f64 * with_rc3_ms;
        total_plain_ms += flows.completed as f64 * plain_ms;
    }
    100.0 * (1.0 - total_with_rc3_ms / total_plain_ms)
}

/// Returns the percentage by which RC3 lowers the mean of some flow completion times.
fn percent_saved(plain: CompletionTimes, with_rc3: CompletionTimes) -> f64 {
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
        claims.push(Claim::within(
            figure,
            published,
            measured,
            MARGIN_AT_ONE_SIZE,
        ));
    }
    claims
}

/// Poisson arrivals of mixed sizes that load the link by 30%, against the model, as in Figure 5.
pub fn under_load() -> Vec<Claim> {
    let loaded = Simulation::demo("rc3-load");
    let plain = loaded.clone().set("flows.0.rc3", false).summary();
    let with_rc3 = loaded.set("flows.0.rc3", true).summary();

    let load = plain.links[0].utilization.unwrap();
    let plain = &plain.groups[0];
    let with_rc3 = &with_rc3.groups[0];
    assert_eq!(plain.fct_by_size.len(), MODEL.len());
    assert_eq!(with_rc3.fct_by_size.len(), MODEL.len());

    let mut claims = vec![
        Claim::within("offered load", LOAD, load, 0.03),
        Claim::within(
            "30% load: mean time saved, %",
            round_to_tenths(modelled_percent_saved_of_mean(&plain.fct_by_size)),
            percent_saved(plain.fct_ms.unwrap(), with_rc3.fct_ms.unwrap()),
            MARGIN_OF_THE_MEAN,
        ),
    ];
    for (plain, with_rc3) in plain.fct_by_size.iter().zip(&with_rc3.fct_by_size) {
        let figure = format!("30% load, {} bytes: time saved, %", plain.size);
        let published = modelled_percent_saved(plain.size);
        let measured = percent_saved(plain.fct_ms, with_rc3.fct_ms);
        let mut claim = Claim::within(figure, published, measured, MARGIN_AT_ONE_SIZE);
        if published == 0.0 {
            // The paper's shortest flows gain a little from emptier queues, and never lose.
            claim.accepted = 0.0..=MARGIN_AT_ONE_SIZE;
        }
        claims.push(claim);
    }
    claims
}

/// Rounds to the precision of the model's table.
fn round_to_tenths(percent: f64) -> f64 {
    (10.0 * percent).round() / 10.0
}
