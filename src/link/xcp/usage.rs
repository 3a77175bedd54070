//! How one class uses the link: how many bulk flows it has, and how much its other traffic takes.
//!
//! A bulk flow takes all that it can get, and a light flow is limited by something other than this
//! link. A router cannot ask a flow which it is, so it compares what the flow offers with what the
//! faster flows of the same class get. It never compares across classes, because a class that was
//! held back would then look light, and so stay held back.
//!
//! The rates come from a table of fixed size, in the manner of "sample and hold": a packet whose
//! flow has no entry takes a free one, and from then on all the flow's bytes are counted. Fast
//! flows send the most packets, so they are the likeliest to find one. Traffic that has no entry
//! counts for what it uses, so light flows may be any number.

use crate::units::Span;
use crate::wire::FlowHash;

/// A flow's hash picks one set of the table, and the flow may take any entry in that set.
const SETS: usize = 512;
const ENTRIES_PER_SET: usize = 4;
/// With more bulk flows than this, the table misses too many of the slower ones to be trusted.
const MOST_BULK_FLOWS: f64 = (SETS * ENTRIES_PER_SET / 2) as f64;

/// A flow below this part of the faster bulk flows' mean rate is light.
const LIGHT_BELOW: f64 = 1.0 / 8.0;
/// A flow above this part of that rate is a bulk flow. One between the two is partly each, so that
/// the shares do not jump when it crosses a line.
const BULK_ABOVE: f64 = 1.0 / 7.0;
/// A flow that may yet prove short is a bulk flow only above this part of that rate.
const NEW_BULK_ABOVE: f64 = 0.5;

/// A flow's rate is a moving average over about this many windows, which evens out TCP's sawtooth.
const AVERAGED_WINDOWS: u8 = 8;
/// A flow is lasting once it has sent in this many windows, and so through the whole of one.
const WINDOWS_TO_LAST: u8 = 3;
/// A flow loses its entry when it has been silent for this many windows in a row.
const WINDOWS_TO_FORGET: u8 = 2;

/// What a class asks of the link. Rates are in bytes a second.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Demand {
    /// The number of bulk flows. It is zero only if the class had no flow at all.
    pub bulk_flows: f64,
    /// The rate of one of them over the last few windows, as a mean weighted by their rates.
    pub rate_of_bulk_flow: f64,
    /// The rate of everything else together: light flows, short flows and acknowledgements.
    pub light_rate: f64,
    /// The rate of the whole class.
    pub total_rate: f64,
}

impl Demand {
    /// Whether the table could tell the class's bulk flows from the rest.
    pub fn is_known(&self) -> bool {
        self.bulk_flows > 0.0 && self.bulk_flows <= MOST_BULK_FLOWS
    }

    /// The mean rate of the bulk flows in the last window alone.
    pub fn latest_rate_of_bulk_flow(&self) -> f64 {
        (self.total_rate - self.light_rate) / self.bulk_flows
    }

    /// The rate below which a flow of this class is not wholly a bulk flow.
    pub fn least_bulk_rate(&self) -> f64 {
        BULK_ABOVE * self.rate_of_bulk_flow
    }
}

/// Some of one flow's bytes, and their rate.
#[derive(Clone, Copy, Default)]
struct Meter {
    /// The bytes of the present window.
    bytes: u64,
    /// The rate in the last window, and the moving average of that.
    latest_rate: f64,
    mean_rate: f64,
}

impl Meter {
    fn on_window_end(&mut self, window: Span, averaged_windows: u8) {
        self.latest_rate = std::mem::take(&mut self.bytes) as f64 / window.as_secs();
        self.mean_rate += (self.latest_rate - self.mean_rate) / f64::from(averaged_windows);
    }
}

/// One flow in the table.
#[derive(Clone, Copy, Default)]
struct Entry {
    flow: FlowHash,
    /// What arrived, and what the link sent. A flow that gets little because the link drops its
    /// packets is not light, so both are needed.
    offered: Meter,
    sent: Meter,
    /// The windows in which it has offered anything. The count stops at its type's limit.
    active_windows: u8,
    /// The windows since it last did.
    silent_windows: u8,
}

impl Entry {
    fn on_window_end(&mut self, window: Span) {
        if self.offered.bytes > 0 {
            self.active_windows = self.active_windows.saturating_add(1);
            self.silent_windows = 0;
        } else {
            self.silent_windows += 1;
        }
        // The flow began at some point within its first window, so the second replaces that one.
        let whole_windows = self.active_windows.saturating_sub(1);
        let averaged_windows = whole_windows.clamp(1, AVERAGED_WINDOWS);
        self.offered.on_window_end(window, averaged_windows);
        self.sent.on_window_end(window, averaged_windows);
    }

    /// How far the flow counts as a bulk flow, from 0 to 1, beside others of this rate.
    fn bulk_part(&self, rate_of_bulk_flow: f64) -> f64 {
        let is_lasting = self.active_windows >= WINDOWS_TO_LAST;
        let bulk_above = if is_lasting {
            BULK_ABOVE
        } else {
            NEW_BULK_ABOVE
        };
        if self.offered.mean_rate >= bulk_above * rate_of_bulk_flow {
            1.0
        } else if is_lasting {
            let relative_rate = self.offered.mean_rate / rate_of_bulk_flow;
            ((relative_rate - LIGHT_BELOW) / (BULK_ABOVE - LIGHT_BELOW)).max(0.0)
        } else {
            0.0
        }
    }
}

type Set = [Option<Entry>; ENTRIES_PER_SET];

/// The meter of one class.
pub struct Usage {
    sets: Vec<Set>,
    /// All the bytes that the class has sent in the present window.
    bytes: u64,
    /// Which entry a set that is full of bulk flows gives up next.
    next_to_free: usize,
    /// A copy of the entries, for sorting. It is kept between windows to save allocations.
    fastest_first: Vec<Entry>,
}

impl Default for Usage {
    fn default() -> Self {
        Self {
            sets: vec![Set::default(); SETS],
            bytes: 0,
            next_to_free: 0,
            fastest_first: Vec::with_capacity(SETS * ENTRIES_PER_SET),
        }
    }
}

impl Usage {
    /// The flow's entry, if it has one.
    #[inline]
    fn entry_of(&mut self, flow: FlowHash) -> Option<&mut Entry> {
        let mut entries = self.set_of(flow).iter_mut().flatten();
        entries.find(|entry| entry.flow == flow)
    }

    #[inline]
    fn set_of(&mut self, flow: FlowHash) -> &mut Set {
        &mut self.sets[flow.0 as usize % SETS]
    }

    /// Counts a flow's data packet that arrives at the link.
    #[inline]
    pub fn on_data_offered(&mut self, flow: FlowHash, bytes: u64) {
        if let Some(entry) = self.entry_of(flow) {
            entry.offered.bytes += bytes;
        } else if let Some(free) = self.set_of(flow).iter_mut().find(|slot| slot.is_none()) {
            let mut entry = Entry {
                flow,
                ..Entry::default()
            };
            entry.offered.bytes = bytes;
            *free = Some(entry);
        }
    }

    /// Counts a flow's data packet that the link sends.
    #[inline]
    pub fn on_data_sent(&mut self, flow: FlowHash, bytes: u64) {
        self.bytes += bytes;
        if let Some(entry) = self.entry_of(flow) {
            entry.sent.bytes += bytes;
        }
    }

    /// Counts a packet that the link sends and that belongs to no flow, such as an acknowledgement.
    #[inline]
    pub fn on_other_sent(&mut self, bytes: u64) {
        self.bytes += bytes;
    }

    /// Ends a window of this length, and returns what the class asked of the link in it.
    pub fn on_window_end(&mut self, window: Span) -> Demand {
        self.fastest_first.clear();
        for slot in self.sets.iter_mut().flatten() {
            let Some(entry) = slot else {
                continue;
            };
            entry.on_window_end(window);
            if entry.silent_windows >= WINDOWS_TO_FORGET {
                *slot = None;
            } else {
                self.fastest_first.push(*entry);
            }
        }
        self.fastest_first
            .sort_unstable_by(|left, right| right.sent.mean_rate.total_cmp(&left.sent.mean_rate));

        let total_rate = std::mem::take(&mut self.bytes) as f64 / window.as_secs();
        let demand = find_bulk_flows(&self.fastest_first, total_rate);
        self.free_an_entry_of_each_full_set(demand.least_bulk_rate());
        demand
    }

    /// Makes sure that a new flow can find an entry. A set gives up its slowest flow if that is
    /// light. Otherwise its entries take turns, so that the table stays a fair sample of the bulk
    /// flows and does not collect the fastest.
    fn free_an_entry_of_each_full_set(&mut self, least_bulk_rate: f64) {
        self.next_to_free = (self.next_to_free + 1) % ENTRIES_PER_SET;
        let rate_of = |slot: &Option<Entry>| slot.map_or(0.0, |entry| entry.offered.mean_rate);
        for set in &mut self.sets {
            if set.iter().any(Option::is_none) {
                continue;
            }
            let slowest = set
                .iter_mut()
                .min_by(|left, right| rate_of(left).total_cmp(&rate_of(right)));
            match slowest {
                Some(slot) if rate_of(slot) < least_bulk_rate => *slot = None,
                _ => set[self.next_to_free] = None,
            }
        }
    }
}

/// Divides a class's `total_rate` into bulk flows and the rest.
///
/// The fastest flow is a bulk flow, and each further one is judged against the mean of the
/// bulk flows before it. That mean is weighted by their rates. Otherwise the first slow flow to
/// pass would pull it down, and let in a whole crowd of light flows.
fn find_bulk_flows(fastest_first: &[Entry], total_rate: f64) -> Demand {
    let mut demand = Demand {
        light_rate: total_rate,
        total_rate,
        ..Demand::default()
    };
    let mut sum_of_rates = 0.0;
    let mut sum_of_squares = 0.0;
    for entry in fastest_first {
        let part = entry.bulk_part(demand.rate_of_bulk_flow);
        demand.bulk_flows += part;
        demand.light_rate -= part * entry.sent.latest_rate;
        let rate = entry.sent.mean_rate;
        sum_of_rates += part * rate;
        sum_of_squares += part * rate * rate;
        if sum_of_rates > 0.0 {
            demand.rate_of_bulk_flow = sum_of_squares / sum_of_rates;
        }
    }
    demand.light_rate = demand.light_rate.max(0.0);
    demand
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::mix;

    /// Runs a window of one second, in which flows that are numbered from `first` send these bytes.
    fn window(usage: &mut Usage, first: usize, flows: &[u64]) -> Demand {
        for (index, &bytes) in flows.iter().enumerate() {
            let flow = FlowHash(mix((first + index) as u64) as u32);
            usage.on_data_offered(flow, bytes);
            usage.on_data_sent(flow, bytes);
        }
        usage.on_window_end(Span::secs(1))
    }

    /// The demand of flows that have kept these rates for long.
    fn steady(flows: &[u64]) -> Demand {
        let mut usage = Usage::default();
        for _ in 0..10 {
            window(&mut usage, 0, flows);
        }
        window(&mut usage, 0, flows)
    }

    #[test]
    fn a_flow_is_light_below_an_eighth_and_whole_above_a_seventh() {
        for (rate, bulk_flows, light_rate) in [(140, 1.0, 140.0), (150, 1.5, 75.0), (161, 2.0, 0.0)]
        {
            let demand = steady(&[1120, rate]);
            assert!((demand.bulk_flows - bulk_flows).abs() < 1e-9, "{demand:?}");
            assert!((demand.light_rate - light_rate).abs() < 1e-6, "{demand:?}");
        }
    }

    #[test]
    fn a_crowd_of_light_flows_that_overflows_the_table_counts_for_what_it_uses() {
        let mut flows = vec![100; 20_000];
        flows[0] = 1000;
        let demand = steady(&flows);
        assert_eq!(demand.bulk_flows, 1.0);
        assert_eq!(demand.light_rate, 1_999_900.0);
    }

    #[test]
    fn short_flows_count_for_what_they_use_where_lasting_ones_count_whole() {
        let mut usage = Usage::default();
        for first in [10, 20, 30, 40] {
            usage.on_data_offered(FlowHash(0), 1000);
            usage.on_data_sent(FlowHash(0), 1000);
            let demand = window(&mut usage, first, &[300, 300]);
            assert_eq!(demand.bulk_flows, 1.0);
            assert_eq!(demand.light_rate, 600.0);
        }
        assert_eq!(steady(&[1000, 300, 300]).bulk_flows, 3.0);
    }

    #[test]
    fn a_flow_that_loses_what_it_offers_is_not_light() {
        let mut usage = Usage::default();
        usage.on_data_offered(FlowHash(0), 1000);
        let demand = window(&mut usage, 0, &[1000]);
        assert_eq!(demand.bulk_flows, 2.0);
        assert_eq!(demand.latest_rate_of_bulk_flow(), 500.0);
    }

    #[test]
    fn one_slow_bulk_flow_does_not_make_light_flows_count_whole() {
        assert_eq!(steady(&[1000, 150, 100, 100, 100]).bulk_flows, 2.0);
    }

    #[test]
    fn a_silent_flow_is_forgotten() {
        let mut usage = Usage::default();
        assert_eq!(window(&mut usage, 0, &[1000]).bulk_flows, 1.0);
        assert_eq!(window(&mut usage, 0, &[]).bulk_flows, 1.0);
        assert_eq!(window(&mut usage, 0, &[]), Demand::default());
    }

    #[test]
    fn too_many_bulk_flows_for_the_table_leave_the_demand_unknown() {
        assert!(steady(&[1000; 500]).is_known());
        assert!(!steady(&[1000; 5000]).is_known());
    }
}
