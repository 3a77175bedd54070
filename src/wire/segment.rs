//! Turning consecutive segments of a frame back into a frame, with what a link changed in them.

use std::ops::Range;

use pnet_packet::ipv4::MutableIpv4Packet;
use pnet_packet::ipv6::MutableIpv6Packet;
use pnet_packet::tcp::{MutableTcpPacket, TcpFlags};

use super::ip::TCP;
use super::{Ecn, Frame, Ip, Offload, PartialChecksum, datagram, xcp};

const TCP_CHECKSUM: usize = 16;
const UDP_LENGTH: usize = 4;
const UDP_CHECKSUM: usize = 6;

/// Consecutive segments of one frame that leave together.
#[derive(Clone, Debug)]
pub struct Run {
    pub segments: Range<u16>,
    pub ecn: Ecn,
}

impl Frame<'_> {
    /// Appends the offload header and the headers of a frame that holds just `run`.
    /// Returns the part of this frame that must follow them.
    pub fn write_headers(&self, run: &Run, out: &mut Vec<u8>) -> Range<usize> {
        let Some(ip) = self.ip() else {
            out.extend(self.offload().to_bytes());
            return 0..self.bytes().len();
        };
        let start = out.len();
        out.extend(self.offload().to_bytes());
        out.extend_from_slice(&self.bytes()[..ip.payload]);
        let (offload, headers) = out[start..].split_at_mut(Offload::LENGTH);
        if run.ecn != Ecn::of_traffic_class(ip.traffic_class) {
            mark(ip, headers, run.ecn);
        }
        if self.segments() == 1 {
            return ip.payload..self.bytes().len();
        }
        let payload = self.payload(ip, run.segments.clone());
        offload.copy_from_slice(&self.cut_headers(ip, headers, run, &payload).to_bytes());
        payload
    }

    /// Appends the offload header and a whole frame that holds just `run`.
    pub fn write(&self, run: &Run, out: &mut Vec<u8>) {
        let rest = self.write_headers(run, out);
        out.extend_from_slice(&self.bytes()[rest]);
    }

    /// Does to the headers what the kernel's segmentation would, and leaves the checksum to the next hop.
    fn cut_headers(
        &self,
        ip: &Ip,
        headers: &mut [u8],
        run: &Run,
        payload: &Range<usize>,
    ) -> Offload {
        let transport_length = (ip.payload - ip.transport + payload.len()) as u16;
        let ip_length = ip.payload - ip.start + payload.len();
        let network = &mut headers[ip.start..ip.transport];
        if ip.v6 {
            if let Some(mut header) = MutableIpv6Packet::new(network) {
                header.set_payload_length(
                    (ip_length - MutableIpv6Packet::minimum_packet_size()) as u16,
                );
            }
        } else {
            edit_ipv4(network, |header| {
                header.set_total_length(ip_length as u16);
                header.set_identification(
                    header.get_identification().wrapping_add(run.segments.start),
                );
            });
        }
        let pseudo_header = pseudo_header_sum(ip.addresses(headers), ip.protocol, transport_length);
        let transport = &mut headers[ip.transport..];
        let mut segmentation = if run.segments.len() > 1 {
            self.offload().segmentation
        } else {
            0
        };
        let checksum = if ip.protocol == TCP {
            TCP_CHECKSUM
        } else {
            UDP_CHECKSUM
        };
        transport[checksum..checksum + 2].copy_from_slice(&pseudo_header);
        if ip.protocol != TCP {
            transport[UDP_LENGTH..UDP_LENGTH + 2].copy_from_slice(&transport_length.to_be_bytes());
        } else if let Some(mut tcp) = MutableTcpPacket::new(transport) {
            tcp.set_sequence(
                tcp.get_sequence()
                    .wrapping_add((payload.start - ip.payload) as u32),
            );
            // Without the flag, CWR is a bit of AccECN's counter, and belongs in every segment.
            if run.segments.start > 0 && self.offload().segmentation & Offload::TCP_CWR != 0 {
                tcp.set_flags(tcp.get_flags() & !TcpFlags::CWR);
                segmentation &= !Offload::TCP_CWR;
            }
            if run.segments.end < self.segments() {
                tcp.set_flags(tcp.get_flags() & !(TcpFlags::FIN | TcpFlags::PSH));
            }
        }
        Offload {
            checksum: Some(PartialChecksum {
                start: ip.transport as u16,
                offset: checksum as u16,
            }),
            segmentation,
            segment_size: if segmentation == 0 {
                0
            } else {
                self.offload().segment_size
            },
        }
    }
}

fn mark(ip: &Ip, headers: &mut [u8], ecn: Ecn) {
    let network = &mut headers[ip.start..ip.transport];
    if !ip.v6 {
        // Updated rather than recomputed, so that a header that came in damaged stays so (RFC 3168, section 17).
        let before = [network[0], network[1]];
        network[1] = network[1] & !3 | ecn as u8;
        let checksum =
            internet_checksum::update([network[10], network[11]], &before, &network[..2]);
        network[10..12].copy_from_slice(&checksum);
    } else if let Some(mut header) = MutableIpv6Packet::new(network) {
        header.set_traffic_class(ip.traffic_class & !3 | ecn as u8);
    }
}

/// Changes an IPv4 header and recomputes its checksum. `bytes` ends where the header does.
pub fn edit_ipv4(bytes: &mut [u8], edit: impl FnOnce(&mut MutableIpv4Packet)) {
    let Some(mut header) = MutableIpv4Packet::new(bytes) else {
        return;
    };
    edit(&mut header);
    header.set_checksum(0);
    let checksum = internet_checksum::checksum(bytes);
    bytes[10..12].copy_from_slice(&checksum);
}

/// RFC 1071. The crate can lose a carry when it is given 64 bytes or more at once.
pub fn checksum(parts: &[&[u8]]) -> [u8; 2] {
    let mut sum = internet_checksum::Checksum::new();
    parts
        .iter()
        .flat_map(|part| part.chunks(60))
        .for_each(|chunk| sum.add_bytes(chunk));
    sum.checksum()
}

/// What an unfinished TCP or UDP checksum holds.
pub fn pseudo_header_sum(addresses: &[u8], protocol: u8, length: u16) -> [u8; 2] {
    checksum(&[addresses, &[0, protocol], &length.to_be_bytes()]).map(|byte| !byte)
}

/// UDP reserves zero for "no checksum", and in ones' complement all ones is the same number.
fn nonzero(checksum: [u8; 2]) -> [u8; 2] {
    if checksum == [0, 0] {
        [0xff, 0xff]
    } else {
        checksum
    }
}

/// Puts each segment's XCP feedback into a frame from [`Frame::write`], keeping its UDP checksum right.
pub fn write_feedback(written: &mut [u8], deltas: &[i32]) -> Option<()> {
    let frame = Frame::parse_with_offload(written)?;
    let (ip, offload) = (*frame.ip()?, frame.offload());
    let bytes = &mut written[Offload::LENGTH..];
    for (segment, delta) in deltas.iter().enumerate() {
        let at = ip.payload
            + segment * usize::from(offload.segment_size)
            + datagram::XCP_OFFSET
            + xcp::DELTA_OFFSET;
        let asked = std::mem::replace(bytes.get_mut(at..)?.first_chunk_mut()?, delta.to_be_bytes());
        let checksum = bytes
            .get_mut(ip.transport + UDP_CHECKSUM..)?
            .first_chunk_mut()?;
        if offload.checksum.is_none() && *checksum != [0, 0] {
            *checksum = nonzero(internet_checksum::update(
                *checksum,
                &asked,
                &delta.to_be_bytes(),
            ));
        }
    }
    Some(())
}

/// Finishes the checksum of a single-segment frame from [`Frame::write`], as a network card would.
pub fn finish_checksum(written: &mut [u8]) -> Option<()> {
    let (header, frame) = written.split_first_chunk_mut()?;
    let PartialChecksum { start, offset } = Offload::parse(*header).checksum?;
    let covered = frame.get_mut(start.into()..)?;
    let checksum = checksum(&[covered]);
    let field = covered.get_mut(offset.into()..)?.first_chunk_mut()?;
    *field = if usize::from(offset) == UDP_CHECKSUM {
        nonzero(checksum)
    } else {
        checksum
    };
    *header = Offload::default().to_bytes();
    Some(())
}

#[cfg(test)]
mod tests {
    use pnet_packet::ipv4::{self, Ipv4Packet};
    use pnet_packet::tcp::{self, TcpPacket};
    use pnet_packet::udp::{self, UdpPacket};

    use super::*;
    use crate::wire::datagram::{ConnectionId, Data, Datagram, Message};
    use crate::wire::ip::UDP;
    use crate::wire::{FlowKey, Kind, Macs, build};

    fn key(protocol: u8, source: &str, destination: &str) -> FlowKey {
        FlowKey {
            protocol,
            source: source.parse().unwrap(),
            destination: destination.parse().unwrap(),
        }
    }

    fn single(frame: &Frame, segment: u16, ecn: Ecn) -> Vec<u8> {
        let mut out = Vec::new();
        frame.write(
            &Run {
                segments: segment..segment + 1,
                ecn,
            },
            &mut out,
        );
        finish_checksum(&mut out);
        out
    }

    #[test]
    fn tcp_segments_carry_their_own_sequence_flags_and_checksums() {
        let mut body = vec![
            0, 1, 0, 2, 0xff, 0xff, 0xff, 0x00, 0, 0, 0, 0, 0x50, 0x99, 0, 0, 0, 0, 0, 0,
        ];
        body.extend((0..2500).map(|byte| byte as u8));
        let mut bytes = Vec::new();
        let key = key(TCP, "198.18.0.1:1", "198.18.0.2:2");
        build::ip_headers(&mut bytes, Macs::default(), &key, 2, body.len());
        bytes.extend(&body);
        let offload = Offload {
            checksum: Some(PartialChecksum {
                start: 34,
                offset: 16,
            }),
            segmentation: Offload::TCP4 | Offload::TCP_CWR,
            segment_size: 1000,
        };
        let frame = Frame::parse(&bytes, offload).unwrap();
        assert_eq!(
            (frame.info().segments, frame.info().bytes),
            (3, 2500 + 3 * 40)
        );

        for (segment, sequence, flags, size) in [
            (0, 0xffff_ff00, 0x90, 1000),
            (1, 744, 0x10, 1000),
            (2, 1744, 0x19, 500),
        ] {
            let out = single(&frame, segment, Ecn::Marked);
            let (ip, tcp) = (
                Ipv4Packet::new(&out[24..]).unwrap(),
                TcpPacket::new(&out[44..]).unwrap(),
            );
            assert_eq!(frame.segment_info(frame.info(), segment).bytes, 40 + size);
            assert_eq!(
                (u32::from(ip.get_total_length()), ip.get_ecn()),
                (40 + size, 3)
            );
            assert_eq!((tcp.get_sequence(), tcp.get_flags()), (sequence, flags));
            assert_eq!(ip.get_checksum(), ipv4::checksum(&ip));
            assert_eq!(
                tcp.get_checksum(),
                tcp::ipv4_checksum(&tcp, &ip.get_source(), &ip.get_destination())
            );
            assert_eq!(
                out[64..],
                body[20 + usize::from(segment) * 1000..][..size as usize]
            );
        }
    }

    #[test]
    fn long_runs_of_ones_keep_their_carries() {
        let message = [
            &[8][..],
            &[0; 15],
            &[0xff; 16],
            &[0xf8],
            &[0xff; 15],
            &[0xfe, 0xff],
            &[0; 14],
        ]
        .concat();
        assert_eq!(
            checksum(&[&message]),
            pnet_packet::util::checksum(&message, usize::MAX / 2).to_be_bytes()
        );
    }

    #[test]
    fn feedback_keeps_a_finished_udp_checksum_right() {
        let stamp = xcp::Stamp {
            delta: i32::MAX,
            ..xcp::Stamp::default()
        };
        let message = Message::Data(Data {
            number: 1,
            offset: 0,
            length: 99,
            level: 0,
            last: false,
        });
        let datagram = Datagram {
            id: ConnectionId(1),
            xcp: Some(xcp::Header::Standard(stamp)),
            message,
        };
        let mut out = Vec::new();
        build::datagram_frame(
            &mut out,
            &key(UDP, "[fd00::1]:1", "[fd00::2]:2"),
            0,
            &datagram,
        );
        write_feedback(&mut out, &[-77]).unwrap();

        let info = Frame::parse_with_offload(&out).unwrap().info();
        assert_eq!((info.kind, info.stamp.delta), (Kind::Xcp, -77));
        let udp = UdpPacket::new(&out[64..]).unwrap();
        let (source, destination) = ("fd00::1".parse().unwrap(), "fd00::2".parse().unwrap());
        assert_eq!(
            udp.get_checksum(),
            udp::ipv6_checksum(&udp, &source, &destination)
        );
    }
}
