//! Congestion controllers, one file each. To add one, write its file and give it a line in `algorithms!`.

pub mod cubic;
mod hystart;
pub mod ltcp;
pub mod reno;
mod window;
pub mod xcp;
pub mod yeah;

use serde::{Deserialize, Serialize};
pub use window::Window;

use crate::units::{Bytes, Rate, Span, Time};
use crate::wire::xcp::Stamp;

macro_rules! algorithms {
    ($($variant:ident in $module:ident,)*) => {
        /// A controller and its constants.
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(rename_all = "lowercase")]
        pub enum Algorithm {
            $($variant($module::Params),)*
        }

        impl Algorithm {
            pub const NAMES: &[&str] = &[$(stringify!($module)),*];

            pub fn build(self, start: Start) -> Box<dyn Controller> {
                match self {
                    $(Self::$variant(params) => Box::new($module::$variant::new(params, start)),)*
                }
            }

            /// In the order of `NAMES`.
            pub fn params_schemas(generator: &mut schemars::SchemaGenerator) -> Vec<schemars::Schema> {
                vec![$(generator.subschema_for::<$module::Params>()),*]
            }

            /// Every algorithm, with its paper's constants.
            pub fn all() -> Vec<Self> {
                vec![$(Self::$variant(Default::default())),*]
            }
        }
    };
}

algorithms! {
    Reno in reno,
    Cubic in cubic,
    Ltcp in ltcp,
    Yeah in yeah,
    Xcp in xcp,
}

impl Algorithm {
    pub fn is_xcp(&self) -> bool {
        matches!(self, Self::Xcp(_))
    }
}

/// What a controller starts from.
#[derive(Clone, Copy, Debug)]
pub struct Start {
    pub window: Window,
    /// A full packet, with its IP header.
    pub packet: Bytes,
}

/// An acknowledgement of normal-priority packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ack {
    pub now: Time,
    /// Newly acknowledged.
    pub packets: f64,
    pub rtt: Span,
    pub smoothed_rtt: Span,
    /// It covers a packet that was sent after the previous round ended.
    pub ends_round: bool,
    /// Its packets left before the last cut, so they say nothing of the present window.
    pub recovering: bool,
    /// The window was what held the sender back.
    pub window_limited: bool,
    /// The sender ran out of data, or the receiver out of room, within the last round trip.
    pub starved: bool,
    /// XCP's granted change of rate, in bytes a second.
    pub feedback: i32,
}

impl Ack {
    /// The packets that may grow a TCP window.
    pub fn credit(&self) -> f64 {
        if self.window_limited && !self.recovering {
            self.packets
        } else {
            0.0
        }
    }
}

/// The sender is about to send again after having nothing in flight and nothing to send.
#[derive(Clone, Copy, Debug)]
pub struct Idle {
    pub span: Span,
    pub smoothed_rtt: Span,
    /// The initial window, if the pause outlasted a timeout.
    pub restart: Option<f64>,
}

/// What the sender knows as a data packet leaves.
#[derive(Clone, Copy, Debug)]
pub struct Departure {
    pub smoothed_rtt: Span,
    pub line_rate: Rate,
    /// Bytes that could fill a window.
    pub backlog: Bytes,
}

pub trait Controller: Send {
    fn window(&self) -> &Window;

    fn on_ack(&mut self, ack: &Ack);

    /// A loss or an ECN mark; at most once a round trip.
    fn on_loss(&mut self);

    /// A whole flight and its probes were lost. Follows `on_loss`.
    fn on_timeout(&mut self);

    fn on_idle(&mut self, idle: &Idle);

    /// What the packet tells XCP routers.
    fn stamp(&mut self, _departure: &Departure) -> Option<Stamp> {
        None
    }
}

#[cfg(test)]
mod testing {
    use super::*;

    pub fn start(size: f64, threshold: f64) -> Start {
        Start {
            window: Window { size, threshold },
            packet: Bytes(1500),
        }
    }

    pub fn ack(packets: f64, rtt_millis: u64) -> Ack {
        let rtt = Span::millis(rtt_millis);
        Ack {
            packets,
            rtt,
            smoothed_rtt: rtt,
            window_limited: true,
            ..Ack::default()
        }
    }
}
