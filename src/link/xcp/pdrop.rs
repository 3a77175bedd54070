//! The paper's limiter: drop TCP packets at random (López Pacheco, Lefèvre and Pham, sections 4.3 and 4.4).

use super::XcpConfig;
use crate::units::Fraction;

/// One control interval's arrivals, as parts of the link's capacity.
pub struct Load {
    pub total: f64,
    pub xcp: f64,
    pub has_tcp: bool,
}

pub struct Pdrop {
    probability: f64,
    active: bool,
}

impl Pdrop {
    pub fn new(config: &XcpConfig) -> Self {
        Self {
            probability: config.p_drop.0,
            active: false,
        }
    }

    /// Zero while the limiter rests.
    pub fn probability(&self) -> Fraction {
        Fraction(if self.active { self.probability } else { 0.0 })
    }

    pub fn on_control_timeout(&mut self, config: &XcpConfig, load: &Load, fair_share: f64) {
        let bottleneck = load.total > config.threshold.0;
        self.active = bottleneck && load.xcp > 0.0 && load.has_tcp;
        if !bottleneck {
            self.probability = config.p_drop.0;
        } else if self.active && load.xcp != fair_share {
            let factor = if load.xcp < fair_share {
                config.i_drop
            } else {
                config.d_drop
            };
            self.probability = (self.probability * factor.0).clamp(f64::MIN_POSITIVE, 1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_the_papers_rule() {
        let config = XcpConfig::default();
        let mut limiter = Pdrop::new(&config);
        let mut after = |intervals, total, xcp, has_tcp| {
            (0..intervals).for_each(|_| {
                limiter.on_control_timeout(
                    &config,
                    &Load {
                        total,
                        xcp,
                        has_tcp,
                    },
                    0.5,
                )
            });
            (limiter.probability().0 * 1e6).round()
        };
        assert_eq!(after(6932, 1.0, 0.2, true), 2000.0);
        assert_eq!(after(1, 1.0, 1.0, false), 0.0);
        assert_eq!(after(9, 1.0, 0.5, true), 2000.0);
        assert_eq!(after(1, 0.96, 0.2, true), 0.0);
        assert_eq!(after(6931, 1.0, 0.8, true), 500.0);
    }
}
