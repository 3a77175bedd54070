//! Neighbours' Ethernet addresses, and the frames that wait for one.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crate::units::{Span, Time};
use crate::wire::Mac;

const MOST_KNOWN: usize = 65_536;
const MOST_PENDING: usize = 64;
const MOST_WAITING_BYTES: usize = 128 * 1024;
/// RFC 4861, section 10.
const RETRY: Span = Span::secs(1);
const ATTEMPTS: u8 = 3;
const REACHABLE: Span = Span::secs(30);

/// A port and an address on it.
pub type Neighbour = (usize, IpAddr);

#[derive(Default)]
struct Pending {
    attempts: u8,
    next: Time,
    /// Each with the port that it came from.
    frames: Vec<(usize, Vec<u8>)>,
}

pub enum Due {
    Ask(Neighbour),
    GaveUp(Vec<(usize, Vec<u8>)>),
}

#[derive(Default)]
pub struct Neighbours {
    /// With the time at which each was last heard from.
    known: BTreeMap<Neighbour, (Mac, Time)>,
    pending: BTreeMap<Neighbour, Pending>,
}

impl Neighbours {
    /// A stale address stays in use while it is asked for again.
    pub fn find(&mut self, now: Time, neighbour: Neighbour) -> Option<Mac> {
        let known = self.known.get(&neighbour).copied();
        if known.is_none_or(|(_, heard)| now > heard + REACHABLE)
            && self.pending.len() < MOST_PENDING
        {
            self.pending.entry(neighbour).or_default();
        }
        known.map(|(mac, _)| mac)
    }

    /// A frame that finds no room is dropped in silence: the neighbour may well be there.
    pub fn hold(&mut self, neighbour: Neighbour, from: usize, frame: &[u8]) {
        let has_room = |pending: &&mut Pending| {
            pending
                .frames
                .iter()
                .map(|(_, held)| held.len())
                .sum::<usize>()
                < MOST_WAITING_BYTES
        };
        if let Some(pending) = self.pending.get_mut(&neighbour).filter(has_room) {
            pending.frames.push((from, frame.to_vec()));
        }
    }

    /// Returns the frames that waited.
    pub fn learn(&mut self, now: Time, neighbour: Neighbour, mac: Mac) -> Vec<(usize, Vec<u8>)> {
        // Whoever is forgotten is asked for again when needed.
        if self.known.len() >= MOST_KNOWN {
            self.known.pop_last();
        }
        self.known.insert(neighbour, (mac, now));
        self.pending
            .remove(&neighbour)
            .map(|pending| pending.frames)
            .unwrap_or_default()
    }

    pub fn deadline(&self) -> Time {
        self.pending
            .values()
            .map(|pending| pending.next)
            .min()
            .unwrap_or(Time::NEVER)
    }

    pub fn poll(&mut self, now: Time) -> Option<Due> {
        let (&neighbour, pending) = self
            .pending
            .iter_mut()
            .find(|(_, pending)| pending.next <= now)?;
        if pending.attempts < ATTEMPTS {
            (pending.attempts, pending.next) = (pending.attempts + 1, now + RETRY);
            return Some(Due::Ask(neighbour));
        }
        self.known.remove(&neighbour);
        self.pending
            .remove(&neighbour)
            .map(|pending| Due::GaveUp(pending.frames))
    }
}
