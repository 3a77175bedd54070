//! weir's internals. The commands, YAML, output files, metrics and wire format are its interface;
//! these items exist for the binary, the tests and the benchmarks, and change without notice.
#![doc(hidden)]

pub mod agenda;
pub mod congestion;
pub mod distribution;
pub mod error;
pub mod fabric;
pub mod link;
pub mod random;
pub mod transport;
pub mod units;
pub mod wire;
