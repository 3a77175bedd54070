/// The work that a sender left undone: `struct virtio_net_hdr`, which `PACKET_VNET_HDR` puts before each frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offload {
    /// Where the checksummed bytes start, and how far beyond that the unfinished checksum lies.
    pub checksum: Option<PartialChecksum>,
    /// The kernel's code for the protocol to segment; zero for a single packet.
    pub segmentation: u8,
    /// Payload bytes a segment.
    pub segment_size: u16,
}

/// Where a checksum that the sender left unfinished lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PartialChecksum {
    pub start: u16,
    pub offset: u16,
}

const NEEDS_CHECKSUM: u8 = 1;

impl Offload {
    pub const LENGTH: usize = 10;
    pub const TCP4: u8 = 1;
    pub const TCP6: u8 = 4;
    pub const UDP: u8 = 5;
    /// Or-ed into `segmentation` when the first TCP segment carries CWR.
    pub const TCP_CWR: u8 = 0x80;

    pub fn parse(bytes: [u8; Self::LENGTH]) -> Self {
        let word = |at: usize| u16::from_ne_bytes([bytes[at], bytes[at + 1]]);
        Self {
            checksum: (bytes[0] & NEEDS_CHECKSUM != 0).then(|| PartialChecksum {
                start: word(6),
                offset: word(8),
            }),
            segmentation: bytes[1],
            segment_size: word(4),
        }
    }

    /// Puts a VLAN tag back. `buffer` holds four spare bytes, and then the offload header and the untagged frame.
    pub fn restore_tag(buffer: &mut [u8], tag: [u8; 4]) -> Option<()> {
        const TAG_AT: usize = Offload::LENGTH + 12;
        let head = buffer.first_chunk_mut::<{ TAG_AT + 4 }>()?;
        head.copy_within(4.., 0);
        head[TAG_AT..].copy_from_slice(&tag);
        let header = head.first_chunk_mut()?;
        let offload = Self::parse(*header);
        *header = Self {
            checksum: offload.checksum.map(|partial| PartialChecksum {
                start: partial.start.saturating_add(4),
                ..partial
            }),
            ..offload
        }
        .to_bytes();
        Some(())
    }

    pub fn to_bytes(self) -> [u8; Self::LENGTH] {
        let PartialChecksum { start, offset } = self.checksum.unwrap_or_default();
        let mut bytes = [0; Self::LENGTH];
        bytes[..2].copy_from_slice(&[
            self.checksum.map_or(0, |_| NEEDS_CHECKSUM),
            self.segmentation,
        ]);
        // The kernel copies this many bytes into the frame's linear part and the rest into pages. Left at zero, it
        // would look for one 64 kB block.
        let linear = if self.segmentation == 0 {
            0
        } else {
            start.saturating_add(offset).saturating_add(2)
        };
        for (at, word) in [(2, linear), (4, self.segment_size), (6, start), (8, offset)] {
            bytes[at..at + 2].copy_from_slice(&word.to_ne_bytes());
        }
        bytes
    }
}
