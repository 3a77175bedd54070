//! Loss that has nothing to do with congestion, as on a radio link.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::random::{Random, chance};
use crate::units::Fraction;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum LossModel {
    #[default]
    None,
    /// Each packet is lost with this probability.
    Independent(Fraction),
    /// Exactly one packet is lost in every so many.
    Every(u64),
    Gilbert(Gilbert),
}

/// Gilbert-Elliott loss: a good and a bad state. The bad one lasts 1/r packets on average.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Gilbert {
    /// The chance, at each packet, of going from the good state to the bad.
    pub p: Fraction,
    /// The chance, at each packet, of going back.
    pub r: Fraction,
    /// The chance of a loss in the bad state.
    #[serde(default = "certain")]
    pub loss_bad: Fraction,
    /// The chance of a loss in the good state.
    #[serde(default)]
    pub loss_good: Fraction,
}

fn certain() -> Fraction {
    Fraction(1.0)
}

/// The state of a link's loss. It outlives a change of the model.
pub struct Loss {
    random: Random,
    packets_since_loss: u64,
    is_in_bad_state: bool,
}

impl Loss {
    pub fn new(random: Random) -> Self {
        Self {
            random,
            packets_since_loss: 0,
            is_in_bad_state: false,
        }
    }

    /// Decides whether the next packet is lost.
    #[inline]
    pub fn loses_next(&mut self, model: &LossModel) -> bool {
        match model {
            LossModel::None => false,
            LossModel::Independent(probability) => chance(&mut self.random, *probability),
            LossModel::Every(period) => {
                self.packets_since_loss += 1;
                let is_lost = self.packets_since_loss >= *period;
                if is_lost {
                    self.packets_since_loss = 0;
                }
                is_lost
            }
            LossModel::Gilbert(model) => self.gilbert_loses_next(model),
        }
    }

    fn gilbert_loses_next(&mut self, model: &Gilbert) -> bool {
        let chance_of_change = if self.is_in_bad_state {
            model.r
        } else {
            model.p
        };
        if chance(&mut self.random, chance_of_change) {
            self.is_in_bad_state = !self.is_in_bad_state;
        }
        if self.is_in_bad_state {
            chance(&mut self.random, model.loss_bad)
        } else {
            chance(&mut self.random, model.loss_good)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    const BURSTY: Gilbert = Gilbert {
        p: Fraction(0.01),
        r: Fraction(0.2),
        loss_bad: Fraction(1.0),
        loss_good: Fraction(0.0),
    };
    /// The part of the time in the bad state is p / (p + r).
    const BAD_PART: f64 = 0.01 / 0.21;

    struct Measured {
        loss_rate: f64,
        /// The mean number of packets that are lost in a row.
        burst_length: f64,
    }

    fn measure(model: LossModel) -> Measured {
        const PACKETS: u32 = 2_000_000;
        let mut loss = Loss::new(Seed(1).generator());
        let mut losses = 0.0;
        let mut bursts = 0.0;
        let mut lost_previous = false;
        for _ in 0..PACKETS {
            let is_lost = loss.loses_next(&model);
            if is_lost {
                losses += 1.0;
            }
            if is_lost && !lost_previous {
                bursts += 1.0;
            }
            lost_previous = is_lost;
        }
        Measured {
            loss_rate: losses / f64::from(PACKETS),
            burst_length: losses / bursts,
        }
    }

    #[track_caller]
    fn assert_near(measured: f64, expected: f64) {
        let error = (measured / expected - 1.0).abs();
        assert!(error < 0.02, "{measured} is not {expected}");
    }

    #[test]
    fn periodic_loss_is_exact() {
        let measured = measure(LossModel::Every(1000));
        assert_eq!(measured.loss_rate, 0.001);
        assert_eq!(measured.burst_length, 1.0);
    }

    #[test]
    fn independent_losses_seldom_follow_one_another() {
        let measured = measure(LossModel::Independent(Fraction(0.02)));
        assert_near(measured.loss_rate, 0.02);
        assert_near(measured.burst_length, 1.0 / 0.98);
    }

    #[test]
    fn gilberts_bursts_last_one_over_r() {
        let measured = measure(LossModel::Gilbert(BURSTY));
        assert_near(measured.loss_rate, BAD_PART);
        assert_near(measured.burst_length, 5.0);
    }

    #[test]
    fn each_of_gilberts_states_has_its_own_loss_rate() {
        let measured = measure(LossModel::Gilbert(Gilbert {
            loss_bad: Fraction(0.5),
            loss_good: Fraction(0.01),
            ..BURSTY
        }));
        assert_near(measured.loss_rate, BAD_PART * 0.5 + (1.0 - BAD_PART) * 0.01);
    }
}
