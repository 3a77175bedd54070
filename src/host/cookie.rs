//! Connection ids that prove a handshake, so that a listener keeps nothing for a hello.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;

use crate::units::{Span, Time};
use crate::wire::datagram::ConnectionId;

/// An id opens a connection for one to two of these.
const PERIOD: Span = Span::secs(60);
const NONCE_BITS: u32 = 16;

/// The standard library's hasher is SipHash under a random key.
#[derive(Default)]
pub struct Cookies(RandomState);

impl Cookies {
    fn seal(&self, period: u64, peer: SocketAddr, nonce: u64) -> ConnectionId {
        let nonce = nonce & ((1 << NONCE_BITS) - 1);
        ConnectionId(self.0.hash_one((period, peer, nonce)) << NONCE_BITS | nonce)
    }

    pub fn assign(&self, now: Time, peer: SocketAddr, proposed: ConnectionId) -> ConnectionId {
        self.seal(now.0 / PERIOD.0, peer, proposed.0)
    }

    pub fn was_assigned(&self, now: Time, peer: SocketAddr, id: ConnectionId) -> bool {
        [now, now - PERIOD]
            .into_iter()
            .any(|time| self.assign(time, peer, id) == id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_good_for_one_peer_and_a_short_time() {
        let (cookies, [peer, other]) = (
            Cookies::default(),
            ["127.0.0.1:1", "127.0.0.1:2"].map(|text| text.parse().unwrap()),
        );
        let (id, at) = (cookies.assign(Time::ZERO, peer, ConnectionId(77)), |secs| {
            Time::at(Span::secs(secs))
        });
        let cases = [
            (119, peer, id),
            (120, peer, id),
            (0, other, id),
            (0, peer, ConnectionId(77)),
        ];
        assert_eq!(
            cases.map(|(secs, peer, id)| cookies.was_assigned(at(secs), peer, id)),
            [true, false, false, false]
        );
    }
}
