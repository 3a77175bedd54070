//! The `frame` target: an Ethernet frame behind the kernel's offload header, as the box reads it.

use std::net::{IpAddr, SocketAddr};

use weir::fabric::router::{Interface, Router, RoutingTable};
use weir::ids::PortId;
use weir::units::{Span, Time};
use weir::wire::control::{Discovery, IcmpError, Station};
use weir::wire::proxy::Handshake;
use weir::wire::{self, Ecn, FlowKey, Frame, Mac, Macs, Offload, Run, build};

use super::datagrams;

const ROUTER_MAC: Mac = Mac([2, 0, 0, 0, 0, 1]);
const HOST_MAC: Mac = Mac([2; 6]);

/// The router's two ports: the one on which the frame arrives, and the one towards its destination.
const NEAR_PORT: PortId = PortId(0);
const FAR_PORT: PortId = PortId(1);

/// The bytes that follow a sample's IP header, not counting weir's own header.
const BODY_LENGTH: usize = 200;
/// The byte that fills them. Where TCP has its data offset, it reads as a header without options.
const FILLER: u8 = 0x50;
/// The offload header's code for a frame that is one packet.
const NO_SEGMENTATION: u8 = 0;
/// The traffic class of a packet that can be marked: DSCP 0, and ECT(0) of RFC 3168.
const ECN_CAPABLE: u8 = 2;

/// Returns, for IPv4 and IPv6, a question for the router's Ethernet address and four frames to
/// forward: one datagram, offloaded datagrams, offloaded TCP segments, and a SYN.
pub fn samples() -> Vec<Vec<u8>> {
    let mut samples = Vec::new();
    for [source, destination, gateway] in [
        ["198.18.0.2:1", "198.18.1.2:2", "198.18.0.1"],
        ["[fd00::2]:1", "[fd01::2]:2", "fd00::1"],
    ] {
        let source: SocketAddr = source.parse().unwrap();
        let destination: SocketAddr = destination.parse().unwrap();
        samples.push(address_question(source.ip(), gateway.parse().unwrap()));
        for (protocol, segmentation) in [
            (build::UDP, NO_SEGMENTATION),
            (build::UDP, Offload::UDP),
            (build::TCP, Offload::TCP4),
        ] {
            let flow = FlowKey {
                protocol,
                source,
                destination,
            };
            samples.push(data_frame(&flow, segmentation));
            if protocol == build::TCP {
                samples.push(syn_frame(&flow));
            }
        }
    }
    samples
}

/// Returns the ARP request or neighbour solicitation with which `host` asks for `wanted`.
fn address_question(host: IpAddr, wanted: IpAddr) -> Vec<u8> {
    Discovery::question(Station::new(HOST_MAC, host), wanted).unwrap()
}

/// Returns a frame of `flow`, addressed to the router. A UDP frame carries weir's header.
fn data_frame(flow: &FlowKey, segmentation: u8) -> Vec<u8> {
    let offload = Offload {
        checksum: None,
        segmentation,
        segment_size: 60,
    };
    let mut frame = offload.to_bytes().to_vec();
    let macs = Macs {
        destination: ROUTER_MAC,
        source: ROUTER_MAC,
    };
    build::ip_headers(&mut frame, macs, flow, ECN_CAPABLE, BODY_LENGTH);
    frame.extend([FILLER; build::UDP_HEADER]);
    if flow.protocol == build::UDP {
        frame.extend(datagrams::first_data_header());
    }
    frame.extend([FILLER; BODY_LENGTH - build::UDP_HEADER]);
    frame
}

/// Returns a frame of the TCP `flow` that asks for a connection.
fn syn_frame(flow: &FlowKey) -> Vec<u8> {
    const FLAGS_OFFSET: usize = 13;
    const SYN: u8 = 0x02;
    let mut frame = data_frame(flow, NO_SEGMENTATION);
    let tcp_start = frame.len() - BODY_LENGTH;
    frame[tcp_start + FLAGS_OFFSET] = SYN;
    frame
}

/// Checks that a frame which parses can be cut into its segments, and can be routed.
pub fn check(bytes: &[u8]) {
    if let Some(frame) = Frame::parse_with_offload(bytes) {
        check_segments(&frame);
        check_routing(bytes);
        check_handshake(frame.bytes());
    }
}

/// Checks that each segment comes out as a frame that parses, and that no byte goes uncounted.
fn check_segments(frame: &Frame) {
    let whole = frame.info();
    let mut total_bytes = 0;
    for segment in 0..frame.segments() {
        let expected = frame.segment_info(whole, segment);
        let run = Run {
            segments: segment..segment + 1,
            ecn: Ecn::Marked,
        };
        let mut written = Vec::new();
        frame.write(&run, &mut written);
        let parsed = Frame::parse_with_offload(&written).unwrap();
        assert_eq!(parsed.info().bytes, expected.bytes);
        total_bytes += expected.bytes;

        // The box makes these edits to what it has written, so they must not panic either.
        wire::write_feedback(&mut written, &[7]);
        wire::finish_checksum(&mut written);
    }
    assert_eq!(total_bytes, whole.bytes);
}

/// Checks that a gateway can answer whatever it takes for a SYN, and that the SYN which it sends on
/// is still the same one.
fn check_handshake(bytes: &[u8]) {
    let Some(Handshake::Syn(syn)) = Handshake::parse(bytes) else {
        return;
    };
    let ip_start = Frame::parse(bytes, Offload::default())
        .unwrap()
        .ip()
        .unwrap()
        .start;
    let parse = |packet: &[u8]| Handshake::parse(&[&bytes[..ip_start], packet].concat());
    assert!(matches!(parse(syn.packet()), Some(Handshake::Syn(again)) if again.flow == syn.flow));
    assert!(matches!(
        parse(&syn.refusal()),
        Some(Handshake::Reset { flow, .. }) if flow == syn.flow.reversed()
    ));
    assert!(syn.error(IcmpError::NoRoute).is_some());
}

/// Checks that every frame which a router makes in answer parses. Five seconds of polling give it
/// time to ask again for a neighbour that it does not know, and to give up.
fn check_routing(bytes: &[u8]) {
    let mut router = router();
    router.handle_frame(Time::ZERO, NEAR_PORT, &mut bytes.to_vec());
    for seconds in 0..5 {
        let now = Time::at(Span::secs(seconds));
        while let Some(made) = router.poll_frame(now) {
            assert!(Frame::parse_with_offload(&made.bytes).is_some());
        }
    }
}

/// Returns a router between the samples' subnets, which knows their IPv4 destination but not their
/// IPv6 one. Its MTU is so small that some samples do not fit.
fn router() -> Router {
    let mut table = RoutingTable::default();
    for (port, address) in [
        (NEAR_PORT, "198.18.0.1/24"),
        (FAR_PORT, "198.18.1.1/24"),
        (NEAR_PORT, "fd00::1/64"),
        (FAR_PORT, "fd01::1/64"),
    ] {
        table.add_address(port, address.parse().unwrap());
    }
    let interface = Interface {
        mac: ROUTER_MAC,
        mtu: 100,
    };
    let mut router = Router::new(table, vec![interface; 2].into());

    // The router learns the destination's Ethernet address from the destination's own question.
    let mut question = address_question([198, 18, 1, 2].into(), [198, 18, 1, 1].into());
    router.handle_frame(Time::ZERO, FAR_PORT, &mut question);
    router
}
