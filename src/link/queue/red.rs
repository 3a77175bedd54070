//! Random early detection (Floyd and Jacobson, 1993), with the later "gentle" slope above the upper threshold.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Context, Discipline, FULL_PACKET, Fifo, backed_by_fifo};
use crate::link::{Body, Timed};
use crate::random::chance;
use crate::units::{Fraction, Time};
use crate::wire::Info;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RedParams {
    /// The average queue at which drops begin, as a part of the buffer.
    pub min: Fraction,
    /// The average queue at which the base probability reaches `probability`, as a part of the buffer.
    pub max: Fraction,
    pub probability: Fraction,
    /// The weight of each arrival in the average.
    pub weight: Fraction,
    /// Rise to certainty between `max` and twice `max`, rather than jump there.
    pub gentle: bool,
}

impl Default for RedParams {
    fn default() -> Self {
        Self {
            min: Fraction(0.1),
            max: Fraction(0.3),
            probability: Fraction(0.1),
            weight: Fraction(0.002),
            gentle: true,
        }
    }
}

pub struct Red<B> {
    params: RedParams,
    queue: Fifo<B>,
    /// A part of the buffer.
    average: f64,
    /// Arrivals above `min` since the last signal.
    spared: f64,
    last_active: Time,
}

impl<B> Red<B> {
    pub fn new(params: RedParams) -> Self {
        Self {
            params,
            queue: Fifo::default(),
            average: 0.0,
            spared: 0.0,
            last_active: Time::ZERO,
        }
    }

    fn base_probability(&self) -> f64 {
        let (min, max, probability) = (
            self.params.min.0,
            self.params.max.0,
            self.params.probability.0,
        );
        match self.average {
            average if average < max => probability * (average - min) / (max - min),
            average if self.params.gentle => {
                probability + (1.0 - probability) * (average - max) / max
            }
            _ => 1.0,
        }
    }
}

impl<B: Body> Discipline<B> for Red<B> {
    backed_by_fifo!();

    fn admit(&mut self, arrival: &mut Info, room: u64, context: &mut Context) -> bool {
        let (backlog, limit, weight) = (
            self.queue.backlog(),
            context.link.buffer,
            self.params.weight.0,
        );
        if backlog.packets == 0 {
            // An idle link counts as having sampled an empty queue for each packet that it could have sent.
            let could_send = context
                .link
                .capacity
                .mean()
                .map_or(0.0, |rate| rate.bytes_in(context.now - self.last_active));
            self.average *= (1.0 - weight).powf(could_send / FULL_PACKET as f64);
        } else {
            let fill = limit.measure(backlog.packets, backlog.bytes) as f64 / room.max(1) as f64;
            self.average += weight * (fill - self.average);
        }
        self.last_active = context.now;
        if self.average < self.params.min.0 {
            self.spared = 0.0;
            return true;
        }
        // Growing with each spared packet spreads the gaps between signals evenly.
        let base = self.base_probability();
        if chance(
            context.random,
            Fraction(base / (1.0 - self.spared * base).max(f64::MIN_POSITIVE)),
        ) {
            self.spared = 0.0;
            return context.signal(arrival);
        }
        self.spared += 1.0;
        true
    }

    fn pop(&mut self, context: &mut Context) -> Option<Timed<B>> {
        self.last_active = context.now;
        self.queue.pop_oldest()
    }
}
