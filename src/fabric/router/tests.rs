//! Tests of a router with two ports, which is sent packets by a host on the first.

use std::net::{IpAddr, SocketAddr};

use super::*;
use crate::wire::{FlowKey, build};

/// The port on 198.18.0.0/24, where the sending host is, and the port on 198.18.1.0/24.
const NEAR_PORT: PortId = PortId(0);
const FAR_PORT: PortId = PortId(1);
const NEAR_PORT_MAC: Mac = Mac([2, 0, 0, 0, 1, 0]);
const FAR_PORT_MAC: Mac = Mac([2, 0, 0, 0, 1, 1]);
/// The Ethernet address of every host in these tests.
const HOST_MAC: Mac = Mac([2, 0, 0, 0, 0, 9]);

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// A router with a route by the near port, and a more specific one by the far port.
fn router() -> Router {
    let via = |port, gateway| NextHop {
        port,
        via: Some(address(gateway)),
    };
    let net = |text: &str| text.parse().unwrap();
    let mut table = RoutingTable::default();
    table.add_address(NEAR_PORT, net("198.18.0.1/24"));
    table.add_address(FAR_PORT, net("198.18.1.1/24"));
    table.add_route(net("198.19.0.0/16"), via(NEAR_PORT, "198.18.0.7"));
    table.add_route(net("198.19.5.0/24"), via(FAR_PORT, "198.18.1.7"));
    let interfaces = [NEAR_PORT_MAC, FAR_PORT_MAC].map(|mac| Interface { mac, mtu: 1500 });
    Router::new(table, interfaces.into_iter().collect())
}

/// Hands the router an empty UDP datagram from the host on the near port, and returns the port by
/// which it is forwarded at once.
fn send_to(router: &mut Router, now: Time, destination: &str) -> Option<PortId> {
    let macs = Macs {
        destination: NEAR_PORT_MAC,
        source: HOST_MAC,
    };
    let key = FlowKey {
        protocol: UDP,
        source: SocketAddr::new(address("198.18.0.2"), 9),
        destination: SocketAddr::new(address(destination), 9),
    };
    let udp_header = [0; 8];
    let mut frame = Offload::default().to_bytes().to_vec();
    build::ip_headers(&mut frame, macs, &key, 0, udp_header.len());
    frame.extend(udp_header);
    router.handle_frame(now, NEAR_PORT, &mut frame)
}

/// The one frame that the router sends at `now`, which must leave by `port`.
#[track_caller]
fn only_frame(router: &mut Router, now: Time, port: PortId) -> Vec<u8> {
    let frame = router.poll_frame(now).expect("the router sent nothing");
    assert_eq!(frame.port, port);
    assert!(router.poll_frame(now).is_none());
    frame.bytes
}

#[test]
fn a_packet_waits_for_the_neighbour_of_its_longest_prefix() {
    let mut router = router();
    let gateway = address("198.18.1.7");
    assert_eq!(send_to(&mut router, Time::ZERO, "198.19.5.5"), None);

    let question = only_frame(&mut router, Time::ZERO, FAR_PORT);
    let question = Discovery::parse(&Frame::parse_with_offload(&question).unwrap()).unwrap();
    assert_eq!(question.wanted, Some(gateway));

    let mut answer = question.answer(Station::new(HOST_MAC, gateway)).unwrap();
    router.handle_frame(Time::ZERO, FAR_PORT, &mut answer);

    let forwarded = only_frame(&mut router, Time::ZERO, FAR_PORT);
    let forwarded = Frame::parse_with_offload(&forwarded).unwrap();
    let ip = forwarded.ip().unwrap();
    assert_eq!(forwarded.destination(), HOST_MAC);
    assert_eq!(ip.hop_limit(forwarded.bytes()), 63);
    assert!(ip.is_intact(forwarded.bytes()));
}

#[test]
fn a_silent_neighbour_is_asked_three_times_and_then_reported() {
    /// The type and the code of ICMP's "host unreachable" (RFC 792).
    const HOST_UNREACHABLE: [u8; 2] = [3, 1];
    const IPV4_HEADER: usize = 20;

    let mut router = router();
    send_to(&mut router, Time::ZERO, "198.18.1.9");
    for second in 0..3 {
        only_frame(&mut router, Time::at(Span::secs(second)), FAR_PORT);
    }
    let error = only_frame(&mut router, Time::at(Span::secs(3)), NEAR_PORT);
    let icmp = &error[Offload::LENGTH + ETHERNET_HEADER + IPV4_HEADER..];
    assert!(icmp.starts_with(&HOST_UNREACHABLE));
}

#[test]
fn a_burst_towards_a_slow_neighbour_brings_one_question_and_no_error() {
    let mut router = router();
    for _ in 0..10_000 {
        assert_eq!(send_to(&mut router, Time::ZERO, "198.18.1.9"), None);
    }
    only_frame(&mut router, Time::ZERO, FAR_PORT);
}

#[test]
fn icmp_errors_are_rate_limited() {
    let mut router = router();
    // For 100 ms, packets come that have no route.
    for packet in 0..10_000 {
        let now = Time::at(Span::micros(10 * packet));
        assert_eq!(send_to(&mut router, now, "203.0.113.1"), None);
    }
    let end = Time::at(Span::millis(100));
    let errors = std::iter::from_fn(|| router.poll_frame(end)).count();
    // They bring one burst of errors, and then one error each millisecond.
    assert_eq!(errors, 50 + 100);
}
