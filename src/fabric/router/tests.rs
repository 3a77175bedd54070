use std::net::{IpAddr, SocketAddr};

use super::*;
use crate::wire::{FlowKey, build};

const HOST: Mac = Mac([2, 0, 0, 0, 0, 9]);

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn router() -> Router {
    let mut table = RoutingTable::default();
    for (port, address) in ["198.18.0.1/24", "198.18.1.1/24"].into_iter().enumerate() {
        table.add_address(port, address.parse().unwrap());
    }
    table.add_route(
        "198.19.0.0/16".parse().unwrap(),
        NextHop {
            port: 0,
            via: Some(address("198.18.0.7")),
        },
    );
    table.add_route(
        "198.19.5.0/24".parse().unwrap(),
        NextHop {
            port: 1,
            via: Some(address("198.18.1.7")),
        },
    );
    Router::new(
        table,
        [0, 1]
            .map(|port| Interface {
                mac: Mac([2, 0, 0, 0, 1, port]),
                mtu: 1500,
            })
            .into(),
    )
}

fn packet(to: &str) -> Vec<u8> {
    let [source, destination] = ["198.18.0.2", to].map(|text| SocketAddr::new(address(text), 9));
    let mut out = Offload::default().to_bytes().to_vec();
    build::ip_headers(
        &mut out,
        Macs {
            destination: Mac([2, 0, 0, 0, 1, 0]),
            source: HOST,
        },
        &FlowKey {
            protocol: UDP,
            source,
            destination,
        },
        0,
        8,
    );
    out.extend([0; 8]);
    out
}

fn drain(router: &mut Router, millis: u64) -> Vec<(usize, Vec<u8>)> {
    std::iter::from_fn(|| router.poll_frame(Time::at(Span::millis(millis)))).collect()
}

#[test]
fn a_packet_waits_for_the_neighbour_of_its_longest_prefix() {
    let mut router = router();
    assert_eq!(
        router.handle_frame(Time::ZERO, 0, &mut packet("198.19.5.5")),
        None
    );
    let [(1, question)] = &drain(&mut router, 0)[..] else {
        panic!("no question on port 1")
    };
    let question = Discovery::parse(&Frame::parse_with_offload(question).unwrap()).unwrap();
    assert_eq!(question.wanted, Some(address("198.18.1.7")));

    router.handle_frame(
        Time::ZERO,
        1,
        &mut question
            .answer(Station::new(HOST, address("198.18.1.7")))
            .unwrap(),
    );
    let [(1, sent)] = &drain(&mut router, 0)[..] else {
        panic!("the packet did not follow")
    };
    let sent = Frame::parse_with_offload(sent).unwrap();
    let ip = sent.ip().unwrap();
    assert_eq!(
        (
            sent.destination(),
            ip.hop_limit(sent.bytes()),
            ip.is_intact(sent.bytes())
        ),
        (HOST, 63, true)
    );
}

#[test]
fn a_silent_neighbour_is_asked_three_times_and_then_reported() {
    let mut router = router();
    router.handle_frame(Time::ZERO, 0, &mut packet("198.18.1.9"));
    let sent = [0, 1000, 2000, 3000].map(|millis| drain(&mut router, millis).remove(0));
    assert_eq!(
        (sent.each_ref().map(|(port, _)| *port), &sent[3].1[44..46]),
        ([1, 1, 1, 0], &[3, 1][..])
    );
}

#[test]
fn a_burst_towards_a_slow_neighbour_brings_no_complaint() {
    let mut router = router();
    (0..10_000).for_each(|_| {
        assert_eq!(
            router.handle_frame(Time::ZERO, 0, &mut packet("198.18.1.9")),
            None
        )
    });
    assert!(matches!(drain(&mut router, 0)[..], [(1, _)]));
}

#[test]
fn complaints_are_rate_limited() {
    let mut router = router();
    (0..10_000).for_each(|n| {
        assert_eq!(
            router.handle_frame(
                Time::at(Span::micros(n * 10)),
                0,
                &mut packet("203.0.113.1")
            ),
            None
        )
    });
    assert_eq!(drain(&mut router, 100).len(), 50 + 100);
}
