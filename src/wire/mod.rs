//! What packets look like: checked views of frames, and the transport's and XCP's headers.

pub mod build;
pub mod control;
pub mod datagram;
mod forward;
mod frame;
mod info;
mod ip;
mod offload;
mod segment;
pub mod xcp;

pub use forward::fragment;
pub use frame::{ETHERNET_HEADER, Frame, Mac, Macs};
pub use info::{Dscp, Ecn, FlowHash, Info, Kind};
pub use ip::{FlowKey, Ip};
pub use offload::{Offload, PartialChecksum};
pub use segment::{Run, finish_checksum, write_feedback};
