//! Loss that has nothing to do with congestion.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::random::{Random, chance};
use crate::units::Fraction;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum LossModel {
    #[default]
    None,
    Independent(Fraction),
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
    #[serde(default = "certain")]
    pub loss_bad: Fraction,
    #[serde(default)]
    pub loss_good: Fraction,
}

fn certain() -> Fraction {
    Fraction(1.0)
}

pub struct Loss {
    random: Random,
    since_last: u64,
    bad: bool,
}

impl Loss {
    pub fn new(random: Random) -> Self {
        Self {
            random,
            since_last: 0,
            bad: false,
        }
    }

    #[inline]
    pub fn strikes(&mut self, model: &LossModel) -> bool {
        match model {
            LossModel::None => false,
            LossModel::Independent(probability) => chance(&mut self.random, *probability),
            LossModel::Every(period) => {
                self.since_last = if self.since_last + 1 >= *period {
                    0
                } else {
                    self.since_last + 1
                };
                self.since_last == 0
            }
            LossModel::Gilbert(model) => {
                self.bad ^= chance(&mut self.random, if self.bad { model.r } else { model.p });
                chance(
                    &mut self.random,
                    if self.bad {
                        model.loss_bad
                    } else {
                        model.loss_good
                    },
                )
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Seed;

    /// The loss rate and the mean length of a burst.
    fn measure(model: LossModel) -> (f64, f64) {
        let mut loss = Loss::new(Seed(1).generator());
        let lost: Vec<bool> = (0..2_000_000).map(|_| loss.strikes(&model)).collect();
        let bursts = lost.chunk_by(|a, b| a == b).filter(|run| run[0]).count() as f64;
        let count = lost.iter().filter(|&&lost| lost).count() as f64;
        (count / lost.len() as f64, count / bursts)
    }

    #[test]
    fn rates_and_bursts_match_the_models() {
        let gilbert = Gilbert {
            p: Fraction(0.01),
            r: Fraction(0.2),
            loss_bad: certain(),
            loss_good: Fraction(0.0),
        };
        let leaky = Gilbert {
            loss_bad: Fraction(0.5),
            loss_good: Fraction(0.01),
            ..gilbert
        };
        assert_eq!(measure(LossModel::Every(1000)), (0.001, 1.0));
        for (model, rate, burst) in [
            (LossModel::Independent(Fraction(0.02)), 0.02, 1.0 / 0.98),
            (LossModel::Gilbert(gilbert), 0.01 / 0.21, 5.0),
        ] {
            let measured = measure(model);
            assert!(
                (measured.0 / rate - 1.0).abs() < 0.02 && (measured.1 / burst - 1.0).abs() < 0.02,
                "{measured:?}"
            );
        }
        let expected = (0.01 * 0.5 + 0.2 * 0.01) / 0.21;
        assert!((measure(LossModel::Gilbert(leaky)).0 / expected - 1.0).abs() < 0.02);
    }
}
