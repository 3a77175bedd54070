//! The released wire format, so that hosts and boxes of different versions work together.

use std::net::UdpSocket;
use std::ops::Range;
use std::time::Duration;

use weir::wire::datagram::{Ack, AckRun, ConnectionId, Data, Datagram, Message, Reason};
use weir::wire::xcp::{Header, Stamp, Ticks};

use super::stored_lines;
use crate::listener::{IPV4_LOOPBACK, Listener};
use crate::workspace::Workspace;

/// Where every datagram has its connection id, and where a Welcome has the id that it assigns.
const ID: Range<usize> = 28..36;
const ASSIGNED_ID: Range<usize> = 44..52;

/// The payload of the stored Data and Filler datagrams.
const PAYLOAD: &[u8] = b"abc";

/// Returns the bytes on the line `NAME: HEXADECIMAL` of a stored file.
fn stored_bytes(file: &str, name: &str) -> Vec<u8> {
    let lines = stored_lines(file);
    let prefix = format!("{name}: ");
    let line = lines.iter().find_map(|line| line.strip_prefix(&prefix));
    let digits = line.unwrap().replace(' ', "");
    let mut bytes = Vec::new();
    for start in (0..digits.len()).step_by(2) {
        bytes.push(u8::from_str_radix(&digits[start..start + 2], 16).unwrap());
    }
    bytes
}

/// Asserts that a stored datagram parses into these parts, and that they are written as its bytes.
/// The stored fields all differ, and so do their bytes, so a change of order or width shows.
#[track_caller]
fn assert_layout(name: &str, xcp: Option<Header>, message: Message) {
    let stored = stored_bytes("datagrams.txt", name);
    let expected = Datagram {
        id: ConnectionId(0x0102_0304_0506_0708),
        xcp,
        message,
    };
    let payload = match message {
        Message::Data(_) | Message::Filler { .. } => PAYLOAD,
        _ => &[],
    };
    assert_eq!(Datagram::parse(&stored), Some((expected, payload)));

    let mut written = Vec::new();
    expected.write_header(&mut written);
    written.extend(payload);
    assert_eq!(written, stored);
}

#[test]
fn the_handshake_and_the_close_keep_their_bytes() {
    let attempt = 0x1112_1314;
    assert_layout("hello", None, Message::Hello { attempt });
    let welcome = Message::Welcome {
        attempt,
        window: 0x2122_2324,
        assigned: ConnectionId(0x3132_3334_3536_3738),
    };
    assert_layout("welcome", None, welcome);

    for (name, reason) in [
        ("close-finished", Reason::Finished),
        ("close-storage", Reason::Storage),
        ("close-interrupted", Reason::Interrupted),
        ("close-busy", Reason::Busy),
    ] {
        assert_layout(name, None, Message::Close(reason));
    }
}

#[test]
fn data_and_filler_keep_their_bytes() {
    let length = PAYLOAD.len() as u16;
    let normal = Data {
        number: 0x1112_1314_1516,
        offset: 0x2122_2324_2526,
        length,
        level: 0,
        last: false,
    };
    let stamp = Stamp {
        spacing: Ticks::from_secs(0.001),
        rtt: Ticks::from_secs(0.1),
        delta: 1000,
    };
    let xcp = Some(Header::Standard(stamp));
    assert_layout("xcp-data", xcp, Message::Data(normal));

    let last_at_low_priority = Data {
        level: 2,
        last: true,
        ..normal
    };
    assert_layout("data", None, Message::Data(last_at_low_priority));
    assert_layout("filler", None, Message::Filler { length });
}

#[test]
fn acknowledgements_keep_their_bytes() {
    let ack = Ack {
        next_number: 0x1112_1314_1516,
        delivered: 0x2122_2324_2526,
        window: 0x3132_3334,
        marks: 0x4142_4344,
        runs: [
            AckRun { end: 0, start: 2 },
            AckRun { end: 4, start: 9 },
            AckRun { end: 11, start: 70 },
        ],
        done: true,
    };
    let xcp = Some(Header::Minimal { feedback: -1500 });
    assert_layout("xcp-ack", xcp, Message::Ack(ack));

    let low_priority_ack = Message::LowAck {
        level: 3,
        start: 0x1112_1314_1516,
        end: 0x2122_2324_2526,
        done: true,
    };
    assert_layout("low-ack", None, low_priority_ack);
}

/// Sends today's `weir recv` what the released `weir send` sent for a file that holds `PAYLOAD`.
#[test]
fn a_released_senders_transfer_is_received() {
    let workspace = Workspace::new();
    let mut listener = Listener::start(&workspace, "exec weir recv --out out", IPV4_LOOPBACK);
    let socket = UdpSocket::bind((IPV4_LOOPBACK, 0)).unwrap();
    socket.connect(&listener.address).unwrap();
    let timeout = Duration::from_secs(10);
    socket.set_read_timeout(Some(timeout)).unwrap();

    socket.send(&stored_bytes("transfer.txt", "hello")).unwrap();
    let mut welcome = [0; 1500];
    socket.recv(&mut welcome).unwrap();

    // The listener assigns another id in each run, so the stored one is replaced.
    let send_with_assigned_id = |name: &str| {
        let mut datagram = stored_bytes("transfer.txt", name);
        datagram[ID].copy_from_slice(&welcome[ASSIGNED_ID]);
        socket.send(&datagram).unwrap();
    };
    send_with_assigned_id("data");
    loop {
        let mut buffer = [0; 1500];
        let length = socket.recv(&mut buffer).unwrap();
        let (answer, _payload) = Datagram::parse(&buffer[..length]).unwrap();
        if matches!(answer.message, Message::Ack(Ack { done: true, .. })) {
            break;
        }
    }
    send_with_assigned_id("close");

    assert_eq!(listener.wait(), Some(0));
    assert_eq!(workspace.read("out").as_bytes(), PAYLOAD);
}
