use super::Idle;

/// A congestion window and its slow-start threshold, in packets. Fractions are kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub size: f64,
    pub threshold: f64,
}

impl Window {
    pub const INITIAL: Self = Self {
        size: 10.0,
        threshold: f64::INFINITY,
    };
    /// RFC 5681, equation 4.
    pub const LEAST_AFTER_LOSS: f64 = 2.0;

    pub fn in_slow_start(&self) -> bool {
        self.size < self.threshold
    }

    /// Grows by one for each packet up to the threshold, and returns the packets that are left over.
    pub fn slow_start(&mut self, packets: f64) -> f64 {
        let used = packets.min(self.threshold - self.size).max(0.0);
        self.size += used;
        packets - used
    }

    /// Grows by `per_round` over one window of acknowledged packets.
    pub fn add_per_round(&mut self, per_round: f64, packets: f64) {
        self.size += per_round * packets / self.size;
    }

    pub fn cut_to(&mut self, size: f64) {
        self.size = size.max(Self::LEAST_AFTER_LOSS);
        self.threshold = self.size;
    }

    /// RFC 5681, section 4.1. Returns whether it shrank.
    pub fn restart(&mut self, idle: &Idle) -> bool {
        idle.restart
            .filter(|initial| *initial < self.size)
            .map(|initial| self.size = initial)
            .is_some()
    }

    /// RFC 5681's loss window.
    pub fn collapse(&mut self) {
        self.size = 1.0;
    }
}
