use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::queue::{CodelParams, FqCodelParams, PieParams, QueueConfig, RedParams};
use super::xcp::{Estimator, Limiter, XcpConfig};
use super::*;
use crate::units::{Bytes, Fraction, Rate};
use crate::wire::xcp::{Stamp, Ticks};
use crate::wire::{Dscp, Ecn, FlowHash, Info, Kind};

/// A packet's place in the order of arrival.
impl Body for u32 {}

fn packet(number: u32, dscp: u8) -> Packet<u32> {
    let info = Info {
        bytes: 1500,
        segments: 1,
        dscp: Dscp(dscp),
        kind: Kind::Tcp,
        ..Info::default()
    };
    Packet {
        info,
        route: Default::default(),
        hop: 0,
        body: number,
    }
}

/// One full packet a millisecond.
fn slow() -> LinkConfig {
    LinkConfig {
        capacity: Capacity::Rate(Rate::mbit(12)),
        priorities: vec![Dscp(1), Dscp(2)],
        ..LinkConfig::default()
    }
}

fn millis(count: u64) -> Time {
    Time::at(Span::millis(count))
}

fn deliver(link: &mut Link<u32>, until: Time) -> Vec<Timed<u32>> {
    let mut out = Vec::new();
    while link.deadline() <= until {
        out.extend(link.poll_packet(link.deadline()));
    }
    out
}

#[test]
fn packets_in_flight_do_not_fill_the_buffer_and_overhead_takes_time() {
    let config = LinkConfig {
        delay: Span::millis(50),
        buffer: Limit::Packets(1),
        overhead: Bytes(1500),
        ..slow()
    };
    let mut link = Link::new(config, Seed(1));
    for (at, number) in [(0, 0), (0, 1), (0, 2), (2, 3)] {
        link.handle_packet(millis(at), packet(number, 0));
    }
    let out: Vec<_> = deliver(&mut link, millis(99))
        .iter()
        .map(|item| (item.packet.body, item.time.0 / 1000))
        .collect();
    assert_eq!(
        out.iter()
            .map(|(number, us)| (*number, us.div_ceil(10)))
            .collect::<Vec<_>>(),
        [(0, 5200), (1, 5400), (3, 5600)]
    );
}

#[test]
fn the_newest_of_the_lowest_class_is_pushed_out_and_equals_are_not() {
    let mut link = Link::new(
        LinkConfig {
            buffer: Limit::Packets(4),
            ..slow()
        },
        Seed(1),
    );
    for (number, dscp) in (0..).zip([0, 2, 2, 1, 1, 2, 0, 1, 1, 0]) {
        link.handle_packet(Time::ZERO, packet(number, dscp));
    }
    let order: Vec<_> = deliver(&mut link, millis(9))
        .iter()
        .map(|item| item.packet.body)
        .collect();
    assert_eq!(order, [0, 6, 9, 3, 4]);
    assert_eq!(
        {
            let drops = link.take_sample(millis(9)).ledger.drops();
            DropReason::ALL.map(|reason| drops[reason])
        },
        [2, 3, 0, 0, 0]
    );
}

#[test]
fn jitter_has_the_configured_deviation_and_keeps_order_unless_told() {
    for (reorder, gap) in [(true, 1), (false, 30), (false, 1)] {
        let config = LinkConfig {
            delay: Span::millis(20),
            jitter: Span::millis(3),
            reorder,
            ..LinkConfig::default()
        };
        let mut link = Link::new(config, Seed(1));
        (0..20_000).for_each(|number| {
            link.handle_packet(millis(u64::from(number) * gap), packet(number, 0))
        });
        let out = deliver(&mut link, millis(1 << 30));
        assert_eq!(out.is_sorted_by_key(|item| item.packet.body), !reorder);
        let delays = out
            .iter()
            .map(|item| (item.time - millis(u64::from(item.packet.body) * gap)).as_millis());
        let mean = delays.clone().sum::<f64>() / 20_000.0;
        let deviation = (delays.map(|delay| (delay - mean).powi(2)).sum::<f64>() / 20_000.0).sqrt();
        let held_back = !reorder && gap == 1;
        assert!(
            held_back || (mean - 20.0).abs() < 0.1 && (deviation - 3.0).abs() < 0.06,
            "{mean} {deviation}"
        );
    }
}

#[test]
fn codel_spaces_its_drops_by_the_inverse_square_root() {
    let mut link = Link::new(
        LinkConfig {
            queue: QueueConfig::Codel(CodelParams::default()),
            ecn: true,
            ..slow()
        },
        Seed(1),
    );
    for number in 0..400 {
        let mut capable = packet(number, 0);
        capable.info.ecn = Ecn::Capable0;
        link.handle_packet(Time::ZERO, capable);
    }
    let marked = deliver(&mut link, millis(999))
        .into_iter()
        .filter(|item| item.packet.info.ecn == Ecn::Marked);
    // Packet n starts at n ms. The delay reaches the target at 5; then come 100, 100/√1, 100/√2, 100/√3, 100/√4.
    let marked: Vec<_> = marked.map(|item| item.packet.body).collect();
    assert!(
        marked.len() == 5
            && marked
                .iter()
                .zip([105, 205, 276, 334, 384])
                .all(|(&got, due)| got.abs_diff(due) <= 2),
        "{marked:?}"
    );
}

#[test]
fn a_million_flows_are_only_undercounted() {
    let mut link = Link::new(
        LinkConfig {
            xcp: Some(XcpConfig::default()),
            ..slow()
        },
        Seed(1),
    );
    for number in 0..1_000_000 {
        let mut packet = packet(number, 0);
        packet.info.flow = FlowHash(number);
        link.handle_packet(Time(number.into()), packet);
    }
    let sample = link.take_sample(millis(400));
    let estimate = sample.ledger.flow_estimate().unwrap().tcp;
    assert!(
        (1e5..1e6).contains(&estimate) && sample.held <= 1002,
        "{estimate}"
    );
}

fn any_config() -> impl Strategy<Value = LinkConfig> {
    let capacity = prop::sample::select(vec![
        Capacity::Unlimited,
        Capacity::Rate(Rate::mbit(2)),
        Capacity::Rate(Rate::mbit(12)),
        Capacity::Trace(Trace::parse("0\n3\n3\n90").unwrap().into()),
    ]);
    let queue = prop::sample::select(vec![
        QueueConfig::Fifo,
        QueueConfig::Codel(CodelParams::default()),
        QueueConfig::FqCodel(FqCodelParams::default()),
        QueueConfig::Pie(PieParams::default()),
        QueueConfig::Red(RedParams::default()),
    ]);
    let limiter = prop::sample::select(vec![Limiter::None, Limiter::Pdrop, Limiter::Weighted]);
    let xcp = (
        limiter,
        prop::sample::select(vec![Estimator::Bloom, Estimator::Zombie]),
    )
        .prop_map(|(limiter, estimator)| XcpConfig {
            limiter,
            estimator,
            p_drop: Fraction(0.2),
            ..XcpConfig::default()
        });
    let buffer = prop_oneof![
        (0..90u64).prop_map(Limit::Packets),
        (0..90_000u64).prop_map(|n| Limit::Bytes(Bytes(n)))
    ];
    let loss = prop::sample::select(vec![
        LossModel::None,
        LossModel::Every(7),
        LossModel::Independent(Fraction(0.1)),
    ]);
    (
        capacity,
        queue,
        prop::option::of(xcp),
        buffer,
        loss,
        0..20u64,
        0..3u64,
        any::<bool>(),
    )
        .prop_map(|(capacity, queue, xcp, buffer, loss, delay, jitter, ecn)| {
            let (delay, jitter) = (Span::millis(delay), Span::millis(jitter));
            LinkConfig {
                capacity,
                queue,
                xcp,
                buffer,
                loss,
                delay,
                jitter,
                ecn,
                ..slow()
            }
        })
}

/// Six flows of every kind and class, with XCP fields from zero to the extremes.
fn any_packet(random: &mut Random, number: u32) -> Packet<u32> {
    let flow = random.random_range(0..6);
    let mut field = || [0, 1, 1 << 20, 1 << 31, u32::MAX >> 1, u32::MAX][random.random_range(0..6)];
    let stamp = Stamp {
        spacing: Ticks(field()),
        rtt: Ticks(field()),
        delta: field() as i32,
    };
    let mut packet = packet(number, [0, 0, 0, 0, 1, 2][flow]);
    packet.info = Info {
        flow: FlowHash(flow as u32),
        kind: [
            Kind::Xcp,
            Kind::XcpControl,
            Kind::Tcp,
            Kind::Other,
            Kind::Tcp,
            Kind::Xcp,
        ][flow],
        bytes: random.random_range(0..3000),
        ecn: Ecn::capable_if(random.random()),
        stamp,
        ..packet.info
    };
    packet
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(300) })]

    #[test]
    fn every_packet_is_accounted_for_through_any_changes(configs in prop::collection::vec(any_config(), 1..4), seed: u64) {
        let (mut random, mut link) = (Seed(seed).generator(), Link::new(LinkConfig::default(), Seed(seed)));
        let (mut now, mut offered, mut out, mut total) = (Time::ZERO, 0, Vec::new(), Ledger::default());
        for config in configs {
            link.reconfigure(now, config);
            for _ in 0..1000 {
                now += Span::micros(random.random_range(0..900));
                out.extend(deliver(&mut link, now));
                link.handle_packet(now, any_packet(&mut random, offered));
                offered += 1;
            }
            let sample = link.take_sample(now);
            total.add(&sample.ledger);
            prop_assert_eq!((total.arrived, total.delivered), (offered.into(), out.len() as u64));
            prop_assert_eq!(total.arrived, total.delivered + total.drops().total() + sample.held);
            prop_assert!(sample.xcp.is_none_or(|xcp| xcp.feedback.is_finite() && xcp.interval <= Span::secs(1)));
        }
        out.extend(deliver(&mut link, millis(1 << 20)));
        total.add(&link.take_sample(millis(1 << 20)).ledger);
        prop_assert_eq!(u64::from(offered), out.len() as u64 + total.drops().total());
        for flow in 0..6 {
            prop_assert!(out.iter().filter(|item| item.packet.info.flow.0 == flow).is_sorted_by_key(|item| item.packet.body));
        }
    }
}
