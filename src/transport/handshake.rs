//! The start of a connection: the sender repeats its hello until the receiver answers one.

use crate::units::{Span, Time};
use crate::wire::datagram::Message;

/// The wait after the first hello is TCP's first timeout (RFC 6298, section 2.1).
const FIRST_RETRY: Span = Span::secs(1);
/// The wait doubles after each hello, this many times.
const MOST_DOUBLINGS: u32 = 2;
/// After a long silence, the wait is this part of the time since the first hello, up to a minute.
/// So a path of minutes is not flooded with hellos, and a path that comes back is soon tried.
const WAITS_IN_ELAPSED_TIME: u64 = 8;
const LONGEST_RETRY: Span = Span::secs(60);

pub struct Handshake {
    /// When each hello left. A hello carries its place in this list. All of them are kept, because
    /// on a long path the first is answered after many more have left.
    sent_times: Vec<Time>,
    /// When the next hello is due.
    pub deadline: Time,
}

impl Handshake {
    pub fn new(now: Time) -> Self {
        Self {
            sent_times: Vec::new(),
            deadline: now,
        }
    }

    /// Returns a hello if one is due by `now`.
    pub fn poll_hello(&mut self, now: Time) -> Option<Message> {
        if now < self.deadline {
            return None;
        }
        let attempt = self.sent_times.len() as u32;
        self.sent_times.push(now);
        let doubled = FIRST_RETRY * (1 << attempt.min(MOST_DOUBLINGS));
        let elapsed = now - self.sent_times[0];
        self.deadline = now
            + doubled
                .max(elapsed / WAITS_IN_ELAPSED_TIME)
                .min(LONGEST_RETRY);
        Some(Message::Hello { attempt })
    }

    /// The round trip of the attempt that was answered, or `None` if there was no such attempt.
    pub fn round_trip(&self, now: Time, attempt: u32) -> Option<Span> {
        let sent_time = self.sent_times.get(attempt as usize)?;
        Some(now - *sent_time)
    }
}
