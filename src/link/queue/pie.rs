//! PIE (RFC 8033, section 4), with the delay taken from timestamps.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Context, Discipline, FULL_PACKET, Fifo, backed_by_fifo};
use crate::link::{Body, Timed};
use crate::random::chance;
use crate::units::{Fraction, Positive, Span, Time};
use crate::wire::Info;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PieParams {
    pub target: Span,
    /// How often the drop probability is updated.
    pub update: Span,
    pub alpha: Positive,
    pub beta: Positive,
    pub max_burst: Span,
    /// Above this drop probability, packets are dropped even if they could be marked (section 5.1 suggests 10%).
    pub mark_limit: Fraction,
}

impl PieParams {
    pub const SHORTEST_UPDATE: Span = Span::micros(100);
}

impl Default for PieParams {
    fn default() -> Self {
        Self {
            target: Span::millis(15),
            update: Span::millis(15),
            alpha: Positive(0.125),
            beta: Positive(1.25),
            max_burst: Span::millis(150),
            mark_limit: Fraction(1.0),
        }
    }
}

/// Section 4.2: the smaller the probability, the smaller its steps. Each pair is a bound and a divisor.
const STEP_SCALES: [(f64, f64); 6] = [
    (1e-6, 2048.0),
    (1e-5, 512.0),
    (1e-4, 128.0),
    (1e-3, 32.0),
    (1e-2, 8.0),
    (0.1, 2.0),
];
const IDLE_DECAY: f64 = 0.98;

pub struct Pie<B> {
    params: PieParams,
    queue: Fifo<B>,
    probability: f64,
    delay: Span,
    old_delay: Span,
    burst_allowance: Span,
    next_update: Time,
}

impl<B: Body> Pie<B> {
    pub fn new(params: PieParams) -> Self {
        Self {
            params,
            queue: Fifo::default(),
            probability: 0.0,
            delay: Span::ZERO,
            old_delay: Span::ZERO,
            burst_allowance: params.max_burst,
            next_update: Time::ZERO,
        }
    }

    fn catch_up(&mut self, now: Time) {
        let period = self.params.update.max(PieParams::SHORTEST_UPDATE);
        while self.next_update <= now {
            if self.queue.backlog().packets == 0 {
                self.delay = Span::ZERO;
            }
            let at_rest =
                self.probability == 0.0 && self.delay.is_zero() && self.old_delay.is_zero();
            self.next_update = if at_rest { now } else { self.next_update } + period;
            self.update(period);
        }
    }

    /// Sections 4.2 and 4.4.
    fn update(&mut self, period: Span) {
        let (delay, params) = (self.delay.as_secs(), &self.params);
        let step = params.alpha.0 * (delay - params.target.as_secs())
            + params.beta.0 * (delay - self.old_delay.as_secs());
        let divisor = STEP_SCALES
            .iter()
            .find(|(bound, _)| self.probability < *bound)
            .map_or(1.0, |scale| scale.1);
        self.probability += step / divisor;
        if self.delay.is_zero() && self.old_delay.is_zero() {
            self.probability *= IDLE_DECAY;
        }
        self.probability = self.probability.clamp(0.0, 1.0);
        self.old_delay = self.delay;
        self.burst_allowance = self.burst_allowance - period;
    }
}

impl<B: Body> Discipline<B> for Pie<B> {
    backed_by_fifo!();

    /// Sections 4.1 and 4.4.
    fn admit(&mut self, arrival: &mut Info, _room: u64, context: &mut Context) -> bool {
        self.catch_up(context.now);
        let calm = self.old_delay < self.params.target / 2;
        if self.probability == 0.0 && calm && self.delay < self.params.target / 2 {
            self.burst_allowance = self.params.max_burst;
        }
        let spared = !self.burst_allowance.is_zero()
            || (calm && self.probability < 0.2)
            || self.queue.backlog().bytes <= 2 * FULL_PACKET;
        if spared || !chance(context.random, Fraction(self.probability)) {
            return true;
        }
        if self.probability > self.params.mark_limit.0 {
            context.discard(arrival)
        } else {
            context.signal(arrival)
        }
    }

    fn pop(&mut self, context: &mut Context) -> Option<Timed<B>> {
        self.catch_up(context.now);
        self.queue
            .pop_oldest()
            .inspect(|item| self.delay = context.now - item.time)
    }
}
