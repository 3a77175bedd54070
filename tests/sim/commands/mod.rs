//! The binary's commands, as far as they need no privilege. Traffic stays on loopback.

mod inspect;
mod panics;
mod sim;
mod sweep;
mod transfer;
mod tunnel;
