//! XCP's congestion header (draft-falk-xcp-spec-03, section 3).

use crate::units::Span;

pub const LENGTH: usize = 20;
pub const DELTA_OFFSET: usize = 16;
const VERSION: u8 = 3;
const STANDARD: u8 = 1;
const MINIMAL: u8 = 2;

/// Seconds in units of 2^-28.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticks(pub u32);

impl Ticks {
    const PER_SECOND: f64 = (1 << 28) as f64;

    pub fn from_secs(seconds: f64) -> Self {
        Self((seconds * Self::PER_SECOND + 0.5) as u32)
    }

    pub fn as_secs(self) -> f64 {
        f64::from(self.0) / Self::PER_SECOND
    }
}

impl From<Span> for Ticks {
    fn from(span: Span) -> Self {
        Self::from_secs(span.as_secs())
    }
}

/// What a sender tells the routers on a data packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// X: the time between the flow's packets.
    pub spacing: Ticks,
    /// Zero while unknown.
    pub rtt: Ticks,
    /// The change of rate that was asked for, and then granted, in bytes a second.
    pub delta: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    Standard(Stamp),
    /// Routers leave it alone. `feedback` sums the deltas since the last acknowledgement.
    Minimal {
        feedback: i32,
    },
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let ([first, spacing, rtt, feedback, delta], _) = bytes.get(..LENGTH)?.as_chunks::<4>()
        else {
            return None;
        };
        let [_protocol, length, format, _unused] = *first;
        match (usize::from(length), format >> 4, format & 0xf) {
            (LENGTH, VERSION, STANDARD) => Some(Self::Standard(Stamp {
                spacing: Ticks(u32::from_be_bytes(*spacing)),
                rtt: Ticks(u32::from_be_bytes(*rtt)),
                delta: i32::from_be_bytes(*delta),
            })),
            (LENGTH, VERSION, MINIMAL) => Some(Self::Minimal {
                feedback: i32::from_be_bytes(*feedback),
            }),
            _ => None,
        }
    }

    /// `protocol` names the header that follows.
    pub fn write(self, protocol: u8, out: &mut Vec<u8>) {
        let (format, stamp, feedback) = match self {
            Self::Standard(stamp) => (STANDARD, stamp, 0),
            Self::Minimal { feedback } => (MINIMAL, Stamp::default(), feedback),
        };
        out.extend([protocol, LENGTH as u8, VERSION << 4 | format, 0]);
        out.extend(stamp.spacing.0.to_be_bytes());
        out.extend(stamp.rtt.0.to_be_bytes());
        out.extend(feedback.to_be_bytes());
        out.extend(stamp.delta.to_be_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_formats_match_the_drafts_layout() {
        let stamp = Stamp {
            spacing: Span::millis(1).into(),
            rtt: Span::millis(100).into(),
            delta: 1000,
        };
        for (header, words) in [
            (
                Header::Standard(stamp),
                [0x0614_3100_u32, 0x0004_1893, 0x0199_999a, 0, 0x0000_03e8],
            ),
            (
                Header::Minimal { feedback: -1500 },
                [0x0614_3200, 0, 0, 0xffff_fa24, 0],
            ),
        ] {
            let mut bytes = Vec::new();
            header.write(6, &mut bytes);
            assert_eq!(bytes, words.map(u32::to_be_bytes).concat());
            assert_eq!(Header::parse(&bytes), Some(header));
        }
    }
}
