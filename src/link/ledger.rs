//! Where every packet went.

use super::xcp::XcpSample;
use crate::distribution::Distribution;
use crate::units::Span;
use crate::wire::{Info, Kind};

/// The most worse-service classes that a link can have.
pub const MAX_LEVELS: usize = 8;

/// XCP data, other flows' data, everything else at normal priority, and then the worse-service levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Class(pub usize);

impl Class {
    pub const XCP: Self = Self(0);
    pub const TCP: Self = Self(1);
    pub const OTHER: Self = Self(2);
    pub const NORMAL: usize = 3;
    pub const NAMES: [&str; Self::NORMAL + MAX_LEVELS] = [
        "xcp", "tcp", "other", "low1", "low2", "low3", "low4", "low5", "low6", "low7", "low8",
    ];

    pub fn of_kind(kind: Kind) -> Self {
        match kind {
            Kind::Xcp => Self::XCP,
            Kind::Tcp => Self::TCP,
            Kind::XcpControl | Kind::Other => Self::OTHER,
        }
    }

    /// Level 0 is the best of the worse.
    pub fn of_level(level: usize) -> Self {
        Self(Self::NORMAL + level)
    }

    pub fn level(self) -> Option<usize> {
        self.0.checked_sub(Self::NORMAL)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DropReason {
    Overflow,
    PushedOut,
    Loss,
    Limiter,
    Aqm,
}

impl DropReason {
    pub const NAMES: [&str; 5] = ["overflow", "pushed_out", "loss", "limiter", "aqm"];
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ClassCounts {
    pub sent_packets: u64,
    pub sent_bytes: u64,
    /// By [`DropReason`].
    pub drops: [u64; DropReason::NAMES.len()],
}

/// What a link did over some time. Packets are segments, and bytes are IP bytes unless a field says otherwise.
#[derive(Clone, Debug, Default)]
pub struct Ledger {
    pub span: Span,
    pub arrived: u64,
    /// Packets that reached the far end.
    pub delivered: u64,
    pub classes: [ClassCounts; Class::NAMES.len()],
    pub ecn_marks: u64,
    /// The wait of normal-priority packets.
    pub queue_delay: Distribution,
    /// What the link could have sent and what it did, with overhead, while it had a rate or a trace.
    pub capacity_bytes: f64,
    pub used_bytes: f64,
    /// XCP's and TCP's flow estimates, each integrated over `counted_secs`.
    pub flow_seconds: [f64; 2],
    pub counted_secs: f64,
    /// XCP's fair share integrated over the time that any flow was counted, and that time.
    pub share_seconds: [f64; 2],
}

impl Ledger {
    #[inline]
    pub fn count_drop(&mut self, class: Class, reason: DropReason) {
        self.classes[class.0].drops[reason as usize] += 1;
    }

    #[inline]
    pub fn count_sent(&mut self, class: Class, info: &Info, waited: Span) {
        self.classes[class.0].sent_packets += u64::from(info.segments);
        self.classes[class.0].sent_bytes += u64::from(info.bytes);
        if class.level().is_none() {
            self.queue_delay.record(waited, info.segments.into());
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.span += other.span;
        self.arrived += other.arrived;
        self.delivered += other.delivered;
        for (own, other) in self.classes.iter_mut().zip(&other.classes) {
            own.sent_packets += other.sent_packets;
            own.sent_bytes += other.sent_bytes;
            own.drops = std::array::from_fn(|reason| own.drops[reason] + other.drops[reason]);
        }
        self.ecn_marks += other.ecn_marks;
        self.queue_delay.add(&other.queue_delay);
        self.capacity_bytes += other.capacity_bytes;
        self.used_bytes += other.used_bytes;
        self.flow_seconds =
            [0, 1].map(|class| self.flow_seconds[class] + other.flow_seconds[class]);
        self.share_seconds =
            [0, 1].map(|part| self.share_seconds[part] + other.share_seconds[part]);
        self.counted_secs += other.counted_secs;
    }

    /// By [`DropReason`], over all classes.
    pub fn drops(&self) -> [u64; DropReason::NAMES.len()] {
        std::array::from_fn(|reason| self.classes.iter().map(|class| class.drops[reason]).sum())
    }

    pub fn sent_bytes(&self) -> u64 {
        self.classes.iter().map(|class| class.sent_bytes).sum()
    }

    pub fn utilization(&self) -> Option<f64> {
        (self.capacity_bytes > 0.0).then(|| self.used_bytes / self.capacity_bytes)
    }

    /// XCP's and TCP's, averaged over time.
    pub fn flow_estimate(&self) -> Option<[f64; 2]> {
        (self.counted_secs > 0.0).then(|| {
            self.flow_seconds
                .map(|integral| integral / self.counted_secs)
        })
    }

    /// N / (N + M), averaged over time. `None` while no flow is counted.
    pub fn xcp_fair_share(&self) -> Option<f64> {
        let [share, seconds] = self.share_seconds;
        (seconds > 0.0).then(|| share / seconds)
    }

    /// XCP's part of the data that XCP and TCP sent.
    pub fn xcp_share(&self) -> Option<f64> {
        let [xcp, tcp] =
            [Class::XCP, Class::TCP].map(|class| self.classes[class.0].sent_bytes as f64);
        (xcp + tcp > 0.0).then(|| xcp / (xcp + tcp))
    }
}

/// What a link did since the last sample, and how it stands now.
#[derive(Clone, Debug, Default)]
pub struct LinkSample {
    pub ledger: Ledger,
    /// Packets queued or in flight.
    pub held: u64,
    /// By [`Class`], for the classes that the link has.
    pub queued_bytes: Vec<u64>,
    pub xcp: Option<XcpSample>,
}
