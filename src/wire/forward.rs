//! What a router does to an IP packet in passing.

use super::build::edit_ipv4;
use super::{Frame, Ip, Macs, Offload, Run, finish_checksum};

const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;

impl Ip {
    fn hop_limit_at(&self) -> usize {
        self.start + if self.v6 { 7 } else { 8 }
    }

    fn fragment_field(&self, frame: &[u8]) -> u16 {
        u16::from_be_bytes([frame[self.start + 6], frame[self.start + 7]])
    }

    pub fn hop_limit(&self, frame: &[u8]) -> u8 {
        frame[self.hop_limit_at()]
    }

    pub fn is_intact(&self, frame: &[u8]) -> bool {
        self.v6 || internet_checksum::checksum(&frame[self.start..self.transport]) == [0, 0]
    }

    pub fn may_fragment(&self, frame: &[u8]) -> bool {
        !self.v6 && self.fragment_field(frame) & DONT_FRAGMENT == 0
    }

    /// Counts the hop, and readdresses the frame. `macs` are the destination and the source.
    pub fn pass_on(&self, frame: &mut [u8], macs: Macs) {
        frame[..12].copy_from_slice(
            [macs.destination, macs.source]
                .map(|mac| mac.0)
                .as_flattened(),
        );
        frame[self.hop_limit_at()] = self.hop_limit(frame).saturating_sub(1);
        if !self.v6 {
            edit_ipv4(&mut frame[self.start..self.transport], |_| {});
        }
    }
}

/// Cuts each segment of an IPv4 frame into fragments of at most `mtu` bytes (RFC 791, section 3.2).
/// Every fragment keeps all the options.
pub fn fragment(frame: &Frame, mtu: usize, mut each: impl FnMut(Vec<u8>)) -> Option<()> {
    for segment in 0..frame.segments() {
        let mut whole = Vec::new();
        frame.write(
            &Run {
                segments: segment..segment + 1,
                ecn: frame.info().ecn,
            },
            &mut whole,
        );
        finish_checksum(&mut whole);
        let single = Frame::parse_with_offload(&whole)?;
        let (ip, bytes) = (single.ip()?, single.bytes());
        let header = ip.transport - ip.start;
        let step = Some(mtu.checked_sub(header)? & !7).filter(|step| *step > 0)?;
        for (index, piece) in bytes[ip.transport..ip.end].chunks(step).enumerate() {
            let more = if ip.transport + index * step + piece.len() < ip.end {
                MORE_FRAGMENTS
            } else {
                0
            };
            let field = ip
                .fragment_field(bytes)
                .wrapping_add((index * step / 8) as u16)
                | more;
            let mut out = [
                &Offload::default().to_bytes(),
                &bytes[..ip.transport],
                piece,
            ]
            .concat();
            let network = &mut out[Offload::LENGTH..][ip.start..ip.transport];
            network[6..8].copy_from_slice(&field.to_be_bytes());
            edit_ipv4(network, |fields| {
                fields.set_total_length((header + piece.len()) as u16)
            });
            each(out);
        }
    }
    Some(())
}
