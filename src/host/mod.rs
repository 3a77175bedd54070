//! Driving the transport from UDP sockets. `send` and `recv` are the two ends of one transfer
//! between real hosts, and the lab shares their way of reading and writing datagrams.
//!
//! `datagrams` has that shared part. `input` reads the stream to send, `sink` writes the stream
//! that arrives, and `cookie` makes the connection ids that prove a handshake. `silence` and
//! `closed_ports` tell a peer that is gone from a path that is down.

mod closed_ports;
mod cookie;
mod datagrams;
mod input;
pub mod recv;
pub mod send;
mod silence;
mod sink;

pub use closed_ports::ClosedPorts;
pub use cookie::Cookies;
pub use datagrams::{Batch, Drained, Inbox, PACKETS_PER_TURN, TOLERATED_LATENESS};

/// Nothing acknowledges the datagram that closes a transfer, so it is sent this many times.
const CLOSE_COPIES: usize = 3;
