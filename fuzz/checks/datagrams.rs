//! Valid datagrams of weir's transport, from which several targets make their samples.

use weir::units::Span;
use weir::wire::datagram::{Ack, AckRun, ConnectionId, Data, Datagram, Message};
use weir::wire::xcp;

/// The connection that all of them belong to.
pub const CONNECTION: ConnectionId = ConnectionId(0);

/// The bytes of the stream that each data packet carries.
pub const PAYLOAD_LENGTH: u16 = 32;

/// The number of the data packet that ends the stream.
const LAST_PACKET: u64 = 5;
/// The room that the receiver announces, in bytes.
const RECEIVE_WINDOW: u32 = 1 << 20;

/// Returns the headers of both directions of a short transfer, with gaps and RC3's messages in it.
pub fn conversation() -> Vec<Vec<u8>> {
    let welcome = Message::Welcome {
        assigned: CONNECTION,
        window: RECEIVE_WINDOW,
        attempt: 0,
    };
    let low_priority_ack = Message::LowAck {
        level: 1,
        start: 9000,
        end: 20_000,
        done: false,
    };
    let messages = [
        welcome,
        data(0, 0),
        ack(5),
        data(2, 0),
        low_priority_ack,
        data(LAST_PACKET, 1),
        ack(9),
    ];
    messages.into_iter().map(header_with_xcp).collect()
}

/// Returns the header of the stream's first data packet.
pub fn first_data_header() -> Vec<u8> {
    header_with_xcp(data(0, 0))
}

/// `level` is RC3's priority level, or zero for a normal packet.
fn data(number: u64, level: u8) -> Message {
    Message::Data(Data {
        number,
        offset: u64::from(PAYLOAD_LENGTH) * number,
        length: PAYLOAD_LENGTH,
        level,
        last: number == LAST_PACKET,
    })
}

/// Acknowledges the packet before `next_number`, and one more behind a gap of two.
fn ack(next_number: u64) -> Message {
    Message::Ack(Ack {
        next_number,
        runs: [
            AckRun { end: 0, start: 1 },
            AckRun { end: 3, start: 4 },
            AckRun { end: 0, start: 0 },
        ],
        delivered: 1424,
        window: RECEIVE_WINDOW,
        ..Ack::default()
    })
}

/// Returns a message's header as an XCP sender would stamp it.
fn header_with_xcp(message: Message) -> Vec<u8> {
    let stamp = xcp::Stamp {
        spacing: Span::millis(1).into(),
        rtt: Span::millis(20).into(),
        delta: 9,
    };
    header(&Datagram {
        id: CONNECTION,
        xcp: Some(xcp::Header::Standard(stamp)),
        message,
    })
}

/// Returns a datagram's bytes up to its payload.
pub fn header(datagram: &Datagram) -> Vec<u8> {
    let mut bytes = Vec::new();
    datagram.write_header(&mut bytes);
    bytes
}
