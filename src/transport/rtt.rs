use crate::units::Span;

/// The round-trip estimate of RFC 9002, section 5. Receivers never delay acknowledgements, so none is subtracted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rtt {
    pub latest: Span,
    pub smoothed: Span,
    deviation: Span,
}

impl Rtt {
    /// Covers a busy peer's scheduling delay.
    const LEAST_MARGIN: Span = Span::millis(10);
    const GRANULARITY: Span = Span::millis(1);

    pub fn new(first: Span) -> Self {
        Self {
            latest: first,
            smoothed: first,
            deviation: first / 2,
        }
    }

    pub fn update(&mut self, sample: Span) {
        self.latest = sample;
        self.deviation =
            Span(self.deviation.0 - self.deviation.0 / 4 + self.smoothed.0.abs_diff(sample.0) / 4);
        self.smoothed = Span(self.smoothed.0 - self.smoothed.0 / 8 + sample.0 / 8);
    }

    pub fn probe_timeout(&self) -> Span {
        self.smoothed
            + (self.deviation * 4)
                .max(Self::LEAST_MARGIN)
                .max(self.smoothed / 4)
    }

    /// How old an overtaken packet must be to count as lost: a round trip and some eighths of one.
    pub fn loss_delay(&self, eighths: u64) -> Span {
        (self.latest.max(self.smoothed) * (8 + eighths) / 8).max(Self::GRANULARITY)
    }
}
