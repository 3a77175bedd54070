//! A learning bridge's table. Workers share it without a lock, and its size is fixed.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::random::mix;
use crate::units::{Span, Time};
use crate::wire::Mac;

const BUCKETS: usize = 4096;
const WAYS: usize = 4;
/// IEEE 802.1D's default.
const AGEING_SECS: u32 = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Port(usize),
    /// To every port but the one it came from.
    Flood,
    /// The destination is on the port that it came from.
    Filter,
}

#[derive(Default)]
struct Entry {
    /// The address above the port number, in one word so that no reader sees half of a change.
    station: AtomicU64,
    /// The second at which it is forgotten.
    expires: AtomicU32,
}

pub struct Bridge {
    buckets: Vec<[Entry; WAYS]>,
}

impl Default for Bridge {
    fn default() -> Self {
        Self {
            buckets: (0..BUCKETS).map(|_| Default::default()).collect(),
        }
    }
}

fn key(Mac([a, b, c, d, e, f]): Mac) -> u64 {
    u64::from_be_bytes([0, 0, a, b, c, d, e, f])
}

impl Bridge {
    pub fn handle_frame(&self, now: Time, port: usize, source: Mac, destination: Mac) -> Verdict {
        let second = (now.0 / Span::secs(1).0) as u32;
        if !source.is_multicast() {
            self.learn(key(source), port, second);
        }
        let known = self
            .find(key(destination))
            .filter(|(entry, _)| entry.expires.load(Relaxed) > second);
        match known.map(|(_, station)| usize::from(station as u16)) {
            Some(found) if found == port => Verdict::Filter,
            Some(found) => Verdict::Port(found),
            None => Verdict::Flood,
        }
    }

    fn bucket(&self, key: u64) -> &[Entry; WAYS] {
        &self.buckets[mix(key) as usize % BUCKETS]
    }

    fn find(&self, key: u64) -> Option<(&Entry, u64)> {
        self.bucket(key)
            .iter()
            .map(|entry| (entry, entry.station.load(Relaxed)))
            .find(|(_, found)| found >> 16 == key)
    }

    /// A full bucket forgets its stalest station, whose frames are flooded until it speaks again.
    fn learn(&self, key: u64, port: usize, second: u32) {
        let stalest = || {
            self.bucket(key)
                .iter()
                .min_by_key(|entry| entry.expires.load(Relaxed))
        };
        let Some(entry) = self.find(key).map(|(entry, _)| entry).or_else(stalest) else {
            return;
        };
        let (station, expires) = (key << 16 | port as u64, second.saturating_add(AGEING_SECS));
        // Writing only on a change keeps the cache line shared between workers.
        if entry.station.load(Relaxed) != station || entry.expires.load(Relaxed) != expires {
            entry.station.store(station, Relaxed);
            entry.expires.store(expires, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mac(number: u32) -> Mac {
        let [a, b, c, d] = number.to_be_bytes();
        Mac([2, 0, a, b, c, d])
    }

    #[test]
    fn learns_follows_moves_and_forgets() {
        let bridge = Bridge::default();
        let send = |secs, port, from, to| {
            bridge.handle_frame(Time::at(Span::secs(secs)), port, mac(from), mac(to))
        };
        assert_eq!(
            [send(0, 0, 1, 2), send(0, 1, 2, 1), send(0, 0, 3, 1)],
            [Verdict::Flood, Verdict::Port(0), Verdict::Filter]
        );
        assert_eq!(
            [send(1, 2, 1, 2), send(1, 1, 2, 1), send(301, 1, 2, 1)],
            [Verdict::Port(1), Verdict::Port(2), Verdict::Flood]
        );
    }

    #[test]
    fn a_million_addresses_never_send_a_frame_astray() {
        let bridge = Bridge::default();
        bridge.handle_frame(Time::ZERO, 1, mac(0), mac(1));
        for source in 1..1_000_000 {
            let verdict = bridge.handle_frame(Time::ZERO, 0, mac(source), mac(0));
            assert!(matches!(verdict, Verdict::Port(1) | Verdict::Flood));
        }
        bridge.handle_frame(Time::ZERO, 1, mac(0), mac(1));
        assert_eq!(
            bridge.handle_frame(Time::at(Span::secs(1)), 0, mac(5), mac(0)),
            Verdict::Port(1)
        );
    }
}
