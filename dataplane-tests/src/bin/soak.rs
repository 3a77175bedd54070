//! `make soak`: runs a lab and a box under mixed traffic and frequent reloads, and checks that
//! their memory and their descriptors stay flat.
//!
//! The one argument is the minutes to run. A *step* is one reload of both, and the traffic after it.

use std::fs;
use std::process::ExitCode;

use dataplane_tests::{
    Host, METRICS_PORT, Metrics, Net, Process, WeirBox, folder_with, median, sleep, take_turn, weir,
};
use nix::sys::signal::Signal;

/// How long the soak runs if it is given no argument.
const DEFAULT_MINUTES: u32 = 20;
/// The time between two reloads.
const STEP_SECONDS: u32 = 3;
/// Once in this many steps, the box is given a file that it must refuse.
const STEPS_PER_BAD_CONFIG: usize = 10;
/// Where the lab serves its metrics, since the box has the default port.
const LAB_METRICS_PORT: u16 = 9348;

/// The factor by which a figure may grow and still count as flat.
const ALLOWED_GROWTH: f64 = 1.05;
/// The factor for the lab's descriptors, which follow the flows that happen to be alive.
const ALLOWED_GROWTH_OF_LAB_DESCRIPTORS: f64 = 1.25;

/// The lab's traffic: long and short flows, from weir's transport and the kernel's, both ways.
const FLOWS: &str = "flows:
  - {cc: xcp, count: 2, rtt: 40ms}
  - {cc: cubic, stack: kernel, rtt: 30ms}
  - {cc: reno, rc3: true, rtt: 20ms, arrivals: 20/s, size: [{size: 10kB, weight: 9}, {size: 300kB}]}
  - {cc: xcp, rtt: 60ms, arrivals: 5/s, size: 50kB}
  - {cc: bbr, stack: kernel, rtt: 20ms, arrivals: 10/s, size: 30kB, direction: reverse}";

/// What one process held at the end of each step.
#[derive(Default)]
struct Footprint {
    /// Its resident memory.
    megabytes: Vec<f64>,
    /// How many file descriptors it had open.
    descriptors: Vec<f64>,
}

impl Footprint {
    /// Adds what `process` holds at this moment.
    fn record(&mut self, process: &Process) {
        self.megabytes.push(process.resident_megabytes());
        self.descriptors.push(process.open_descriptors() as f64);
    }
}

/// The footprints of the two processes under test.
#[derive(Default)]
struct Footprints {
    lab: Footprint,
    weir_box: Footprint,
}

fn main() -> ExitCode {
    let minutes: u32 = match std::env::args().nth(1) {
        Some(minutes) => minutes.parse().expect("the minutes to run"),
        None => DEFAULT_MINUTES,
    };
    let _turn = take_turn(&["iperf3"]).expect("`make soak` installs what is missing");
    let steps = minutes * 60 / STEP_SECONDS;
    let Footprints { lab, weir_box } = soak(steps as usize);

    let verdicts = [
        report_growth("lab, MB", &lab.megabytes, ALLOWED_GROWTH),
        report_growth(
            "lab, descriptors",
            &lab.descriptors,
            ALLOWED_GROWTH_OF_LAB_DESCRIPTORS,
        ),
        report_growth("box, MB", &weir_box.megabytes, ALLOWED_GROWTH),
        report_growth("box, descriptors", &weir_box.descriptors, ALLOWED_GROWTH),
    ];
    if verdicts.iter().all(|&is_flat| is_flat) {
        println!("flat");
        ExitCode::SUCCESS
    } else {
        println!("GROWING");
        ExitCode::FAILURE
    }
}

/// Runs the lab and the box side by side for this many steps.
fn soak(steps: usize) -> Footprints {
    let net = Net::new(2);
    let folder = folder_with("lab.yaml", &scenario(0));
    let arguments = format!("lab lab.yaml --forever --metrics 127.0.0.1:{LAB_METRICS_PORT}");
    let mut lab = Process::start_in(&net.middle, weir(&arguments).current_dir(&folder));
    let mut weir_box = WeirBox::with_egress(&net, &link(0));
    lab.wait_for("metrics at");

    let mut footprints = Footprints::default();
    for step in 1..=steps {
        fs::write(folder.path().join("lab.yaml"), scenario(step)).unwrap();
        lab.signal(Signal::SIGHUP);
        if step.is_multiple_of(STEPS_PER_BAD_CONFIG) {
            weir_box.reload_with_egress("rate: fast");
        } else {
            weir_box.reload_with_egress(&link(step));
        }

        let sender = in_rotation(step, &[Host(0), Host(1)]);
        let _iperf = net.start_iperf(sender, "-t 2 -P 8");
        sleep(STEP_SECONDS.into());

        for port in [METRICS_PORT, LAB_METRICS_PORT] {
            let metrics = Metrics::scrape(&net.middle, port);
            assert!(
                metrics.text.contains("weir_fidelity_ok"),
                "{}",
                metrics.text
            );
        }
        footprints.lab.record(&lab);
        footprints.weir_box.record(&weir_box.process);
    }
    footprints
}

/// The lab's scenario at `step`.
fn scenario(step: usize) -> String {
    format!("links: [{{{}}}]\n{FLOWS}", link(step))
}

/// The link's settings at `step`. The lists differ in length, so that many combinations come up.
fn link(step: usize) -> String {
    let rate = in_rotation(step, &[40, 50, 60, 70, 80, 90, 100]);
    let delay = in_rotation(step, &[1, 2, 3, 4]);
    let queue = in_rotation(step, &["fifo", "codel", "fq_codel", "pie", "red"]);
    let limiter = in_rotation(step, &["weighted", "pdrop", "none"]);
    let estimator = in_rotation(step, &["bloom", "zombie"]);
    format!(
        "rate: {rate}mbit, delay: {delay}ms, queue: {queue}, \
         xcp: {{limiter: {limiter}, estimator: {estimator}}}"
    )
}

/// The choice for `step`, when the steps go through `choices` again and again.
fn in_rotation<T: Copy>(step: usize, choices: &[T]) -> T {
    choices[step % choices.len()]
}

/// Prints the median of each quarter of `samples`, and returns whether they are flat. The last
/// quarter is held against the second, because the first includes the warming up.
fn report_growth(what: &str, samples: &[f64], allowed_growth: f64) -> bool {
    let quarters = samples.chunks(samples.len().div_ceil(4));
    let medians: Vec<f64> = quarters.map(|quarter| median(quarter.to_vec())).collect();
    println!("{what:18} median of each quarter: {medians:.1?}");
    let [_, second, _, last] = medians[..] else {
        panic!("too few samples for four quarters");
    };
    last <= second * allowed_growth
}
