//! The shares at which the `weighted` limiter aims. They are max-min fair: light traffic gets what
//! it uses, and the bulk flows of both classes share the rest equally. `usage` tells the two apart.
//!
//! Rates are in bytes a second. Shares and loads are parts of the link's capacity.

use super::usage::{Demand, Usage};
use super::weighted::FILLED;
use crate::link::XcpAndTcp;
use crate::units::Span;
use crate::wire::{Info, Kind};

/// A window lasts at least this many control intervals, so that it spans several round trips.
const LEAST_INTERVALS: u32 = 4;
/// The bulk flows together keep this part of the link, however much the light traffic takes.
const LEAST_BULK_PART: f64 = 0.01;

/// Each window corrects this part of the gap between the rates of the two classes' bulk flows.
const CORRECTION_GAIN: f64 = 0.1;
/// A wider gap than this is taken for a passing one, as when flows start, and counts as this wide.
const WIDEST_GAP: f64 = 0.25;
/// A bulk flow of one class gets at most this many times the turns of one of the other.
const LARGEST_CORRECTION: f64 = 1.5;

/// XCP's part of the link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Share {
    /// The part that it should end up with.
    pub target: f64,
    /// The part of the turns that leads there.
    pub turns: f64,
}

/// What the router measured over one control interval.
pub struct Measurement {
    pub span: Span,
    /// The bytes that the link could have sent.
    pub capacity_bytes: f64,
    pub load: XcpAndTcp<f64>,
    /// The flow counters' estimates.
    pub flows: XcpAndTcp<f64>,
}

/// The control intervals that the present window has covered.
#[derive(Default)]
struct Window {
    intervals: u32,
    span: Span,
    capacity_bytes: f64,
    /// Whether each class filled its turns in any of them.
    has_filled_turns: XcpAndTcp<bool>,
}

pub struct MaxMin {
    usage: XcpAndTcp<Usage>,
    window: Window,
    /// What the classes asked for in the last window, and the link's rate in it.
    demands: XcpAndTcp<Demand>,
    capacity: f64,
    /// The turns of one of TCP's bulk flows, where one of XCP's has 1.
    tcp_weight: f64,
    share: Share,
}

impl Default for MaxMin {
    fn default() -> Self {
        Self {
            usage: XcpAndTcp::default(),
            window: Window::default(),
            demands: XcpAndTcp::default(),
            capacity: 1.0,
            tcp_weight: 1.0,
            share: Share::default(),
        }
    }
}

impl MaxMin {
    /// Counts an arrival that would take `bytes` of the link.
    #[inline]
    pub fn on_arrival(&mut self, info: &Info, bytes: u64) {
        match info.kind {
            Kind::Xcp => self.usage.xcp.on_data_offered(info.flow, bytes),
            Kind::Tcp => self.usage.tcp.on_data_offered(info.flow, bytes),
            Kind::XcpControl | Kind::Other => {}
        }
    }

    /// Counts a packet that starts to leave, and takes `bytes` of the link.
    #[inline]
    pub fn on_departure(&mut self, info: &Info, bytes: u64) {
        match info.kind {
            Kind::Xcp => self.usage.xcp.on_data_sent(info.flow, bytes),
            Kind::XcpControl => self.usage.xcp.on_other_sent(bytes),
            Kind::Tcp => self.usage.tcp.on_data_sent(info.flow, bytes),
            Kind::Other => self.usage.tcp.on_other_sent(bytes),
        }
    }

    /// Counts a control interval, and returns XCP's share for the next, or `None` unless both
    /// classes have flows. The demands are measured anew once the intervals fill `least_window`.
    pub fn on_interval_end(&mut self, interval: &Measurement, least_window: Span) -> Option<Share> {
        let window = &mut self.window;
        window.intervals += 1;
        window.span += interval.span;
        window.capacity_bytes += interval.capacity_bytes;
        window.has_filled_turns.xcp |= interval.load.xcp >= FILLED * self.share.turns;
        window.has_filled_turns.tcp |= interval.load.tcp >= FILLED * (1.0 - self.share.turns);
        // A link that has paused learns nothing of its flows, so the window waits for it.
        let has_capacity = window.capacity_bytes > 0.0;
        if window.span >= least_window && window.intervals >= LEAST_INTERVALS && has_capacity {
            self.end_window();
        }

        if interval.flows.xcp <= 0.0 || interval.flows.tcp <= 0.0 {
            self.tcp_weight = 1.0;
            return None;
        }
        self.share = self.divide_link(interval.flows);
        Some(self.share)
    }

    /// The rate below which an XCP flow is light. It is zero while that is unknown.
    pub fn least_xcp_bulk_rate(&self) -> f64 {
        self.demands.xcp.least_bulk_rate()
    }

    fn end_window(&mut self) {
        let window = std::mem::take(&mut self.window);
        let had_both_classes = self.has_bulk_flows_of_both_classes();
        self.capacity = window.capacity_bytes / window.span.as_secs();
        self.demands = XcpAndTcp {
            xcp: self.usage.xcp.on_window_end(window.span),
            tcp: self.usage.tcp.on_window_end(window.span),
        };
        if had_both_classes && self.has_bulk_flows_of_both_classes() {
            self.correct_weight(window.has_filled_turns);
        }
    }

    fn has_bulk_flows_of_both_classes(&self) -> bool {
        self.demands.xcp.is_known() && self.demands.tcp.is_known()
    }

    /// Gives more turns to the class whose bulk flows fell behind, if it had filled its turns.
    ///
    /// Bursts of short flows make the bulk flows of their class back off, and the other class takes
    /// what those leave. So equal turns alone would not give equal rates.
    fn correct_weight(&mut self, has_filled_turns: XcpAndTcp<bool>) {
        let xcp_rate = self.demands.xcp.latest_rate_of_bulk_flow();
        let tcp_rate = self.demands.tcp.latest_rate_of_bulk_flow();
        let is_xcp_held_back = xcp_rate < tcp_rate && has_filled_turns.xcp;
        let is_tcp_held_back = tcp_rate < xcp_rate && has_filled_turns.tcp;
        if !is_xcp_held_back && !is_tcp_held_back {
            return;
        }
        let gap = (xcp_rate - tcp_rate) / xcp_rate.midpoint(tcp_rate);
        let step = CORRECTION_GAIN * gap.clamp(-WIDEST_GAP, WIDEST_GAP);
        let weight = self.tcp_weight * (1.0 + step);
        self.tcp_weight = weight.clamp(1.0 / LARGEST_CORRECTION, LARGEST_CORRECTION);
    }

    fn divide_link(&self, flows: XcpAndTcp<f64>) -> Share {
        let xcp = within_count(self.demands.xcp, flows.xcp);
        let tcp = within_count(self.demands.tcp, flows.tcp);
        let weighted_tcp = Demand {
            bulk_flows: self.tcp_weight * tcp.bulk_flows,
            ..tcp
        };
        let turns = self.max_min_share(&xcp, &weighted_tcp);

        // A class that has only light flows keeps its turns in case they grow, but the other class
        // is meant to get what it leaves.
        let target = if is_wholly_light(&xcp, turns * self.capacity, &tcp) {
            xcp.total_rate / self.capacity
        } else if is_wholly_light(&tcp, (1.0 - turns) * self.capacity, &xcp) {
            1.0 - tcp.total_rate / self.capacity
        } else {
            self.max_min_share(&xcp, &tcp)
        };
        Share { target, turns }
    }

    /// XCP's share if all light traffic gets what it uses, and all bulk flows get one fair rate.
    fn max_min_share(&self, xcp: &Demand, tcp: &Demand) -> f64 {
        let left_for_bulk = self.capacity - xcp.light_rate - tcp.light_rate;
        let left_for_bulk = left_for_bulk.max(LEAST_BULK_PART * self.capacity);
        let fair_rate = left_for_bulk / (xcp.bulk_flows + tcp.bulk_flows);
        let due_to_xcp = xcp.light_rate + xcp.bulk_flows * fair_rate;
        let due_to_tcp = tcp.light_rate + tcp.bulk_flows * fair_rate;
        due_to_xcp / (due_to_xcp + due_to_tcp)
    }
}

/// Checks a demand against the counter's estimate of the class's `flows`. There are never more bulk
/// flows than that, and while the demand is unknown they all count whole, as in the paper.
fn within_count(demand: Demand, flows: f64) -> Demand {
    if demand.is_known() {
        Demand {
            bulk_flows: demand.bulk_flows.min(flows),
            ..demand
        }
    } else {
        Demand {
            bulk_flows: flows,
            light_rate: 0.0,
            ..demand
        }
    }
}

/// Whether a `class` leaves the rate that is `open` to it unused, and even its fastest flows are
/// light beside those of the `other`.
fn is_wholly_light(class: &Demand, open: f64, other: &Demand) -> bool {
    let leaves_turns = class.total_rate > 0.0 && class.total_rate < FILLED * open;
    leaves_turns && class.rate_of_bulk_flow < other.least_bulk_rate()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::FlowHash;

    /// The link sends 1,000 bytes in each interval.
    const INTERVAL: Span = Span::millis(100);
    const CAPACITY_BYTES: f64 = 1000.0;

    /// Runs `intervals` in which each flow sends its number of bytes, and returns the last share.
    fn run(max_min: &mut MaxMin, intervals: u32, xcp: &[u64], tcp: &[u64]) -> Share {
        let load_of = |flows: &[u64]| flows.iter().sum::<u64>() as f64 / CAPACITY_BYTES;
        let measurement = Measurement {
            span: INTERVAL,
            capacity_bytes: CAPACITY_BYTES,
            load: XcpAndTcp {
                xcp: load_of(xcp),
                tcp: load_of(tcp),
            },
            flows: XcpAndTcp {
                xcp: xcp.len() as f64,
                tcp: tcp.len() as f64,
            },
        };
        let mut share = None;
        for _ in 0..intervals {
            for (kind, flows) in [(Kind::Xcp, xcp), (Kind::Tcp, tcp)] {
                for (number, &bytes) in flows.iter().enumerate() {
                    let info = Info {
                        kind,
                        flow: FlowHash(number as u32),
                        ..Info::default()
                    };
                    max_min.on_arrival(&info, bytes);
                    max_min.on_departure(&info, bytes);
                }
            }
            share = max_min.on_interval_end(&measurement, Span::millis(500));
        }
        share.unwrap()
    }

    #[track_caller]
    fn assert_close(measured: f64, expected: f64) {
        assert!(
            (measured - expected).abs() < 1e-6,
            "{measured} against {expected}"
        );
    }

    #[test]
    fn flows_count_whole_until_a_window_shows_them_to_be_light() {
        let mut max_min = MaxMin::default();
        let tcp = [480, 20, 10, 10];
        assert_close(run(&mut max_min, 4, &[480], &tcp).turns, 0.2);
        let share = run(&mut max_min, 1, &[480], &tcp);
        assert_close(share.turns, 0.48);
        assert_close(share.target, 0.48);
    }

    #[test]
    fn a_class_of_light_flows_keeps_its_turns_but_is_aimed_at_what_it_uses() {
        let share = run(&mut MaxMin::default(), 50, &[970], &[10, 10, 10]);
        assert_close(share.turns, 0.25);
        assert_close(share.target, 0.97);
    }

    #[test]
    fn a_class_that_falls_behind_gets_more_turns_only_while_it_fills_them() {
        let unfilled = run(&mut MaxMin::default(), 500, &[600], &[400]);
        assert_close(unfilled.turns, 0.5);

        // TCP's 48% stops counting as filling its turns once those pass 48% / 0.9.
        let filled = run(&mut MaxMin::default(), 500, &[520], &[480]);
        assert!((0.46..0.467).contains(&filled.turns), "{filled:?}");
        assert_close(filled.target, 0.5);
    }
}
