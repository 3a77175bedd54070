//! A link whose capacity changes during the run.

use crate::run::{Simulation, mean_mbps};

#[test]
fn a_link_is_back_at_its_rate_as_soon_as_a_dip_ends() {
    let results = Simulation::of(
        "
duration: 2s
interval: 250ms
links: [{rate: 12mbit, buffer: 9p}]
flows: [{name: flood, cc: none, rate: 24mbit}]
events: [{at: 1s, rate: 1kbit}, {at: 1.25s, rate: 12mbit}]",
    )
    .run();
    assert_eq!(mean_mbps(&results, "flood", 1.25..1.5), 12.0);
    let dip = &results.summary.phases[1];
    assert!(dip.links[0].utilization > Some(0.999_999), "{dip:#?}");
}
