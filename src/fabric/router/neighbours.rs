//! The router's neighbour cache: Ethernet addresses, and the frames that wait for one.
//!
//! A router runs on one worker, so no other thread sees these tables.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crate::ids::PortId;
use crate::units::{Span, Time};
use crate::wire::Mac;

/// The most neighbours whose address is kept. This and the next two limits bound the memory that
/// a scan of a subnet can take.
const MAX_KNOWN: usize = 65_536;
/// The most neighbours that are being asked for their address at once.
const MAX_PENDING: usize = 64;
/// No more frames are held for a neighbour once they amount to this much.
const MAX_HELD_BYTES: usize = 128 * 1024;

/// How long an answer is awaited (RETRANS_TIMER in RFC 4861, section 10).
const RETRANSMIT_INTERVAL: Span = Span::secs(1);
/// How many times a neighbour is asked (MAX_MULTICAST_SOLICIT in RFC 4861, section 10).
const MAX_SOLICITATIONS: u8 = 3;
/// How long an address is trusted (REACHABLE_TIME in RFC 4861, section 10).
const REACHABLE_TIME: Span = Span::secs(30);

/// A host or a router on the subnet of one of the ports.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Neighbour {
    pub port: PortId,
    pub address: IpAddr,
}

/// A frame that waits for its neighbour's address, still as it arrived.
pub struct HeldFrame {
    /// The port on which it arrived.
    pub entry_port: PortId,
    pub bytes: Vec<u8>,
}

/// What the router must do because a neighbour's timer ran out.
pub enum Timeout {
    /// It must ask this neighbour for its address, by ARP or by a neighbour solicitation.
    Solicit(Neighbour),
    /// It must report these frames as undeliverable, because their neighbour never answered.
    Unreachable(Vec<HeldFrame>),
}

/// What a neighbour last said of itself.
struct Known {
    mac: Mac,
    last_heard: Time,
}

/// The state of asking one neighbour for its address.
#[derive(Default)]
struct Pending {
    solicitations_sent: u8,
    /// When to ask again or to give up. It starts at zero, so the first question is due at once.
    deadline: Time,
    frames: Vec<HeldFrame>,
}

/// The neighbours that are known, and those that are being asked. One may be both.
#[derive(Default)]
pub struct Neighbours {
    known: BTreeMap<Neighbour, Known>,
    pending: BTreeMap<Neighbour, Pending>,
}

impl Neighbours {
    /// The neighbour's Ethernet address. If that is unknown or stale, the neighbour will be asked
    /// for it, and a stale address stays in use meanwhile.
    pub fn resolve(&mut self, now: Time, neighbour: Neighbour) -> Option<Mac> {
        let known = self.known.get(&neighbour);
        let is_fresh = known.is_some_and(|known| now <= known.last_heard + REACHABLE_TIME);
        if !is_fresh && self.pending.len() < MAX_PENDING {
            self.pending.entry(neighbour).or_default();
        }
        known.map(|known| known.mac)
    }

    /// Keeps a frame until its neighbour answers. A frame that finds no room is dropped with no
    /// ICMP error, because the neighbour may well be there.
    pub fn hold(&mut self, neighbour: Neighbour, entry_port: PortId, frame: &[u8]) {
        let Some(pending) = self.pending.get_mut(&neighbour) else {
            return;
        };
        let held_bytes: usize = pending.frames.iter().map(|held| held.bytes.len()).sum();
        if held_bytes < MAX_HELD_BYTES {
            pending.frames.push(HeldFrame {
                entry_port,
                bytes: frame.to_vec(),
            });
        }
    }

    /// Notes a neighbour's Ethernet address, and returns the frames that waited for it.
    pub fn learn(&mut self, now: Time, neighbour: Neighbour, mac: Mac) -> Vec<HeldFrame> {
        // It does not matter which neighbour a full table forgets, because that one is simply asked
        // again when it is needed.
        if self.known.len() >= MAX_KNOWN {
            self.known.pop_last();
        }
        let known = Known {
            mac,
            last_heard: now,
        };
        self.known.insert(neighbour, known);
        match self.pending.remove(&neighbour) {
            Some(pending) => pending.frames,
            None => Vec::new(),
        }
    }

    /// When [`Self::poll_timeout`] next has something to return.
    pub fn deadline(&self) -> Time {
        let deadlines = self.pending.values().map(|pending| pending.deadline);
        deadlines.min().unwrap_or(Time::NEVER)
    }

    /// The next of the timers that have run out by `now`.
    pub fn poll_timeout(&mut self, now: Time) -> Option<Timeout> {
        let mut all_pending = self.pending.iter_mut();
        let (&neighbour, pending) = all_pending.find(|(_, pending)| pending.deadline <= now)?;
        if pending.solicitations_sent < MAX_SOLICITATIONS {
            pending.solicitations_sent += 1;
            pending.deadline = now + RETRANSMIT_INTERVAL;
            return Some(Timeout::Solicit(neighbour));
        }
        self.known.remove(&neighbour);
        let unanswered = self.pending.remove(&neighbour)?;
        Some(Timeout::Unreachable(unanswered.frames))
    }
}
