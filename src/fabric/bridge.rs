//! A learning bridge (IEEE 802.1D), which sends each frame to the port where its destination was
//! last heard.
//!
//! Every worker looks up and learns an address for every frame, so the table is made of atomics
//! and needs no lock. Its size is fixed, so a flood of new addresses takes no more memory.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::ids::PortId;
use crate::random::mix;
use crate::units::{Span, Time};
use crate::wire::Mac;

/// The table is a hash table with this many buckets.
const BUCKETS: usize = 4096;
/// Four entries take 64 bytes, which is the size of a cache line.
const ENTRIES_PER_BUCKET: usize = 4;
/// How long a silent station is remembered. This is IEEE 802.1D's default.
const AGEING_SECS: u32 = 300;

/// Where a frame goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It leaves by this port.
    Port(PortId),
    /// It leaves by every port but the one that it came from.
    Flood,
    /// It goes no further. A bridge says so when the destination is on the port that the frame
    /// came from.
    Filter,
}

/// An Ethernet address as a 48-bit number.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Address(u64);

impl From<Mac> for Address {
    fn from(Mac(octets): Mac) -> Self {
        let mut bytes = [0; 8];
        bytes[2..].copy_from_slice(&octets);
        Self(u64::from_be_bytes(bytes))
    }
}

/// A host's address and the port that leads to it. They are packed in one word, with the address
/// above the port, so that no reader sees half of a change.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Station(u64);

impl Station {
    const PORT_BITS: u32 = u16::BITS;

    fn new(address: Address, port: PortId) -> Self {
        Self(address.0 << Self::PORT_BITS | usize::from(port) as u64)
    }

    fn address(self) -> Address {
        Address(self.0 >> Self::PORT_BITS)
    }

    fn port(self) -> PortId {
        PortId(usize::from(self.0 as u16))
    }
}

/// A place in the table. One that was never used counts as expired.
#[derive(Default)]
struct Entry {
    /// The word of a [`Station`].
    station: AtomicU64,
    /// The second of the run at which the station is forgotten.
    expiry: AtomicU32,
}

impl Entry {
    fn station(&self) -> Station {
        Station(self.station.load(Relaxed))
    }

    fn expiry(&self) -> u32 {
        self.expiry.load(Relaxed)
    }

    fn set(&self, station: Station, expiry: u32) {
        // Writing only on a change keeps the cache line shared between the workers' cores.
        if self.station() != station || self.expiry() != expiry {
            self.station.store(station.0, Relaxed);
            self.expiry.store(expiry, Relaxed);
        }
    }
}

/// The entries among which an address may be.
type Bucket = [Entry; ENTRIES_PER_BUCKET];

/// The table of the stations that the bridge has heard.
pub struct Bridge {
    buckets: Vec<Bucket>,
}

impl Default for Bridge {
    fn default() -> Self {
        Self {
            buckets: (0..BUCKETS).map(|_| Bucket::default()).collect(),
        }
    }
}

impl Bridge {
    /// Learns that `source` is on `port`, and says where its frame for `destination` goes.
    pub fn handle_frame(&self, now: Time, port: PortId, source: Mac, destination: Mac) -> Verdict {
        let second = (now.0 / Span::secs(1).0) as u32;
        if !source.is_multicast() {
            self.learn(source.into(), port, second);
        }
        match self.port_of(destination.into(), second) {
            Some(exit) if exit == port => Verdict::Filter,
            Some(exit) => Verdict::Port(exit),
            None => Verdict::Flood,
        }
    }

    /// The port on which `address` was heard, unless it is forgotten by `second`.
    fn port_of(&self, address: Address, second: u32) -> Option<PortId> {
        for entry in self.bucket(address) {
            // The word is read once, because another worker may replace it at any moment.
            let station = entry.station();
            if station.address() == address {
                return (entry.expiry() > second).then_some(station.port());
            }
        }
        None
    }

    /// Notes that `address` was heard on `port`. A full bucket forgets its stalest station, to
    /// which frames are flooded until it is heard again.
    fn learn(&self, address: Address, port: PortId, second: u32) {
        let bucket = self.bucket(address);
        let known = bucket
            .iter()
            .find(|entry| entry.station().address() == address);
        let stalest = || bucket.iter().min_by_key(|entry| entry.expiry());
        if let Some(entry) = known.or_else(stalest) {
            let expiry = second.saturating_add(AGEING_SECS);
            entry.set(Station::new(address, port), expiry);
        }
    }

    fn bucket(&self, address: Address) -> &Bucket {
        &self.buckets[mix(address.0) as usize % BUCKETS]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A unicast address that is made of a host's number.
    fn mac(host: u32) -> Mac {
        let mut octets = [2, 0, 0, 0, 0, 0];
        octets[2..].copy_from_slice(&host.to_be_bytes());
        Mac(octets)
    }

    fn at_second(second: u64) -> Time {
        Time::at(Span::secs(second))
    }

    #[test]
    fn a_bridge_learns_stations_follows_them_and_forgets_them() {
        let bridge = Bridge::default();
        let alice = mac(1);
        let bob = mac(2);
        let carol = mac(3);
        let send = |now, port, from, to| bridge.handle_frame(now, PortId(port), from, to);

        // Alice and Carol are on port 0, and Bob is on port 1.
        let now = at_second(0);
        assert_eq!(send(now, 0, alice, bob), Verdict::Flood);
        assert_eq!(send(now, 1, bob, alice), Verdict::Port(PortId(0)));
        assert_eq!(send(now, 0, carol, alice), Verdict::Filter);

        // Alice moves to port 2.
        let now = at_second(1);
        assert_eq!(send(now, 2, alice, bob), Verdict::Port(PortId(1)));
        assert_eq!(send(now, 1, bob, alice), Verdict::Port(PortId(2)));

        // She has been silent for the ageing time.
        assert_eq!(send(at_second(301), 1, bob, alice), Verdict::Flood);
    }

    #[test]
    fn a_million_addresses_never_send_a_frame_astray() {
        let bridge = Bridge::default();
        let server = mac(0);
        let server_port = PortId(1);
        let client_port = PortId(0);

        // The clients may push the server out of the table, and then its frames are flooded.
        bridge.handle_frame(Time::ZERO, server_port, server, mac(1));
        for client in 1..1_000_000 {
            let verdict = bridge.handle_frame(Time::ZERO, client_port, mac(client), server);
            assert!(verdict == Verdict::Port(server_port) || verdict == Verdict::Flood);
        }

        // The full table learns the server again as soon as it sends.
        bridge.handle_frame(Time::ZERO, server_port, server, mac(1));
        let verdict = bridge.handle_frame(at_second(1), client_port, mac(5), server);
        assert_eq!(verdict, Verdict::Port(server_port));
    }
}
