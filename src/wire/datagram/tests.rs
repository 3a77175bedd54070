//! Tests that datagrams keep their meaning and their layout on the wire.

use super::*;

/// Every payload in these tests consists of this byte.
const PAYLOAD_BYTE: u8 = 0xab;

/// Returns the header of `datagram`, followed by a payload.
fn to_bytes(datagram: &Datagram) -> Vec<u8> {
    let mut bytes = Vec::new();
    datagram.write_header(&mut bytes);
    bytes.resize(datagram.length(), PAYLOAD_BYTE);
    bytes
}

/// Returns one datagram of each type.
fn samples() -> [Datagram; 11] {
    let messages = [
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
            runs: [
                AckRun { end: 0, start: 2 },
                AckRun { end: 4, start: 9 },
                AckRun { end: 11, start: 70 },
            ],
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
        Message::Open { attempt: 3 },
        Message::Ping,
        Message::Close(Reason::Unreachable),
        Message::CloseAck,
    ];
    messages.map(|message| Datagram {
        id: ConnectionId(7),
        xcp: Some(xcp::Header::Minimal { feedback: -4 }),
        message,
    })
}

#[test]
fn every_message_is_parsed_as_it_was_written() {
    for datagram in samples() {
        let bytes = to_bytes(&datagram);
        let (parsed, payload) = Datagram::parse(&bytes).unwrap();
        assert_eq!(parsed, datagram);
        assert_eq!(payload, vec![PAYLOAD_BYTE; datagram.payload_length()]);
    }
}

#[test]
fn a_datagram_and_its_bytes_are_classified_alike() {
    for datagram in samples() {
        assert_eq!(classify(&to_bytes(&datagram)), Some(datagram.kind()));
    }
}

#[test]
fn a_header_that_is_cut_short_does_not_parse() {
    for datagram in samples() {
        let bytes = to_bytes(&datagram);
        for length in 0..datagram.header_length() {
            assert_eq!(Datagram::parse(&bytes[..length]), None);
        }
    }
}

#[test]
fn version_1_keeps_its_layout() {
    let datagram = Datagram {
        id: ConnectionId(9),
        xcp: None,
        message: Message::Data(Data {
            number: 2,
            offset: 3,
            length: 1,
            level: 4,
            last: true,
        }),
    };
    let fields: [&[u8]; _] = [
        b"WEI\x01",
        &[0; 20],                  // no congestion header
        &[3, 1, 4, 0],             // type, flags, level and an unused byte
        &[0, 0, 0, 0, 0, 0, 0, 9], // connection id
        &[0, 0, 0, 0, 0, 2],       // packet number
        &[0, 0, 0, 0, 0, 3],       // offset
        &[PAYLOAD_BYTE],
    ];
    assert_eq!(to_bytes(&datagram), fields.concat());
}
