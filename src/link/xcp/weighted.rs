//! The weighted limiter: XCP and TCP take turns in the ratio of their flow counts.

/// The share of a class that has no flows, for its acknowledgements and pings.
const SHARE_WITHOUT_FLOWS: f64 = 0.1;
/// BBR pauses for a few round trips to measure its RTT. Had XCP grown into the gap, it would queue for long afterwards.
/// So TCP's share is kept for it for up to this many control intervals, each earned by some in which it was filled.
const LONGEST_PAUSE: u32 = 6;
const INTERVALS_TO_EARN_ONE: u32 = 4;
const FILLED: f64 = 0.9;

pub struct Turns {
    xcp_share: f64,
    tcp_room: f64,
    /// Towards a pause.
    tcp_credit: u32,
    /// The bytes that XCP has sent beyond its share.
    xcp_lead: f64,
    /// The largest packet seen. The lead stops there, so spare capacity that a class used is not held against it.
    lead_bound: u32,
}

impl Default for Turns {
    fn default() -> Self {
        Self {
            xcp_share: 0.5,
            tcp_room: 1.0,
            tcp_credit: 0,
            xcp_lead: 0.0,
            lead_bound: 0,
        }
    }
}

impl Turns {
    /// TCP may always queue this many packets, however small its share.
    pub const LEAST_ROOM: u64 = 8;

    /// Takes the flow counts and the parts of the link that XCP offered and TCP used.
    /// Returns the part that is open to XCP: its share, or all that TCP leaves if that is more.
    pub fn on_control_timeout(&mut self, flows: [f64; 2], xcp_load: f64, tcp_load: f64) -> f64 {
        self.xcp_share = match flows {
            [0.0, 0.0] => 0.5,
            [0.0, _] => SHARE_WITHOUT_FLOWS,
            [_, 0.0] => 1.0 - SHARE_WITHOUT_FLOWS,
            [xcp, tcp] => xcp / (xcp + tcp),
        };
        self.tcp_room = if flows[0] == 0.0 {
            1.0
        } else {
            1.0 - self.xcp_share.min(xcp_load)
        };
        if tcp_load >= FILLED * (1.0 - self.xcp_share) {
            self.tcp_credit = (self.tcp_credit + 1).min(LONGEST_PAUSE * INTERVALS_TO_EARN_ONE);
        } else if let Some(left) = self.tcp_credit.checked_sub(INTERVALS_TO_EARN_ONE) {
            self.tcp_credit = left;
            return self.xcp_share;
        } else {
            self.tcp_credit = 0;
        }
        self.xcp_share.max(1.0 - tcp_load)
    }

    pub fn xcp_share(&self) -> f64 {
        self.xcp_share
    }

    /// The part of the buffer that TCP may fill. It matches the part of the link that is open to TCP,
    /// so a full queue takes as long to drain as the whole buffer would on the whole link.
    pub fn tcp_room(&self) -> f64 {
        self.tcp_room
    }

    pub fn is_xcps(&self) -> bool {
        self.xcp_lead <= 0.0
    }

    #[inline]
    pub fn on_xcp_sent(&mut self, bytes: u32) {
        self.shift(bytes, 1.0 - self.xcp_share);
    }

    #[inline]
    pub fn on_tcp_sent(&mut self, bytes: u32) {
        self.shift(bytes, -self.xcp_share);
    }

    #[inline]
    fn shift(&mut self, bytes: u32, weight: f64) {
        self.lead_bound = self.lead_bound.max(bytes);
        self.xcp_lead = (self.xcp_lead + f64::from(bytes) * weight)
            .clamp(-f64::from(self.lead_bound), self.lead_bound.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_steady_tcp_keeps_its_share_through_a_short_pause() {
        let intervals_kept = |filled: usize| {
            let mut turns = Turns::default();
            let mut open = |tcp_load| turns.on_control_timeout([1.0, 3.0], 0.25, tcp_load);
            assert!((0..filled).all(|_| open(0.75) == 0.25));
            (0..20).position(|_| open(0.0) == 1.0)
        };
        assert_eq!([3, 8, 100].map(intervals_kept), [Some(0), Some(2), Some(6)]);
    }
}
