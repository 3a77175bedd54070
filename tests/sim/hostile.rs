//! Input that means harm: a short seeded run of the fuzz targets, and lying XCP headers.

#[path = "../../fuzz/checks.rs"]
mod checks;

use rand::RngExt;
use weir::link::xcp::XcpConfig;
use weir::link::{Body, Capacity, Link, LinkConfig, Packet};
use weir::random::Seed;
use weir::units::{Rate, Span, Time};
use weir::wire::xcp::{Stamp, Ticks};
use weir::wire::{FlowHash, Info, Kind};

#[test]
fn every_fuzz_target_survives_damaged_samples() {
    let mut random = Seed(1).generator();
    for (check, samples) in checks::all().map(|(_, check, samples)| (check, samples())) {
        for sample in samples.iter().cycle().take(4000) {
            let mut bytes = sample.clone();
            for _ in 0..random.random_range(0..6) {
                let (at, from) = (
                    random.random_range(0..bytes.len()),
                    random.random_range(0..bytes.len()),
                );
                bytes[at] = [0, 0xff, random.random(), bytes[from]][random.random_range(0..4)];
            }
            bytes.truncate(random.random_range(0..bytes.len() * 5));
            check(&bytes);
        }
    }
}

struct Empty;

impl Body for Empty {}

/// A flow of 1,000 packets a second on a link of 2,000, and a liar's packets for the second second.
/// Returns the feedback that the honest flow gets in each second.
fn feedback_beside(lie: Option<Stamp>) -> [i64; 6] {
    let config = LinkConfig {
        capacity: Capacity::Rate(Rate::mbit(24)),
        xcp: Some(XcpConfig::default()),
        ..LinkConfig::default()
    };
    let (mut link, mut sums) = (Link::new(config, Seed(1)), [0; 6]);
    let honest = Stamp {
        spacing: Span::millis(1).into(),
        rtt: Span::millis(50).into(),
        delta: i32::MAX,
    };
    for millis in 0..6000 {
        let now = Time::at(Span::millis(millis));
        while let Some(item) = link.poll_packet(now) {
            sums[millis as usize / 1000] += if item.packet.info.flow.0 == 0 {
                i64::from(item.packet.info.stamp.delta)
            } else {
                0
            };
        }
        for (flow, stamp) in (0..).zip(
            [Some(honest), lie.filter(|_| millis / 1000 == 1)]
                .into_iter()
                .flatten(),
        ) {
            let info = Info {
                flow: FlowHash(flow),
                bytes: 1500,
                segments: 1,
                kind: Kind::Xcp,
                stamp,
                ..Info::default()
            };
            link.handle_packet(
                now,
                Packet {
                    info,
                    route: weir::ids::RouteId(0),
                    hop: 0,
                    body: Empty,
                },
            );
        }
    }
    sums
}

#[test]
fn impossible_xcp_fields_are_forgotten_two_intervals_after_they_stop() {
    let undisturbed = feedback_beside(None);
    let extremes = [0, 1, u32::MAX].map(Ticks);
    for (spacing, rtt) in extremes
        .into_iter()
        .flat_map(|spacing| extremes.map(|rtt| (spacing, rtt)))
    {
        for delta in [i32::MIN, 0, i32::MAX] {
            let sums = feedback_beside(Some(Stamp {
                spacing,
                rtt,
                delta,
            }));
            assert!(
                (sums[5] - undisturbed[5]).abs() < undisturbed[5] / 50,
                "{spacing:?} {rtt:?} {delta}: {sums:?}"
            );
            assert!(
                sums[2..].iter().all(|sum| *sum >= -1_500_000),
                "{spacing:?} {rtt:?} {delta}: {sums:?}"
            );
        }
    }
}
