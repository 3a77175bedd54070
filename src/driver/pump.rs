//! The send pump, which takes from a sender all the packets that are due.

use crate::transport::{Sender, Transmit};
use crate::units::Time;

/// Something that has packets to send at times of its own choosing.
pub trait Source {
    /// When it next has something to do.
    fn deadline(&self) -> Time;

    /// The next packet that is due by `now`.
    fn poll_transmit(&mut self, now: Time) -> Option<Transmit>;
}

impl Source for Sender {
    fn deadline(&self) -> Time {
        Sender::deadline(self)
    }

    fn poll_transmit(&mut self, now: Time) -> Option<Transmit> {
        Sender::poll_transmit(self, now)
    }
}

/// What one call of [`pump`] did.
pub struct Pumped {
    pub packets: usize,
    /// When to pump again. It has passed already if the limit on packets was reached.
    pub deadline: Time,
}

/// Passes the packets that are due by `now` to `send`, but no more than `most_packets`.
#[inline(always)]
pub fn pump(
    source: &mut impl Source,
    now: Time,
    most_packets: usize,
    mut send: impl FnMut(Transmit),
) -> Pumped {
    let mut packets = 0;
    while let Some(transmit) = source.poll_transmit(now) {
        send(transmit);
        packets += 1;
        let deadline = source.deadline();
        if deadline > now || packets == most_packets {
            return Pumped { packets, deadline };
        }
    }
    Pumped {
        packets,
        deadline: source.deadline(),
    }
}
