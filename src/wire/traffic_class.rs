//! The traffic class byte of an IP header, which IPv4 once called the type of service. Its upper
//! six bits are a [`Dscp`], and its lower two are an [`Ecn`].

const ECN_BITS: u8 = 2;
const ECN_MASK: u8 = 0b11;

/// The Explicit Congestion Notification (ECN) codepoint in a packet's IP header (RFC 3168,
/// section 5).
///
/// A sender chooses one of the two capable codepoints to say that it reacts to congestion marks.
/// A queue may then change the codepoint to [`Marked`](Self::Marked) where it would otherwise drop
/// the packet. Each variant's number is its value on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ecn {
    /// Not-ECT: the packet's transport is not ECN-capable, so only a drop can tell it of
    /// congestion.
    #[default]
    NotCapable = 0b00,
    /// ECT(1): the transport is ECN-capable. Low Latency, Low Loss, and Scalable throughput (L4S)
    /// senders identify themselves by this codepoint (RFC 9331).
    Capable1 = 0b01,
    /// ECT(0): the transport is ECN-capable. Classic senders use this codepoint, and react to a
    /// mark as they do to a loss.
    Capable0 = 0b10,
    /// CE, "congestion experienced": a queue on the path has marked the packet.
    Marked = 0b11,
}

impl Ecn {
    /// Reads the codepoint from the lowest two bits of IPv6's traffic class or IPv4's type of
    /// service.
    #[inline]
    pub fn of_traffic_class(class: u8) -> Self {
        match class & ECN_MASK {
            0b00 => Self::NotCapable,
            0b01 => Self::Capable1,
            0b10 => Self::Capable0,
            _ => Self::Marked,
        }
    }

    /// Returns a classic sender's codepoint: [`Capable0`](Self::Capable0) if it uses ECN, and
    /// [`NotCapable`](Self::NotCapable) if it does not.
    pub fn capable_if(capable: bool) -> Self {
        if capable {
            Self::Capable0
        } else {
            Self::NotCapable
        }
    }
}

/// A differentiated services codepoint (DSCP), by which a packet asks for a class of service
/// (RFC 2474, section 3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dscp(pub u8);

impl Dscp {
    /// The highest codepoint that six bits can hold.
    pub const MAX: u8 = 63;

    /// Reads the codepoint from the upper six bits of a traffic class.
    #[inline]
    pub fn of_traffic_class(class: u8) -> Self {
        Self(class >> ECN_BITS)
    }

    /// The traffic class that holds this codepoint and `ecn`.
    pub fn traffic_class(self, ecn: Ecn) -> u8 {
        self.0 << ECN_BITS | ecn as u8
    }
}
