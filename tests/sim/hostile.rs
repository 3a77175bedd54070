//! Input that means harm: a short seeded run of the fuzz targets, and XCP headers that lie.

#[path = "../../fuzz/checks/mod.rs"]
mod checks;

use rand::{Rng, RngExt};
use weir::random::Seed;
use weir::units::{Rate, Span, Time};
use weir::wire::xcp::{Stamp, Ticks};

use self::checks::xcp::XcpLink;

/// How many damaged samples each fuzz target gets.
const INPUTS_PER_TARGET: usize = 4000;

/// Returns a copy of `sample` with up to five bytes changed. One copy in five is also cut short.
fn damage(sample: &[u8], random: &mut impl Rng) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    let changes = random.random_range(0..6);
    for _ in 0..changes {
        let changed = random.random_range(0..bytes.len());
        let copied = random.random_range(0..bytes.len());
        let replacements = [0, 0xff, random.random(), bytes[copied]];
        bytes[changed] = replacements[random.random_range(0..replacements.len())];
    }
    let max_length = random.random_range(0..bytes.len() * 5);
    bytes.truncate(max_length);
    bytes
}

#[test]
fn every_fuzz_target_survives_damaged_samples() {
    let mut random = Seed(1).generator();
    for target in checks::TARGETS {
        println!("fuzz target {}", target.name);
        let samples = (target.samples)();
        for sample in samples.iter().cycle().take(INPUTS_PER_TARGET) {
            (target.check)(&damage(sample, &mut random));
        }
    }
}

/// The two flows that share the link in `honest_feedback`.
const HONEST_FLOW: u8 = 0;
const LYING_FLOW: u8 = 1;

/// How many seconds the honest flow sends for.
const SECONDS: usize = 6;
/// The one second, counted from zero, in which the lying flow sends too.
const LYING_SECOND: usize = 1;
/// The honest flow's rate: 1,000 packets of 1,500 bytes.
const HONEST_BYTES_PER_SEC: i64 = 1_500_000;

/// Sends an honest flow over a link of twice its rate, beside a flow whose packets carry `lie`.
/// Returns the sum of the honest flow's feedback in each second, in bytes a second.
fn honest_feedback(lie: Option<Stamp>) -> [i64; SECONDS] {
    let mut link = XcpLink::new(Rate::mbit(24));
    let honest = Stamp {
        spacing: Span::millis(1).into(),
        rtt: Span::millis(50).into(),
        delta: i32::MAX,
    };
    let mut feedback = [0; SECONDS];
    let mut now = Time::ZERO;
    for (second, sum) in feedback.iter_mut().enumerate() {
        for _millisecond in 0..1000 {
            while let Some(departure) = link.poll_departure(now) {
                if departure.request.flow == HONEST_FLOW {
                    *sum += i64::from(departure.granted);
                }
            }
            link.handle_packet(now, HONEST_FLOW, honest);
            if let Some(lie) = lie
                && second == LYING_SECOND
            {
                link.handle_packet(now, LYING_FLOW, lie);
            }
            now += Span::millis(1);
        }
    }
    feedback
}

/// Lists every stamp whose fields are all at an extreme of their range or next to zero.
fn impossible_stamps() -> Vec<Stamp> {
    let extreme_times = [Ticks(0), Ticks(1), Ticks(u32::MAX)];
    let mut stamps = Vec::new();
    for spacing in extreme_times {
        for rtt in extreme_times {
            for delta in [i32::MIN, 0, i32::MAX] {
                stamps.push(Stamp {
                    spacing,
                    rtt,
                    delta,
                });
            }
        }
    }
    stamps
}

#[test]
fn impossible_xcp_fields_are_forgotten_two_intervals_after_they_stop() {
    let last_second = SECONDS - 1;
    let undisturbed = honest_feedback(None)[last_second];
    for lie in impossible_stamps() {
        let feedback = honest_feedback(Some(lie));

        // In the end, the feedback is within 2% of what it would have been without the lie.
        let error = feedback[last_second] - undisturbed;
        assert!(error.abs() < undisturbed / 50, "{lie:?}: {feedback:?}");

        // On the way there, no second takes more from the flow than its whole rate.
        for &sum in &feedback[LYING_SECOND + 1..] {
            assert!(sum >= -HONEST_BYTES_PER_SEC, "{lie:?}: {feedback:?}");
        }
    }
}
