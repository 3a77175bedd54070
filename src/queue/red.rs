//! RED, or Random Early Detection (Floyd and Jacobson, 1993). It drops arrivals at random, with a
//! probability that rises with the average length of the queue.

use super::{Context, Discipline, FULL_PACKET, Fifo, Packet, Verdict};
use crate::units::{Fraction, Time};

crate::params! {
    pub struct RedParams {
        /// The average queue at which drops begin, as a part of the buffer.
        min: Fraction = Fraction(0.1),
        /// The average queue at which the base probability reaches `probability`, as a part of the
        /// buffer.
        max: Fraction = Fraction(0.3),
        /// The base probability of a drop when the average queue is at `max`.
        probability: Fraction = Fraction(0.1),
        /// The weight of each arrival in the average.
        weight: Fraction = Fraction(0.002),
        /// Rise to certainty between `max` and twice `max`, rather than jump there.
        gentle: bool = true,
    }
}

pub struct Red {
    params: RedParams,
    queue: Fifo,
    /// The moving average of the queue, as a part of the buffer.
    average: f64,
    /// The arrivals above `min` that were let in since the last signal. The paper calls it count.
    spared: f64,
    /// When a packet last came or went.
    last_active: Time,
}

impl Red {
    fn update_average(&mut self, context: &Context) {
        let weight = self.params.weight.0;
        if self.queue.is_empty() {
            // An idle link counts as if it had seen an empty queue for each packet that it could
            // have sent (the paper's figure 2).
            let idle = context.now() - self.last_active;
            let unsent_bytes = context.rate().map_or(0.0, |rate| rate.bytes_in(idle));
            self.average *= (1.0 - weight).powf(unsent_bytes / FULL_PACKET.0 as f64);
        } else {
            self.average += weight * (context.fill() - self.average);
        }
        self.last_active = context.now();
    }

    /// The paper's p_b, for an average of at least `min`.
    fn base_probability(&self) -> f64 {
        let min = self.params.min.0;
        let max = self.params.max.0;
        let at_max = self.params.probability.0;
        if self.average < max {
            at_max * (self.average - min) / (max - min)
        } else if self.params.gentle {
            at_max + (1.0 - at_max) * (self.average - max) / max
        } else {
            1.0
        }
    }
}

impl Discipline for Red {
    type Params = RedParams;

    fn new(params: &RedParams) -> Self {
        Self {
            params: params.clone(),
            queue: Fifo::default(),
            average: 0.0,
            spared: 0.0,
            last_active: Time::ZERO,
        }
    }

    fn check(params: &RedParams) -> Result<(), String> {
        if params.min >= params.max {
            return Err("`min` is not below `max`; lower it".to_owned());
        }
        Ok(())
    }

    fn admit(&mut self, _arrival: &Packet, context: &mut Context) -> Verdict {
        self.update_average(context);
        if self.average < self.params.min.0 {
            self.spared = 0.0;
            return Verdict::Accept;
        }
        // This is the paper's p_a. It grows with each spared packet, which spaces the signals evenly.
        let base = self.base_probability();
        let probability = base / (1.0 - self.spared * base).max(f64::MIN_POSITIVE);
        if context.chance(probability) {
            self.spared = 0.0;
            Verdict::Signal
        } else {
            self.spared += 1.0;
            Verdict::Accept
        }
    }

    fn enqueue(&mut self, packet: Packet) {
        self.queue.push(packet);
    }

    fn dequeue(&mut self, context: &mut Context) -> Option<Packet> {
        self.last_active = context.now();
        self.queue.pop_oldest()
    }

    fn evict(&mut self) -> Option<Packet> {
        self.queue.pop_newest()
    }
}
