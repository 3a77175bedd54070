//! Driving the transport from UDP sockets. `send` and `recv` are the two ends of one transfer
//! between real hosts, and the lab shares their way of reading and writing datagrams.

mod cookie;
mod datagrams;
mod input;
pub mod recv;
pub mod send;
mod sink;

pub use datagrams::{Batch, Inbox, PACKETS_A_TURN};
