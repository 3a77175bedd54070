//! An Ethernet frame, checked once, seen as one or more MTU-sized segments.

use std::ops::Range;

use super::ip::{ICMP, ICMP6, TCP, UDP};
use super::{Dscp, Ecn, FlowKey, Info, Ip, Kind, Offload, datagram};

pub const ETHERNET_HEADER: usize = 14;
/// 64 kB at the smallest segment size that Linux's TCP will use, with room to spare.
const MOST_SEGMENTS: u16 = 8192;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN_TAGS: [u16; 3] = [0x8100, 0x88a8, 0x9100];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

/// The two addresses of an Ethernet header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Macs {
    pub destination: Mac,
    pub source: Mac,
}

impl Mac {
    pub fn is_multicast(self) -> bool {
        self.0[0] & 1 != 0
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    bytes: &'a [u8],
    offload: Offload,
    /// Where the Ethernet header and its tags end.
    network: usize,
    /// `None` for other protocols and for broken IP headers, which a bridge passes on all the same.
    ip: Option<Ip>,
    segments: u16,
}

impl<'a> Frame<'a> {
    /// `None` for a runt, and for an offloaded frame that cannot be cut into segments (a tunnel's, or one over 64 kB).
    pub fn parse(bytes: &'a [u8], offload: Offload) -> Option<Self> {
        let ether_type = |end: usize| Some(u16::from_be_bytes(*bytes.get(..end)?.last_chunk()?));
        let mut network = ETHERNET_HEADER;
        while VLAN_TAGS.contains(&ether_type(network)?) && network + 4 <= bytes.len() {
            network += 4;
        }
        let ip = match ether_type(network)? {
            IPV4 => Ip::parse_v4(bytes, network),
            IPV6 => Ip::parse_v6(bytes, network),
            _ => None,
        };
        let segments = if offload.segmentation == 0 {
            1
        } else {
            count_segments(&ip?, offload)?
        };
        Some(Self {
            bytes,
            offload,
            network,
            ip,
            segments,
        })
    }

    /// Parses what a packet socket reads and writes: the offload header and then the frame.
    pub fn parse_with_offload(bytes: &'a [u8]) -> Option<Self> {
        let (offload, frame) = bytes.split_first_chunk()?;
        Self::parse(frame, Offload::parse(*offload))
    }

    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn offload(&self) -> Offload {
        self.offload
    }

    pub fn ip(&self) -> Option<&Ip> {
        self.ip.as_ref()
    }

    pub fn segments(&self) -> u16 {
        self.segments
    }

    pub fn destination(&self) -> Mac {
        Mac(self.bytes.first_chunk().copied().unwrap_or_default())
    }

    pub fn source(&self) -> Mac {
        Mac(self.bytes[6..].first_chunk().copied().unwrap_or_default())
    }

    pub fn flow_key(&self) -> Option<FlowKey> {
        self.ip.map(|ip| ip.flow_key(self.bytes))
    }

    /// Where the payload of some consecutive segments lies.
    pub(super) fn payload(&self, ip: &Ip, segments: Range<u16>) -> Range<usize> {
        let size = if self.segments == 1 {
            ip.end
        } else {
            self.offload.segment_size.into()
        };
        let boundary = |segment: u16| ip.end.min(ip.payload + usize::from(segment) * size);
        boundary(segments.start)..boundary(segments.end)
    }

    /// Describes the frame as a whole. Its kind is that of its first segment.
    pub fn info(&self) -> Info {
        let Some(ip) = &self.ip else {
            return Info {
                bytes: (self.bytes.len() - self.network) as u32,
                segments: 1,
                ..Info::default()
            };
        };
        let shared = Info {
            flow: ip.flow_hash(self.bytes),
            dscp: Dscp(ip.traffic_class >> 2),
            ecn: Ecn::of_traffic_class(ip.traffic_class),
            ..Info::default()
        };
        let bytes = ip.end - ip.payload + usize::from(self.segments) * (ip.payload - ip.start);
        Info {
            bytes: bytes as u32,
            segments: self.segments,
            ..self.segment_info(shared, 0)
        }
    }

    /// Describes one segment, given the description of the whole.
    #[inline]
    pub fn segment_info(&self, whole: Info, segment: u16) -> Info {
        let Some(ip) = &self.ip else { return whole };
        let payload = &self.bytes[self.payload(ip, segment..segment.saturating_add(1))];
        let (kind, stamp) = match ip.protocol {
            UDP if ip.has_ports() => {
                datagram::classify(payload).unwrap_or((Kind::Tcp, whole.stamp))
            }
            ICMP | ICMP6 => (Kind::Other, whole.stamp),
            _ if payload.is_empty() => (Kind::Other, whole.stamp),
            _ => (Kind::Tcp, whole.stamp),
        };
        Info {
            bytes: (ip.payload - ip.start + payload.len()) as u32,
            segments: 1,
            kind,
            stamp,
            ..whole
        }
    }
}

fn count_segments(ip: &Ip, offload: Offload) -> Option<u16> {
    let protocol = match offload.segmentation & !Offload::TCP_CWR {
        Offload::TCP4 | Offload::TCP6 => TCP,
        Offload::UDP => UDP,
        _ => return None,
    };
    let outermost = offload
        .checksum
        .is_none_or(|partial| usize::from(partial.start) == ip.transport);
    let fits = ip.payload <= u16::MAX.into() && offload.segment_size > 0;
    if ip.protocol != protocol || !ip.has_ports() || !outermost || !fits {
        return None;
    }
    (ip.end - ip.payload)
        .div_ceil(offload.segment_size.into())
        .max(1)
        .try_into()
        .ok()
        .filter(|count| *count <= MOST_SEGMENTS)
}
