//! `make soak`: a lab and a box under mixed traffic and frequent reloads, whose memory and descriptors must stay flat.

use std::fs;
use std::process::ExitCode;

use dataplane_tests::{Net, Process, WeirBox, http_get, median, sleep, take_turn, weir};
use nix::sys::signal::Signal;

const RELOAD_SECONDS: u32 = 3;
const QUEUES: [&str; 5] = ["fifo", "codel", "fq_codel", "pie", "red"];
const FLOWS: &str = "flows:
  - {cc: xcp, count: 2, rtt: 40ms}
  - {cc: cubic, stack: kernel, rtt: 30ms}
  - {cc: reno, rc3: true, rtt: 20ms, arrivals: 20/s, size: [{size: 10kB, weight: 9}, {size: 300kB}]}
  - {cc: xcp, rtt: 60ms, arrivals: 5/s, size: 50kB}
  - {cc: bbr, stack: kernel, rtt: 20ms, arrivals: 10/s, size: 30kB, direction: reverse}";

fn link(step: usize) -> String {
    let (limiter, estimator) = (
        ["weighted", "pdrop", "none"][step % 3],
        ["bloom", "zombie"][step % 2],
    );
    format!(
        "rate: {}mbit, delay: {}ms, queue: {}, xcp: {{limiter: {limiter}, estimator: {estimator}}}",
        40 + step % 7 * 10,
        1 + step % 4,
        QUEUES[step % 5]
    )
}

fn footprint(process: &Process) -> [f64; 2] {
    [
        process.megabytes("VmRSS"),
        fs::read_dir(format!("/proc/{}/fd", process.id()))
            .unwrap()
            .count() as f64,
    ]
}

fn main() -> ExitCode {
    let minutes: u32 = std::env::args()
        .nth(1)
        .map_or(20, |minutes| minutes.parse().expect("the minutes to run"));
    let _turn = take_turn(&["iperf3"]).expect("`make soak` installs what is missing");
    let (net, folder) = (Net::new(2), tempfile::tempdir().unwrap());
    let write_lab = |step| {
        fs::write(
            folder.path().join("lab.yaml"),
            format!("links: [{{{}}}]\n{FLOWS}", link(step)),
        )
        .unwrap()
    };
    write_lab(0);
    let mut lab = Net::start(
        &net.middle,
        weir("lab lab.yaml --forever --metrics 127.0.0.1:9348").current_dir(&folder),
    );
    let mut weir_box = WeirBox::with_egress(&net, &link(0));
    lab.wait_for("metrics at");

    let mut samples = Vec::new();
    for step in 1..=(minutes * 60 / RELOAD_SECONDS) as usize {
        write_lab(step);
        lab.signal(Signal::SIGHUP);
        // Now and then a file that must be refused.
        weir_box.reload(&WeirBox::bridge(
            &net,
            &if step % 10 == 0 {
                "rate: fast".to_owned()
            } else {
                link(step)
            },
        ));
        let _flows = net.start_iperf(step % 2, 1 - step % 2, "-t 2 -P 8");
        sleep(RELOAD_SECONDS.into());
        assert!([9347, 9348].iter().all(|&port| {
            http_get(&net.middle, port, "/metrics")
                .unwrap()
                .contains("weir_fidelity_ok")
        }));
        samples.push([footprint(&lab), footprint(&weir_box.process)].concat());
    }
    let quarters: Vec<_> = samples.chunks(samples.len().div_ceil(4)).collect();
    let mut flat = true;
    for (index, what) in ["lab, MB", "lab, descriptors", "box, MB", "box, descriptors"]
        .into_iter()
        .enumerate()
    {
        let medians: Vec<_> = quarters
            .iter()
            .map(|quarter| median(quarter.iter().map(|sample| sample[index]).collect()))
            .collect();
        println!("{what:18} median of each quarter: {medians:.1?}");
        // Descriptors follow the flows that happen to be alive.
        flat &= medians[3] <= medians[1] * if index == 1 { 1.25 } else { 1.05 };
    }
    println!("{}", if flat { "flat" } else { "GROWING" });
    if flat {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
