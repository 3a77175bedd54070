//! What the fuzz targets do with their bytes, and samples to start from. The tests run the same, briefly.

use weir::config::{self, BoxConfig, Node};
use weir::congestion::Algorithm;
use weir::fabric::router::{Interface, Router, RoutingTable};
use weir::ids::PortId;
use weir::link::xcp::XcpConfig;
use weir::link::{Body, Capacity, Link, LinkConfig, Packet, Trace};
use weir::random::Seed;
use weir::scenario::{Scenario, builtin};
use weir::transport::{Arrival, Rc3Config, Receiver, Ring, Sender, SenderConfig};
use weir::units::{Bytes, Rate, Span, Time};
use weir::wire::control::{Discovery, Station};
use weir::wire::datagram::{Ack, AckRun, ConnectionId, Data, Datagram, Message};
use weir::wire::{
    self, Dscp, Ecn, FlowHash, FlowKey, Frame, Info, Kind, Mac, Macs, Offload, Run, build, xcp,
};

type Target = (&'static str, fn(&[u8]), fn() -> Vec<Vec<u8>>);

pub fn all() -> impl Iterator<Item = Target> {
    let targets: [Target; 5] = [
        ("frame", frame, frame_samples),
        ("xcp", xcp, || {
            vec![
                datagrams()
                    .iter()
                    .flat_map(|datagram| header(datagram)[4..24].to_vec())
                    .collect::<Vec<_>>()
                    .repeat(9),
            ]
        }),
        ("transport", transport, || {
            vec![
                datagrams()
                    .iter()
                    .flat_map(|datagram| [header(datagram), vec![0; 80]].concat()[..80].to_vec())
                    .collect(),
            ]
        }),
        ("trace", trace, || {
            vec![b"0\n3\n3\n# pause\n17\r\n4000000000\n".to_vec()]
        }),
        ("config", config, config_samples),
    ];
    targets.into_iter()
}

fn datagrams() -> Vec<Datagram> {
    let data = |number: u64, level| {
        Message::Data(Data {
            number,
            offset: 32 * number,
            length: 32,
            level,
            last: number == 5,
        })
    };
    let ack = |next_number| {
        Message::Ack(Ack {
            next_number,
            runs: [(0, 1), (3, 4), (0, 0)].map(|(end, start)| AckRun { end, start }),
            delivered: 1424,
            window: 1 << 20,
            ..Ack::default()
        })
    };
    let (welcome, low) = (
        Message::Welcome {
            assigned: ID,
            window: 1 << 20,
            attempt: 0,
        },
        Message::LowAck {
            level: 1,
            start: 9000,
            end: 20_000,
            done: false,
        },
    );
    let stamp = xcp::Stamp {
        spacing: Span::millis(1).into(),
        rtt: Span::millis(20).into(),
        delta: 9,
    };
    let messages = [
        welcome,
        data(0, 0),
        ack(5),
        data(2, 0),
        low,
        data(5, 1),
        ack(9),
    ];
    messages
        .map(|message| Datagram {
            id: ID,
            xcp: Some(xcp::Header::Standard(stamp)),
            message,
        })
        .into()
}

fn header(datagram: &Datagram) -> Vec<u8> {
    let mut bytes = Vec::new();
    datagram.write_header(&mut bytes);
    bytes
}

const ID: ConnectionId = ConnectionId(0);
const ROUTER: Mac = Mac([2, 0, 0, 0, 0, 1]);

fn frame_samples() -> Vec<Vec<u8>> {
    let mut samples = Vec::new();
    for ends in [
        ["198.18.0.2:1", "198.18.1.2:2", "198.18.0.1:2"],
        ["[fd00::2]:1", "[fd01::2]:2", "[fd00::1]:2"],
    ] {
        let [source, destination, router] =
            ends.map(|end| end.parse::<std::net::SocketAddr>().unwrap());
        samples.extend(Discovery::question(
            Station::new(Mac([2; 6]), source.ip()),
            router.ip(),
        ));
        for (protocol, segmentation) in [
            (build::UDP, 0),
            (build::UDP, Offload::UDP),
            (build::TCP, Offload::TCP4),
        ] {
            let mut bytes = Offload {
                checksum: None,
                segmentation,
                segment_size: 60,
            }
            .to_bytes()
            .to_vec();
            build::ip_headers(
                &mut bytes,
                Macs {
                    destination: ROUTER,
                    source: ROUTER,
                },
                &FlowKey {
                    protocol,
                    source,
                    destination,
                },
                2,
                200,
            );
            bytes.extend(
                [0x50; 8]
                    .into_iter()
                    .chain(if protocol == build::UDP {
                        header(&datagrams()[1])
                    } else {
                        Vec::new()
                    })
                    .chain([0x50; 192]),
            );
            samples.push(bytes);
        }
    }
    samples
}

/// Every segment of a frame that parses must come out as a frame that parses, with its bytes.
fn frame(bytes: &[u8]) {
    let Some(frame) = Frame::parse_with_offload(bytes) else {
        return;
    };
    let (whole, mut total) = (frame.info(), 0);
    for segment in 0..frame.segments() {
        let (info, mut out) = (frame.segment_info(whole, segment), Vec::new());
        frame.write(
            &Run {
                segments: segment..segment + 1,
                ecn: Ecn::Marked,
            },
            &mut out,
        );
        assert_eq!(
            Frame::parse_with_offload(&out).unwrap().info().bytes,
            info.bytes
        );
        wire::write_feedback(&mut out, &[7]);
        wire::finish_checksum(&mut out);
        total += info.bytes;
    }
    assert_eq!(total, whole.bytes);

    let mut table = RoutingTable::default();
    for (port, address) in [
        (0, "198.18.0.1/24"),
        (1, "198.18.1.1/24"),
        (0, "fd00::1/64"),
        (1, "fd01::1/64"),
    ] {
        table.add_address(PortId(port), address.parse().unwrap());
    }
    let mut router = Router::new(
        table,
        vec![
            Interface {
                mac: ROUTER,
                mtu: 100
            };
            2
        ]
        .into(),
    );
    let neighbour = Discovery::question(
        Station::new(Mac([2; 6]), [198, 18, 1, 2].into()),
        [198, 18, 1, 1].into(),
    );
    router.handle_frame(Time::ZERO, PortId(1), &mut neighbour.unwrap());
    router.handle_frame(Time::ZERO, PortId(0), &mut bytes.to_vec());
    for now in (0..5).map(|secs| Time::at(Span::secs(secs))) {
        assert!(
            std::iter::from_fn(|| router.poll_frame(now))
                .all(|made| Frame::parse_with_offload(&made.bytes).is_some())
        );
    }
}

struct Asked(i32);

impl Body for Asked {}

/// A router never grants more than was asked, and its state stays finite.
fn xcp(bytes: &[u8]) {
    let config = LinkConfig {
        capacity: Capacity::Rate(Rate::mbit(1)),
        xcp: Some(XcpConfig::default()),
        ..LinkConfig::default()
    };
    let (mut link, mut now) = (Link::<Asked>::new(config, Seed(1)), Time::ZERO);
    for chunk in bytes.chunks(xcp::LENGTH) {
        let Some(xcp::Header::Standard(stamp)) = xcp::Header::parse(chunk) else {
            continue;
        };
        now += Span::millis(chunk[0].into());
        assert!(
            std::iter::from_fn(|| link.poll_packet(now))
                .all(|item| item.packet.info.stamp.delta <= item.packet.body.0)
        );
        let info = Info {
            flow: FlowHash(chunk[3].into()),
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
                body: Asked(stamp.delta),
            },
        );
    }
    assert!(
        link.take_sample(now + Span::secs(1))
            .xcp
            .is_some_and(|state| state.feedback.is_finite())
    );
}

/// Both ends take any datagrams, and the sender asks only for bytes that it was given.
fn transport(bytes: &[u8]) {
    const SIZE: u64 = 100_000;
    for algorithm in Algorithm::all() {
        let config = SenderConfig {
            rc3: Some(Rc3Config::default()),
            ..SenderConfig::new(algorithm, Rate::mbit(100))
        };
        let (mut sender, mut receiver) = (
            Sender::new(Time::ZERO, ID, config.into(), Span::millis(2)),
            Receiver::new(ID, Some(Ring::new(999))),
        );
        sender.offer(Bytes(SIZE), true);
        for (step, chunk) in (0..).zip(bytes.chunks(80)) {
            let now = Time::at(Span::millis(step * step));
            for transmit in std::iter::from_fn(|| sender.poll_transmit(now)) {
                assert!(
                    !matches!(transmit.datagram.message, Message::Data(data) if data.offset + u64::from(data.length) > SIZE)
                );
            }
            assert!(sender.deadline() > now);
            let Some((datagram, payload)) = Datagram::parse(chunk) else {
                continue;
            };
            sender.handle_datagram(now, &datagram);
            receiver.handle_datagram(
                &Arrival {
                    datagram: &datagram,
                    payload,
                    dscp: Dscp(0),
                    ecn: Ecn::Marked,
                },
                &mut |_| {},
            );
            receiver.read(50, &mut Vec::new());
            receiver
                .flush(&mut |reply| assert!(Datagram::parse(&header(&reply.datagram)).is_some()));
        }
        assert!(
            sender
                .take_stats(Time::at(Span::secs(9999)))
                .window_seconds
                .is_finite()
        );
    }
}

fn trace(bytes: &[u8]) {
    let Ok(trace) = config::decode(bytes).and_then(|text| Trace::parse(&text)) else {
        return;
    };
    for index in [0, 1, 7, 999] {
        assert!(
            trace.count_before(trace.time_of(index)) <= index
                && index < trace.count_before(trace.time_of(index) + Span(1))
        );
    }
}

fn config_samples() -> Vec<Vec<u8>> {
    let boxes = [
        include_str!("../configs/box-bridge.yaml"),
        include_str!("../configs/box-router.yaml"),
    ];
    builtin::SCENARIOS
        .iter()
        .map(|(_, text)| *text)
        .chain(boxes)
        .map(|text| text.into())
        .collect()
}

/// What is accepted can be written out and accepted again.
fn config(bytes: &[u8]) {
    // A trace would have the fuzzer open files of its own choice.
    let Some(text) = config::decode(bytes)
        .ok()
        .filter(|text| !text.to_lowercase().contains("trace") && !text.contains('\\'))
    else {
        return;
    };
    if let Ok(scenario) = Scenario::parse(&text, "fuzz", &[]) {
        Scenario::parse(&scenario.resolved, "fuzz", &[]).unwrap();
    }
    if let Ok(config) = Node::parse(&text, "fuzz").and_then(|root| BoxConfig::resolve(&root)) {
        BoxConfig::resolve(&Node::parse(&config.resolved, "fuzz").unwrap()).unwrap();
    }
}
