//! Making frames from nothing.

use std::net::IpAddr;

use super::datagram::Datagram;
pub use super::ip::{ICMP, ICMP6, TCP, UDP};
pub use super::segment::{edit_ipv4, pseudo_header_sum};
use super::{ETHERNET_HEADER, FlowKey, Mac, Macs, Offload, PartialChecksum, finish_checksum};

pub const IPV4_HEADER: usize = 20;
pub const IPV6_HEADER: usize = 40;
pub const UDP_HEADER: usize = 8;
const HOP_LIMIT: u8 = 64;

fn octets(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(v4) => v4.to_ipv6_mapped().octets(),
        IpAddr::V6(v6) => v6.octets(),
    }
}

/// Appends Ethernet and IP headers for `body` bytes. `macs` are the destination and the source.
pub fn ip_headers(out: &mut Vec<u8>, macs: Macs, key: &FlowKey, traffic_class: u8, body: usize) {
    out.extend([macs.destination, macs.source].iter().flat_map(|mac| mac.0));
    let addresses = [key.source, key.destination].map(|end| octets(end.ip()));
    if key.source.is_ipv6() {
        let [high, low] = (body as u16).to_be_bytes();
        out.extend([
            0x86,
            0xdd,
            0x60 | traffic_class >> 4,
            traffic_class << 4,
            0,
            0,
        ]);
        out.extend([high, low, key.protocol, HOP_LIMIT]);
        out.extend(addresses.as_flattened());
    } else {
        let start = out.len() + 2;
        out.extend([
            0x08,
            0x00,
            0x45,
            traffic_class,
            0,
            0,
            0,
            0,
            0x40,
            0,
            HOP_LIMIT,
            key.protocol,
            0,
            0,
        ]);
        out.extend(addresses.iter().flat_map(|address| &address[12..]));
        edit_ipv4(&mut out[start..], |header| {
            header.set_total_length((IPV4_HEADER + body) as u16)
        });
    }
}

/// Appends an offload header and a finished frame that carries `datagram`, with zeros for its payload.
pub fn datagram_frame(out: &mut Vec<u8>, key: &FlowKey, traffic_class: u8, datagram: &Datagram) {
    let (ip_header, address_bytes) = if key.source.is_ipv6() {
        (IPV6_HEADER, 32)
    } else {
        (IPV4_HEADER, 8)
    };
    let (start, length) = (out.len(), UDP_HEADER + datagram.length());
    let offload = Offload {
        checksum: Some(PartialChecksum {
            start: (ETHERNET_HEADER + ip_header) as u16,
            offset: 6,
        }),
        ..Offload::default()
    };
    out.extend(offload.to_bytes());
    let [destination, source] = [key.destination, key.source].map(|end| {
        let [.., a, b, c, d] = octets(end.ip());
        Mac([2, 0, a, b, c, d])
    });
    ip_headers(
        out,
        Macs {
            destination,
            source,
        },
        key,
        traffic_class,
        length,
    );
    let (end, sum) = (
        out.len() + length,
        pseudo_header_sum(&out[out.len() - address_bytes..], UDP, length as u16),
    );
    out.extend(
        [key.source.port(), key.destination.port(), length as u16]
            .map(u16::to_be_bytes)
            .as_flattened(),
    );
    out.extend(sum);
    datagram.write_header(out);
    out.resize(end, 0);
    finish_checksum(&mut out[start..]);
}
