//! Driving the transport from UDP sockets: one transfer between two real hosts, and the parts that the lab shares.

mod cookie;
mod datagrams;
pub mod recv;
pub mod send;
mod sink;

pub use datagrams::{Batch, Inbox};
