//! The XCP router of one link: its controller, the flow counters and the limiters.
//! It is shown normal-priority packets alone.

mod bloom;
mod config;
mod controller;
mod pdrop;
mod weighted;
mod zombie;

pub use config::{Estimator, Limiter, XcpConfig};
use rand::RngExt;
pub(super) use weighted::Turns;

use self::controller::{Controller, Interval};
use self::pdrop::{Load, Pdrop};
use super::Ledger;
use super::shaper::Shaper;
use crate::random::{Random, Seed, chance};
use crate::units::{Fraction, Span, Time};
use crate::wire::{FlowHash, Info, Kind};

/// Estimates how many flows of one class are active.
trait FlowCounter {
    fn on_packet(&mut self, flow: FlowHash);

    /// Called once a control interval.
    fn estimate(&mut self, now: Time) -> f64;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct XcpSample {
    pub interval: Span,
    /// Bytes a second.
    pub feedback: f64,
    pub open_capacity: f64,
    pub persistent_queue: u64,
    pub p_drop: Fraction,
}

/// One control interval's bytes.
#[derive(Default)]
struct Meter {
    xcp_in: u64,
    other_in: u64,
    other_out: u64,
    has_xcp: bool,
    has_tcp: bool,
}

pub(super) struct XcpRouter {
    config: XcpConfig,
    seed: Seed,
    random: Random,
    controller: Controller,
    /// XCP's and TCP's.
    counters: [Box<dyn FlowCounter>; 2],
    flows: [f64; 2],
    pdrop: Pdrop,
    meter: Meter,
    open_capacity: f64,
    interval_start: Time,
    next_control: Time,
    next_queue_check: Time,
    settled: Time,
}

fn counters(now: Time, config: &XcpConfig, seed: Seed) -> [Box<dyn FlowCounter>; 2] {
    [0, 1].map(|class| match config.estimator {
        Estimator::Bloom => Box::new(bloom::Bloom::new(now, config)) as Box<dyn FlowCounter>,
        Estimator::Zombie => Box::new(zombie::Zombie::new(
            config,
            seed.branch("zombie", class).generator(),
        )),
    })
}

impl XcpRouter {
    pub fn new(now: Time, config: XcpConfig, seed: Seed) -> Self {
        let mut random = seed.generator();
        // Routers in series must not run in step.
        let first = now + controller::IDLE_RTT.scaled(random.random_range(0.8..1.2));
        Self {
            config,
            seed,
            random,
            controller: Controller::default(),
            counters: counters(now, &config, seed),
            flows: [0.0; 2],
            pdrop: Pdrop::new(&config),
            meter: Meter::default(),
            open_capacity: 0.0,
            interval_start: now,
            next_control: first,
            next_queue_check: first,
            settled: now,
        }
    }

    pub fn reconfigure(&mut self, config: XcpConfig) {
        let counting = |c: &XcpConfig| {
            (
                c.estimator,
                c.window,
                c.levels,
                c.bins,
                c.lasting,
                c.zombies,
                c.replace,
                c.sample,
            )
        };
        if counting(&config) != counting(&self.config) {
            self.counters = counters(self.settled, &config, self.seed);
        }
        if (config.limiter, config.p_drop) != (self.config.limiter, self.config.p_drop) {
            self.pdrop = Pdrop::new(&config);
        }
        self.config = config;
    }

    /// Counts an arrival, and returns false if the limiter drops it.
    #[inline]
    pub fn admit(&mut self, info: &Info, bytes: u64) -> bool {
        match info.kind {
            Kind::Xcp | Kind::XcpControl => self.meter.xcp_in += bytes,
            Kind::Tcp | Kind::Other => self.meter.other_in += bytes,
        }
        if info.kind == Kind::Xcp {
            self.meter.has_xcp = true;
            self.counters[0].on_packet(info.flow);
            self.controller
                .on_arrival(&self.config, &info.stamp, bytes as f64);
        } else if info.kind == Kind::Tcp {
            self.meter.has_tcp = true;
            self.counters[1].on_packet(info.flow);
            return self.config.limiter != Limiter::Pdrop
                || !chance(&mut self.random, self.pdrop.probability());
        }
        true
    }

    /// `queued` is what stays behind.
    #[inline]
    pub fn on_departure(&mut self, info: &mut Info, bytes: u64, queued: u64) {
        self.controller.observe_queue(queued);
        match info.kind {
            Kind::Xcp => self
                .controller
                .on_departure(&self.config, &mut info.stamp, bytes as f64),
            Kind::XcpControl => {}
            Kind::Tcp | Kind::Other => self.meter.other_out += bytes,
        }
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.next_control.min(self.next_queue_check)
    }

    /// Runs the timers that are due. The queue has held `queued` bytes since the earliest of them.
    #[cold]
    pub fn handle_timeout(
        &mut self,
        now: Time,
        queued: u64,
        shaper: &Shaper,
        mut turns: Option<&mut Turns>,
        ledger: &mut Ledger,
    ) {
        while self.deadline() <= now {
            if self.next_queue_check <= self.next_control {
                self.next_queue_check +=
                    self.controller
                        .on_queue_timeout(&self.config, queued, self.open_capacity);
            } else {
                self.settle(self.next_control, ledger);
                self.control(shaper, turns.as_deref_mut());
            }
        }
    }

    fn control(&mut self, shaper: &Shaper, turns: Option<&mut Turns>) {
        let (now, meter) = (self.next_control, std::mem::take(&mut self.meter));
        let seconds = (now - self.interval_start).as_secs();
        // A router cannot see a trace's future, so it takes the interval that just ended.
        let room = shaper.capacity_between(self.interval_start, now);
        let load = |bytes: u64| bytes as f64 / room.max(1.0);
        self.flows = self
            .counters
            .each_mut()
            .map(|counter| counter.estimate(now));
        let (open, input) = match turns {
            Some(turns) => (
                turns.on_control_timeout(self.flows, load(meter.xcp_in), load(meter.other_out)),
                meter.xcp_in,
            ),
            None => (1.0, meter.xcp_in + meter.other_in),
        };
        if self.config.limiter == Limiter::Pdrop {
            let xcp = if meter.has_xcp {
                load(meter.xcp_in)
            } else {
                0.0
            };
            let load = Load {
                total: load(input),
                xcp,
                has_tcp: meter.has_tcp,
            };
            self.pdrop
                .on_control_timeout(&self.config, &load, self.fair_share());
        }
        self.open_capacity = open * room / seconds;
        let interval = Interval {
            seconds,
            capacity: self.open_capacity,
            input_rate: input as f64 / seconds,
        };
        self.controller.on_control_timeout(&self.config, &interval);
        (self.interval_start, self.next_control) =
            (now, now + self.controller.interval(&self.config));
    }

    /// The paper's equation 3.
    fn fair_share(&self) -> f64 {
        self.flows[0] / (self.flows[0] + self.flows[1]).max(1.0)
    }

    /// Adds the estimates that have held since the last call to the ledger's time integrals.
    pub fn settle(&mut self, now: Time, ledger: &mut Ledger) {
        let seconds = (now - std::mem::replace(&mut self.settled, now)).as_secs();
        ledger.flow_counts.xcp.record(self.flows[0], seconds);
        ledger.flow_counts.tcp.record(self.flows[1], seconds);
        if self.flows != [0.0; 2] {
            ledger.fair_share.record(self.fair_share(), seconds);
        }
    }

    pub fn sample(&self) -> XcpSample {
        XcpSample {
            interval: self.controller.interval(&self.config),
            feedback: self.controller.aggregate_feedback,
            open_capacity: self.open_capacity,
            persistent_queue: self.controller.persistent_queue,
            p_drop: self.pdrop.probability(),
        }
    }
}
