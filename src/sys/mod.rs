//! Linux's interfaces, and all of weir's `unsafe`.
#![allow(unsafe_code)]

mod clock;
mod cpu;
mod interface;
mod namespace;
pub mod netlink;
mod packet;
pub mod privileges;
mod process;
mod ring;
mod signals;
mod socket;
pub mod tcp;
mod udp;
mod wait;

pub use clock::{Clock, ClockReading};
pub use cpu::{CpuTimes, CpuUsage, cores};
pub use interface::{InterfaceState, interface_index, interface_names};
pub use namespace::{Namespace, set_sysctl};
pub use packet::{Attachment, PacketSocket};
pub use process::{ChildId, PidNamespace};
pub use ring::{Ring, Slot};
pub use signals::{OnHangup, Signals};
pub use udp::{Peer, Received, UdpPort};
pub use wait::{Poller, Waker, minimize_timer_slack, wait};
