//! A stream arrives whole, whatever the path does to its packets.

use std::collections::BTreeMap;
use std::ops::Range;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;

use super::*;
use crate::ids::End;
use crate::random::{Random, Seed};

const SEND_BUFFER: usize = 90_000;
const RECEIVE_BUFFER: usize = 60_000;
const ONE_WAY_DELAY: Span = Span::millis(5);
const LONGEST_TRANSFER_MILLIS: u64 = 600_000;

/// What the path does to packets, in both directions.
#[derive(Clone, Debug, Default)]
struct Faults {
    loss: f64,
    duplication: f64,
    jitter_micros: u64,
    outage: Range<Time>,
}

struct InTransit {
    destination: End,
    bytes: Vec<u8>,
}

struct Path {
    faults: Faults,
    random: Random,
    /// The packets on their way, by the time at which they arrive.
    packets: BTreeMap<Time, Vec<InTransit>>,
}

impl Path {
    fn send(&mut self, now: Time, destination: End, bytes: Vec<u8>) {
        if self.random.random_bool(self.faults.loss) || self.faults.outage.contains(&now) {
            return;
        }
        let is_duplicated = self.random.random_bool(self.faults.duplication);
        let copies = if is_duplicated { 2 } else { 1 };
        for _ in 0..copies {
            let jitter = Span::micros(self.random.random_range(0..=self.faults.jitter_micros));
            let arrivals = self
                .packets
                .entry(now + ONE_WAY_DELAY + jitter)
                .or_default();
            arrivals.push(InTransit {
                destination,
                bytes: bytes.clone(),
            });
        }
    }

    fn take_arrivals(&mut self, now: Time) -> Vec<InTransit> {
        let later = self.packets.split_off(&(now + Span(1)));
        let arrived = std::mem::replace(&mut self.packets, later);
        arrived.into_values().flatten().collect()
    }
}

/// A transfer whose writer and reader each move a random amount in each millisecond.
struct Transfer<'a> {
    stream: &'a [u8],
    send_buffer: Ring,
    written: usize,
    sender: Sender,
    path: Path,
    receiver: Receiver,
    read: Vec<u8>,
}

impl<'a> Transfer<'a> {
    /// Runs until the sender has an outcome, or for ten minutes.
    fn run(config: SenderConfig, stream: &'a [u8], faults: Faults, seed: u64) -> Self {
        let mut transfer = Self {
            stream,
            send_buffer: Ring::new(SEND_BUFFER),
            written: 0,
            sender: Sender::new(Time::ZERO, ID, Arc::new(config), Span::millis(1)),
            path: Path {
                faults,
                random: Seed(seed).generator(),
                packets: BTreeMap::new(),
            },
            receiver: Receiver::new(ID, Some(Ring::new(RECEIVE_BUFFER))),
            read: Vec::new(),
        };
        for now in (0..LONGEST_TRANSFER_MILLIS).map(millis) {
            transfer.write_some();
            transfer.receive(now);
            transfer.send(now);
            if transfer.sender.outcome().is_some() {
                break;
            }
        }
        transfer
    }

    fn write_some(&mut self) {
        // The writer closes the stream only a step after its last write, so that the sender may
        // have to announce the end in a packet of its own.
        if self.written == self.stream.len() {
            self.sender.finish();
        }
        let buffer_end = self.sender.delivered().0 as usize + SEND_BUFFER;
        let wanted_end = self.written + self.path.random.random_range(0..30_000);
        let end = wanted_end.min(buffer_end).min(self.stream.len());
        self.send_buffer
            .write(self.written as u64, &self.stream[self.written..end]);
        self.written = end;
        self.sender.offer(Bytes(end as u64));
    }

    fn receive(&mut self, now: Time) {
        let mut replies = Vec::new();
        let mut reply = |transmit| replies.push(transmit);
        for packet in self.path.take_arrivals(now) {
            let (datagram, payload) = Datagram::parse(&packet.bytes).unwrap();
            match packet.destination {
                End::Sender => self.sender.handle_datagram(now, &datagram),
                End::Receiver => {
                    self.receiver
                        .handle_datagram(&arrival(&datagram, payload), &mut reply);
                }
            }
        }
        let most = self.path.random.random_range(0..20_000);
        self.receiver.read(most, &mut self.read);
        if self.receiver.is_complete() && self.receiver.readable() == 0 {
            self.receiver.confirm();
        }
        self.receiver.flush(&mut reply);
        for transmit in replies {
            self.path.send(now, End::Sender, self.to_bytes(&transmit));
        }
    }

    fn send(&mut self, now: Time) {
        if self.sender.deadline() > now {
            return;
        }
        for transmit in due_packets(&mut self.sender, now) {
            self.path.send(now, End::Receiver, self.to_bytes(&transmit));
        }
        assert!(self.sender.deadline() > now, "the driver would spin");
    }

    fn to_bytes(&self, transmit: &Transmit) -> Vec<u8> {
        let mut bytes = Vec::new();
        transmit.datagram.write_header(&mut bytes);
        if let Message::Data(data) = transmit.datagram.message {
            self.send_buffer
                .append_to(data.offset, data.length.into(), &mut bytes);
        }
        bytes
    }
}

#[test]
fn a_dead_peer_ends_the_transfer() {
    // The path dies before the handshake, or in the middle of the stream.
    for death in [millis(0), millis(30)] {
        let mut config = reno(Rate::mbit(10));
        config.idle_timeout = Some(Span::secs(5));
        let faults = Faults {
            outage: death..Time::NEVER,
            ..Faults::default()
        };
        let transfer = Transfer::run(config, &[1; 900_000], faults, 1);
        assert_eq!(transfer.sender.outcome(), Some(Outcome::TimedOut));
    }
}

prop_compose! {
    fn any_faults()(
        loss in 0.0..0.25,
        duplication in 0.0..0.2,
        jitter_micros in 0..30_000u64,
        outage_start in 0..300u64,
        outage_millis in 0..5000u64,
    ) -> Faults {
        let outage = millis(outage_start)..millis(outage_start + outage_millis);
        Faults { loss, duplication, jitter_micros, outage }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(60)
    })]

    #[test]
    fn every_controller_delivers_the_stream_whole_over_any_path(
        size in prop_oneof![0..3000usize, 0..400_000usize],
        faults in any_faults(),
        seed: u64,
    ) {
        let stream: Vec<u8> = Seed(seed).generator().random_iter().take(size).collect();
        for algorithm in Registry::builtin().default_controllers().unwrap() {
            for rc3 in [None, Some(Rc3Config::default())] {
                let case = format!("{algorithm:?} with RC3 {rc3:?}");
                let mut config = SenderConfig::new(algorithm.clone(), Rate::mbit(50));
                config.rc3 = rc3;
                let transfer = Transfer::run(config, &stream, faults.clone(), seed);
                prop_assert_eq!(transfer.sender.outcome(), Some(Outcome::Delivered), "{}", case);
                prop_assert!(transfer.read == stream, "{}: the bytes differ", case);
            }
        }
    }
}
