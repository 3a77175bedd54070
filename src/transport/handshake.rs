use crate::units::{Span, Time};
use crate::wire::datagram::Message;

/// RFC 6298's first timeout.
const FIRST_RETRY: Span = Span::secs(1);
const REMEMBERED: usize = 8;

/// Says hello until the receiver answers.
pub struct Handshake {
    attempts: u32,
    sent: [Time; REMEMBERED],
    pub deadline: Time,
}

impl Handshake {
    pub fn new(now: Time) -> Self {
        Self {
            attempts: 0,
            sent: [now; REMEMBERED],
            deadline: now,
        }
    }

    pub fn poll_hello(&mut self, now: Time) -> Option<Message> {
        let attempt = (now >= self.deadline).then_some(self.attempts)?;
        self.sent[attempt as usize % REMEMBERED] = now;
        self.attempts = attempt.saturating_add(1);
        self.deadline = now + FIRST_RETRY * (1 << attempt.min(2));
        Some(Message::Hello { attempt })
    }

    /// The round trip of the attempt that was answered, if it was one of the last few.
    pub fn round_trip(&self, now: Time, attempt: u32) -> Option<Span> {
        let age = self.attempts.checked_sub(attempt)? as usize;
        (1..=REMEMBERED)
            .contains(&age)
            .then(|| now - self.sent[attempt as usize % REMEMBERED])
    }
}
