//! The `weighted` limiter. XCP and TCP wait in separate queues, which take turns on the link in
//! the ratio that `max_min` works out. Shares and loads here are parts of the link's capacity.

use crate::link::XcpAndTcp;

/// The share of a class that has no flows, which is for its acknowledgements and pings.
const SHARE_WITHOUT_FLOWS: f64 = 0.1;
/// TCP's share is kept for it through a pause of up to this many control intervals. BBR pauses
/// for a few round trips to measure its RTT, and if XCP grew into that gap, XCP would queue for
/// long afterwards.
const LONGEST_PAUSE: u32 = 6;
/// TCP earns one interval of such a pause by filling its share for this many.
const INTERVALS_TO_EARN_ONE: u32 = 4;
/// A class counts as filling its share when it uses this much of it.
pub const FILLED: f64 = 0.9;

pub struct Turns {
    xcp_share: f64,
    /// The share of the buffer, from 0 to 1, that TCP may fill.
    tcp_room: f64,
    /// The intervals in which TCP has filled its share, and that no pause has used up yet.
    tcp_filled_intervals: u32,
    /// The bytes that XCP has sent beyond its share. It is negative when TCP is ahead.
    xcp_lead: f64,
    /// The lead never exceeds the largest packet, so that capacity which one class used while the
    /// other was idle is not held against it later.
    largest_packet: u32,
}

impl Default for Turns {
    fn default() -> Self {
        Self {
            xcp_share: 0.5,
            tcp_room: 1.0,
            tcp_filled_intervals: 0,
            xcp_lead: 0.0,
            largest_packet: 0,
        }
    }
}

impl Turns {
    /// Sets the shares. XCP gets `xcp_share` if both classes have `flows`, and `load` is what XCP
    /// offered and TCP used in the last interval. Returns the part of the link that is open to
    /// XCP: its share, or all that TCP leaves if that is more.
    pub fn on_interval_end(
        &mut self,
        flows: XcpAndTcp<f64>,
        xcp_share: f64,
        load: XcpAndTcp<f64>,
    ) -> f64 {
        let has_xcp = flows.xcp > 0.0;
        let has_tcp = flows.tcp > 0.0;
        self.xcp_share = match (has_xcp, has_tcp) {
            (true, true) => xcp_share,
            (true, false) => 1.0 - SHARE_WITHOUT_FLOWS,
            (false, true) => SHARE_WITHOUT_FLOWS,
            (false, false) => 0.5,
        };
        self.tcp_room = if has_xcp {
            1.0 - self.xcp_share.min(load.xcp)
        } else {
            1.0
        };
        if self.is_tcp_only_pausing(load.tcp) {
            self.xcp_share
        } else {
            self.xcp_share.max(1.0 - load.tcp)
        }
    }

    /// Counts one more interval, and returns whether TCP left its share unused in it after having
    /// filled it for long enough to keep it.
    fn is_tcp_only_pausing(&mut self, tcp_load: f64) -> bool {
        let earned = self.tcp_filled_intervals;
        if tcp_load >= FILLED * (1.0 - self.xcp_share) {
            self.tcp_filled_intervals = (earned + 1).min(LONGEST_PAUSE * INTERVALS_TO_EARN_ONE);
            return false;
        }
        self.tcp_filled_intervals = earned.saturating_sub(INTERVALS_TO_EARN_ONE);
        earned >= INTERVALS_TO_EARN_ONE
    }

    /// XCP's part of the turns.
    pub fn xcp_share(&self) -> f64 {
        self.xcp_share
    }

    /// The share of the buffer, from 0 to 1, that TCP may fill. It matches the share of the link
    /// that is open to TCP, so a full queue takes as long to drain as the whole buffer would on the
    /// whole link.
    #[inline]
    pub fn tcp_room(&self) -> f64 {
        self.tcp_room
    }

    #[inline]
    pub fn is_xcps_turn(&self) -> bool {
        self.xcp_lead <= 0.0
    }

    /// Of each byte that XCP sends, the part that is TCP's share adds to XCP's lead.
    #[inline]
    pub fn on_xcp_sent(&mut self, bytes: u32) {
        self.add_to_lead(bytes, 1.0 - self.xcp_share);
    }

    /// Of each byte that TCP sends, the part that is XCP's share comes off XCP's lead.
    #[inline]
    pub fn on_tcp_sent(&mut self, bytes: u32) {
        self.add_to_lead(bytes, -self.xcp_share);
    }

    #[inline]
    fn add_to_lead(&mut self, bytes: u32, part: f64) {
        self.largest_packet = self.largest_packet.max(bytes);
        let bound = f64::from(self.largest_packet);
        self.xcp_lead = (self.xcp_lead + f64::from(bytes) * part).clamp(-bound, bound);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs an interval with one XCP flow and three of TCP, and returns the part open to XCP.
    fn open_after(turns: &mut Turns, tcp_load: f64) -> f64 {
        let flows = XcpAndTcp { xcp: 1.0, tcp: 3.0 };
        let load = XcpAndTcp {
            xcp: 0.25,
            tcp: tcp_load,
        };
        turns.on_interval_end(flows, 0.25, load)
    }

    #[test]
    fn only_a_steady_tcp_keeps_its_share_through_a_short_pause() {
        for (intervals_filled, intervals_kept) in [(3, 0), (8, 2), (100, 6)] {
            let mut turns = Turns::default();
            for _ in 0..intervals_filled {
                assert_eq!(open_after(&mut turns, 0.75), 0.25);
            }
            for _ in 0..intervals_kept {
                assert_eq!(open_after(&mut turns, 0.0), 0.25);
            }
            assert_eq!(open_after(&mut turns, 0.0), 1.0);
        }
    }
}
