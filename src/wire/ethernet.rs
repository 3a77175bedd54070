//! The Ethernet header: two addresses, any virtual LAN (VLAN) tags, and the EtherType, which names
//! the protocol that follows.

use pnet_packet::ethernet::{EtherType, EtherTypes};

/// The length in bytes of an Ethernet header without VLAN tags.
pub const ETHERNET_HEADER: usize = Macs::LENGTH + size_of::<u16>();
/// The length in bytes of one VLAN tag (IEEE 802.1Q). Tags lie between the addresses and the
/// EtherType.
pub const VLAN_TAG: usize = 4;

/// A VLAN tag starts with one of these values, in the place of the EtherType.
const VLAN_TAG_TYPES: [EtherType; 3] = [EtherTypes::Vlan, EtherTypes::PBridge, EtherTypes::QinQ];

/// An Ethernet address, also called a media access control (MAC) address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; Self::LENGTH]);

impl Mac {
    pub const LENGTH: usize = 6;
    pub const BROADCAST: Self = Self([0xff; Self::LENGTH]);

    /// Whether the address names a group of stations, as the lowest bit of its first byte says.
    /// The broadcast address is such a group.
    pub fn is_multicast(self) -> bool {
        self.0[0] & 1 != 0
    }
}

/// The two addresses of an Ethernet header, in their order on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Macs {
    pub destination: Mac,
    pub source: Mac,
}

impl Macs {
    pub(super) const LENGTH: usize = 2 * Mac::LENGTH;

    /// The bytes with which a frame between these addresses starts.
    pub(super) fn to_bytes(self) -> [u8; Self::LENGTH] {
        let mut bytes = [0; Self::LENGTH];
        let (destination, source) = bytes.split_at_mut(Mac::LENGTH);
        destination.copy_from_slice(&self.destination.0);
        source.copy_from_slice(&self.source.0);
        bytes
    }
}

/// Appends an Ethernet header without VLAN tags.
pub(super) fn write_header(out: &mut Vec<u8>, macs: Macs, ether_type: EtherType) {
    out.extend(macs.to_bytes());
    out.extend(ether_type.0.to_be_bytes());
}

/// What an Ethernet frame carries.
pub(super) struct Payload {
    pub ether_type: EtherType,
    /// The offset at which the Ethernet header, with all its tags, ends.
    pub start: usize,
}

impl Payload {
    /// Skips the Ethernet header and its VLAN tags. Returns `None` if `frame` is shorter than an
    /// Ethernet header. A tag that is cut short is not skipped, so such a frame passes as one of a
    /// protocol that weir does not know.
    #[inline]
    pub fn find(frame: &[u8]) -> Option<Self> {
        let mut start = ETHERNET_HEADER;
        loop {
            let last_two_bytes = frame.get(..start)?.last_chunk()?;
            let ether_type = EtherType(u16::from_be_bytes(*last_two_bytes));
            let is_tag = VLAN_TAG_TYPES.contains(&ether_type) && start + VLAN_TAG <= frame.len();
            if !is_tag {
                return Some(Self { ether_type, start });
            }
            start += VLAN_TAG;
        }
    }
}
