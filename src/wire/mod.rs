//! What packets look like: checked views of frames, and the transport's and XCP's headers.
//!
//! [`Frame`] is the place to start. It checks an Ethernet frame once, and describes it to the links
//! as an [`Info`]. A sender may leave it to the network card to cut a large frame into segments and
//! to finish its checksum. Such a frame is called offloaded, and its [`Offload`] header says what
//! remains to be done.

pub mod build;
mod checksum;
pub mod control;
pub mod datagram;
mod ethernet;
mod feedback;
mod flow;
mod forward;
mod frame;
mod info;
mod ip;
mod offload;
mod segment;
mod traffic_class;
pub mod xcp;

pub use checksum::finish_checksum;
pub use ethernet::{ETHERNET_HEADER, Mac, Macs, VLAN_TAG};
pub use feedback::write_feedback;
pub use flow::{FlowHash, FlowKey};
pub use forward::fragment;
pub use frame::Frame;
pub use info::{Info, Kind};
pub use ip::Ip;
pub use offload::{Offload, PartialChecksum};
pub use segment::Run;
pub use traffic_class::{Dscp, Ecn};
