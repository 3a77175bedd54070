//! How often a host thread with many flows wakes.
//!
//! A thread takes a turn at each timer and each arrival. With many flows those come a few
//! microseconds apart, and each turn would move one packet. So its turns are spaced out, and all
//! that falls due between two of them shares a few system calls. Packets then leave a little late
//! and in bursts, so the spacing is kept small beside the round trips and the links' buffers.

use super::drawn::DrawnPlacements;
use crate::scenario::Scenario;
use crate::units::Span;

/// The spacing grows by this much with each running flow, so a few flows are served at once.
const SPACING_PER_FLOW: Span = Span::micros(4);
const WIDEST_SPACING: Span = Span::micros(500);
/// The spacing adds about its own length to a round trip. The shortest has at least this many turns.
const TURNS_PER_ROUND_TRIP: u64 = 100;
/// It takes at least this many turns' packets to fill any link's buffer, or to empty its policer's bucket.
const TURNS_PER_BUFFER: u64 = 16;

/// The rule for the least time from the start of one turn to the start of the next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TurnSpacing {
    widest: Span,
}

impl TurnSpacing {
    pub fn new(scenario: &Scenario, placements: &DrawnPlacements) -> Self {
        let mut widest = WIDEST_SPACING;
        let group_rtts = scenario.groups.iter().map(|group| group.rtt);
        for rtt in group_rtts.chain(placements.round_trips()) {
            widest = widest.min(rtt / TURNS_PER_ROUND_TRIP);
        }
        for link in scenario.fabric_links() {
            if let Some(time) = link.config.time_to_drain(scenario.mtu) {
                widest = widest.min(time / TURNS_PER_BUFFER);
            }
            if let Some(policer) = link.config.policer {
                let time = Span(policer.rate.nanos_for(policer.burst.0) as u64);
                widest = widest.min(time / TURNS_PER_BUFFER);
            }
        }
        Self { widest }
    }

    /// The spacing for a thread that runs this many flows.
    pub fn for_flows(self, running: usize) -> Span {
        (SPACING_PER_FLOW * running as u64).min(self.widest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Registry;

    fn spacing(link: &str, rtt: &str) -> TurnSpacing {
        let text = format!("{{links: [{{{link}}}], flows: [{{cc: reno, rtt: {rtt}}}]}}");
        let scenario = Scenario::parse(&text, "test", &[], &Registry::builtin()).unwrap();
        TurnSpacing::new(&scenario, &DrawnPlacements::default())
    }

    #[test]
    fn the_spacing_grows_with_the_flows_up_to_its_limit() {
        let spacing = spacing("rate: 1gbit", "80ms");
        assert_eq!(spacing.for_flows(0), Span::ZERO);
        assert_eq!(spacing.for_flows(10), Span::micros(40));
        assert_eq!(spacing.for_flows(1000), WIDEST_SPACING);
    }

    #[test]
    fn a_short_path_or_a_small_buffer_narrows_the_spacing() {
        let short_path = spacing("rate: 1gbit, buffer: 100ms", "2ms");
        assert_eq!(short_path.for_flows(1000), Span::micros(20));
        // A packet takes 12 µs, so a turn may bring two of the buffer's 32.
        let small_buffer = spacing("rate: 1gbit, buffer: 32p", "80ms");
        assert_eq!(small_buffer.for_flows(1000), Span::micros(24));
        let small_bucket = spacing("rate: 1gbit, police: {rate: 500mbit, burst: 16kB}", "80ms");
        assert_eq!(small_bucket.for_flows(1000), Span::micros(16));
    }
}
