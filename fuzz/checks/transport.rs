//! The `transport` target: any datagrams, given to both ends of a connection.

use weir::Registry;
use weir::congestion::Algorithm;
use weir::transport::{Arrival, Rc3Config, Receiver, Ring, Sender, SenderConfig};
use weir::units::{Bytes, Rate, Span, Time};
use weir::wire::datagram::{DATA_HEADER, Datagram, Message};
use weir::wire::{Dscp, Ecn};

use super::datagrams::{self, CONNECTION, PAYLOAD_LENGTH};

/// The input is cut into datagrams of this length, which a data packet of the samples just fills.
const DATAGRAM_LENGTH: usize = DATA_HEADER + PAYLOAD_LENGTH as usize;

/// The length of the stream that the sender is given.
const STREAM_BYTES: u64 = 100_000;
/// The receiver's buffer and each read from it are small, so that the buffer fills and wraps.
const RECEIVE_BUFFER_BYTES: usize = 999;
const READ_BYTES: usize = 50;

/// Returns one sample: the datagrams of a transfer, each padded to `DATAGRAM_LENGTH`.
pub fn samples() -> Vec<Vec<u8>> {
    let mut sample = Vec::new();
    for mut datagram in datagrams::conversation() {
        datagram.resize(DATAGRAM_LENGTH, 0);
        sample.extend(datagram);
    }
    vec![sample]
}

/// Checks that both ends take any datagrams, under every congestion controller.
pub fn check(bytes: &[u8]) {
    for algorithm in Registry::builtin().default_controllers().unwrap() {
        check_connection(algorithm, bytes);
    }
}

fn check_connection(algorithm: Algorithm, bytes: &[u8]) {
    let config = SenderConfig {
        rc3: Some(Rc3Config::default()),
        ..SenderConfig::new(algorithm, Rate::mbit(100))
    };
    let mut sender = Sender::new(Time::ZERO, CONNECTION, config.into(), Span::millis(2));
    sender.offer(Bytes(STREAM_BYTES));
    sender.finish();
    let mut receiver = Receiver::new(CONNECTION, Some(Ring::new(RECEIVE_BUFFER_BYTES)));

    for (step, chunk) in (0..).zip(bytes.chunks(DATAGRAM_LENGTH)) {
        // The gaps grow, so that early datagrams come within a round trip and late ones after
        // timeouts.
        let now = Time::at(Span::millis(step * step));
        check_transmissions(&mut sender, now);
        if let Some((datagram, payload)) = Datagram::parse(chunk) {
            sender.handle_datagram(now, &datagram);
            check_replies(&mut receiver, &datagram, payload);
        }
    }
    let stats = sender.take_stats(Time::at(Span::secs(9999)));
    assert!(stats.window_seconds.is_finite());
}

/// Checks that the sender sends only bytes that it was given, and then has nothing more due.
fn check_transmissions(sender: &mut Sender, now: Time) {
    while let Some(transmit) = sender.poll_transmit(now) {
        if let Message::Data(data) = transmit.datagram.message {
            assert!(data.offset + u64::from(data.length) <= STREAM_BYTES);
        }
    }
    assert!(sender.deadline() > now);
}

/// Gives the receiver a datagram, and checks that the replies which it then flushes parse.
fn check_replies(receiver: &mut Receiver, datagram: &Datagram, payload: &[u8]) {
    let arrival = Arrival {
        datagram,
        payload,
        dscp: Dscp(0),
        ecn: Ecn::Marked,
    };
    receiver.handle_datagram(&arrival, &mut |_reply| {});
    receiver.read(READ_BYTES, &mut Vec::new());
    receiver.flush(&mut |reply| {
        let bytes = datagrams::header(&reply.datagram);
        assert!(Datagram::parse(&bytes).is_some());
    });
}
