//! The start of a connection: the sender repeats its hello until the receiver answers one.

use crate::units::{Span, Time};
use crate::wire::datagram::Message;

/// The wait after the first hello is TCP's first timeout (RFC 6298, section 2.1).
const FIRST_RETRY: Span = Span::secs(1);
/// The wait doubles after each hello, this many times.
const MOST_DOUBLINGS: u32 = 2;
/// How many of the latest hellos an answer may refer to.
const REMEMBERED: usize = 8;

pub struct Handshake {
    /// How many hellos have left. Each carries its place in that count, from 0.
    attempts: u32,
    /// When the latest hellos left, each at its attempt's number modulo `REMEMBERED`.
    sent_times: [Time; REMEMBERED],
    /// When the next hello is due.
    pub deadline: Time,
}

impl Handshake {
    pub fn new(now: Time) -> Self {
        Self {
            attempts: 0,
            sent_times: [now; REMEMBERED],
            deadline: now,
        }
    }

    /// Returns a hello if one is due by `now`.
    pub fn poll_hello(&mut self, now: Time) -> Option<Message> {
        if now < self.deadline {
            return None;
        }
        let attempt = self.attempts;
        self.sent_times[attempt as usize % REMEMBERED] = now;
        self.attempts = attempt.saturating_add(1);
        self.deadline = now + FIRST_RETRY * (1 << attempt.min(MOST_DOUBLINGS));
        Some(Message::Hello { attempt })
    }

    /// The round trip of the attempt that was answered, if it was one of the last few.
    pub fn round_trip(&self, now: Time, attempt: u32) -> Option<Span> {
        let attempts_since = self.attempts.checked_sub(attempt)? as usize;
        if !(1..=REMEMBERED).contains(&attempts_since) {
            return None;
        }
        Some(now - self.sent_times[attempt as usize % REMEMBERED])
    }
}
