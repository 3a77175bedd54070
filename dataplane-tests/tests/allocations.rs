//! The packet path's use of the heap. It has a binary of its own, as it counts the whole process's allocations.

use std::alloc::System;
use std::sync::Arc;

use dataplane_tests::{Net, sleep, take_turn};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use weir::dataplane::{Dataplane, Layout, Port, Switch};
use weir::ids::WorkerId;
use weir::scenario::Scenario;
use weir::sys::Clock;
use weir::units::Span;

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

#[test]
fn packets_in_steady_state_allocate_nothing() {
    let Some(_turn) = take_turn(&["iperf3"]) else {
        return;
    };
    let net = Net::new(2);
    let scenario = Scenario::parse(
        "{links: [{rate: 1gbit, delay: 1ms}], flows: [{cc: reno}]}",
        "test",
        &[],
    )
    .unwrap();
    let layout = Layout {
        links: scenario.fabric_links(),
        routes: scenario.routes(),
        readers: vec![WorkerId(0); 2].into(),
        owners: vec![WorkerId(0); 2].into(),
        counts_flows: true,
    };
    let ports = net
        .middle
        .visit(|| {
            ["p0", "p1"]
                .iter()
                .map(|name| Port::open(name, 2))
                .collect()
        })
        .unwrap();
    let dataplane = Dataplane::start(
        layout,
        ports,
        Switch::Bridge(Arc::default()),
        Default::default(),
        Clock::starting_in(Span::ZERO),
    )
    .unwrap();
    let _flows = net.start_iperf(0, 1, "-t 7 -P 4");
    sleep(2.0);
    // A new peak of the queue may still enlarge a list, so one second of several must be clean.
    let counts = [(); 4].map(|()| {
        let region = Region::new(HEAP);
        sleep(1.0);
        region.change().allocations + region.change().reallocations
    });
    let packets = dataplane.take_sample().fabric.links[weir::ids::LinkId(1)]
        .ledger
        .delivered;
    assert!(
        counts.contains(&0) && packets > 100_000,
        "{counts:?} for {packets} packets"
    );
}
