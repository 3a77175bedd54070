//! The offload header, in which Linux says what work on a frame was left to the network card.
//!
//! It is `struct virtio_net_hdr` of linux/virtio_net.h. A packet socket with the option
//! `PACKET_VNET_HDR` puts it before each frame that it reads, and expects it before each frame that
//! it writes. Its numbers are in the machine's own byte order.

use super::{Macs, VLAN_TAG};

// These are the offsets of the header's fields, under the kernel's names. GSO is generic
// segmentation offload.
const FLAGS: usize = 0;
const GSO_TYPE: usize = 1;
const HDR_LEN: usize = 2;
const GSO_SIZE: usize = 4;
const CSUM_START: usize = 6;
const CSUM_OFFSET: usize = 8;

/// This bit of the flags says that the frame's checksum is unfinished.
const NEEDS_CHECKSUM: u8 = 1;

/// The work on a frame that its sender left undone. The default is a frame that is ready to send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offload {
    /// The checksum that is still to be finished, if there is one.
    pub checksum: Option<PartialChecksum>,
    /// The kernel's code for how to cut the frame into segments, such as [`Self::TCP4`].
    pub segmentation: u8,
    /// The payload bytes in each segment but the last, which may be shorter.
    pub segment_size: u16,
}

/// The place of an unfinished checksum, which so far covers only the pseudo-header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PartialChecksum {
    /// The offset in the frame from which the bytes are still to be summed.
    pub start: u16,
    /// How far beyond `start` the checksum field lies.
    pub offset: u16,
}

impl Offload {
    /// The length of the header in bytes.
    pub const LENGTH: usize = 10;

    /// The `segmentation` of a frame that is a single packet.
    pub const UNSEGMENTED: u8 = 0;
    /// The `segmentation` of TCP over IPv4.
    pub const TCP4: u8 = 1;
    /// The `segmentation` of TCP over IPv6.
    pub const TCP6: u8 = 4;
    /// The `segmentation` of a batch of UDP datagrams, over either version of IP.
    pub const UDP: u8 = 5;
    /// This bit of `segmentation` says that TCP's flag "congestion window reduced" (CWR) is set,
    /// and belongs to the first segment alone.
    pub const TCP_CWR: u8 = 0x80;

    pub fn parse(bytes: [u8; Self::LENGTH]) -> Self {
        let read_u16 = |offset: usize| u16::from_ne_bytes([bytes[offset], bytes[offset + 1]]);
        let partial = PartialChecksum {
            start: read_u16(CSUM_START),
            offset: read_u16(CSUM_OFFSET),
        };
        let needs_checksum = bytes[FLAGS] & NEEDS_CHECKSUM != 0;
        Self {
            checksum: needs_checksum.then_some(partial),
            segmentation: bytes[GSO_TYPE],
            segment_size: read_u16(GSO_SIZE),
        }
    }

    pub fn to_bytes(self) -> [u8; Self::LENGTH] {
        let mut bytes = [0; Self::LENGTH];
        if self.checksum.is_some() {
            bytes[FLAGS] = NEEDS_CHECKSUM;
        }
        bytes[GSO_TYPE] = self.segmentation;

        let partial = self.checksum.unwrap_or_default();
        let mut write_u16 = |offset: usize, value: u16| {
            bytes[offset..offset + size_of::<u16>()].copy_from_slice(&value.to_ne_bytes());
        };
        if self.segmentation != Self::UNSEGMENTED {
            // The kernel copies `hdr_len` bytes into one block of memory, and the rest of the frame
            // into pages. If the field were zero, it would look for one block of up to 64 kB.
            let checksum_field = partial.start.saturating_add(partial.offset);
            let checksum_end = checksum_field.saturating_add(size_of::<u16>() as u16);
            write_u16(HDR_LEN, checksum_end);
        }
        write_u16(GSO_SIZE, self.segment_size);
        write_u16(CSUM_START, partial.start);
        write_u16(CSUM_OFFSET, partial.offset);
        bytes
    }

    /// Puts back a virtual LAN (VLAN) tag that the kernel took out of a frame.
    ///
    /// `buffer` holds as many spare bytes as a tag has, then the offload header, and then the
    /// untagged frame. Returns `None` if it is too short for that.
    pub fn restore_tag(buffer: &mut [u8], tag: [u8; VLAN_TAG]) -> Option<()> {
        const TAG_START: usize = Offload::LENGTH + Macs::LENGTH;
        const TAG_END: usize = TAG_START + VLAN_TAG;

        // The offload header and the addresses move into the spare bytes, which opens a gap.
        let front = buffer.first_chunk_mut::<TAG_END>()?;
        front.copy_within(VLAN_TAG.., 0);
        front[TAG_START..].copy_from_slice(&tag);

        // All that follows the tag now lies that much further into the frame.
        let header = front.first_chunk_mut()?;
        let mut offload = Self::parse(*header);
        if let Some(partial) = &mut offload.checksum {
            partial.start = partial.start.saturating_add(VLAN_TAG as u16);
        }
        *header = offload.to_bytes();
        Some(())
    }
}
