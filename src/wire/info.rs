use super::xcp::Stamp;

/// All that a link needs to know of a packet, and all that it may change (`ecn` and `stamp.delta`).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Info {
    pub flow: FlowHash,
    /// IP bytes, with the headers of every segment.
    pub bytes: u32,
    /// More than one while an offloaded frame is still whole.
    pub segments: u16,
    pub dscp: Dscp,
    pub ecn: Ecn,
    pub kind: Kind,
    /// Meaningful for [`Kind::Xcp`] alone.
    pub stamp: Stamp,
}

/// A hash of addresses, protocol and ports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FlowHash(pub u32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dscp(pub u8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// Data that asks routers for feedback.
    Xcp,
    /// An XCP flow's handshake or acknowledgement.
    XcpControl,
    /// Data of any other flow, whatever its protocol.
    Tcp,
    /// Not a flow: bare acknowledgements, ARP, ICMP.
    #[default]
    Other,
}

/// RFC 3168, section 5.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ecn {
    #[default]
    NotCapable = 0,
    Capable1 = 1,
    Capable0 = 2,
    Marked = 3,
}

impl Ecn {
    pub fn of_traffic_class(class: u8) -> Self {
        [
            Self::NotCapable,
            Self::Capable1,
            Self::Capable0,
            Self::Marked,
        ][usize::from(class & 3)]
    }

    pub fn capable_if(capable: bool) -> Self {
        if capable {
            Self::Capable0
        } else {
            Self::NotCapable
        }
    }
}

impl Dscp {
    pub const MAX: u8 = 63;

    pub fn traffic_class(self, ecn: Ecn) -> u8 {
        self.0 << 2 | ecn as u8
    }
}
