//! The congestion header of the eXplicit Control Protocol (XCP), as section 3 of
//! draft-falk-xcp-spec-03 lays it out. Each row is 32 bits, and numbers are big-endian.
//!
//! ```text
//! +----------+--------+-----------------+--------+
//! | protocol | length | version, format | unused |
//! +----------+--------+-----------------+--------+
//! | X, the time between packets                  |
//! | RTT, the round-trip time                     |
//! | reverse feedback                             |
//! | delta throughput                             |
//! +----------------------------------------------+
//! ```

use crate::units::Span;

/// The length of the header in bytes.
pub const LENGTH: usize = 20;
/// Where the delta throughput lies within the header. It is the one field that routers change.
pub const DELTA_OFFSET: usize = 16;

const VERSION: u8 = 3;
/// The header's third byte has the version in its upper half, and the format in its lower half.
const STANDARD_FORMAT: u8 = VERSION << 4 | 1;
const MINIMAL_FORMAT: u8 = VERSION << 4 | 2;

/// A length of time as XCP's congestion header carries it: a count of ticks of 2⁻²⁸ seconds.
///
/// One tick is about 3.7 nanoseconds, and the longest time that fits is just under 16 seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticks(
    /// The number of ticks.
    pub u32,
);

impl Ticks {
    const PER_SECOND: f64 = (1 << 28) as f64;

    /// Converts seconds to the nearest whole number of ticks.
    ///
    /// A time of 16 seconds or more becomes the longest that fits. A negative time, or one that is
    /// not a number, becomes zero.
    pub fn from_secs(seconds: f64) -> Self {
        // The cast rounds down, so adding a half rounds to the nearest tick.
        Self((seconds * Self::PER_SECOND + 0.5) as u32)
    }

    /// Returns the time in seconds.
    pub fn as_secs(self) -> f64 {
        f64::from(self.0) / Self::PER_SECOND
    }
}

impl From<Span> for Ticks {
    /// Converts as [`Ticks::from_secs`] does.
    fn from(span: Span) -> Self {
        Self::from_secs(span.as_secs())
    }
}

/// What a sender of the eXplicit Control Protocol (XCP) tells the routers in each data packet.
///
/// These are the fields of the congestion header (draft-falk-xcp-spec-03, section 3) from which a
/// router works out the packet's share of its feedback, without keeping any state for the flow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// The time between the flow's packets, which is this packet's size divided by the flow's
    /// throughput. The draft calls it X.
    pub spacing: Ticks,
    /// The sender's estimate of its round-trip time, or zero while it has none.
    pub rtt: Ticks,
    /// This packet's share of a change in the flow's throughput, in bytes a second. The draft calls
    /// it Delta_Throughput.
    ///
    /// The sender writes the change that it asks for, and each router may lower it, even below
    /// zero. What reaches the receiver is therefore what the bottleneck grants.
    pub delta: i32,
}

/// A congestion header, in one of its two formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    /// The format of data packets, in which routers give their feedback.
    Standard(Stamp),
    /// The format of all other packets, which routers leave alone.
    Minimal {
        /// The sum of the deltas that have arrived since the last acknowledgement, in bytes a
        /// second.
        feedback: i32,
    },
}

impl Header {
    /// Parses the header with which `bytes` starts. Returns `None` if it is cut short, or has an
    /// unknown length, version or format.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (words, _) = bytes.get(..LENGTH)?.as_chunks::<4>();
        let [first_word, spacing, rtt, feedback, delta] = words else {
            return None;
        };
        let [_protocol, length, format, _unused] = *first_word;
        if usize::from(length) != LENGTH {
            return None;
        }
        match format {
            STANDARD_FORMAT => Some(Self::Standard(Stamp {
                spacing: Ticks(u32::from_be_bytes(*spacing)),
                rtt: Ticks(u32::from_be_bytes(*rtt)),
                delta: i32::from_be_bytes(*delta),
            })),
            MINIMAL_FORMAT => Some(Self::Minimal {
                feedback: i32::from_be_bytes(*feedback),
            }),
            _ => None,
        }
    }

    /// Appends the header. `protocol` is the IP protocol number of the header that follows it.
    pub fn write(self, protocol: u8, out: &mut Vec<u8>) {
        // The fields that a format does not use are zero.
        let (format, stamp, feedback) = match self {
            Self::Standard(stamp) => (STANDARD_FORMAT, stamp, 0),
            Self::Minimal { feedback } => (MINIMAL_FORMAT, Stamp::default(), feedback),
        };
        let unused = 0;
        out.extend([protocol, LENGTH as u8, format, unused]);
        out.extend(stamp.spacing.0.to_be_bytes());
        out.extend(stamp.rtt.0.to_be_bytes());
        out.extend(feedback.to_be_bytes());
        out.extend(stamp.delta.to_be_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::ip::TCP;

    /// Checks that `header`, ahead of TCP, is written as `words` and is parsed back from them.
    #[track_caller]
    fn assert_layout(header: Header, words: [u32; 5]) {
        let mut bytes = Vec::new();
        header.write(TCP, &mut bytes);
        assert_eq!(bytes, words.map(u32::to_be_bytes).concat());
        assert_eq!(Header::parse(&bytes), Some(header));
    }

    #[test]
    fn the_standard_format_matches_the_drafts_layout() {
        let stamp = Stamp {
            spacing: Span::millis(1).into(),
            rtt: Span::millis(100).into(),
            delta: 1000,
        };
        let words = [0x0614_3100, 0x0004_1893, 0x0199_999a, 0, 0x0000_03e8];
        assert_layout(Header::Standard(stamp), words);
    }

    #[test]
    fn the_minimal_format_matches_the_drafts_layout() {
        let words = [0x0614_3200, 0, 0, 0xffff_fa24, 0];
        assert_layout(Header::Minimal { feedback: -1500 }, words);
    }
}
