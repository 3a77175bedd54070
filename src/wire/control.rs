//! The messages that a router speaks: ARP (RFC 826), neighbour discovery (RFC 4861) and ICMP (RFC 792, RFC 4443).
//! Frames are made with an offload header in front.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::build::{self, ICMP, ICMP6, IPV4_HEADER, IPV6_HEADER};
use super::{ETHERNET_HEADER, FlowKey, Frame, Mac, Macs, Offload};

/// The EtherType, and then Ethernet and IPv4 with their address lengths.
const ARP: [u8; 8] = [0x08, 0x06, 0, 1, 0x08, 0x00, 6, 4];
const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
/// The options that carry an Ethernet address.
const SOURCE_OPTION: u8 = 1;
const TARGET_OPTION: u8 = 2;
/// Router, solicited, override.
const ADVERTISEMENT_FLAGS: u8 = 0xe0;
const ON_LINK_HOP_LIMIT: u8 = 255;
const ICMP_HEADER: usize = 8;

/// An Ethernet and an IP address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station {
    pub mac: Mac,
    pub address: IpAddr,
}

impl Station {
    pub fn new(mac: Mac, address: IpAddr) -> Self {
        Self { mac, address }
    }
}

/// ARP and neighbour discovery, which say the same things.
pub struct Discovery {
    pub sender: Station,
    /// Who is asked for, if this is a question.
    pub wanted: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IcmpError {
    NoRoute,
    NoHost,
    NoPort,
    TimeExceeded,
    TooBig { mtu: u16 },
}

/// The message of an ICMP packet whose checksum is right.
fn icmp_message<'a>(frame: &Frame<'a>) -> Option<&'a [u8]> {
    let ip = frame
        .ip()
        .filter(|ip| ip.protocol == if ip.v6 { ICMP6 } else { ICMP } && !ip.fragment)?;
    let message = Some(&frame.bytes()[ip.transport..ip.end])
        .filter(|message| message.len() >= ICMP_HEADER)?;
    let valid = icmp_checksum(ip.v6.then(|| ip.addresses(frame.bytes())), message) == [0, 0];
    (valid || frame.offload().checksum.is_some()).then_some(message)
}

fn icmp_checksum(v6_addresses: Option<&[u8]>, message: &[u8]) -> [u8; 2] {
    let pseudo_header = v6_addresses
        .map(|addresses| build::pseudo_header_sum(addresses, ICMP6, message.len() as u16));
    super::segment::checksum(&[&pseudo_header.unwrap_or_default(), message])
}

fn icmp_frame(from: Station, to: Station, parts: &[&[u8]]) -> Vec<u8> {
    let (v6, mut message) = (from.address.is_ipv6(), parts.concat());
    let [source, destination] = [from, to].map(|end| SocketAddr::new(end.address, 0));
    let mut out = Offload::default().to_bytes().to_vec();
    build::ip_headers(
        &mut out,
        Macs {
            destination: to.mac,
            source: from.mac,
        },
        &FlowKey {
            protocol: if v6 { ICMP6 } else { ICMP },
            source,
            destination,
        },
        0,
        message.len(),
    );
    let checksum = icmp_checksum(v6.then(|| &out[out.len() - 32..]), &message);
    message[2..4].copy_from_slice(&checksum);
    if v6 && matches!(message[0], SOLICITATION | ADVERTISEMENT) {
        out[Offload::LENGTH + ETHERNET_HEADER + 7] = ON_LINK_HOP_LIMIT;
    }
    out.extend(message);
    out
}

fn arp_frame(
    operation: u8,
    (from_mac, from): (Mac, Ipv4Addr),
    (to_mac, to): (Mac, Ipv4Addr),
) -> Vec<u8> {
    let header = Offload::default().to_bytes();
    [
        &header[..],
        &to_mac.0,
        &from_mac.0,
        &ARP,
        &[0, operation],
        &from_mac.0,
        &from.octets(),
        &to_mac.0,
        &to.octets(),
    ]
    .concat()
}

impl Discovery {
    pub fn parse(frame: &Frame) -> Option<Self> {
        if let Some(body) = frame.bytes()[12..].strip_prefix(&ARP) {
            let address = |at: usize| Some(IpAddr::from(*body.get(at..)?.first_chunk::<4>()?));
            let (sender, target) = (
                Station::new(Mac(*body.get(2..)?.first_chunk()?), address(8)?),
                address(18)?,
            );
            return Some(Self {
                sender,
                wanted: body.starts_with(&[0, 1]).then_some(target),
            });
        }
        let ip = frame.ip().filter(|ip| {
            ip.v6 && ip.start == ETHERNET_HEADER && ip.hop_limit(frame.bytes()) == ON_LINK_HOP_LIMIT
        })?;
        let message = (ip.protocol == ICMP6).then(|| icmp_message(frame))??;
        let target = IpAddr::from(*message[ICMP_HEADER..].first_chunk::<16>()?);
        let mac = match message[ICMP_HEADER + 16..].first_chunk() {
            Some(&[SOURCE_OPTION | TARGET_OPTION, 1, a, b, c, d, e, f]) => Mac([a, b, c, d, e, f]),
            _ => frame.source(),
        };
        match message[0] {
            SOLICITATION => Some(Self {
                sender: Station::new(mac, frame.flow_key()?.source.ip()),
                wanted: Some(target),
            }),
            ADVERTISEMENT => Some(Self {
                sender: Station::new(mac, target),
                wanted: None,
            }),
            _ => None,
        }
    }

    /// `None` if the addresses differ in version.
    pub fn question(from: Station, wanted: IpAddr) -> Option<Vec<u8>> {
        match (from.address, wanted) {
            (IpAddr::V4(own), IpAddr::V4(wanted)) => {
                Some(arp_frame(1, (from.mac, own), (Mac([0xff; 6]), wanted)))
            }
            (IpAddr::V6(_), IpAddr::V6(wanted)) => {
                let [.., a, b, c] = wanted.octets();
                let group = Ipv6Addr::from([0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xff, a, b, c]);
                let parts = [
                    &[SOLICITATION, 0, 0, 0, 0, 0, 0, 0][..],
                    &wanted.octets(),
                    &[SOURCE_OPTION, 1],
                    &from.mac.0,
                ];
                Some(icmp_frame(
                    from,
                    Station::new(Mac([0x33, 0x33, 0xff, a, b, c]), group.into()),
                    &parts,
                ))
            }
            _ => None,
        }
    }

    pub fn answer(&self, own: Station) -> Option<Vec<u8>> {
        match (own.address, self.sender.address) {
            (IpAddr::V4(address), IpAddr::V4(asker)) => {
                Some(arp_frame(2, (own.mac, address), (self.sender.mac, asker)))
            }
            (IpAddr::V6(address), IpAddr::V6(asker)) => {
                // A host that checks for a duplicate has no address yet, so all are told (RFC 4861, section 7.2.4).
                let all_nodes = Station::new(
                    Mac([0x33, 0x33, 0, 0, 0, 1]),
                    Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1).into(),
                );
                let (to, flags) = if asker.is_unspecified() {
                    (all_nodes, ADVERTISEMENT_FLAGS & !0x40)
                } else {
                    (self.sender, ADVERTISEMENT_FLAGS)
                };
                Some(icmp_frame(
                    own,
                    to,
                    &[
                        &[ADVERTISEMENT, 0, 0, 0, flags, 0, 0, 0],
                        &address.octets(),
                        &[TARGET_OPTION, 1],
                        &own.mac.0,
                    ],
                ))
            }
            _ => None,
        }
    }
}

/// `None` unless `frame` is an echo request.
pub fn echo_reply(frame: &Frame, from: Station, to: Station) -> Option<Vec<u8>> {
    let (request, reply) = if from.address.is_ipv6() {
        (128, 129)
    } else {
        (8, 0)
    };
    let message = icmp_message(frame).filter(|message| message[0] == request)?;
    Some(icmp_frame(from, to, &[&[reply, 0, 0, 0], &message[4..]]))
}

/// `None` for a packet about which nobody may complain: an ICMP error, or a later IPv4 fragment (RFC 1812, section 4.3.2.7).
pub fn error_frame(error: IcmpError, about: &Frame, from: Station, to: Station) -> Option<Vec<u8>> {
    let ip = about.ip()?;
    let packet = &about.bytes()[ip.start..ip.end];
    let offset = if ip.v6 {
        ip.transport - 6
    } else {
        ip.start + 6
    };
    let field = u16::from_be_bytes([about.bytes()[offset], about.bytes()[offset + 1]]);
    let is_later_fragment = ip.fragment && field & if ip.v6 { 0xfff8 } else { 0x1fff } != 0;
    let is_error = match (ip.protocol, about.bytes()[ip.transport..ip.end].first()) {
        (ICMP, Some(kind)) => matches!(kind, 3 | 4 | 5 | 11 | 12),
        (ICMP6, Some(&kind)) => kind < 128,
        _ => false,
    };
    if is_later_fragment && !ip.v6 || !is_later_fragment && is_error {
        return None;
    }
    let (v4, v6, mtu) = match error {
        IcmpError::NoRoute => ([3, 0], [1, 0], 0),
        IcmpError::NoHost => ([3, 1], [1, 3], 0),
        IcmpError::NoPort => ([3, 3], [1, 4], 0),
        IcmpError::TimeExceeded => ([11, 0], [3, 0], 0),
        IcmpError::TooBig { mtu } => ([3, 4], [2, 0], mtu),
    };
    let (kind, room) = if ip.v6 {
        (v6, 1280 - IPV6_HEADER)
    } else {
        (v4, 576 - IPV4_HEADER)
    };
    Some(icmp_frame(
        from,
        to,
        &[
            &kind,
            &[0; 4],
            &mtu.to_be_bytes(),
            &packet[..packet.len().min(room - ICMP_HEADER)],
        ],
    ))
}
