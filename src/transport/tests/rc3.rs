//! RC3's two loops, against the examples in its paper.

use std::ops::RangeInclusive;

use super::*;

/// At this rate, 50 packets leave in a round trip of 50 ms.
const ONE_PACKET_PER_MILLISECOND: Rate = Rate::mbit(12);
const RTT_MILLIS: u64 = 50;

/// A packet as the paper's figure labels it.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Label {
    /// Its place in the stream, from 1.
    packet: u64,
    level: u8,
}

fn label_of(transmit: &Transmit) -> Option<Label> {
    let Message::Data(data) = transmit.datagram.message else {
        return None;
    };
    Some(Label {
        packet: data.offset / Framing::ETHERNET.payload() + 1,
        level: data.level,
    })
}

fn normal(range: RangeInclusive<u64>) -> Vec<Label> {
    range.map(|packet| Label { packet, level: 0 }).collect()
}

/// Low-priority packets leave in falling order.
fn low(range: RangeInclusive<u64>, level: u8) -> Vec<Label> {
    range.rev().map(|packet| Label { packet, level }).collect()
}

/// A sender with the paper's initial window of four packets.
fn rc3_sender(size: Bytes) -> Sender {
    let mut config = reno(ONE_PACKET_PER_MILLISECOND);
    config.initial_window.size = 4.0;
    config.rc3 = Some(Rc3Config::default());
    let mut sender = Sender::new(Time::ZERO, ID, Arc::new(config), Span::ZERO);
    sender.offer(size);
    sender.finish();
    sender
}

/// Runs whole round trips, as the paper's figure does, and returns the data packets of each.
fn rounds_after_handshake(mut sender: Sender, lost: &[Label]) -> Vec<Vec<Label>> {
    let mut receiver = Receiver::new(ID, None);
    let mut rounds = Vec::new();
    for round in 0..20 {
        let start = round * RTT_MILLIS;
        let end = start + RTT_MILLIS;
        let mut sent = Vec::new();
        for now in start..end {
            sent.extend(sender.poll_transmit(millis(now)));
        }
        for transmit in &sent {
            if label_of(transmit).is_none_or(|label| !lost.contains(&label)) {
                deliver(transmit, &mut receiver, &mut sender, millis(end));
            }
        }
        rounds.push(sent.iter().filter_map(label_of).collect());
        if sender.outcome().is_some() {
            break;
        }
    }
    rounds.split_off(1)
}

#[test]
fn the_papers_66_packets_take_three_round_trips() {
    let lost = low(21..=22, 2);
    let expected = [
        [normal(1..=4), low(27..=66, 1), low(21..=26, 2)].concat(),
        [normal(5..=12), low(13..=20, 2)].concat(),
        normal(21..=22),
    ];
    assert_eq!(
        rounds_after_handshake(rc3_sender(packets(66)), &lost),
        expected
    );
}

#[test]
fn the_levels_hold_40_400_4000_and_the_rest() {
    let mut sender = rc3_sender(packets(6004));
    // The round trip is so long that everything leaves before any probe is due.
    let hello = sender.poll_transmit(Time::ZERO).unwrap();
    deliver(
        &hello,
        &mut Receiver::new(ID, None),
        &mut sender,
        millis(9000),
    );
    let mut packets_by_dscp = [0; 5];
    for now in 9000..16_000 {
        if let Some(transmit) = sender.poll_transmit(millis(now)) {
            packets_by_dscp[usize::from(transmit.dscp.0)] += 1;
        }
    }
    assert_eq!(packets_by_dscp, [4, 40, 400, 4000, 1560]);
}
