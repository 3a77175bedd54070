use crate::units::Span;

/// What a sender did over some time.
#[derive(Clone, Copy, Debug, Default)]
pub struct SenderStats {
    pub retransmits: u64,
    /// The window integrated over time, and that time.
    pub window_seconds: f64,
    pub seconds: f64,
    pub rtt_sum: Span,
    pub rtt_samples: u64,
    pub rtt_min: Option<Span>,
}

impl SenderStats {
    pub fn add(&mut self, other: &Self) {
        self.retransmits += other.retransmits;
        self.window_seconds += other.window_seconds;
        self.seconds += other.seconds;
        self.rtt_sum += other.rtt_sum;
        self.rtt_samples += other.rtt_samples;
        self.rtt_min = self.rtt_min.into_iter().chain(other.rtt_min).min();
    }

    pub fn mean_window(&self) -> Option<f64> {
        (self.seconds > 0.0).then(|| self.window_seconds / self.seconds)
    }

    pub fn mean_rtt(&self) -> Option<Span> {
        (self.rtt_samples > 0).then(|| self.rtt_sum / self.rtt_samples)
    }
}
