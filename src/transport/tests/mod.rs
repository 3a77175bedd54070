//! Tests of a sender and a receiver together, and the tools that they share.

mod events;
mod rc3;
mod reliability;

use std::sync::Arc;

use super::*;
use crate::config::{Node, Registry};
use crate::units::{Bytes, Rate, Span, Time};
use crate::wire::datagram::{ConnectionId, Data, Message};

const ID: ConnectionId = ConnectionId(7);

fn millis(count: u64) -> Time {
    Time::at(Span::millis(count))
}

/// The size of a stream that fills so many packets.
fn packets(count: u64) -> Bytes {
    Bytes(count * Framing::ETHERNET.payload())
}

fn reno(line_rate: Rate) -> SenderConfig {
    let algorithm = Registry::builtin().controller("reno", &Node::default());
    SenderConfig::new(algorithm.unwrap(), line_rate)
}

fn arrival<'a>(datagram: &'a Datagram, payload: &'a [u8]) -> Arrival<'a> {
    Arrival {
        datagram,
        payload,
        dscp: Dscp(0),
        ecn: Ecn::NotCapable,
    }
}

/// Gives the receiver one datagram, and returns what it answers.
fn answers(receiver: &mut Receiver, arrival: &Arrival) -> Vec<Datagram> {
    let mut replies = Vec::new();
    let mut reply = |transmit: Transmit| replies.push(transmit.datagram);
    receiver.handle_datagram(arrival, &mut reply);
    receiver.flush(&mut reply);
    replies
}

/// Delivers a packet, and has the answers to it reach the sender at `now`.
fn deliver(transmit: &Transmit, receiver: &mut Receiver, sender: &mut Sender, now: Time) {
    let arrival = Arrival {
        ecn: transmit.ecn,
        ..arrival(&transmit.datagram, &[])
    };
    for answer in answers(receiver, &arrival) {
        sender.handle_datagram(now, &answer);
    }
}

/// All the packets that the sender has due at `now`.
fn due_packets(sender: &mut Sender, now: Time) -> Vec<Transmit> {
    std::iter::from_fn(|| sender.poll_transmit(now)).collect()
}

#[test]
fn a_receiver_ignores_other_ids_and_bytes_beyond_its_window_or_the_end() {
    let mut receiver = Receiver::new(ID, Some(Ring::new(100)));
    for (case, id, offset, last, is_accepted) in [
        ("another connection", ConnectionId(8), 0, false, false),
        ("beyond the window", ID, 91, false, false),
        ("inside the window", ID, 50, false, true),
        ("an end below what has come", ID, 20, true, false),
        ("the end", ID, 70, true, true),
        ("beyond the end", ID, 80, false, false),
    ] {
        let data = Data {
            number: offset,
            offset,
            length: 10,
            level: 0,
            last,
        };
        let datagram = Datagram {
            id,
            xcp: None,
            message: Message::Data(data),
        };
        let replies = answers(&mut receiver, &arrival(&datagram, &[0; 10]));
        assert_eq!(replies.len(), usize::from(is_accepted), "{case}");
    }
}

#[test]
fn a_long_pause_restarts_the_window_and_a_short_one_does_not() {
    for (pause_millis, window_after) in [(100, 20), (300, 10)] {
        let config = Arc::new(reno(Rate::mbit(1000)));
        let mut sender = Sender::new(Time::ZERO, ID, config, Span::millis(1));
        let mut receiver = Receiver::new(ID, None);
        // Runs a round trip of 10 ms, and returns how many packets left at its start.
        let mut round = |start_millis: u64, offered: Bytes| {
            sender.offer(offered);
            let sent = due_packets(&mut sender, millis(start_millis));
            for transmit in &sent {
                deliver(
                    transmit,
                    &mut receiver,
                    &mut sender,
                    millis(start_millis + 10),
                );
            }
            sent.len()
        };
        assert_eq!(round(0, packets(0)), 1, "the hello");
        assert_eq!(round(10, packets(10)), 10, "the initial window");
        assert_eq!(round(20 + pause_millis, packets(100)), window_after);
    }
}

#[test]
fn a_new_line_rate_applies_to_the_bytes_that_remain() {
    // At the old rate a full packet takes a second, and at the new one a millisecond.
    let config = Arc::new(reno(Rate(12_000)));
    let mut sender = Sender::new(Time::ZERO, ID, config, Span::ZERO);
    let mut receiver = Receiver::new(ID, None);
    sender.offer(packets(9));
    for hello in due_packets(&mut sender, Time::ZERO) {
        deliver(&hello, &mut receiver, &mut sender, millis(500));
    }
    assert_eq!(due_packets(&mut sender, millis(500)).len(), 1);

    sender.set_line_rate(millis(1000), Rate::mbit(12));
    let due = millis(1000) + Span::micros(500);
    assert!(sender.deadline().0.abs_diff(due.0) <= 1);
}
