//! Builds Ethernet frames that no ordinary socket would send.
//!
//! Their IP destinations belong to no host, so a host that gets one drops it at once.

use weir::wire::{FlowKey, Mac, Macs, Offload, PartialChecksum, build};

/// The length of an Ethernet address.
const MAC_LENGTH: usize = 6;
/// Where a frame has its EtherType or its first VLAN tag, which is after the two addresses.
pub const ETHER_TYPE_OFFSET: usize = 2 * MAC_LENGTH;
/// Where the TCP or UDP header starts in an untagged frame: after Ethernet's 14 bytes and IPv4's 20.
pub const TRANSPORT_OFFSET: usize = 34;

/// The locally administered address 02:00:00:00:00:`last_byte`.
pub fn local_mac(last_byte: u8) -> Mac {
    Mac([2, 0, 0, 0, 0, last_byte])
}

/// An IPv4 frame around `datagram`, which includes the UDP header.
pub fn udp_frame(macs: Macs, datagram: &[u8]) -> Vec<u8> {
    let key = FlowKey {
        protocol: build::UDP,
        source: ([198, 18, 0, 9], 9).into(),
        destination: ([198, 18, 0, 99], 9).into(),
    };
    ip_frame(macs, &key, datagram)
}

/// An IPv4 frame around `segment`, which includes the TCP header.
pub fn tcp_frame(macs: Macs, segment: &[u8]) -> Vec<u8> {
    let key = FlowKey {
        protocol: build::TCP,
        source: ([198, 18, 0, 1], 1).into(),
        destination: ([198, 18, 0, 77], 2).into(),
    };
    ip_frame(macs, &key, segment)
}

/// `frame` behind the header that describes `offload`, as a packet socket or a tap takes it.
pub fn with_offload(offload: Offload, frame: &[u8]) -> Vec<u8> {
    [&offload.to_bytes()[..], frame].concat()
}

/// A frame, behind its offload header, that a tap takes and a packet socket cannot describe. Many
/// kernels stop filling a receive ring that has met one.
pub fn indescribable_frame() -> Vec<u8> {
    /// This is `VIRTIO_NET_HDR_GSO_UDP`, which asks for the datagram to be fragmented.
    const UDP_FRAGMENTATION: u8 = 3;
    /// Where a UDP header has its checksum (RFC 768).
    const UDP_CHECKSUM_OFFSET: u16 = 6;
    let macs = Macs {
        destination: local_mac(7),
        source: local_mac(8),
    };
    let in_fragments = Offload {
        checksum: Some(PartialChecksum {
            start: TRANSPORT_OFFSET as u16,
            offset: UDP_CHECKSUM_OFFSET,
        }),
        segmentation: UDP_FRAGMENTATION,
        segment_size: 400,
    };
    with_offload(in_fragments, &udp_frame(macs, &[0; 1008]))
}

/// Ethernet and IP headers for the protocol and addresses of `key`, followed by `body`.
fn ip_frame(macs: Macs, key: &FlowKey, body: &[u8]) -> Vec<u8> {
    let traffic_class = 0;
    let mut frame = Vec::new();
    build::ip_headers(&mut frame, macs, key, traffic_class, body.len());
    frame.extend(body);
    frame
}
