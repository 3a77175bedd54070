use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;

use super::*;
use crate::congestion::reno;
use crate::random::Seed;
use crate::units::Time;
use crate::wire::datagram::{ConnectionId, Data, Message};

const ID: ConnectionId = ConnectionId(7);

fn arrival<'a>(datagram: &'a Datagram, payload: &'a [u8]) -> Arrival<'a> {
    Arrival {
        datagram,
        payload,
        dscp: Dscp(0),
        ecn: Ecn::NotCapable,
    }
}

fn answer(receiver: &mut Receiver, datagram: &Datagram, payload: &[u8]) -> Vec<Datagram> {
    let mut replies = Vec::new();
    let mut reply = |transmit: Transmit| replies.push(transmit.datagram);
    receiver.handle_datagram(&arrival(datagram, payload), &mut reply);
    receiver.flush(&mut reply);
    replies
}

fn rc3_sender(packets: u64) -> Sender {
    // 50 packets in a round trip of 50 ms.
    let mut config = SenderConfig::new(Algorithm::Reno(reno::Params::default()), Rate::mbit(12));
    (config.window.size, config.rc3) = (4.0, Some(Rc3Config::default()));
    let mut sender = Sender::new(Time::ZERO, ID, config.into(), Span::ZERO);
    sender.offer(Bytes(packets * Framing::ETHERNET.payload()), true);
    sender
}

/// Runs whole round trips, as the RC3 paper's figure does. Returns each one's packets, from 1, and their levels.
fn rounds(mut sender: Sender, lost: &[(u64, u8)]) -> Vec<Vec<(u64, u8)>> {
    let (mut receiver, mut rounds) = (Receiver::new(ID, None), Vec::new());
    for round in (0..).take_while(|round| *round < 20) {
        let at = |slot: u64| Time::at(Span::millis(round * 50 + slot));
        let sent: Vec<_> = (0..50)
            .filter_map(|slot| sender.poll_transmit(at(slot)))
            .collect();
        let label = |transmit: &Transmit| match transmit.datagram.message {
            Message::Data(data) => {
                Some((data.offset / Framing::ETHERNET.payload() + 1, data.level))
            }
            _ => None,
        };
        for transmit in sent
            .iter()
            .filter(|transmit| label(transmit).is_none_or(|label| !lost.contains(&label)))
        {
            answer(&mut receiver, &transmit.datagram, &[])
                .iter()
                .for_each(|ack| sender.handle_datagram(at(50), ack));
        }
        rounds.push(sent.iter().filter_map(label).collect());
        if sender.outcome().is_some() {
            break;
        }
    }
    rounds.split_off(1)
}

#[test]
fn the_rc3_papers_66_packets_take_three_round_trips() {
    let normal = |packets: std::ops::RangeInclusive<u64>| {
        packets.map(|packet| (packet, 0)).collect::<Vec<_>>()
    };
    let low = |packets: std::ops::RangeInclusive<u64>, level| {
        packets.rev().map(|packet| (packet, level)).collect()
    };
    let expected = [
        [normal(1..=4), low(27..=66, 1), low(21..=26, 2)].concat(),
        [normal(5..=12), low(13..=20, 2)].concat(),
        normal(21..=22),
    ];
    assert_eq!(rounds(rc3_sender(66), &[(21, 2), (22, 2)]), expected);
}

#[test]
fn rc3_levels_hold_40_400_4000_and_the_rest() {
    let mut sender = rc3_sender(6004);
    let hello = sender.poll_transmit(Time::ZERO).unwrap();
    sender.handle_datagram(
        Time::at(Span::secs(9)),
        &answer(&mut Receiver::new(ID, None), &hello.datagram, &[])[0],
    );
    let mut counts = [0; 5];
    for transmit in
        (9000..16_000).filter_map(|millis| sender.poll_transmit(Time::at(Span::millis(millis))))
    {
        counts[usize::from(transmit.dscp.0)] += 1;
    }
    assert_eq!(counts, [4, 40, 400, 4000, 1560]);
}

#[test]
fn a_receiver_ignores_other_ids_and_bytes_beyond_its_window_or_the_end() {
    let mut receiver = Receiver::new(ID, Some(Ring::new(100)));
    let mut send = |id, offset, last| {
        let message = Message::Data(Data {
            number: offset,
            offset,
            length: 10,
            level: 0,
            last,
        });
        answer(
            &mut receiver,
            &Datagram {
                id,
                xcp: None,
                message,
            },
            &[0; 10],
        )
        .len()
    };
    assert_eq!(
        [
            send(ConnectionId(8), 0, false),
            send(ID, 91, false),
            send(ID, 50, false)
        ],
        [0, 0, 1]
    );
    assert_eq!(
        [send(ID, 20, true), send(ID, 70, true), send(ID, 80, false)],
        [0, 1, 0]
    );
}

#[test]
fn a_long_pause_restarts_the_window_and_a_short_one_does_not() {
    for (pause, expected) in [(100, 20), (300, 10)] {
        let config = SenderConfig::new(Algorithm::Reno(reno::Params::default()), Rate::mbit(1000));
        let (mut sender, mut receiver) = (
            Sender::new(Time::ZERO, ID, config.into(), Span::millis(1)),
            Receiver::new(ID, None),
        );
        let mut round = |millis: u64, packets: u64| {
            let now = Time::at(Span::millis(millis));
            sender.offer(Bytes(packets * Framing::ETHERNET.payload()), false);
            let sent: Vec<_> = std::iter::from_fn(|| sender.poll_transmit(now)).collect();
            let acks = sent
                .iter()
                .flat_map(|transmit| answer(&mut receiver, &transmit.datagram, &[]));
            acks.for_each(|ack| sender.handle_datagram(now + Span::millis(10), &ack));
            sent.len()
        };
        assert_eq!(
            [round(0, 0), round(10, 10), round(20 + pause, 100)],
            [1, 10, expected]
        );
    }
}

#[derive(Clone, Debug)]
struct Path {
    loss: f64,
    duplication: f64,
    jitter_micros: u64,
    outage_millis: std::ops::Range<u64>,
}

/// Sends `stream` from a writer that trickles to a reader that dawdles, and returns what was read.
fn transfer(
    config: SenderConfig,
    stream: &[u8],
    path: &Path,
    seed: u64,
) -> (Option<Outcome>, Vec<u8>) {
    let mut random = Seed(seed).generator();
    let (mut sender, mut receiver) = (
        Sender::new(Time::ZERO, ID, config.into(), Span::millis(1)),
        Receiver::new(ID, Some(Ring::new(60_000))),
    );
    let (mut source, mut written, mut read) = (Ring::new(90_000), 0, Vec::new());
    let (mut network, mut serial) = (BTreeMap::<(Time, u64), (bool, Vec<u8>)>::new(), 0);
    for millis in 0..600_000 {
        let now = Time::at(Span::millis(millis));
        let more = (sender.delivered().0 as usize + 90_000)
            .min(stream.len())
            .min(written + random.random_range(0..30_000));
        source.write(written as u64, &stream[written..more]);
        sender.offer(
            Bytes(more as u64),
            std::mem::replace(&mut written, more) == stream.len(),
        );
        let mut outbound = Vec::new();
        while let Some(entry) = network.first_entry().filter(|entry| entry.key().0 <= now) {
            let (forward, bytes) = entry.remove();
            let (datagram, payload) = Datagram::parse(&bytes).unwrap();
            match forward {
                true => receiver.handle_datagram(&arrival(&datagram, payload), &mut |reply| {
                    outbound.push((false, reply))
                }),
                false => sender.handle_datagram(now, &datagram),
            }
        }
        receiver.read(random.random_range(0..20_000), &mut read);
        if receiver.is_complete() && read.len() == stream.len() {
            receiver.confirm();
        }
        receiver.flush(&mut |reply| outbound.push((false, reply)));
        if sender.deadline() <= now {
            outbound.extend(
                std::iter::from_fn(|| sender.poll_transmit(now)).map(|transmit| (true, transmit)),
            );
            assert!(sender.deadline() > now, "the driver would spin");
        }
        for (forward, Transmit { datagram, .. }) in outbound {
            let mut bytes = Vec::new();
            datagram.write_header(&mut bytes);
            if let Message::Data(data) = datagram.message {
                source.append_to(data.offset, data.length.into(), &mut bytes);
            }
            let lost = random.random_bool(path.loss) || path.outage_millis.contains(&millis);
            for _ in 0..if lost {
                0
            } else {
                1 + u8::from(random.random_bool(path.duplication))
            } {
                serial += 1;
                let arrives =
                    now + Span::micros(5000 + random.random_range(0..=path.jitter_micros));
                network.insert((arrives, serial), (forward, bytes.clone()));
            }
        }
        if sender.outcome().is_some() {
            break;
        }
    }
    (sender.outcome(), read)
}

#[test]
fn a_dead_peer_ends_the_transfer() {
    let config = SenderConfig {
        patience: Some(Span::secs(5)),
        ..SenderConfig::new(Algorithm::all()[0], Rate::mbit(10))
    };
    for start in [0, 30] {
        let path = Path {
            loss: 0.0,
            duplication: 0.0,
            jitter_micros: 0,
            outage_millis: start..u64::MAX,
        };
        assert_eq!(
            transfer(config.clone(), &[1; 900_000], &path, 1).0,
            Some(Outcome::Silence)
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(60) })]

    #[test]
    fn every_controller_delivers_the_stream_whole_over_any_path(
        size in prop_oneof![0..3000usize, 0..400_000usize],
        (loss, duplication, jitter_micros) in (0.0..0.25, 0.0..0.2, 0..30_000u64),
        (outage_start, outage) in (0..300u64, 0..5000u64),
        seed: u64,
    ) {
        let path = Path { loss, duplication, jitter_micros, outage_millis: outage_start..outage_start + outage };
        let stream: Vec<u8> = Seed(seed).generator().random_iter().take(size).collect();
        for (algorithm, rc3) in Algorithm::all().into_iter().flat_map(|each| [(each, None), (each, Some(Rc3Config::default()))]) {
            let config = SenderConfig { rc3, ..SenderConfig::new(algorithm, Rate::mbit(50)) };
            let (outcome, read) = transfer(config, &stream, &path, seed);
            prop_assert!(outcome == Some(Outcome::Delivered) && read == stream, "{algorithm:?} {rc3:?}: {outcome:?}");
        }
    }
}
