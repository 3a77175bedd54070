//! `weir box` as a bridge.

use std::time::Instant;

use dataplane_tests::{Net, TCP_EFFICIENCY, WeirBox, median, sleep};
use weir::sys::Ring;
use weir::wire::{FlowKey, Frame, Mac, Macs, Offload, PartialChecksum, build};

use crate::{assert_within, in_turn};

#[test]
fn iperf_and_ping_cross_with_default_offloads_at_the_configured_rate_and_delay() {
    in_turn(&["iperf3", "ping"], || {
        for (rate, target) in [
            (100.0, "198.18.0.2"),
            (1000.0, "198.18.0.2"),
            (100.0, "fd00::2"),
        ] {
            let net = Net::new(2);
            let _box = WeirBox::with_egress(&net, &format!("rate: {rate}mbit, delay: 2ms"));
            assert_within(
                "RTT",
                median(net.ping(0, &format!("-c 9 -i 0.02 {target}"))),
                4.0..6.0,
            );
            let allowed = rate
                * 1e6
                * (TCP_EFFICIENCY
                    - if target.contains(':') {
                        20.0 / 1500.0
                    } else {
                        0.0
                    });
            assert_within(
                "of the allowed goodput",
                net.iperf(&format!("-c {target} -t 2 -O 1")) / allowed,
                0.85..1.05,
            );
        }
    });
}

/// The frames with EtherType or tag `outer` that reach a ring within half a second.
fn collect(ring: &mut Ring, outer: [u8; 2]) -> Vec<Vec<u8>> {
    let (started, mut frames) = (Instant::now(), Vec::new());
    while started.elapsed().as_millis() < 500 {
        sleep(0.001);
        while let Some(mut slot) = ring.take() {
            let mut bytes = vec![0; slot.length()];
            assert!(slot.read(&mut bytes));
            frames.extend((bytes[22..24] == outer).then_some(bytes));
        }
    }
    frames
}

#[test]
fn tagged_frames_keep_their_tags_even_when_offloaded() {
    in_turn(&[], || {
        let net = Net::new(2);
        let _box = WeirBox::with_egress(&net, "rate: 10mbit");
        let (sender, mut ring) = (
            net.raw_socket(0),
            Ring::new(net.raw_socket(1), 1 << 20).unwrap(),
        );
        let key = FlowKey {
            protocol: build::TCP,
            source: ([198, 18, 0, 1], 1).into(),
            destination: ([198, 18, 0, 77], 2).into(),
        };
        for tags in [
            &[0x81, 0, 0, 0][..],
            &[0x81, 0, 0xa0, 7],
            &[0x88, 0xa8, 0, 9, 0x81, 0, 0, 7],
        ] {
            let mut frame = Vec::new();
            build::ip_headers(
                &mut frame,
                Macs {
                    destination: Mac([2, 0, 0, 0, 0, 77]),
                    source: Mac([2, 0, 0, 0, 0, 1]),
                },
                &key,
                0,
                1320,
            );
            frame.splice(12..12, tags.iter().copied());
            frame.extend(
                [0x50; 20]
                    .into_iter()
                    .chain((0..1300).map(|byte| byte as u8)),
            );
            let cut = Offload {
                checksum: Some(PartialChecksum {
                    start: 34 + tags.len() as u16,
                    offset: 16,
                }),
                segmentation: Offload::TCP4,
                segment_size: 650,
            };
            sender.write(
                [Offload::default().to_bytes(), cut.to_bytes()]
                    .iter()
                    .map(|header| [&header[..], &frame]),
                |_| panic!("refused"),
            );

            let frames = collect(&mut ring, [tags[0], tags[1]]);
            assert_eq!(frames[0][Offload::LENGTH..], frame);
            let pieces: Vec<_> = frames[1..]
                .iter()
                .map(|bytes| Frame::parse_with_offload(bytes).unwrap())
                .collect();
            assert!(
                pieces
                    .iter()
                    .all(|piece| piece.bytes()[12..].starts_with(tags)
                        && piece.offload().checksum == cut.checksum)
            );
            let payload: Vec<u8> = pieces
                .iter()
                .flat_map(|piece| piece.bytes()[54 + tags.len()..].to_vec())
                .collect();
            assert_eq!(payload, frame[frame.len() - 1300..]);
        }
    });
}

#[test]
fn a_flow_keeps_its_order_between_workers() {
    in_turn(&["ping"], || {
        let net = Net::new(4);
        let _box = WeirBox::start(
            &net,
            &format!("{}workers: 2", WeirBox::bridge(&net, "rate: 1gbit")),
            "",
        );
        assert!((2..=4).all(|host| {
            !net.ping(0, &format!("-c 2 -i 0.05 198.18.0.{host}"))
                .is_empty()
        }));
        let (sender, mut ring) = (
            net.raw_socket(0),
            Ring::new(net.raw_socket(2), 8 << 20).unwrap(),
        );
        let head = [
            &[0; 10][..],
            &[2, 0, 0, 0, 0, 3, 2, 0, 0, 0, 0, 1, 0x88, 0xb5],
        ]
        .concat();
        // Few enough for the ring, should the worker not run meanwhile.
        let bodies: Vec<_> = (0..2000u32)
            .map(|number| number.to_be_bytes().repeat(12 + number as usize % 300))
            .collect();
        sender.write(bodies.iter().map(|body| [&head[..], body]), |_| {
            panic!("refused")
        });
        let frames = collect(&mut ring, [0x88, 0xb5]);
        assert_eq!(frames.len(), bodies.len());
        assert!(frames.iter().map(|frame| &frame[24..]).eq(&bodies));
    });
}

#[test]
fn every_frame_is_accounted_for_against_the_interfaces_counters() {
    in_turn(&["ping"], || {
        let net = Net::new(2);
        (0..2).for_each(|host| {
            drop(net.on(host, "echo 1 > /proc/sys/net/ipv6/conf/eth0/disable_ipv6"))
        });
        sleep(0.1);
        let (before, weir) = (
            [0, 1].map(|port| net.port_counters(port)),
            WeirBox::with_egress(&net, "rate: 5mbit, buffer: 200p, loss: 2%"),
        );
        net.ping(0, "-c 3 -i 0.05 198.18.0.2");
        net.blast(0, |sent| sent < 60_000, |_| 0);
        let metrics = weir.metrics();
        let (received, sent) = (
            net.port_counters(0)[0] - before[0][0],
            net.port_counters(1)[1] - before[1][1],
        );
        let link = |name: &str| metrics.sum(&format!("link_{name}"), &["\"p1\""]);
        assert_eq!(
            received,
            link("arrived_packets_total") + metrics.sum("fidelity_dropped_packets_total", &[])
        );
        assert_eq!(
            link("arrived_packets_total"),
            sent + link("dropped_packets_total") + link("held_packets")
        );
        assert!(
            sent > 200.0
                && ["overflow", "loss"]
                    .iter()
                    .all(|reason| metrics.sum("link_dropped_packets_total", &[reason]) > 0.0)
        );
    });
}

#[test]
fn sighup_halves_the_rate_under_a_live_connection_and_a_bad_file_changes_nothing() {
    in_turn(&["iperf3"], || {
        let net = Net::new(2);
        let mut weir = WeirBox::with_egress(&net, "rate: 100mbit");
        let (_server, client) = net.start_iperf(0, 1, "-t 5");
        let rate = |weir: &WeirBox| {
            let (before, started) = (
                weir.metrics().sum("link_sent_bytes_total", &["\"p1\""]),
                Instant::now(),
            );
            sleep(0.5);
            (weir.metrics().sum("link_sent_bytes_total", &["\"p1\""]) - before) * 8e-6
                / started.elapsed().as_secs_f64()
        };
        weir.reload(&WeirBox::bridge(&net, "rate: 50"));
        weir.process
            .wait_for("the running config stays: box.yaml, line 2: ports.0.egress.rate");
        assert_within("Mbit/s after a bad file", rate(&weir), 75.0..130.0);
        assert_eq!(
            weir.metrics().sum("config_last_reload_successful", &[]),
            0.0
        );

        let started = Instant::now();
        weir.reload(&WeirBox::bridge(&net, "rate: 50mbit"));
        weir.process.wait_for("reloaded");
        println!("reloaded after {:?}", started.elapsed());
        assert_within("Mbit/s after a good one", rate(&weir), 35.0..65.0);
        assert_eq!(
            weir.metrics().sum("config_last_reload_successful", &[]),
            1.0
        );
        client.finish();
    });
}

#[test]
fn loss_and_jitter_are_as_configured() {
    in_turn(&["ping"], || {
        let net = Net::new(2);
        let egress = "delay: 5ms, jitter: 1ms, reorder: true, loss: {gilbert: {p: 5%, r: 45%}}";
        let _box = WeirBox::start(
            &net,
            &format!("ports: [{{interface: p0}}, {{interface: p1, egress: {{{egress}}}}}]"),
            "",
        );
        let mut times = net.ping(0, "-c 1500 -i 0.002 198.18.0.2");
        times.sort_by(f64::total_cmp);
        let quantile = |part: f64| times[(times.len() as f64 * part) as usize];
        assert_within("loss", 1.0 - times.len() as f64 / 1500.0, 0.06..0.14);
        assert_within(
            "deviation, ms",
            (quantile(0.75) - quantile(0.25)) / 1.349,
            0.8..1.3,
        );
    });
}
