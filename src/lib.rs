//! weir's internals. The commands, YAML, output files, metrics and wire format are its interface;
//! these items exist for the binary, the tests and the benchmarks, and change without notice.
#![doc(hidden)]

pub mod agenda;
pub mod cache;
pub mod cli;
pub mod config;
pub mod congestion;
pub mod dataplane;
pub mod distribution;
pub mod error;
pub mod fabric;
pub mod host;
pub mod ids;
pub mod lab;
pub mod link;
pub mod metrics;
pub mod random;
pub mod report;
pub mod results;
pub mod scenario;
pub mod sim;
pub mod standalone;
pub mod sweep;
pub mod sys;
pub mod transport;
pub mod units;
pub mod wire;
