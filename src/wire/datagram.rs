//! The transport's UDP payload. docs/protocol.md has the layout.

use super::{Kind, xcp};

/// Three letters and the version.
const MAGIC: [u8; 4] = *b"WEI\x01";
pub const XCP_OFFSET: usize = MAGIC.len();
const TYPE_OFFSET: usize = XCP_OFFSET + xcp::LENGTH;
const COMMON: usize = TYPE_OFFSET + 12;
pub const DATA_HEADER: usize = COMMON + 12;
/// RFC 3692's experimental number stands for "weir's transport" in XCP's protocol field.
const PROTOCOL: u8 = 253;

const HELLO: u8 = 1;
const WELCOME: u8 = 2;
const DATA: u8 = 3;
const ACK: u8 = 4;
const LOW_ACK: u8 = 5;
const CLOSE: u8 = 6;
const FILLER: u8 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ConnectionId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Datagram {
    pub id: ConnectionId,
    /// `None` unless the flow's controller is XCP.
    pub xcp: Option<xcp::Header>,
    pub message: Message,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Message {
    /// Padded to the length of its answer, so that a receiver never amplifies.
    Hello {
        attempt: u32,
    },
    /// Later datagrams carry `assigned`. `attempt` is echoed, to time the right `Hello`.
    Welcome {
        assigned: ConnectionId,
        window: u32,
        attempt: u32,
    },
    Data(Data),
    Ack(Ack),
    /// RC3: the whole received block `start..end` that holds a low-priority packet.
    LowAck {
        level: u8,
        start: u64,
        end: u64,
        done: bool,
    },
    Close(Reason),
    /// Constant-rate traffic, which nobody acknowledges.
    Filler {
        length: u16,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Data {
    /// Never reused. Zero at low priority, where blocks are acknowledged instead.
    pub number: u64,
    pub offset: u64,
    pub length: u16,
    /// 0 for the normal loop, and RC3's level otherwise.
    pub level: u8,
    /// The stream ends where this packet does.
    pub last: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ack {
    /// One more than the highest packet number received.
    pub next_number: u64,
    /// The newest runs of received numbers, as distances below `next_number`: (end, start). Unused ones are empty.
    pub runs: [AckRun; Self::RUNS],
    /// Every byte below this offset has arrived.
    pub delivered: u64,
    /// Bytes beyond `delivered` that the receiver has room for.
    pub window: u32,
    /// Packets that have arrived with a congestion mark; wraps.
    pub marks: u32,
    /// The receiver holds the whole stream safely.
    pub done: bool,
}

/// Consecutive packet numbers that have arrived, as distances below [`Ack::next_number`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AckRun {
    pub end: u32,
    pub start: u32,
}

impl Ack {
    pub const RUNS: usize = 3;

    /// Oldest first.
    pub fn numbers(&self) -> impl Iterator<Item = std::ops::Range<u64>> + '_ {
        let below = |distance: u32| self.next_number.saturating_sub(distance.into());
        self.runs
            .iter()
            .rev()
            .map(move |&AckRun { end, start }| below(start)..below(end))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Finished = 0,
    /// The peer could not read its input or write its output.
    Storage = 1,
    Interrupted = 2,
    Busy = 3,
}

impl Datagram {
    /// The bytes after the header.
    pub fn payload_length(&self) -> usize {
        match self.message {
            Message::Data(Data { length, .. }) | Message::Filler { length } => length.into(),
            _ => 0,
        }
    }

    /// The whole UDP payload.
    pub fn length(&self) -> usize {
        let header = match self.message {
            Message::Hello { .. } | Message::Welcome { .. } => COMMON + 16,
            Message::Data(_) | Message::LowAck { .. } | Message::Filler { .. } => DATA_HEADER,
            Message::Ack(_) => COMMON + 40,
            Message::Close(_) => COMMON,
        };
        header + self.payload_length()
    }

    /// How links treat it.
    pub fn kind(&self) -> (Kind, xcp::Stamp) {
        kind(self.xcp, self.payload_length() > 0)
    }

    /// Appends the header; the caller adds the payload.
    pub fn write_header(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.length() - self.payload_length();
        out.extend(MAGIC);
        match self.xcp {
            Some(header) => header.write(PROTOCOL, out),
            None => out.extend([0; xcp::LENGTH]),
        }
        let (code, flags, level) = match self.message {
            Message::Hello { .. } => (HELLO, 0, 0),
            Message::Welcome { .. } => (WELCOME, 0, 0),
            Message::Data(data) => (DATA, data.last.into(), data.level),
            Message::Ack(ack) => (ACK, ack.done.into(), 0),
            Message::LowAck { level, done, .. } => (LOW_ACK, done.into(), level),
            Message::Close(reason) => (CLOSE, reason as u8, 0),
            Message::Filler { .. } => (FILLER, 0, 0),
        };
        out.extend([code, flags, level, 0]);
        let mut put = |fields: &[(u64, usize)]| {
            fields.iter().for_each(|(value, width)| {
                out.extend_from_slice(&value.to_be_bytes()[8 - width..])
            });
        };
        put(&[(self.id.0, 8)]);
        match self.message {
            Message::Hello { attempt } => put(&[(attempt.into(), 4)]),
            Message::Welcome {
                assigned,
                window,
                attempt,
            } => {
                put(&[(attempt.into(), 4), (window.into(), 4), (assigned.0, 8)]);
            }
            Message::Data(data) => put(&[(data.number, 6), (data.offset, 6)]),
            Message::Ack(ack) => {
                put(&[
                    (ack.next_number, 6),
                    (ack.delivered, 6),
                    (ack.window.into(), 4),
                    (ack.marks.into(), 4),
                ]);
                // The newest run always ends at `next_number`.
                let [first, second, third] = ack.runs;
                put(&[
                    first.start,
                    second.end,
                    second.start,
                    third.end,
                    third.start,
                ]
                .map(|distance| (distance.into(), 4)));
            }
            Message::LowAck { start, end, .. } => put(&[(start, 6), (end, 6)]),
            Message::Close(_) | Message::Filler { .. } => {}
        }
        out.resize(end, 0);
    }

    /// Returns the datagram and its payload.
    pub fn parse(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let xcp = xcp::Header::parse(bytes.strip_prefix(&MAGIC)?);
        let (&[code, flags, level, _], mut rest) = bytes.get(TYPE_OFFSET..)?.split_first_chunk()?;
        let mut take = |width: usize| {
            Some(
                rest.split_off(..width)?
                    .iter()
                    .fold(0, |sum, &b| sum << 8 | u64::from(b)),
            )
        };
        let id = ConnectionId(take(8)?);
        let flag = flags & 1 != 0;
        let length = || u16::try_from(bytes.len().checked_sub(DATA_HEADER)?).ok();
        let message = match code {
            HELLO => Message::Hello {
                attempt: take(4)? as u32,
            },
            WELCOME => Message::Welcome {
                attempt: take(4)? as u32,
                window: take(4)? as u32,
                assigned: ConnectionId(take(8)?),
            },
            DATA => Message::Data(Data {
                number: take(6)?,
                offset: take(6)?,
                length: length()?,
                level,
                last: flag,
            }),
            ACK => {
                let (next_number, delivered) = (take(6)?, take(6)?);
                let mut word = || take(4).map(|word| word as u32);
                let (window, marks) = (word()?, word()?);
                let runs = [(0, word()?), (word()?, word()?), (word()?, word()?)]
                    .map(|(end, start)| AckRun { end, start });
                Message::Ack(Ack {
                    next_number,
                    runs,
                    delivered,
                    window,
                    marks,
                    done: flag,
                })
            }
            LOW_ACK => Message::LowAck {
                level,
                start: take(6)?,
                end: take(6)?,
                done: flag,
            },
            CLOSE => Message::Close(
                *[
                    Reason::Finished,
                    Reason::Storage,
                    Reason::Interrupted,
                    Reason::Busy,
                ]
                .get(usize::from(flags))?,
            ),
            FILLER => Message::Filler { length: length()? },
            _ => return None,
        };
        let datagram = Self { id, xcp, message };
        let payload =
            bytes.get(datagram.length() - datagram.payload_length()..datagram.length())?;
        Some((datagram, payload))
    }
}

/// How links treat a UDP payload, or `None` if it is not weir's. Reads no more than it must.
pub fn classify(payload: &[u8]) -> Option<(Kind, xcp::Stamp)> {
    let header = xcp::Header::parse(payload.strip_prefix(&MAGIC)?);
    Some(kind(
        header,
        matches!(*payload.get(TYPE_OFFSET)?, DATA | FILLER) && payload.len() > DATA_HEADER,
    ))
}

fn kind(header: Option<xcp::Header>, has_data: bool) -> (Kind, xcp::Stamp) {
    match header {
        Some(xcp::Header::Standard(stamp)) => (Kind::Xcp, stamp),
        _ if has_data => (Kind::Tcp, xcp::Stamp::default()),
        Some(xcp::Header::Minimal { .. }) => (Kind::XcpControl, xcp::Stamp::default()),
        None => (Kind::Other, xcp::Stamp::default()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(datagram: &Datagram) -> Vec<u8> {
        let mut out = Vec::new();
        datagram.write_header(&mut out);
        out.resize(datagram.length(), 0xab);
        out
    }

    #[test]
    fn every_message_survives_the_wire_and_no_cut_header_parses() {
        let runs = [(0, 2), (4, 9), (11, 70)].map(|(end, start)| AckRun { end, start });
        for message in [
            Message::Hello { attempt: 2 },
            Message::Welcome {
                assigned: ConnectionId(u64::MAX),
                window: 9,
                attempt: 2,
            },
            Message::Data(Data {
                number: 1 << 40,
                offset: 1 << 47,
                length: 3,
                level: 2,
                last: true,
            }),
            Message::Ack(Ack {
                next_number: 99,
                runs,
                delivered: 5,
                window: 6,
                marks: 7,
                done: true,
            }),
            Message::LowAck {
                level: 3,
                start: 10,
                end: 20,
                done: false,
            },
            Message::Close(Reason::Storage),
            Message::Filler { length: 5 },
        ] {
            let datagram = Datagram {
                id: ConnectionId(7),
                xcp: Some(xcp::Header::Minimal { feedback: -4 }),
                message,
            };
            let wire = bytes(&datagram);
            assert_eq!(
                Datagram::parse(&wire),
                Some((datagram, &[0xab; 5][..datagram.payload_length()]))
            );
            assert_eq!(classify(&wire), Some(datagram.kind()));
            assert!(
                (0..wire.len() - datagram.payload_length())
                    .all(|cut| Datagram::parse(&wire[..cut]).is_none())
            );
        }
    }

    #[test]
    fn version_1_keeps_its_layout() {
        let data = Data {
            number: 2,
            offset: 3,
            length: 1,
            level: 4,
            last: true,
        };
        let wire = bytes(&Datagram {
            id: ConnectionId(9),
            xcp: None,
            message: Message::Data(data),
        });
        let rest = [
            3, 1, 4, 0, 0, 0, 0, 0, 0, 0, 0, 9, 0, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 3, 0xab,
        ];
        assert_eq!(wire, [&b"WEI\x01"[..], &[0; 20], &rest].concat());
    }
}
