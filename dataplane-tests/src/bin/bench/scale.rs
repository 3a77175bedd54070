//! Measures whole experiments at the size of the papers', in the lab and in the simulator.

use std::fs;
use std::ops::ControlFlow;
use std::process::Command;
use std::time::Instant;

use dataplane_tests::{Process, chosen_weir_binary, command, folder_with, lab, weir};
use tempfile::TempDir;
use weir::Registry;
use weir::scenario::Scenario;

use crate::compare::{compare, report_target};

/// The experiment of xcp.tcl, for weir.
const XCP_SCENARIO: &str =
    "{duration: 30s, links: [{rate: 1gbit}], flows: [{cc: xcp, count: 10, rtt: 100ms}]}";
/// The packets that ns-2 must deliver for its time to count. A full link carries 2.5 million.
const LEAST_NS2_PACKETS: f64 = 2.3e6;

/// Reports whether the lab keeps a gigabit link full, and keeps up, under XCP and TCP together.
pub fn paper_scale() {
    const SCENARIO: &str = "{duration: 20s, warmup: 5s, links: [{rate: 1gbit}], \
        flows: [{cc: xcp, count: 10}, {cc: cubic, stack: kernel, count: 3}]}";
    println!("\n10 XCP and 3 kernel CUBIC flows on 1gbit, on real packets");
    for rtt_ms in [20, 100] {
        let summary = lab(SCENARIO, &format!("--set flows.*.rtt={rtt_ms}ms")).summary;
        let link = &summary["links"][0];
        let fidelity = &summary["fidelity"];
        println!(
            "  {rtt_ms} ms: XCP's share {}, {fidelity}",
            link["xcp_share"]
        );
        report_target("utilization", link["utilization"].as_f64().unwrap(), 0.95..);
        report_target("fidelity.ok", f64::from(fidelity["ok"] == true), 1.0..);
    }
}

/// Reports the simulator's speed against ns-2's, and against its own with many more flows.
pub fn simulator() {
    compare_with_ns2();
    if chosen_weir_binary().is_some() {
        println!(
            "\nThe time for a packet is left out: it is measured inside the bench, not in WEIR_BINARY"
        );
    } else {
        compare_few_flows_with_many();
    }
}

/// Times the same experiment in ns-2 and in `weir sim`.
fn compare_with_ns2() {
    let folder = folder_with("xcp.tcl", include_str!("xcp.tcl"));
    fs::write(folder.path().join("xcp.yaml"), XCP_SCENARIO).unwrap();
    let weir_seconds = || run_timed(weir("sim xcp.yaml --force --out out"), &folder).seconds;
    let [ns2, _, weir] = compare(
        "30 s of 10 XCP flows on 1gbit at 100 ms, whole command, seconds",
        [
            ("ns-2", &|| ns2_seconds("", &folder)),
            ("ns-2, unused headers removed", &|| {
                ns2_seconds("lean", &folder)
            }),
            ("weir sim", &weir_seconds),
        ],
    );
    report_target("weir over ns-2", weir / ns2, ..=0.2);
}

/// The time that ns-2 takes over xcp.tcl, which is given `argument`.
fn ns2_seconds(argument: &str, folder: &TempDir) -> f64 {
    let run = run_timed(command(&format!("ns xcp.tcl {argument}")), folder);
    let last_line = run.output.lines().last().unwrap_or_default();
    let Ok(packets) = last_line.parse::<f64>() else {
        panic!("ns said: {}", run.output);
    };
    assert!(
        packets > LEAST_NS2_PACKETS,
        "ns-2 did not fill the link: {packets} packets"
    );
    run.seconds
}

/// What a command printed, and how long it took by the wall clock.
pub struct TimedRun {
    output: String,
    pub seconds: f64,
}

/// Runs `command` in `folder`. It must succeed.
pub fn run_timed(mut command: Command, folder: &TempDir) -> TimedRun {
    let started = Instant::now();
    let output = Process::start(command.current_dir(folder)).finish();
    let seconds = started.elapsed().as_secs_f64();
    TimedRun { output, seconds }
}

/// Reports how the simulator's cost for a packet grows with the number of flows.
fn compare_few_flows_with_many() {
    let [few, many] = compare(
        "The simulator's time for a packet and its acknowledgement at 2gbit, ns",
        [
            ("10 flows", &|| nanoseconds_per_packet(10)),
            ("10,000 flows", &|| nanoseconds_per_packet(10_000)),
        ],
    );
    report_target("10,000 flows over 10", many / few, ..=3.0);
}

/// Simulates this many XCP flows, and divides the time taken by the packets that came to the link.
fn nanoseconds_per_packet(flows: u32) -> f64 {
    let text = format!(
        "{{duration: 30s, links: [{{rate: 2gbit}}], flows: [{{cc: xcp, count: {flows}, rtt: 100ms}}]}}"
    );
    let scenario = Scenario::parse(&text, "bench", &[], &Registry::builtin()).unwrap();
    let started = Instant::now();
    let summary = weir::sim::run(&scenario, None, |_| ControlFlow::Continue(()))
        .unwrap()
        .summary;
    let seconds = started.elapsed().as_secs_f64();
    let packets = summary.links[0].arrived_packets as f64;
    seconds / packets * 1e9
}
