//! Whole experiments at the size of the papers', in the lab and in the simulator.

use std::ops::ControlFlow;
use std::time::Instant;

use dataplane_tests::{Process, command, lab};
use weir::scenario::Scenario;

use crate::{race, target};

pub fn paper_scale() {
    const SCENARIO: &str = "{duration: 20s, warmup: 5s, links: [{rate: 1gbit}], flows: [{cc: xcp, count: 10}, {cc: cubic, stack: kernel, count: 3}]}";
    println!("\n10 XCP and 3 kernel CUBIC flows on 1gbit, on real packets");
    for rtt in [20, 100] {
        let (summary, _) = lab(SCENARIO, &format!("--set flows.*.rtt={rtt}ms"));
        println!(
            "  {rtt} ms: XCP's share {}, {}",
            summary["links"][0]["xcp_share"], summary["fidelity"]
        );
        target(
            "utilization",
            summary["links"][0]["utilization"].as_f64().unwrap(),
            0.95..,
        );
        target(
            "fidelity.ok",
            f64::from(summary["fidelity"]["ok"] == true),
            1.0..,
        );
    }
}

/// The seconds that it took, and the packets that crossed the link.
fn simulate(flows: u32, rate: &str) -> (f64, f64) {
    let text = format!(
        "{{duration: 30s, links: [{{rate: {rate}}}], flows: [{{cc: xcp, count: {flows}, rtt: 100ms}}]}}"
    );
    let (scenario, started) = (
        Scenario::parse(&text, "bench", &[]).unwrap(),
        Instant::now(),
    );
    let summary = weir::sim::run(&scenario, None, |_| ControlFlow::Continue(()))
        .unwrap()
        .summary;
    (
        started.elapsed().as_secs_f64(),
        summary.links[0].arrived_packets as f64,
    )
}

pub fn simulator() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("xcp.tcl"), include_str!("xcp.tcl")).unwrap();
    std::fs::write(
        folder.path().join("xcp.yaml"),
        "{duration: 30s, links: [{rate: 1gbit}], flows: [{cc: xcp, count: 10, rtt: 100ms}]}",
    )
    .unwrap();
    let timed = |mut command: std::process::Command| {
        let started = Instant::now();
        (
            Process::start(command.current_dir(&folder)).finish(),
            started.elapsed().as_secs_f64(),
        )
    };
    let ns2 = |headers: &str| {
        let (output, seconds) = timed(command(&format!("ns xcp.tcl {headers}")));
        let packets: f64 = output
            .lines()
            .last()
            .and_then(|line| line.parse().ok())
            .unwrap_or_else(|| panic!("ns said: {output}"));
        assert!(
            packets > 2.3e6,
            "ns-2 did not fill the link: {packets} packets"
        );
        seconds
    };
    let weir = || timed(dataplane_tests::weir("sim xcp.yaml --force --out out")).1;
    let [ns2, _, weir] = race(
        "30 s of 10 XCP flows on 1gbit at 100 ms, whole command, seconds",
        [
            ("ns-2", &|| ns2("")),
            ("ns-2, unused headers removed", &|| ns2("lean")),
            ("weir sim", &weir),
        ],
    );
    target("weir over ns-2", weir / ns2, ..=0.2);
    let nanos = |(seconds, packets): (f64, f64)| seconds / packets * 1e9;
    let [few, many] = race(
        "The simulator's time for a packet and its acknowledgement at 2gbit, ns",
        [
            ("10 flows", &|| nanos(simulate(10, "2gbit"))),
            ("10,000 flows", &|| nanos(simulate(10_000, "2gbit"))),
        ],
    );
    target("10,000 flows over 10", many / few, ..=3.0);
}
