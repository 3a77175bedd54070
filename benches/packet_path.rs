//! The cost of one packet at each stage of the box, without system calls.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use weir::dataplane::Stored;
use weir::link::queue::{FqCodelParams, QueueConfig};
use weir::link::xcp::XcpConfig;
use weir::link::{Capacity, Link, LinkConfig, Packet};
use weir::random::Seed;
use weir::units::{Rate, Span, Time};
use weir::wire::{Dscp, FlowKey, Frame, Macs, Offload, PartialChecksum, Run, build};

const SEGMENT: u16 = 1448;

fn tcp_frame(segments: u16) -> Vec<u8> {
    let key = FlowKey {
        protocol: build::TCP,
        source: ([198, 18, 0, 1], 1).into(),
        destination: ([198, 18, 0, 2], 2).into(),
    };
    let offload = Offload {
        checksum: Some(PartialChecksum {
            start: 34,
            offset: 16,
        }),
        segmentation: if segments > 1 { Offload::TCP4 } else { 0 },
        segment_size: SEGMENT,
    };
    let (mut bytes, body) = (
        offload.to_bytes().to_vec(),
        32 + usize::from(segments * SEGMENT),
    );
    build::ip_headers(&mut bytes, Macs::default(), &key, 0, body);
    bytes.resize(bytes.len() + body, 0x80);
    bytes
}

fn wire(criterion: &mut Criterion) {
    let (bytes, mut out) = (tcp_frame(45), Vec::new());
    criterion.bench_function("parse", |bencher| {
        bencher.iter(|| Frame::parse_with_offload(black_box(&bytes)).map(|frame| frame.info()))
    });
    let frame = Frame::parse_with_offload(&bytes).unwrap();
    criterion.bench_function("cut headers", |bencher| {
        bencher.iter(|| {
            out.clear();
            frame.write_headers(
                black_box(&Run {
                    segments: 3..11,
                    ecn: Default::default(),
                }),
                &mut out,
            )
        })
    });
}

fn link(criterion: &mut Criterion) {
    let plain = LinkConfig {
        capacity: Capacity::Rate(Rate::mbit(12_000)),
        delay: Span::micros(500),
        ..LinkConfig::default()
    };
    let full = LinkConfig {
        xcp: Some(XcpConfig::default()),
        priorities: [1, 2, 3, 4].map(Dscp).into(),
        ..plain.clone()
    };
    let fair = LinkConfig {
        queue: QueueConfig::FqCodel(FqCodelParams::default()),
        ..full.clone()
    };
    let mut group = criterion.benchmark_group("link");
    for (name, config) in [("plain", plain), ("xcp", full), ("fq_codel", fair)] {
        for segments in [1, 45] {
            let (bytes, mut link, mut now) = (
                tcp_frame(segments),
                Link::new(config.clone(), Seed(1)),
                Time::ZERO,
            );
            let (info, stored) = (
                Frame::parse_with_offload(&bytes).unwrap().info(),
                Stored::copy_of(&bytes).unwrap(),
            );
            group
                .throughput(Throughput::Elements(segments.into()))
                .bench_function(format!("{name}, {segments} a frame"), |bencher| {
                    bencher.iter(|| {
                        now += Span::micros(segments.into());
                        link.handle_packet(
                            now,
                            Packet {
                                info,
                                route: Default::default(),
                                hop: 0,
                                body: stored.share(0),
                            },
                        );
                        std::iter::from_fn(|| link.poll_packet(now)).count()
                    })
                });
        }
    }
}

criterion_group!(benches, wire, link);
criterion_main!(benches);
